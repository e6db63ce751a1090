"""A stored community over a period, allocated piece by piece so that memory stays bounded."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from typing import Any, TypedDict
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa
from scipy import sparse

from app.community.engine import procedures
from app.community.engine.keys import Distribution, Sharing
from app.community.engine.procedures import Community, Points
from app.community.engine.timeline import DAY, Floats, Ints, day_of, midnight, steps_of, time_of
from app.community.rows import CommunityRow
from app.community.schemas.common import Days
from app.community.services import blocks, metering_points, meters
from app.community.services.communities import communities_of, own_community
from app.community.services.ordering import Ordering
from app.community.tables import blocks as block_table
from app.community.tables import participations, points
from app.core.database import Row, Tx
from app.core.jobs.calculation import Progress, Task
from app.formats.model import Direction
from app.formats.series import Qualities

DIRECT_VALUES = 10_000_000  # points × quarter hours; more becomes a job
_WINDOW_VALUES = 500_000  # so that a window's arrays stay in the processor's cache


class PeriodFields(TypedDict):
    """What every answer about a community's period begins with."""

    community_id: UUID
    first_day: date
    last_day: date
    start: datetime
    end: datetime


@dataclass(frozen=True)
class Terms:
    """One community's participations that touch the period, in the points' order."""

    row: CommunityRow
    distribution: Distribution
    earlier: list[tuple[int, Distribution]]  # each with the step at which it ended
    member_ids: list[str]
    points: Ints
    starts: Ints
    ends: Ints
    factor_percent: Floats
    key_percent: Floats
    priority: Floats

    def active(self, step: int) -> Ints:
        return np.flatnonzero((self.starts <= step) & (step < self.ends))

    def community(self, step: int, active: Ints) -> Community:
        distribution = next(
            (distribution for end, distribution in self.earlier if step < end), self.distribution
        )
        terms = (self.points, self.factor_percent, self.key_percent, self.priority)
        return Community(self.row.name, self.row.kind, distribution, *(term[active] for term in terms))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Window:
    """Quarter hours in which no participation changes. The two sides index the first `Terms`."""

    start: int
    end: int
    consumers: Ints
    producers: Ints
    sharings: list[Sharing]
    values: Floats  # these three are by the scope's points
    quality: Qualities
    rest: Floats


@dataclass(frozen=True)
class Scope:
    """The community first, then all that share points with it, directly or not."""

    terms: list[Terms]
    points: Points
    point_rows: Sequence[Row]
    zone: ZoneInfo
    start: int
    end: int

    @property
    def size(self) -> int:
        return len(self.point_rows) * (self.end - self.start)

    @property
    def names(self) -> list[str]:
        return [terms.row.name for terms in self.terms]

    def period_fields(self) -> PeriodFields:
        return PeriodFields(
            community_id=self.terms[0].row.id,
            first_day=day_of(self.start, self.zone),
            last_day=day_of(self.end - 1, self.zone),
            start=time_of(self.start),
            end=time_of(self.end),
        )

    def pieces(self, tx: Tx, progress: Progress) -> Iterator[tuple[int, int, Floats, Qualities]]:
        """The stored values, cut wherever a participation changes."""
        own = participations.c.community_id.in_([terms.row.id for terms in self.terms])
        which = block_table.c.point_id.in_(sa.select(participations.c.point_id).where(own))
        index = {row.id: i for i, row in enumerate(self.point_rows)}
        changes = np.unique(
            [step for t in self.terms for step in (*t.starts, *t.ends, *(e for e, _ in t.earlier))]
        )
        most_steps = max(96, _WINDOW_VALUES // max(len(index), 1))
        for number in blocks.numbers(self.start, self.end):
            first, last = max(self.start, number * blocks.STEPS), min(self.end, (number + 1) * blocks.STEPS)
            block = blocks.Block(tx, which, index, number)
            inside = changes[(first < changes) & (changes < last)].tolist()
            for start, end in pairwise(sorted({*range(first, last, most_steps), *inside, last})):
                yield start, end, *block.cut(start, end)
            progress((last - self.start) / (self.end - self.start))

    def windows(self, tx: Tx, ordering: Ordering, progress: Progress) -> Iterator[Window]:
        for start, end, values, quality in self.pieces(tx, progress):
            active = [terms.active(start) for terms in self.terms]
            groups = [terms.community(start, rows) for terms, rows in zip(self.terms, active, strict=True)]
            order = ordering.order(self.points, groups)
            sharings, rest = procedures.allocate(values, self.points, groups, order, ordering.procedure)
            produces = self.points.produces[groups[0].points]
            yield Window(
                start, end, active[0][~produces], active[0][produces], sharings, values, quality, rest
            )


def by_member(
    scope: Scope, member_ids: Sequence[str], *, others: bool = False
) -> Callable[[Ints, Floats], Floats]:
    """Sums participations' rows into a row per member. With `others`, there is one more for the rest."""
    rows = {id_: i for i, id_ in enumerate(member_ids)}
    row_of = np.array([rows.get(id_, len(rows)) for id_ in scope.terms[0].member_ids], np.int64)

    def summed(participations: Ints, values: Floats) -> Floats:
        entries = (np.ones(len(participations)), (row_of[participations], np.arange(len(participations))))
        return sparse.csr_array(entries, (len(rows) + others, len(participations))) @ values

    return summed


def _linked(first: UUID, points_of: dict[UUID, set[UUID]]) -> list[UUID]:
    found, reached = [first], set(points_of[first])
    while more := [id_ for id_, its_points in points_of.items() if id_ not in found and its_points & reached]:
        found += more
        reached.update(*(points_of[id_] for id_ in more))
    return found


def load(tx: Tx, task: Task[Any]) -> Scope:
    days: Days = task.order
    community, p = own_community(tx, task.owner_id, task.subject_id), participations.c
    zone = ZoneInfo(community.zone)
    reach = sa.select(
        sa.func.min(points.c.first_step), sa.func.max(points.c.end_step), sa.func.min(p.first_day)
    )
    first_step, end_step, first_day = tx.one(
        reach.join_from(participations, points).where(p.community_id == community.id)
    )
    if first_step is not None:
        first_step = max(first_step, steps_of(first_day, None, zone)[0])
    start, end = meters.period_of(days, zone, first_step, end_step)
    rows = communities_of(tx, task.owner_id)
    by_community: dict[UUID, list[tuple[Row, int, int]]] = {id_: [] for id_ in rows}
    for row in tx.all(sa.select(participations).where(p.community_id.in_(rows))):
        begins, ends = steps_of(row.first_day, row.last_day, ZoneInfo(rows[row.community_id].zone))
        if begins < end and start < ends:
            by_community[row.community_id].append((row, begins, ends))
    points_of = defaultdict(
        set, {id_: {entry[0].point_id for entry in entries} for id_, entries in by_community.items()}
    )
    linked = _linked(community.id, points_of)
    wanted = set().union(*(points_of[id_] for id_ in linked))
    point_rows = [
        row for _, row in sorted(metering_points.known_points(tx, task.owner_id).items()) if row.id in wanted
    ]
    index = {row.id: i for i, row in enumerate(point_rows)}
    own_points = Points(
        [row.point_id for row in point_rows],
        np.array([row.direction is Direction.GENERATION for row in point_rows], bool),
        np.array([row.renewable for row in point_rows], bool),
        np.unique([row.grid_operator_id or "" for row in point_rows], return_inverse=True)[1],
    )
    terms = [_terms(rows[id_], by_community[id_], index) for id_ in linked]
    return Scope(terms, own_points, point_rows, zone, start, end)


def _terms(community: CommunityRow, entries: list[tuple[Row, int, int]], index: dict[UUID, int]) -> Terms:
    entries = sorted(entries, key=lambda entry: (index[entry[0].point_id], entry[1]))
    places = np.array([(index[row.point_id], start, end) for row, start, end in entries], np.int64).reshape(
        -1, 3
    )
    numbers = np.array([(r.factor_percent, r.key_percent, r.priority) for r, _, _ in entries], float).reshape(
        -1, 3
    )
    zone, member_ids = ZoneInfo(community.zone), [row.member_id for row, _, _ in entries]
    earlier = [(midnight(before.last_day + DAY, zone), before.distribution) for before in community.earlier]
    return Terms(community, community.distribution, earlier, member_ids, *places.T, *numbers.T)

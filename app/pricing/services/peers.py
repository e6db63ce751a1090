"""The members' series and the prices, whether they are sent along, uploaded or stored."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np

from app.arrays import Floats
from app.community.engine.timeline import step_of, time_of
from app.community.schemas.allocation import ProcedureIn
from app.community.schemas.tariffs import MAX_EUR_PER_KWH, LinkedPrice
from app.community.services import prices
from app.community.services import scope as scope_service
from app.community.services.ordering import Ordering
from app.core.database import Tx
from app.core.errors import BadInput, Fault, Path
from app.core.jobs.calculation import Progress, Task
from app.formats.model import VIENNA, Direction, Quality, Reading
from app.messages import Message, coded
from app.pricing.schemas.common import MAX_STEPS, USUAL_YEAR, PeerIn, PeersIn
from app.pricing.services import typical

MAX_KWH = 1e7
_MOST_VALUES = 20_000_000
_SERIES = ("consumption_kwh", "generation_kwh")
_DIRECTION_WORD = re.compile(
    r"(?<![^\W_])(strom|netz)?(verbrauch|bezug|erzeugung|einspeisung|consumption|generation|load|feed.?in|pv)"
    r"(_?kwh)?(?![^\W_])",
    re.IGNORECASE,
)
_SUM = re.compile(r"summe|gesamt|total|sum", re.IGNORECASE)
Piece = tuple[int, Floats, Floats]  # its first step, and the consumption and generation from there on


@dataclass(frozen=True)
class Peers:
    """Rows are sorted by id, so that the order in which the members were given changes nothing."""

    ids: list[str]
    steps: int
    step_minutes: int
    start: datetime | None
    pieces: Callable[[Progress], Iterator[Piece]]
    zone: ZoneInfo = VIENNA
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.ids) * self.steps

    def arrays(self, progress: Progress) -> tuple[Floats, Floats]:
        consumption, generation = np.zeros((2, len(self.ids), self.steps))
        for first, used, made in self.pieces(progress):
            steps = slice(first, first + used.shape[1])
            consumption[:, steps], generation[:, steps] = used, made
        return consumption, generation

    def listed(self, order: PeersIn) -> list[int]:
        """The rows in the order of the request, and then the others."""
        rows = {id_: i for i, id_ in enumerate(self.ids)}
        return list(dict.fromkeys([*(rows[member.id] for member in order.members), *rows.values()]))

    def limit(self, members: int, size: int, what: str) -> None:
        if len(self.ids) > members or self.size > size:
            detail = Message(
                "too-many-member-steps",
                method=what,
                most_members=members,
                most_values=size,
                members=len(self.ids),
                steps=self.steps,
            )
            raise BadInput(Fault(("members",), None, detail))


def member_faults(
    order: PeersIn, check: Callable[[PeerIn], Iterator[tuple[Path, object, str]]]
) -> list[Fault]:
    """Each names its member."""
    return [
        Fault(("members", i, *path), value, coded(detail).at(Message("part-member", member=member.id)))
        for i, member in enumerate(order.members)
        for path, value, detail in check(member)
    ]


def _typical_year(order: PeersIn) -> Peers:
    """Without any series. `_with_profiles` fills it."""
    quarter_hours = typical.steps_of(order.year or USUAL_YEAR)
    if order.start:
        raise BadInput(Fault(("start",), order.start, Message("unused-with-this-source")))
    if order.step_minutes % 15 or 1440 % order.step_minutes:
        raise BadInput(Fault(("step_minutes",), order.step_minutes, Message("profile-needs-quarter-hours")))
    ids, steps = sorted(member.id for member in order.members), len(quarter_hours) * 15 // order.step_minutes

    def pieces(_: Progress) -> Iterator[Piece]:
        nothing = np.zeros((len(ids), steps))
        yield 0, nothing, nothing

    return Peers(ids, steps, order.step_minutes, time_of(quarter_hours[0]), pieces, typical.ZONE)


def _with_profiles(peers: Peers, order: PeersIn) -> Peers:
    """Adds the members' profiles to their rows, and multiplies each row by its member's `anzahl`."""
    profiled = [member for member in order.members if member.profile]
    if not profiled and all(member.count == 1 for member in order.members):
        return peers
    ids = sorted({*peers.ids, *(member.id for member in profiled)})
    rows, each = {id_: i for i, id_ in enumerate(ids)}, peers.step_minutes // 15
    start = step_of(peers.start) if peers.start else 0
    if profiled and (peers.start != time_of(start) or peers.step_minutes % 15):
        raise BadInput(Fault(("start",), peers.start, Message("profile-needs-quarter-hours")))
    if profiled and (len(ids) * peers.steps > _MOST_VALUES or peers.steps * each > MAX_STEPS):
        raise BadInput(Fault(("members",), None, Message("series-too-large")))
    counts = np.ones((len(ids), 1))
    for member in order.members:
        if member.id in rows:
            counts[rows[member.id]] = member.count

    def pieces(progress: Progress) -> Iterator[Piece]:
        for first, *given in peers.pieces(progress):
            used, made = values = np.zeros((2, len(ids), given[0].shape[1]))
            values[:, [rows[id_] for id_ in peers.ids]] = given
            quarter_hours = range(start + first * each, start + (first + used.shape[1]) * each)
            for member in profiled:
                side = used if member.profile and typical.is_load(member.profile) else made
                side[rows[member.id]] += (
                    typical.energy_kwh(member, order, quarter_hours).reshape(-1, each).sum(1)
                )
            yield first, used * counts, made * counts

    return replace(peers, ids=ids, pieces=pieces)


def _sent(order: PeersIn) -> Peers:
    lengths = [len(own) for m in order.members for name in _SERIES if (own := getattr(m, name))]
    if not lengths and any(member.profile for member in order.members):
        return _typical_year(order)
    if not lengths:
        raise BadInput(Fault(("members",), None, Message("no-member-with-series")))
    [(steps, _)] = Counter(lengths).most_common(1)
    ids = sorted(member.id for member in order.members)
    if len(ids) * steps > _MOST_VALUES:
        raise BadInput(Fault(("members",), None, Message("series-too-large")))
    values, rows = np.zeros((2, len(ids), steps)), {id_: i for i, id_ in enumerate(ids)}

    def check(member: PeerIn) -> Iterator[tuple[Path, object, str]]:
        for name, row in zip(_SERIES, values[:, rows[member.id]], strict=True):
            if len(given := getattr(member, name) or row) != steps:
                yield (name,), given, Message("series-length-differs", count=len(given), others=steps)
                continue
            row[:] = given
            for step in np.flatnonzero((row < 0) | (row > MAX_KWH))[:1].tolist():
                yield (name, step), given[step], Message("step-energy-out-of-range", most_kwh=MAX_KWH)

    if faults := member_faults(order, check):
        raise BadInput(*faults)
    return Peers(ids, steps, order.step_minutes, order.start, lambda _: iter([(0, values[0], values[1])]))


def _member_of(title: str) -> str:
    """A column's title without the word for its direction, so that a member's two columns meet."""
    return _DIRECTION_WORD.sub(" ", title).strip(" _-:/().") or title


def _uploaded(reading: Reading, zone: ZoneInfo) -> Peers:
    """A member is a point, or in a report all points of one name. Its energy counts with its factor."""
    entries = [
        (_member_of(s.point_id or ""), s.direction, step_of(s.start), s.values_kwh) for s in reading.series
    ]
    if report := reading.report:
        entries = []
        for p in report.points:
            factored = p.measured_kwh if p.factored_kwh is None else p.factored_kwh
            own = np.where(np.isnan(factored), p.measured_kwh, factored)
            entries.append((p.name or p.point_id, p.direction, step_of(report.start), own))
    sums = [entry[0] for entry in entries if _SUM.fullmatch(entry[0] or "")]
    entries = [entry for entry in entries if entry[0] not in sums]
    if not entries or not all(id_ and direction for id_, direction, _, _ in entries):
        raise BadInput(Message("series-needs-member-and-direction"))
    ids = sorted({str(entry[0]) for entry in entries})
    start, end = min(entry[2] for entry in entries), max(entry[2] + len(entry[3]) for entry in entries)
    if len(ids) * (end - start) > _MOST_VALUES:
        raise BadInput(Message("file-series-too-large"))
    values, rows, missing = np.zeros((2, len(ids), end - start)), {id_: i for i, id_ in enumerate(ids)}, 0
    for id_, direction, first, values_kwh in entries:
        side, offset = int(direction is Direction.GENERATION), first - start
        values[side, rows[str(id_)], offset : offset + len(values_kwh)] += np.nan_to_num(values_kwh)
        missing += end - start - int((~np.isnan(values_kwh)).sum())
    warnings = [*reading.warnings, *([Message("values-missing", count=missing)] if missing else [])]
    warnings += [Message("sum-column-left-out", column=name) for name in sums]
    return Peers(
        ids, end - start, 15, time_of(start), lambda _: iter([(0, values[0], values[1])]), zone, warnings
    )


def _stored(tx: Tx, task: Task[Any]) -> Peers:
    scope = scope_service.load(tx, task.model_copy(update={"subject_id": task.order.community_id}))
    ids, warnings = sorted(set(scope.terms[0].member_ids)), list[str]()
    if not ids:
        raise BadInput(Message("nobody-takes-part"))

    def pieces(progress: Progress) -> Iterator[Piece]:
        missing, by_member = 0, scope_service.by_member(scope, ids)
        for window in scope.windows(tx, Ordering(ProcedureIn.model_construct(), scope.names), progress):
            points = scope.terms[0].points[np.concatenate([window.consumers, window.producers])]
            missing += int(np.count_nonzero(window.quality[points] == Quality.MISSING.value))
            sharing = window.sharings[0]
            used = by_member(window.consumers, sharing.consumption)
            made = by_member(window.producers, sharing.generation)
            yield window.start - scope.start, used, made
        if missing:
            warnings.append(Message("values-missing", count=missing))

    return Peers(ids, scope.end - scope.start, 15, time_of(scope.start), pieces, scope.zone, warnings)


def load(tx: Tx, task: Task[Any], file: tuple[Reading, ZoneInfo] | None = None) -> Peers:
    order: PeersIn = task.order
    seen: set[str] = set()
    elsewhere = bool(file or order.community_id)

    def check(member: PeerIn) -> Iterator[tuple[Path, object, str]]:
        if member.id in seen:
            yield ("id",), member.id, Message("listed-twice")
        seen.add(member.id)
        yield from typical.faults_of(member)
        if elsewhere and (member.consumption_kwh or member.generation_kwh):
            yield (), None, Message("series-given-twice")

    faults = member_faults(order, check)
    unused = ["start", "step_minutes"] if elsewhere else []
    unused += ["first_day", "last_day"] if file or not elsewhere else []
    has_series = any(member.consumption_kwh or member.generation_kwh for member in order.members)
    unused += ["year"] if elsewhere or has_series else []
    for name in [*unused, *(["community_id"] if file else [])]:
        if (value := getattr(order, name)) not in (None, 15):
            faults.append(Fault((name,), value, Message("unused-with-this-source")))
    if faults:
        raise BadInput(*faults)
    peers = _uploaded(*file) if file else _stored(tx, task) if order.community_id else _sent(order)
    peers = _with_profiles(peers, order)
    known = set(peers.ids)
    if faults := member_faults(
        order, lambda m: iter([] if m.id in known else [(("id",), m.id, Message("member-without-series"))])
    ):
        raise BadInput(*faults)
    return peers


def per_step(peers: Peers, name: str, given: float | Sequence[float], least: float, most: float) -> Floats:
    if isinstance(given, Sequence) and len(given) != peers.steps:
        raise BadInput(
            Fault((name,), given, Message("values-for-other-steps", count=len(given), steps=peers.steps))
        )
    values = np.broadcast_to(np.array(given, float), peers.steps).copy()
    for step in np.flatnonzero((values < least) | (values > most))[:1]:
        detail = Message("step-price-out-of-range", least=least, most=most, step=step)
        raise BadInput(Fault((name,), float(values[step]), detail))
    return values


def _price(tx: Tx, owner_id: UUID, peers: Peers, name: str, given: Any) -> Floats:
    if given is None:
        raise BadInput(Fault((name,), None, Message("required")))
    if not isinstance(given, LinkedPrice):
        return per_step(peers, name, given, -10 * MAX_EUR_PER_KWH, 10 * MAX_EUR_PER_KWH)
    if given.prices_id is None:
        return np.full(peers.steps, float(given.eur_per_kwh))
    if peers.start is None or peers.start != time_of(step_of(peers.start)) or peers.step_minutes % 15:
        raise BadInput(Fault((name,), None, Message("price-series-needs-quarter-hours")))
    start, each = step_of(peers.start), peers.step_minutes // 15
    by_quarter_hour = prices.linked(tx, owner_id, given, start, start + peers.steps * each, peers.zone)
    return by_quarter_hour.reshape(-1, each).mean(axis=1)


def retail_and_export(tx: Tx, task: Task[Any], peers: Peers) -> tuple[Floats, Floats]:
    found, faults = [], []
    for name in ("retail", "export"):
        try:
            found.append(_price(tx, task.owner_id, peers, name, getattr(task.order, name)))
        except BadInput as refusal:
            faults += refusal.faults
    if faults:
        raise BadInput(*faults)
    in_cents = Message("prices-perhaps-in-cents", most_eur=MAX_EUR_PER_KWH)
    if np.abs(found).max() > MAX_EUR_PER_KWH and in_cents not in peers.warnings:
        peers.warnings.append(in_cents)
    return found[0], found[1]

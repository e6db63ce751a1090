"""An allocation of series that are sent along. Nothing is stored."""

from collections.abc import Iterator

import numpy as np

from app.community.engine import procedures
from app.community.engine.keys import Sharing
from app.community.engine.procedures import Community, Points
from app.community.engine.timeline import Flags, Floats, rounded
from app.community.schemas.allocation import (
    MAX_VALUES,
    AllocationIn,
    AllocationOut,
    AreaOut,
    GroupIn,
    GroupOut,
    PointOut,
    ShareOut,
)
from app.community.services.meters import RENEWABLE_ONLY, grid_operator_of
from app.community.services.ordering import Ordering
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats import answers
from app.formats.model import VIENNA, Direction
from app.messages import Message

_DIRECT_VALUES = 1_000_000


def size_of(body: AllocationIn) -> int:
    rows = len(body.points) + sum(len(community.participations) for community in body.communities)
    return rows * max(len(point.values_kwh) for point in body.points)


def _faults(body: AllocationIn) -> Iterator[Fault]:
    points, steps = {}, len(body.points[0].values_kwh)
    if size_of(body) > MAX_VALUES:
        yield Fault((), None, Message("allocation-too-large", most=MAX_VALUES))
    for i, point in enumerate(body.points):
        if point.id in points:
            yield Fault(("points", i, "id"), point.id, Message("listed-twice"))
        if len(point.values_kwh) != steps:
            detail = Message(
                "series-lengths-differ",
                point=point.id,
                count=len(point.values_kwh),
                first_point=body.points[0].id,
                first_count=steps,
            )
            yield Fault(("points", i, "values_kwh"), point.values_kwh, detail)
        points[point.id] = point
    for c, community in enumerate(body.communities):
        if any(other.id == community.id for other in body.communities[:c]):
            yield Fault(("communities", c, "id"), community.id, Message("listed-twice"))
        seen = set()
        for i, share in enumerate(community.participations):
            path, known = ("communities", c, "participations", i), points.get(share.point_id)
            if known is None or known.id in seen:
                detail = (
                    Message("point-in-community-twice", point=share.point_id)
                    if known
                    else Message("point-not-listed", point=share.point_id)
                )
                yield Fault((*path, "point_id"), share.point_id, detail)
            elif known.direction is Direction.GENERATION:
                if share.key_percent:
                    yield Fault(
                        (*path, "key_percent"), share.key_percent, Message("key-for-producer", point=known.id)
                    )
                if not known.renewable and community.kind in RENEWABLE_ONLY:
                    yield Fault((*path, "point_id"), known.id, Message("point-not-renewable", point=known.id))
            seen.add(share.point_id)


def _community(group: GroupIn, index: dict[str, int]) -> Community:
    shares = sorted(group.participations, key=lambda share: index[share.point_id])
    terms = np.array([(s.factor_percent, s.key_percent, s.priority) for s in shares], float).reshape(-1, 3)
    places = np.array([index[share.point_id] for share in shares], np.int64)
    return Community(group.id, group.kind, group.distribution, places, *terms.T)


def _shown(values: Floats, missing: Flags) -> list[float]:
    return np.where(missing, np.nan, rounded(values)).tolist()


def _shares(community: Community, sharing: Sharing, points: Points, missing: Flags) -> Iterator[ShareOut]:
    produces = points.produces[community.points]
    for row, point in enumerate(community.points[produces]):
        yield ShareOut(
            point_id=points.ids[point], delivered_kwh=_shown(sharing.delivered[row], missing[point])
        )
    for row, point in enumerate(community.points[~produces]):
        yield ShareOut(
            point_id=points.ids[point],
            key_percent=None if sharing.keys is None else round(100 * sharing.keys[row], 10),
            share_kwh=_shown(sharing.share[row], missing[point]),
            cover_kwh=_shown(sharing.cover[row], missing[point]),
            renewable_cover_kwh=_shown(sharing.cover[row] * sharing.renewable_fraction, missing[point]),
        )


def allocate(body: AllocationIn) -> AllocationOut:
    if faults := list(_faults(body)):
        raise BadInput(*faults)
    given = sorted(body.points, key=lambda point: point.id)
    index = {point.id: i for i, point in enumerate(given)}
    area_ids, areas = np.unique(
        [p.grid_operator_id or grid_operator_of(p.id) or "" for p in given], return_inverse=True
    )
    produces = np.array([point.direction is Direction.GENERATION for point in given])
    points = Points(list(index), produces, np.array([point.renewable for point in given]), areas)
    values = np.array([point.values_kwh for point in given], float)
    missing = np.isnan(values)
    communities = [_community(group, index) for group in body.communities]
    ordering = Ordering(body, [group.id for group in body.communities])
    order = ordering.order(points, communities)
    sharings, rest = procedures.allocate(np.nan_to_num(values), points, communities, order, body.procedure)
    if missing.any():
        ordering.warnings[Message("values-missing-in-allocation", count=missing.sum())] = None
    groups = []
    for group, community, sharing in zip(body.communities, communities, sharings, strict=True):
        shares = {share.point_id: share for share in _shares(community, sharing, points, missing)}
        amounts = [
            AreaOut(grid_operator_id=str(area_ids[area]) or None, amount_kwh=rounded(amount).tolist())
            for area, amount in sharing.area_amounts.items()
        ]
        in_order = [shares[share.point_id] for share in group.participations]
        groups.append(
            GroupOut.model_validate(dict(group) | {"participations": in_order, "areas": amounts or None})
        )
    totals = []
    for point in body.points:
        i = index[point.id]
        left = {"surplus_kwh" if produces[i] else "grid_draw_kwh": _shown(rest[i], missing[i])}
        totals.append(PointOut.model_validate(dict(point) | left | {"missing": int(missing[i].sum())}))
    return AllocationOut(start=body.start, points=totals, communities=groups, **ordering.fields())


def _is_long(_tx: Tx, task: Task[AllocationIn]) -> bool:
    if faults := list(_faults(task.order)):
        raise BadInput(*faults)
    return size_of(task.order) > _DIRECT_VALUES


def _compute(_tx: Tx, task: Task[AllocationIn], _progress: Progress) -> bytes:
    return answers.written(allocate(task.order), task.format, VIENNA)


ALLOCATION = Calculation("ZUTEILUNG", AllocationIn, _is_long, _compute)

"""Dated participations, and the rules that hold over all of a manager's communities."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from uuid import UUID

import sqlalchemy as sa

from app.community.engine.periods import Period, overlaid, without
from app.community.rows import CommunityRow
from app.community.schemas.communities import ParticipationIn, StretchIn
from app.community.services import metering_points
from app.community.tables import communities, members, participations, points
from app.core.database import Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound, Path
from app.formats.model import Direction
from app.messages import Message

MAX_COMMUNITIES = 5  # of one point on one day
Periods = dict[UUID, list[Period]]


def periods_in(tx: Tx, community_id: UUID) -> Periods:
    by_point = defaultdict(list)
    query = sa.select(participations).where(participations.c.community_id == community_id)
    for row in tx.all(query.order_by(participations.c.first_day)):
        by_point[row.point_id].append(Period(*(getattr(row, field.name) for field in fields(Period))))
    return by_point


def check(tx: Tx, owner_id: UUID) -> None:
    p, by_point = participations.c, defaultdict(list)
    own = sa.select(p.point_id).join(points).where(points.c.owner_id == owner_id)
    in_several = own.group_by(p.point_id).having(sa.func.count(p.community_id.distinct()) > 1)
    for row in tx.all(
        sa.select(
            points.c.id, points.c.point_id, communities.c.name, p.first_day, p.last_day, p.factor_percent
        )
        .select_from(participations.join(points).join(communities, communities.c.id == p.community_id))
        .where(p.point_id.in_(in_several.correlate(None)))
    ):
        by_point[row.id].append(row)
    causes = []
    for rows in by_point.values():
        for day in sorted({row.first_day for row in rows}):
            active = [row for row in rows if row.first_day <= day <= (row.last_day or day)]
            point, names = rows[0].point_id, [f"{row.name} ({row.factor_percent} %)" for row in active]
            if len(active) > MAX_COMMUNITIES:
                causes.append(
                    Message(
                        "point-in-too-many-communities",
                        day=day,
                        point=point,
                        communities=names,
                        most=MAX_COMMUNITIES,
                    )
                )
            elif (total := sum(row.factor_percent for row in active)) > 100:
                causes.append(
                    Message("point-above-100-percent", day=day, point=point, communities=names, percent=total)
                )
    if causes:
        raise Conflict(*causes)
    metering_points.require_renewable(tx, owner_id)


def save(tx: Tx, community: CommunityRow, changed: Mapping[UUID, Sequence[Period]]) -> None:
    """Replace these points' periods. A new member is made. The caller then has to `check` them."""
    own = {"community_id": community.id}
    known = {row.id for row in tx.all(sa.select(members.c.id).where(members.c.community_id == community.id))}
    new = dict.fromkeys(
        p.member_id for periods in changed.values() for p in periods if p.member_id not in known
    )
    tx.insert(members, *(own | {"id": member_id} for member_id in new))
    p = participations.c
    tx.change(participations.delete().where(p.community_id == community.id, p.point_id.in_(changed)))
    tx.insert(
        participations,
        *(own | {"point_id": id_} | vars(period) for id_ in changed for period in changed[id_]),
    )


def member_of(periods: Sequence[Period], day: date, default: str) -> str:
    """The point's member on that day or before; else its first; else the default."""
    earlier = [period for period in periods if period.first_day <= day]
    return earlier[-1].member_id if earlier else periods[0].member_id if periods else default


def add(tx: Tx, community: CommunityRow, entries: Sequence[tuple[Path, ParticipationIn]]) -> None:
    known = {*metering_points.known_points(tx, community.owner_id)}
    known |= {(entry.point_id, entry.direction) for _, entry in entries if entry.direction}
    keys, faults = [], []
    earlier: dict[metering_points.PointKey, list[ParticipationIn]] = defaultdict(list)
    for path, entry in entries:
        if isinstance(
            direction := metering_points.direction_of(known, entry.point_id, entry.direction, path), Fault
        ):
            faults.append(direction)
            continue
        keys.append(key := (entry.point_id, direction))
        if direction is Direction.GENERATION and entry.key_percent is not None:
            faults.append(Fault((*path, "key_percent"), entry.key_percent, Message("key-needs-consumer")))
        if any(_overlap(entry, other) for other in earlier[key]):
            detail = Message("participations-overlap", point=entry.point_id)
            faults.append(Fault((*path, "first_day"), entry.first_day, detail))
        earlier[key].append(entry)
    if faults:
        raise BadInput(*faults)
    rows, periods = metering_points.ensure_points(tx, community.owner_id, keys), periods_in(tx, community.id)
    changed = {}
    for key, (_, e) in zip(keys, entries, strict=True):
        id_ = rows[key].id
        member_id = e.member_id or member_of(periods[id_], e.first_day, e.point_id)
        new = Period(e.first_day, e.last_day, member_id, e.factor_percent, e.key_percent, e.priority)
        changed[id_] = periods[id_] = overlaid(periods[id_], new)
    save(tx, community, changed)
    check(tx, community.owner_id)


def _overlap(a: StretchIn, b: StretchIn) -> bool:
    begins = max(a.first_day, b.first_day)
    return begins <= (a.last_day or begins) and begins <= (b.last_day or begins)


def remove(tx: Tx, community: CommunityRow, stretch: StretchIn) -> None:
    periods = periods_in(tx, community.id)
    known = {
        key: row
        for key, row in metering_points.known_points(tx, community.owner_id).items()
        if row.id in periods
    }
    found = [key for key in known if key[0] == stretch.point_id and stretch.direction in (None, key[1])]
    if not found:
        raise NotFound("participation of", stretch.point_id)
    ids = [known[key].id for key in found]
    save(tx, community, {id_: without(periods[id_], stretch.first_day, stretch.last_day) for id_ in ids})

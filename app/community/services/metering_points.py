"""A manager's metering points. `meters` has their values."""

import re
from collections.abc import Iterable
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.tables import accounts
from app.community.engine.keys import Kind
from app.community.engine.timeline import time_of
from app.community.schemas.uploads import (
    PointChange,
    PointOut,
)
from app.community.tables import communities, participations, points
from app.core import stamps
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotFound, Path
from app.core.wire import Page
from app.formats.model import Direction
from app.messages import Message

RENEWABLE_ONLY = (Kind.LOCAL, Kind.REGIONAL)
PointKey = tuple[str, Direction]


def lock_owner(tx: Tx, owner_id: UUID) -> None:
    """One manager's writes run one after another."""
    tx.one(locked(sa.select(accounts.c.id).where(accounts.c.id == owner_id)))


def grid_operator_of(id_: str) -> str | None:
    return id_[:8] if re.fullmatch(r"AT\d{6}[A-Z0-9]{25}", id_) else None


def known_points(tx: Tx, owner_id: UUID) -> dict[PointKey, Row]:
    return {
        (r.point_id, r.direction): r for r in tx.all(sa.select(points).where(points.c.owner_id == owner_id))
    }


def ensure_points(tx: Tx, owner_id: UUID, keys: Iterable[PointKey]) -> dict[PointKey, Row]:
    known = known_points(tx, owner_id)
    if not (new := [key for key in dict.fromkeys(keys) if key not in known]):
        return known
    if odd := next((id_ for id_, _ in new if len(id_) > 100 or not id_.isprintable()), None):
        raise BadInput(Message("bad-metering-point", point=odd[:100]))
    rows = [
        {"id": uuid4(), "owner_id": owner_id, "point_id": id_, "direction": direction, "renewable": True}
        | {"grid_operator_id": grid_operator_of(id_), "created_at": stamp}
        for (id_, direction), stamp in zip(new, stamps.take(tx, [owner_id] * len(new)), strict=True)
    ]
    tx.insert(points, *rows)
    return known_points(tx, owner_id)


def direction_of(known: Any, id_: str, given: Direction | None, path: Path = ()) -> Direction | Fault:
    """The given direction, or else the only one under which `known` holds the point."""
    found = [given] if given else [direction for direction in Direction if (id_, direction) in known]
    if len(found) == 1:
        return found[0]
    cause = Message("part-both-directions") if found else Message("part-not-known-yet")
    return Fault((*path, "direction"), None, Message("direction-needed", point=id_, cause=cause))


def point_out(row: Row) -> PointOut:
    reach = {"start": time_of(row.first_step), "end": time_of(row.end_step)} if row.end_step else {}
    return PointOut.model_validate(row._asdict() | reach)


def list_points(tx: Tx, owner_id: UUID, page: Page) -> list[PointOut]:
    query = sa.select(points).where(points.c.owner_id == owner_id)
    return list(map(point_out, stamps.read_page(tx, query, points.c.created_at, page)))


def own_points(tx: Tx, owner_id: UUID, id_: str) -> dict[PointKey, Row]:
    rows = tx.all(sa.select(points).where(points.c.owner_id == owner_id, points.c.point_id == id_))
    if not rows:
        raise NotFound("metering point", id_)
    return {(row.point_id, row.direction): row for row in rows}


def require_renewable(tx: Tx, owner_id: UUID) -> None:
    offending = (
        sa.select(points.c.point_id, communities.c.name)
        .select_from(
            participations.join(points).join(communities, communities.c.id == participations.c.community_id)
        )
        .where(points.c.owner_id == owner_id, points.c.direction == Direction.GENERATION, ~points.c.renewable)
    )
    if row := tx.first(offending.where(communities.c.kind.in_(RENEWABLE_ONLY))):
        raise Conflict(Message("eeg-needs-renewable", community=row.name, point=row.point_id))


def change_point(tx: Tx, owner_id: UUID, id_: str, body: PointChange) -> list[PointOut]:
    lock_owner(tx, owner_id)
    if values := body.model_dump(by_alias=False, exclude_none=True):
        tx.change(
            points.update().where(points.c.owner_id == owner_id, points.c.point_id == id_).values(values)
        )
        require_renewable(tx, owner_id)
    return list(map(point_out, own_points(tx, owner_id, id_).values()))

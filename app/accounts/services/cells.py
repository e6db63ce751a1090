"""A VNB's grid cells and their connections."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.schemas.cells import (
    MAX_CONNECTIONS,
    CellChange,
    CellIn,
    CellOut,
    ConnectionChange,
    ConnectionIn,
    ConnectionOut,
)
from app.accounts.tables import accounts, cells, connections
from app.core import stamps
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotFound, Path
from app.core.wire import Page
from app.messages import Message

_shown = sa.select(connections, connections.c.holder_id.is_not(None).label("redeemed"))


def own_cell(tx: Tx, vnb: Account, cell_id: UUID) -> Row:
    cell = tx.first(sa.select(cells).where(cells.c.id == cell_id, cells.c.vnb_id == vnb.id))
    if cell is None:
        raise NotFound("grid cell", cell_id)
    return cell


def live_connections(tx: Tx, cell_id: UUID, holder_id: UUID | None = None) -> Sequence[Row]:
    """The cell's connections that are not revoked, with their holder's role and state, in the order sent."""
    query = (
        sa.select(connections, accounts.c.role, accounts.c.suspended)
        .outerjoin_from(connections, accounts)
        .where(connections.c.cell_id == cell_id, ~connections.c.revoked)
        .order_by(connections.c.position)
    )
    return tx.all(query.where(connections.c.holder_id == holder_id) if holder_id else query)


def _key(cell_id: UUID, connection_id: str) -> sa.ColumnElement[bool]:
    return (connections.c.cell_id == cell_id) & (connections.c.id == connection_id)


def _unredeemed(cell_id: UUID, position: int, connection: ConnectionIn) -> dict[str, Any]:
    fresh = {"permission_id": uuid4(), "holder_id": None, "coupled_cell_id": None, "revoked": False}
    return dict(connection) | fresh | {"cell_id": cell_id, "position": position}


def _with_connections(tx: Tx, vnb: Account, rows: Sequence[Row]) -> list[CellOut]:
    by_cell = defaultdict(list)
    query = _shown.where(connections.c.cell_id.in_([row.id for row in rows]))
    for connection in tx.all(query.order_by(connections.c.position)) if rows else ():
        shown = connection._asdict()
        if (
            not vnb.may_act and not connection.redeemed
        ):  # with the permission, a reader could become its bidder
            shown["permission_id"] = UUID(int=0)
        by_cell[connection.cell_id].append(shown)
    return [CellOut.model_validate(row._asdict() | {"connections": by_cell[row.id]}) for row in rows]


def point_key(point_id: str) -> str:
    """Files and people write a metering point with or without blanks and dots, and in either case."""
    return "".join(point_id.replace(".", "").split()).upper()


def _bound_faults(least_w: int | None, most_w: int | None, path: Path = ()) -> Iterator[Fault]:
    if least_w is not None and most_w is not None and least_w > most_w:
        yield Fault((*path, "least_w"), least_w, Message("least-above-most", most_w=most_w))


def faults_of(cell: CellIn, path: Path = ()) -> Iterator[Fault]:
    first: dict[tuple[str, str], int] = {}
    for i, connection in enumerate(cell.connections):
        own = (*path, "connections", i)
        yield from _bound_faults(connection.least_w, connection.most_w, own)
        for field, name in (("id", connection.id), ("point_id", point_key(connection.point_id or ""))):
            if name and first.setdefault((field, name), i) != i:
                detail = Message("used-by-other-entry", entry=first[field, name])
                yield Fault((*own, field), getattr(connection, field), detail)


def _check_terms(tx: Tx, cell_id: UUID, connection_id: str) -> None:
    """Of a connection as it is stored now. Two that shared a meter would both be paid for one change."""
    own = tx.one(sa.select(connections).where(_key(cell_id, connection_id)))
    if faults := list(_bound_faults(own.least_w, own.most_w)):
        raise BadInput(*faults)
    for other in live_connections(tx, cell_id) if own.point_id and not own.revoked else ():
        if other.id != own.id and point_key(other.point_id or "") == point_key(own.point_id):
            raise Conflict(Fault(("point_id",), own.point_id, Message("meter-taken", connection=other.id)))


def lock(tx: Tx, cell_id: UUID) -> None:
    tx.first(locked(sa.select(cells.c.id).where(cells.c.id == cell_id)))


def create(tx: Tx, vnb: Account, body: CellIn) -> CellOut:
    if faults := list(faults_of(body)):
        raise BadInput(*faults)
    cell_id, [stamp] = uuid4(), stamps.take(tx, [vnb.id])
    row = {"id": cell_id, "vnb_id": vnb.id, "voltage_kv": body.voltage_kv, "name": body.name}
    tx.insert(cells, row | {"created_at": stamp})
    tx.insert(connections, *(_unredeemed(cell_id, i, c) for i, c in enumerate(body.connections)))
    return get(tx, vnb, cell_id)


def get(tx: Tx, vnb: Account, cell_id: UUID) -> CellOut:
    return _with_connections(tx, vnb, [own_cell(tx, vnb, cell_id)])[0]


def change(tx: Tx, vnb: Account, cell_id: UUID, body: CellChange) -> CellOut:
    own_cell(tx, vnb, cell_id)
    if "name" in body.model_fields_set:
        tx.change(cells.update().where(cells.c.id == cell_id).values(name=body.name))
    return get(tx, vnb, cell_id)


def cell_names(tx: Tx, account: Account) -> dict[UUID, str]:
    """Of the account's own cells, and of those where it holds a connection. The operator gets all."""
    query = sa.select(cells.c.id, cells.c.name).where(cells.c.name.is_not(None))
    if account.role is not Role.OPERATOR:
        held = sa.select(connections.c.cell_id).where(connections.c.holder_id == account.id)
        query = query.where((cells.c.vnb_id == account.id) | cells.c.id.in_(held))
    return {row.id: row.name for row in tx.all(query)}


def connection_names(tx: Tx, account: Account) -> dict[tuple[UUID, str], str]:
    """By cell and id: of the connections in the account's cells, and of those that it holds."""
    c = connections.c
    query = sa.select(c.cell_id, c.id, c.name).join(cells, cells.c.id == c.cell_id).where(c.name.is_not(None))
    rows = tx.all(query.where((cells.c.vnb_id == account.id) | (c.holder_id == account.id)))
    return {(row.cell_id, row.id): row.name for row in rows}


def list_cells(tx: Tx, vnb: Account, page: Page) -> list[CellOut]:
    query = sa.select(cells).where(cells.c.vnb_id == vnb.id)
    return _with_connections(tx, vnb, stamps.read_page(tx, query, cells.c.created_at, page))


def _connection_out(tx: Tx, cell_id: UUID, connection_id: str) -> ConnectionOut:
    row = tx.first(_shown.where(_key(cell_id, connection_id)))
    if row is None:
        raise NotFound("connection", connection_id)
    return ConnectionOut.model_validate(row)


def add_connection(tx: Tx, vnb: Account, cell_id: UUID, body: ConnectionIn) -> ConnectionOut:
    """A new connection, or a revoked one again with a new permission."""
    own_cell(tx, vnb, cell_id)
    lock(tx, cell_id)
    key = _key(cell_id, body.id)
    if earlier := tx.first(sa.select(connections).where(key)):
        if not earlier.revoked:
            raise Conflict(Fault(("id",), body.id, Message("connection-exists")))
        tx.change(connections.update().where(key).values(_unredeemed(cell_id, earlier.position, body)))
    else:
        count = tx.scalar(sa.select(sa.func.count()).where(connections.c.cell_id == cell_id))
        if count >= MAX_CONNECTIONS:
            raise BadInput(Message("too-many-connections", most=MAX_CONNECTIONS))
        tx.insert(connections, _unredeemed(cell_id, count, body))
    _check_terms(tx, cell_id, body.id)
    return _connection_out(tx, cell_id, body.id)


def _update(tx: Tx, vnb: Account, cell_id: UUID, connection_id: str, values: dict[str, Any]) -> ConnectionOut:
    own_cell(tx, vnb, cell_id)
    lock(tx, cell_id)
    if values and tx.change(connections.update().where(_key(cell_id, connection_id)).values(values)):
        _check_terms(tx, cell_id, connection_id)
    return _connection_out(tx, cell_id, connection_id)


def change_connection(
    tx: Tx, vnb: Account, cell_id: UUID, connection_id: str, body: ConnectionChange
) -> ConnectionOut:
    return _update(tx, vnb, cell_id, connection_id, body.model_dump(by_alias=False, exclude_unset=True))


def revoke_connection(tx: Tx, vnb: Account, cell_id: UUID, connection_id: str) -> ConnectionOut:
    return _update(tx, vnb, cell_id, connection_id, {"revoked": True})

"""The flex bids that a VNB can call, and its calls."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.services import cells
from app.accounts.tables import connections
from app.amounts import reach
from app.calls import holding_calls
from app.core.clock import MILLISECOND, iso
from app.core.database import Row, Select, Tx
from app.core.errors import BadInput, Fault
from app.delivery.engine.credit import split
from app.delivery.schemas.messages import CallIn, CallOut, MessagePage, PriorityEntryOut, PriorityQuery
from app.delivery.services import messages
from app.delivery.tables import calls
from app.market.services.awards import MERIT_ORDER
from app.market.tables import awards
from app.messages import Message

_a = awards.c


def _callable(cell_id: UUID, start: datetime, end: datetime) -> Select:
    """The flex awards in that time whose winner still holds the connection."""
    c = connections.c
    held = (c.cell_id == _a.cell_id) & (c.id == _a.connection_id) & (c.holder_id == _a.holder_id) & ~c.revoked
    query = sa.select(awards).join(connections, held).order_by(*MERIT_ORDER)
    return query.where(_a.cell_id == cell_id, ~_a.fix, _a.end > start, _a.start < end)


def _called(tx: Tx, cell_id: UUID, running: Sequence[Row], now: datetime) -> dict[Row, tuple[int, int]]:
    """Each running award's part of the call that holds at its connection."""
    by_connection = defaultdict(list)
    for award in running:
        by_connection[award.connection_id].append(award)
    since = min((award.start for award in running), default=now)
    query = sa.select(calls).where(calls.c.cell_id == cell_id, calls.c.connection_id.in_(by_connection))
    made = tx.all(query.where(calls.c.end > since).order_by(calls.c.created_at))
    parts: dict[Row, tuple[int, int]] = {}
    # Another process, whose clock is a little ahead, may have made the last call.
    moment = max([now, *(call.start for call in made)])
    for call in holding_calls(made, moment, lambda call: call.connection_id):
        won = by_connection[call.connection_id]
        parts |= zip(won, split((call.p_w, call.q_var), ((a.p_w, a.q_var) for a in won)), strict=True)
    return parts


def priority_list(tx: Tx, vnb: Account, query: PriorityQuery) -> list[PriorityEntryOut]:
    cells.own_cell(tx, vnb, query.cell_id)
    now = tx.now()
    start = query.start or now
    if query.end and query.end <= start:
        raise BadInput(Fault(("endzeit",), iso(query.end), Message("end-not-after-start", start=iso(start))))
    listed = tx.all(_callable(query.cell_id, start, query.end or start + MILLISECOND))
    called = _called(tx, query.cell_id, [award for award in listed if award.start <= now < award.end], now)
    entries = []
    for rank, award in enumerate(listed, 1):
        if query.after is None or award.created_at > query.after:
            p_w, q_var = called.get(award, (0, 0))
            more = {"rank": rank, "called_w": p_w, "called_var": q_var, "eur_per_wh": award.terms.eur_per_wh}
            entries.append(PriorityEntryOut.model_validate(award._asdict() | more))
    return entries


def _size_faults(body: CallIn, running: Sequence[Row]) -> Iterator[Fault]:
    for field, unit in (("p_w", "W"), ("q_var", "var")):
        least, most = reach([getattr(award, field) for award in running])
        if not least <= getattr(body, field) <= most:
            detail = Message("call-outside-award", least=least, most=most, unit=unit)
            yield Fault((field,), getattr(body, field), detail)


def place(tx: Tx, vnb: Account, body: CallIn) -> CallOut:
    connection = messages.connection_of(tx, body)
    if connection is None or connection.vnb_id != vnb.id:
        raise messages.not_found(body)
    row = messages.stamped(tx, body, vnb.id, connection.holder_id or vnb.id)
    now = tx.now()
    running = tx.all(_callable(body.cell_id, now, now + MILLISECOND).where(messages.at(awards, body)))
    if not running:
        cause = (
            Message("connection-revoked") if connection.revoked else Message("no-flex-award", now=iso(now))
        )
        raise BadInput(Fault(("connection_id",), body.connection_id, cause))
    if faults := list(_size_faults(body, running)):
        raise BadInput(*faults)
    parts = split((body.p_w, body.q_var), ((award.p_w, award.q_var) for award in running))
    ends = [award.end for award, part in zip(running, parts, strict=True) if any(part)]
    end = min(ends, default=max(award.end for award in running))
    row |= {"start": now, "end": end, "p_w": body.p_w, "q_var": body.q_var}
    tx.insert(calls, row)
    return CallOut.model_validate(row)


def list_calls(tx: Tx, account: Account, page: MessagePage) -> list[CallOut]:
    return [CallOut.model_validate(row) for row in messages.read_page(tx, calls, account, page)]

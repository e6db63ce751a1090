"""What awards have delivered, worked out from the append-only awards, calls and proofs."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.core.database import Row, Select, Tx
from app.delivery.engine import credit
from app.delivery.engine.credit import Delivery, Measured
from app.delivery.model import Reading
from app.delivery.tables import calls, proofs
from app.market.services.awards import MERIT_ORDER
from app.market.tables import awards

Key = tuple[UUID, UUID]  # an award's stage and node bid
Place = tuple[UUID, str, UUID]  # a cell, a connection and its holder
_PLACE = ("cell_id", "connection_id", "holder_id")


def key(award: Row) -> Key:
    return award.stage_id, award.node_bid_id


def _around(
    tx: Tx, table: sa.Table, wanted: Select, start: datetime, end: datetime, *order: sa.ColumnElement[object]
) -> dict[Place, list[Row]]:
    """The table's rows in that time, at the places of the wanted awards."""
    c, own = table.c, wanted.subquery().c
    there = sa.tuple_(*(c[name] for name in _PLACE)).in_(sa.select(*(own[name] for name in _PLACE)))
    by_place = defaultdict(list)
    for row in tx.all(sa.select(table).where(there, c.end > start, c.start < end).order_by(*order)):
        by_place[row.cell_id, row.connection_id, row.holder_id].append(row)
    return by_place


def _change(reading: Reading) -> credit.Power:
    return round(reading.actual_w - reading.schedule_w), round(reading.actual_var - reading.schedule_var)


def _steps(sent: Sequence[Row], before: datetime | None) -> list[Measured]:
    return [
        Measured(step.start, step.end, _change(step.reading), proof.created_at)
        for proof in sent
        if before is None or proof.created_at < before
        for step in proof.steps
    ]


def deliveries(tx: Tx, wanted: Select, before: datetime | None) -> list[tuple[Row, Delivery]]:
    """Of the awards that `wanted` selects, by the proofs that came `before` that time."""
    rows = tx.all(wanted.order_by(awards.c.start, *MERIT_ORDER))
    if not rows:
        return []
    window = wanted, rows[0].start, max(row.end for row in rows)
    called = _around(tx, calls, *window, calls.c.created_at)
    proven = _around(tx, proofs, *window, proofs.c.created_at)
    found: dict[Key, Delivery] = {}
    for place, own in _around(tx, awards, *window, *MERIT_ORDER).items():
        # A cascade's result can come after its interval has begun.
        blocks = [credit.Award(max(a.start, a.created_at), a.end, (a.p_w, a.q_var), a.fix) for a in own]
        orders = [credit.Block(c.start, c.end, (c.p_w, c.q_var)) for c in called[place]]
        delivered = credit.deliveries(blocks, orders, _steps(proven[place], before))
        found |= zip(map(key, own), delivered, strict=True)
    forwarded = defaultdict(list)
    for row in rows:
        if row.source_id:
            forwarded[row.cell_id, row.connection_id, row.holder_id, row.start, row.end].append(row)
    if forwarded:
        here = wanted.subquery().c
        sources = sa.select(here.source_id, here.node_bid_id)
        lower = sa.select(awards).where(sa.tuple_(awards.c.stage_id, awards.c.node_bid_id).in_(sources))
        below = {key(row): delivery for row, delivery in deliveries(tx, lower, before)}
        for own in forwarded.values():
            plants = [below[row.source_id, row.node_bid_id] for row in own]
            passed = credit.at_coupling([row.fix for row in own], [found[key(row)] for row in own], plants)
            found |= zip(map(key, own), passed, strict=True)
    return [(row, found[key(row)]) for row in rows]

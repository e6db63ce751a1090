"""The schedules that holders have filed, as far as a bid depends on them."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

import sqlalchemy as sa

from app.core.database import Tx
from app.market.rows import TenderRow
from app.market.tables import schedules


def covering(
    tx: Tx, tender: TenderRow, connection_ids: Collection[str], start: datetime, end: datetime
) -> set[str]:
    """The connections whose schedules cover all of that time, and were filed in time for the tender."""
    s = schedules.c
    query = sa.select(s.connection_id, s.steps).where(
        s.cell_id == tender.cell_id,
        s.connection_id.in_(connection_ids),
        s.holder_id == tender.bidder_id,
        s.created_at < tender.filed_before,
        s.end > start,
        s.start < end,
    )
    spans: dict[str, list[tuple[datetime, datetime]]] = defaultdict(list)
    for row in tx.all(query):
        spans[row.connection_id] += [(step.start, step.end) for step in row.steps]
    covered = set()
    for connection_id, connection_spans in spans.items():
        reached = start
        for begins, ends in sorted(connection_spans):
            if begins <= reached:
                reached = max(reached, ends)
        if reached >= end:
            covered.add(connection_id)
    return covered

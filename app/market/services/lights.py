"""The traffic light of a VNB's cells, from what was posted and how it ended."""

from collections import defaultdict
from datetime import datetime

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.tables import cells
from app.core.database import Row, Tx
from app.market.model import Status
from app.market.schemas.overview import CellLightsOut, Colour
from app.market.tables import congestions, needs, stages


def _is_outdated(tx: Tx, need: Row) -> bool:
    """Whether a revision that still counts has newer data for the need's interval."""
    c, revision_id = congestions.c, need.replaced_by_id
    while revision_id and not need.depth:
        revision = tx.one(
            sa.select(c.status, c.remarks, c.replaced_by_id, c.created_at).where(c.id == revision_id)
        )
        start, end = revision.remarks.posted_span
        is_covered = start <= need.start and need.end <= end and revision.created_at < need.end
        if is_covered and revision.status is not Status.CANCELLED:
            return True
        revision_id = revision.replaced_by_id
    return False


def list_lights(tx: Tx, vnb: Account, start: datetime, end: datetime) -> list[CellLightsOut]:
    """A forwarding is never red for want of relief: its VNB is not told the grid above."""
    c, s, n = congestions.c, stages.c, needs.c
    rows = tx.all(
        sa.select(s.id, s.cell_id, s.congestion_id, s.depth, c.status, c.cascade, n.start, n.end)
        .add_columns(c.replaced_by_id, c.start.label("delivery_start"))
        .select_from(needs.join(stages).join(congestions))
        .where(s.vnb_id == vnb.id, c.status != Status.CANCELLED)
        .where(c.end > start, n.end > start, n.start < end)
        .distinct()
        .order_by(n.start, s.id)
    )
    rows = [row for row in rows if not _is_outdated(tx, row)]
    done = {row.id for row in rows if row.status is Status.DONE and not row.depth}
    unrelieved = {
        (congestion.id, relief.start)
        for congestion in tx.all(sa.select(c.id, c.effect).where(c.id.in_(done)))
        for relief in congestion.effect.reliefs
        if not relief.holds
    }
    by_cell = defaultdict(list)
    for row in rows:
        # Once the delivery has begun nothing is awarded any more, even if no worker is there to say so.
        is_overdue = row.status in (Status.OPEN, Status.IN_REVIEW) and tx.now() >= row.delivery_start
        is_red = row.cascade or is_overdue or row.status is Status.FAILED or (row.id, row.start) in unrelieved
        light = {
            "colour": Colour.RED if is_red else Colour.YELLOW,
            "forwarding_id": row.id if row.depth else None,
        }
        by_cell[row.cell_id].append(row._asdict() | light)
    own = tx.all(sa.select(cells).where(cells.c.vnb_id == vnb.id).order_by(cells.c.created_at))
    return [CellLightsOut.model_validate(cell._asdict() | {"lights": by_cell[cell.id]}) for cell in own]

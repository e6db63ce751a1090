"""The traffic light of a VNB's cells, from what was posted and how it ended."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.tables import cells, connections
from app.core.database import Row, Tx
from app.market.model import Status
from app.market.schemas.overview import CellLightsOut, Colour
from app.market.tables import congestions, needs, stages, tender_needs, tenders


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


@dataclass(frozen=True)
class FromAbove:
    """An interval of a tender that a VNB has got at its couplings."""

    tender_id: UUID
    congestion_id: UUID
    cell_ids: set[UUID | None]  # behind those couplings; None if one is not bound to a cell yet
    start: datetime
    end: datetime
    cascade: bool
    status: Status


def list_from_above(tx: Tx, vnb: Account, start: datetime, end: datetime) -> list[FromAbove]:
    """Every cascade, and the market's tenders while they can be forwarded."""
    c, n, k = congestions.c, needs.c, connections.c
    behind = defaultdict(set)
    for coupling in tx.all(sa.select(k.cell_id, k.coupled_cell_id).where(k.holder_id == vnb.id, ~k.revoked)):
        behind[coupling.cell_id].add(coupling.coupled_cell_id)
    is_open = (c.status == Status.OPEN) & (c.deadline > tx.now())
    query = (
        sa.select(tenders.c.id, stages.c.cell_id, stages.c.congestion_id, n.start, n.end, c.cascade, c.status)
        .select_from(
            tenders.join(tender_needs).join(needs).join(stages, stages.c.id == n.stage_id).join(congestions)
        )
        .where(tenders.c.bidder_id == vnb.id, c.end > start, n.end > start, n.start < end)
        .where(is_open | (c.cascade & (c.status != Status.CANCELLED)))
        .order_by(n.start)
    )
    return [
        FromAbove(row.id, row.congestion_id, behind[row.cell_id], row.start, row.end, row.cascade, row.status)
        for row in (tx.all(query) if behind else ())
    ]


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

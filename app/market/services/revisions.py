"""A revised forecast: the chain of congestions that it continues, and the awards that stand from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.accounts.tables import connections
from app.core.database import Row, Select, Tx
from app.core.errors import BadInput, Conflict, Fault
from app.market.engine.rest import standing_power
from app.market.rows import CongestionRow
from app.market.services.grids import Interval
from app.market.tables import awards, congestions, stages, tenders
from app.messages import Message

_c = congestions.c


def origin_of(congestion: CongestionRow) -> UUID:
    return congestion.origin_id or congestion.id


def chain(origin_id: UUID) -> Select:
    """The ids of a congestion and of all its revisions."""
    return sa.select(_c.id).where((_c.id == origin_id) | (_c.origin_id == origin_id))


def require_revisable(earlier: CongestionRow, cell_id: UUID) -> None:
    if earlier.cell_id != cell_id:
        detail = Message("revision-of-other-cell", cell=earlier.cell_id)
        raise BadInput(Fault(("replaces_id",), earlier.id, detail))
    if earlier.replaced_by_id:
        detail = Message("already-revised", revision=earlier.replaced_by_id)
        raise Conflict(Fault(("replaces_id",), earlier.id, detail))


def _chain_awards(tx: Tx, origin_id: UUID) -> tuple[Sequence[Row], set[UUID]]:
    """In all cells; and the node bids among them whose plant, or a coupling on whose way, is revoked."""
    a, c = awards.c, connections.c
    place = (c.cell_id == a.cell_id) & (c.id == a.connection_id)
    in_chain = sa.select(stages.c.id).where(stages.c.congestion_id.in_(chain(origin_id)))
    rows = tx.all(
        sa.select(a.stage_id, a.congestion_id, a.node_bid_id, a.node_id)
        .add_columns(a.start, a.end, a.p_w, a.q_var, a.fix)
        .add_columns((c.revoked | c.holder_id.is_distinct_from(a.holder_id)).label("is_lost"))
        .join_from(awards, connections, place)
        .where(a.stage_id.in_(in_chain))
        .order_by(a.created_at, a.start, a.rank, a.node_bid_id)
    )
    return rows, {row.node_bid_id for row in rows if row.is_lost}


def standing_awards(tx: Tx, earlier: CongestionRow) -> list[Row]:
    """The chain's awards in the congested cell that still count as bought."""
    rows, lost = _chain_awards(tx, origin_of(earlier))
    return [row for row in rows if row.stage_id == row.congestion_id and row.node_bid_id not in lost]


def lost_node_bids(tx: Tx, origin_id: UUID) -> set[UUID]:
    """The chain's winners that no longer count."""
    return _chain_awards(tx, origin_id)[1]


def with_standing(interval: Interval, standing: Sequence[Row], margin_percent: float) -> Interval:
    """Intervals are cut where the standing awards begin and end."""
    column = interval.grid.column
    own = [award for award in standing if award.start <= interval.start < award.end]
    if not own:
        return interval
    fix, flex = (
        [(column[award.node_id], complex(award.p_w, award.q_var)) for award in own if award.fix is is_fix]
        for is_fix in (True, False)
    )
    return replace(interval, standing=standing_power(interval.grid, fix, flex, margin_percent))


@dataclass(frozen=True)
class Forerunners:
    """What a cell has had from the earlier congestions of a chain."""

    tenders: dict[UUID, UUID]  # each bidder's latest
    first_tendered_at: datetime | None


def forerunners(tx: Tx, origin_id: UUID | None, congestion_id: UUID, cell_id: UUID) -> Forerunners:
    if origin_id is None:
        return Forerunners({}, None)
    s = stages.c
    rows = tx.all(
        sa.select(s.created_at, tenders.c.id, tenders.c.bidder_id)
        .outerjoin_from(stages, tenders)
        .where(s.congestion_id.in_(chain(origin_id)), s.congestion_id != congestion_id, s.cell_id == cell_id)
        .order_by(s.created_at)
    )
    return Forerunners(
        {row.bidder_id: row.id for row in rows if row.id}, rows[0].created_at if rows else None
    )

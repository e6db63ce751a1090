"""The rows that the market's services pass around, with their types. `tables` explains the columns."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple
from uuid import UUID

from app.accounts.model import VnbSettings
from app.core.coded import StoredMessage
from app.market.model import Effect, Leeway, Remarks, Status


class CongestionRow(NamedTuple):
    id: UUID
    vnb_id: UUID
    cell_id: UUID
    cascade: bool
    budget_eur: Decimal | None
    start: datetime
    end: datetime
    deadline: datetime
    remarks: Remarks
    created_at: datetime
    due_at: datetime | None
    replaces_id: UUID | None
    origin_id: UUID | None
    # The defaults are those of a congestion that has just been posted.
    status: Status = Status.OPEN
    closed_at: datetime | None = None
    effect: Effect | None = None
    failure: str | None = None
    causes: list[StoredMessage] | None = None
    node_bid_count: int = 0
    claim: UUID | None = None
    attempts: int = 0
    replaced_by_id: UUID | None = None


class StageRow(NamedTuple):
    """One cell's part in a congestion. At depth 0 it is the congested cell, and has no parent."""

    id: UUID
    congestion_id: UUID
    vnb_id: UUID
    cell_id: UUID
    parent_id: UUID | None
    parent_tender_id: UUID | None
    depth: int
    arbitrage_percent: float
    settings: VnbSettings
    created_at: datetime
    first_tendered_at: datetime | None


class TenderRow(NamedTuple):
    id: UUID
    stage_id: UUID
    bidder_id: UUID
    created_at: datetime
    replaces_id: UUID | None
    leeway: list[Leeway] | None
    # Of its stage:
    cell_id: UUID
    congestion_id: UUID
    parent_tender_id: UUID | None
    settings: VnbSettings
    filed_before: datetime
    # Of its congestion:
    cascade: bool
    deadline: datetime

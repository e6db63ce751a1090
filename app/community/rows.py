"""The rows that the communities' services pass around, with their types. `tables` explains the columns."""

from datetime import date, datetime
from typing import NamedTuple
from uuid import UUID

from app.community.engine.keys import Distribution, Kind
from app.community.engine.periods import Earlier
from app.community.model import BillingStatus


class CommunityRow(NamedTuple):
    id: UUID
    owner_id: UUID
    name: str
    external_id: str | None
    kind: Kind
    distribution: Distribution
    earlier: list[Earlier]
    zone: str
    tariff: str | None
    issuer: str | None
    reported_until: date | None
    created_at: datetime


class BillingRow(NamedTuple):
    id: UUID
    community_id: UUID
    first_day: date
    last_day: date
    status: BillingStatus
    created_at: datetime
    document: bytes

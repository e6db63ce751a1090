"""Roles, and what a VNB can set for its market."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from uuid import UUID


class Role(StrEnum):
    OPERATOR = "BETREIBER"
    VNB = "VNB"
    BIDDER = "BIETER"
    COMMUNITY = "GEMEINSCHAFT"


class Method(StrEnum):
    MERIT_ORDER = "MERIT_ORDER"
    OPTIMAL = "OPTIMAL"


@dataclass(frozen=True)
class Account:
    """Who is calling. The id is also the account's `vnbUuid` and `bieterUuid`."""

    id: UUID
    role: Role
    expires_at: datetime | None = field(default=None, compare=False)  # of the credential that it showed


OPERATOR = Account(UUID(int=0), Role.OPERATOR)


@dataclass(frozen=True)
class VnbSettings:
    lead_time: timedelta
    method: Method = Method.MERIT_ORDER
    verdict_period: timedelta = timedelta(minutes=5)
    auto_approve: bool = False
    cascade_period: timedelta = timedelta(minutes=6)
    margin_percent: float = 0
    penalty_percent: float = 0

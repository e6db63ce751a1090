"""Roles, and what a VNB can set for its market."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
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


class Baseline(StrEnum):
    """What a connection would have done without an order, under verified delivery."""

    PROOF = "NACHWEIS"
    SCHEDULE = "FAHRPLAN"
    BEFORE = "VORHER"
    HISTORY = "HISTORISCH"


@dataclass(frozen=True)
class Account:
    """Who is calling. The id is also the account's `vnbUuid` and `bieterUuid`."""

    id: UUID
    role: Role
    expires_at: datetime | None = field(default=None, compare=False)  # of the credential that it showed
    person_id: UUID | None = field(default=None, compare=False)  # whose credential that is
    username: str = field(default="", compare=False)  # that person's
    may_act: bool = field(default=True, compare=False)
    # The credential is one of these three.
    api_token_id: UUID | None = field(default=None, compare=False)
    login_id: UUID | None = field(default=None, compare=False)
    password_hash: str | None = field(default=None, compare=False, repr=False)
    access_version: int | None = field(default=None, compare=False)  # the account's, when it was checked

    @property
    def acting_person_id(self) -> UUID:
        """The person who made the account has the account's id."""
        return self.person_id or self.id


OPERATOR = Account(UUID(int=0), Role.OPERATOR)


@dataclass(frozen=True)
class Verification:
    """The terms of verified delivery."""

    proof_period: timedelta = timedelta(days=14)
    penalty_eur_per_mwh: Decimal = Decimal(0)


@dataclass(frozen=True)
class VnbSettings:
    lead_time: timedelta
    method: Method = Method.MERIT_ORDER
    verdict_period: timedelta = timedelta(minutes=5)
    auto_approve: bool = False
    cascade_period: timedelta = timedelta(minutes=6)
    margin_percent: float = 0
    penalty_percent: float = 0
    ceiling_eur_per_mwh: Decimal = Decimal(20_000)
    priority_factor: float | None = None
    verification: Verification | None = None

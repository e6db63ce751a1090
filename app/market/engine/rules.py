"""The rules of one clearing, and what it chooses."""

from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from app.market.engine.offers import Cause, Offer

VERSION = 2  # of new rounds. Any change that could give a stored round another award needs a new one.


@dataclass(frozen=True)
class Rules:
    margin_percent: float = 0
    budget_eur: Decimal | None = None
    divisible: bool = False  # the cascade: no prices, no fix share, and any part of an offer can be ordered
    # `OPTIMAL` may do as much work as takes about this long. Without it, the cost is not lowered.
    optimal_seconds: float | None = None
    version: int = 1  # rounds of version 1 were stored without this field
    ceiling_eur_per_mwh: Decimal | None = None
    priority_factor: float | None = None  # without one, priority feed-in comes last at any price


@dataclass(frozen=True)
class Choice:
    awards: list[Offer]  # by need and rank, with the ordered amounts
    reasons: dict[UUID, Cause]  # of all other offers
    proven_optimal: bool | None = None

"""Node bids as a clearing sees them, and the choice that it has to make among them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Self
from uuid import UUID

import numpy as np

from app.market.engine.grid import Complexes, Flags, Floats, Ints


class Reason(StrEnum):
    """Why a node bid won or lost."""

    AWARDED = "ZUSCHLAG"
    NOT_NEEDED = "NICHT_BENOETIGT"
    NO_EFFECT = "KEINE_WIRKUNG"
    PRIORITY_FEED_IN = "EINSPEISEVORRANG"
    EXCLUSIVE_GROUP = "EXKLUSIVGRUPPE"
    CONNECTION_CAP = "ANSCHLUSSGRENZE"
    COUPLING_AMOUNT = "KUPPLUNGSGRENZE"
    BUDGET = "MAXIMALPREIS"
    WOULD_VIOLATE = "FOLGEENGPASS"
    CONNECTION_REVOKED = "ANSCHLUSS_WIDERRUFEN"
    EXCLUDED = "AUSGESCHLOSSEN"
    REJECTED = "ABGELEHNT"
    NO_VERDICT = "KEINE_BEWERTUNG"
    CANCELLED = "ABGEBROCHEN"
    FAILED = "FEHLGESCHLAGEN"


@dataclass(frozen=True, slots=True)
class Offer:
    """A node bid in one cell's clearing. A forwarded one stands at the coupling, with its arbitrage."""

    id: UUID
    need: int  # the position of its need among the cell's
    start: datetime
    end: datetime
    node_id: str
    connection_id: str
    p_w: int
    q_var: int
    fix: bool
    cost_eur: Decimal
    priority: bool = False  # it curtails priority feed-in
    group: str | None = None
    arrival: int = 0
    room_w: int | None = None  # what the connection's cap leaves in this interval
    barred: Reason | None = None

    @property
    def kind(self) -> str:
        return "FIX" if self.fix else "FLEX"


@dataclass(frozen=True)
class Book:
    """One need's offers in order of arrival, as arrays.

    A selection is a count of *units* per offer. A whole-or-nothing offer is one unit; a divisible
    one has a unit per W or var of its larger part.
    """

    offers: Sequence[Offer]
    column: Ints
    steps: Ints
    unit_power: Complexes
    unit_price: Floats  # what the merit order ranks by: EUR, or apparent power where there are no prices
    fix: Flags
    priority: Flags
    divisible: bool

    @classmethod
    def of(cls, offers: Sequence[Offer], column: dict[str, int], divisible: bool) -> Self:
        power = np.array([complex(o.p_w, o.q_var) for o in offers], complex)
        steps = np.maximum(np.abs(power.real), np.abs(power.imag)) if divisible else np.ones(len(offers))
        return cls(
            offers=offers,
            column=np.array([column[o.node_id] for o in offers], np.int64),
            steps=steps.astype(np.int64),
            unit_power=power.real / steps + 1j * (power.imag / steps),
            unit_price=np.abs(power) / steps if divisible else np.array([float(o.cost_eur) for o in offers]),
            fix=np.array([o.fix or divisible for o in offers], bool),
            priority=np.array([o.priority for o in offers], bool),
            divisible=divisible,
        )

    def ordered(self, index: int, units: int) -> Offer:
        """The offer, cut to that many units, in whole W and var."""
        offer, steps = self.offers[index], int(self.steps[index])
        if units == steps:
            return offer
        p_w, q_var = (abs(x) * units // steps * (1 if x > 0 else -1) for x in (offer.p_w, offer.q_var))
        return replace(offer, p_w=p_w, q_var=q_var)

    def per_unit(self, slopes: Complexes) -> Floats:
        """The relief of one unit of each offer, from slopes per node (the last axis)."""
        return (slopes[..., self.column] * self.unit_power.conj()).real


@dataclass(frozen=True)
class Bounds:
    """What an award must stay within, besides the grid's limits."""

    budget_eur: Decimal | None = None
    most_p_w: float = np.inf
    most_q_var: float = np.inf
    elsewhere: Sequence[Offer] = ()  # awarded for other needs: they use up groups and caps


@dataclass(frozen=True)
class Problem:
    """Reach `target` relief on each limit, and `fix_target` of it with fix bids alone."""

    book: Book
    bounds: Bounds
    barred: dict[int, Reason]
    slopes: Complexes  # limits × nodes
    excess: Floats
    target: Floats
    fix_target: Floats  # −inf where there is none
    tolerance: Floats


@dataclass(frozen=True)
class Selection:
    units: dict[int, int] = field(default_factory=dict)  # by offer, in rank order
    reasons: dict[int, Reason] = field(default_factory=dict)  # of offers that were passed over

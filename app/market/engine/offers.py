"""Node bids as a clearing sees them, and the choice that it has to make among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Self
from uuid import UUID

import numpy as np

from app.market.engine.costs import pro_rata
from app.market.engine.grid import Complexes, Flags, Floats, Ints


class Reason(StrEnum):
    """Why a node bid won or lost."""

    # Generated clients refuse a value that they do not know, so a new reason goes into `Detail`.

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


class Detail(StrEnum):
    """A reason that the closed list lacks. Answers show it beside the nearest `Reason`."""

    PRICE_CEILING = "HOECHSTPREIS"
    OPPOSITE_DIRECTION = "GEGENRICHTUNG"
    ENERGY_LIMIT = "ENERGIEGRENZE"
    BLOCK = "BLOCKGRUPPE"
    REPLACED = "ERSETZT"
    SUSPENDED = "KONTO_GESPERRT"

    @property
    def nearest(self) -> Reason:
        return {
            Detail.PRICE_CEILING: Reason.BUDGET,
            Detail.OPPOSITE_DIRECTION: Reason.CONNECTION_CAP,
            Detail.ENERGY_LIMIT: Reason.CONNECTION_CAP,
            Detail.BLOCK: Reason.NOT_NEEDED,
            Detail.REPLACED: Reason.CANCELLED,
            Detail.SUSPENDED: Reason.CONNECTION_REVOKED,
        }[self]


Cause = Reason | Detail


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
    barred: Cause | None = None
    least_w: int | None = None  # it can win in part, from this size up; None: whole or not at all
    block: str | None = None  # the offers of a block win together or not at all
    energy_group: str | None = None
    energy_limit_wh: float | None = None  # for the winners of its energy group in its direction
    searched: bool = False  # in an award: the search chose it, and the merit order had not

    @property
    def hours(self) -> float:
        return (self.end - self.start) / timedelta(hours=1)

    @property
    def size(self) -> int:
        """The larger of its W and its var."""
        return max(abs(self.p_w), abs(self.q_var))

    def cut_to(self, size: int) -> "Offer":
        """A part of it in whole W and var, at its price pro rata."""
        if size == self.size:
            return self
        p_w, q_var = (abs(x) * size // self.size * (1 if x > 0 else -1) for x in (self.p_w, self.q_var))
        return replace(self, p_w=p_w, q_var=q_var, cost_eur=pro_rata(self.cost_eur, size, self.size))

    @property
    def least_size(self) -> int:
        """The size of the smallest part that has `least_w`, if it is divisible."""
        if not self.least_w:
            return 1
        return min(self.size, -(-self.least_w * self.size // (abs(self.p_w) or self.size)))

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
    priority: Flags  # those that come last. With a priority factor none does: they rank as dearer instead
    divisible: bool  # a cascade, in which every offer is
    least: Ints = field(default_factory=lambda: np.ones(0, np.int64))  # the fewest units that can win

    @classmethod
    def of(
        cls,
        offers: Sequence[Offer],
        column: dict[str, int],
        divisible: bool,
        priority_factor: float | None = None,
    ) -> Self:
        power = np.array([complex(o.p_w, o.q_var) for o in offers], complex)
        steps = np.array([o.size if divisible or o.least_w is not None else 1 for o in offers], np.int64)
        price = np.abs(power) if divisible else np.array([float(o.cost_eur) for o in offers])
        priority = np.array([o.priority for o in offers], bool)
        if priority_factor is not None:
            price, priority = np.where(priority, price * priority_factor, price), np.zeros_like(priority)
        return cls(
            offers=offers,
            column=np.array([column[o.node_id] for o in offers], np.int64),
            steps=steps,
            unit_power=power.real / steps + 1j * (power.imag / steps),
            unit_price=price / steps,
            fix=np.array([o.fix or divisible for o in offers], bool),
            priority=priority,
            divisible=divisible,
            least=np.array([o.least_size for o in offers], np.int64),
        )

    def ordered(self, index: int, units: int) -> Offer:
        """The offer, cut to that many units."""
        offer = self.offers[index]
        return offer if units == self.steps[index] else offer.cut_to(units)

    def cost_eur(self, index: int, units: int) -> Decimal:
        if not units:
            return Decimal(0)
        return pro_rata(self.offers[index].cost_eur, units, int(self.steps[index]))

    def power(self, units: Mapping[int, int], nodes: int) -> Complexes:
        """What these units order at each node: of all offers, and of the fix ones alone."""
        power = np.zeros((2, nodes), complex)
        for index, count in units.items():
            offer = self.ordered(index, count)
            power[: 1 + self.fix[index], self.column[index]] += complex(offer.p_w, offer.q_var)
        return power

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
    one_direction: bool = False  # a connection gets no fix awards that work against each other
    forced: Mapping[int, int] = field(default_factory=dict)  # units that it must have, by offer


@dataclass(frozen=True)
class Problem:
    """Reach `target` relief on each limit, and `fix_target` of it with fix bids alone."""

    book: Book
    bounds: Bounds
    barred: dict[int, Cause]
    slopes: Complexes  # limits × nodes
    excess: Floats
    target: Floats
    fix_target: Floats  # −inf where there is none
    tolerance: Floats


@dataclass(frozen=True)
class Selection:
    units: dict[int, int] = field(default_factory=dict)  # by offer, in rank order
    reasons: dict[int, Cause] = field(default_factory=dict)  # of offers that were passed over

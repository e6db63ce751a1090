"""The market's states, and the documents that its tables hold."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from uuid import UUID

from app.accounts.model import Baseline
from app.core.coded import StoredMessage
from app.market.engine.clearing import Rules
from app.market.engine.grid import Limit
from app.market.engine.leeway import NodeLeeway
from app.market.engine.offers import Detail, Offer, Reason
from app.market.engine.relief import Relief


class Status(StrEnum):
    OPEN = "AUSGESCHRIEBEN"
    IN_REVIEW = "IN_BEWERTUNG"
    DONE = "ABGESCHLOSSEN"
    CANCELLED = "ABGEBROCHEN"
    FAILED = "FEHLGESCHLAGEN"


RUNNING = (Status.OPEN, Status.IN_REVIEW)


class Judge(StrEnum):
    """Where a verdict came from."""

    VNB = "VNB"
    AUTOMATIC = "AUTOMATISCH"
    TIMEOUT = "FRISTABLAUF"


@dataclass(frozen=True, slots=True)
class NodeBid:
    id: UUID
    node_id: str
    connection_id: str
    p_w: int
    q_var: int
    fix: bool
    group: str | None = None
    price_eur: Decimal | None = None
    eur_per_w: Decimal | None = None
    eur_per_wh: Decimal | None = None
    divisible: bool | None = None
    least_w: int | None = None
    block: str | None = None
    energy_group: str | None = None
    energy_limit_wh: float | None = None


@dataclass(frozen=True)
class Leeway:
    """A posted interval without a violation."""

    start: datetime
    end: datetime
    nodes: list[NodeLeeway]


@dataclass(frozen=True, slots=True)
class PowerStep:
    """A mean power: of a filed schedule, or of a meter."""

    start: datetime
    end: datetime
    p_w: float
    q_var: float | None = None
    drawn_w: float | None = None  # from a meter file: the consumption that is netted in `p_w`


@dataclass(frozen=True)
class Checking:
    """How an award under verified delivery is judged: its tender's terms, and its connection's."""

    proof_period: timedelta
    penalty_eur_per_mwh: Decimal
    baseline: Baseline
    filed_before: datetime  # a schedule counts only if it was filed before this
    least_w: int | None = None
    most_w: int | None = None


@dataclass(frozen=True)
class GridLayout:
    node_ids: tuple[str, ...]
    row_ids: tuple[str, ...]
    limits: tuple[Limit, ...]
    factorised: bool = False  # then the column `z` holds `Factorised.packed`


@dataclass(frozen=True)
class Inputs:
    """All that a clearing round depends on, besides its stage's needs and grids."""

    rules: Rules
    offers: list[Offer]


@dataclass(frozen=True)
class Effect:
    """What awards cost and what they do to the grid. A forwarding's has no grid."""

    cost_eur: Decimal
    ac_checked: bool | None = None
    reliefs: list[Relief] | None = None


@dataclass(frozen=True)
class Proposal:
    """What a round puts before the VNB."""

    awards: list[Offer]  # by need and rank
    effect: Effect
    proven_optimal: bool | None = None


@dataclass(frozen=True, slots=True)
class Exclusion:
    node_bid_id: UUID
    follow_up: bool


@dataclass(frozen=True, slots=True)
class ResultEntry:
    node_bid_id: UUID
    reason: Reason
    p_w: int = 0
    q_var: int = 0
    cost_eur: Decimal | None = None
    start: datetime | None = None
    end: datetime | None = None
    node_id: str | None = None
    connection_id: str | None = None
    kind: str | None = None
    detail: Detail | None = None


@dataclass(frozen=True)
class Remarks:
    """What the platform noticed when the congestion was posted."""

    warnings: list[StoredMessage] = field(default_factory=list)
    overlaps: list[UUID] = field(default_factory=list)
    posted_span: tuple[datetime, datetime] | None = None  # of a revision: all the time that its data is for

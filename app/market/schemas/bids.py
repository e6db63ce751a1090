"""Bids. Prices are checked by the service, since a cascade has none."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from app.accounts.schemas.cells import MAX_POWER_W
from app.core.wire import (
    EXAMPLE_UUID,
    WHOLE_IF_POSSIBLE,
    In,
    Money,
    Name,
    Numeric,
    Out,
    SpanOut,
    Stamped,
    Time,
    Uuid,
    example,
    later_field,
)
from app.market.schemas.common import Var, Watt

MAX_NODE_BIDS = 10_000  # in one tender
MAX_PRICE_EUR, MAX_EUR_PER_W, MAX_EUR_PER_WH = Decimal(1_000_000), Decimal("0.1"), Decimal("0.02")

LeastSize = Annotated[int, Field(ge=0, le=MAX_POWER_W, examples=[50_000]), Numeric]
Energy = Annotated[float, Field(ge=0, le=1e14, examples=[250_000]), Numeric, WHOLE_IF_POSSIBLE]


class NodeBidIn(In):
    ignored = frozenset({"knotengebotUuid"})

    node_id: Name = Field(alias="knotenId")
    connection_id: Name | None = Field(
        None, alias="anschlussId", description="Needed only with several connections at the node"
    )
    p_w: Watt = Field(0, alias="deltaPWatt")
    q_var: Var = Field(0, alias="deltaQVar")
    group: Name | None = Field(
        None, alias="exklusivGruppe", description="At most one of a group wins, over the whole congestion"
    )
    divisible: bool | None = later_field(
        alias="teilbar", description="It can win in part, at its price pro rata"
    )
    least_w: LeastSize | None = later_field(
        alias="mindestWatt", description="With `teilbar`: the smallest part that can win, without its sign"
    )
    block: Name | None = later_field(
        alias="blockGruppe", description="Your bids of this name win together or not at all, in any intervals"
    )
    energy_group: Name | None = later_field(
        alias="energieGruppe", description="Your winners of this name share an energy limit in each direction"
    )
    energy_limit_wh: Energy | None = later_field(
        alias="energiegrenzeWattstunden",
        description="Wh, with flex as if called in full; the smallest counts",
    )


class FixBidIn(NodeBidIn):
    """Delivered in any case."""

    price_eur: Money | None = Field(
        None, alias="festpreisEuro", description=f"EUR, at most {MAX_PRICE_EUR}; none in a cascade"
    )


class FlexBidIn(NodeBidIn):
    """Held ready, and called as needed."""

    eur_per_w: Money | None = Field(
        None, alias="leistungspreisEuroProWatt", description=f"EUR per W, at most {MAX_EUR_PER_W}"
    )
    eur_per_wh: Money | None = Field(
        None,
        alias="arbeitspreisEuroProWattstunde",
        description=f"EUR per Wh, at most {MAX_EUR_PER_WH}: 96.12 EUR/MWh is 0.00009612",
    )


class BidIn(In):
    model_config = example(
        {
            "bieterUuid": EXAMPLE_UUID,
            "netzzelleUuid": EXAMPLE_UUID,
            "flexibilitaetsbedarfUuid": EXAMPLE_UUID,
            "fixGebote": [{"knotenId": "6", "deltaPWatt": -450500, "festpreisEuro": "12.50"}],
            "flexGebote": [
                {
                    "knotenId": "6",
                    "deltaPWatt": -79500,
                    "leistungspreisEuroProWatt": "0",
                    "arbeitspreisEuroProWattstunde": "0.00009612",
                }
            ],
        }
    )
    ignored = frozenset({"gebotUuid", "ausschreibungUuid", "ausschreibungsUuid", "zurueckgezogen"})

    bidder_id: Uuid | None = Field(None, alias="bieterUuid", description="Your own; it may be left out")
    cell_id: Uuid | None = Field(None, alias="netzzelleUuid", description="The tender's; it may be left out")
    tender_need_id: Uuid = Field(alias="flexibilitaetsbedarfUuid")
    fix: list[FixBidIn] = Field([], alias="fixGebote", max_length=MAX_NODE_BIDS)
    flex: list[FlexBidIn] = Field([], alias="flexGebote", max_length=MAX_NODE_BIDS)


class NodeBidOut(Out):
    id: Uuid = Field(alias="knotengebotUuid")
    node_id: str = Field(alias="knotenId", examples=["6"])
    connection_id: str = Field(alias="anschlussId", examples=["A6"])
    p_w: Watt = Field(alias="deltaPWatt")
    q_var: Var = Field(alias="deltaQVar")
    group: str | None = Field(None, alias="exklusivGruppe", examples=["battery"])
    divisible: bool | None = Field(None, alias="teilbar")
    least_w: LeastSize | None = Field(None, alias="mindestWatt")
    block: str | None = Field(None, alias="blockGruppe", examples=["one run"])
    energy_group: str | None = Field(None, alias="energieGruppe", examples=["battery"])
    energy_limit_wh: Energy | None = Field(None, alias="energiegrenzeWattstunden")


class FixBidOut(NodeBidOut):
    price_eur: Money | None = Field(None, alias="festpreisEuro", description="EUR")


class FlexBidOut(NodeBidOut):
    eur_per_w: Money | None = Field(None, alias="leistungspreisEuroProWatt", examples=["0"])
    eur_per_wh: Money | None = Field(None, alias="arbeitspreisEuroProWattstunde", examples=["0.00009612"])


class _BidOut(Stamped):
    id: Uuid = Field(alias="gebotUuid")
    fix: list[FixBidOut] = Field(alias="fixGebote")
    flex: list[FlexBidOut] = Field(alias="flexGebote")


class AnonymousBidOut(_BidOut, SpanOut):
    """A bid as its VNB sees it, with its need's interval."""


class BidOut(_BidOut):
    withdrawn_at: Time | None = Field(None, alias="zurueckgezogen", description="When it was withdrawn")
    bidder_id: Uuid = Field(alias="bieterUuid")
    cell_id: Uuid = Field(alias="netzzelleUuid")
    tender_id: Uuid = Field(alias="ausschreibungUuid")
    tender_need_id: Uuid = Field(alias="flexibilitaetsbedarfUuid")

"""Tenders, and their forwarding by a neighbour."""

from typing import Any

from pydantic import AliasChoices, Field, model_validator

from app.accounts.schemas.accounts import VerificationOut
from app.core.wire import (
    EXAMPLE_UUID,
    In,
    Name,
    Out,
    Percent,
    SpanOut,
    Stamped,
    Surcharge,
    Time,
    Uuid,
    example,
)
from app.market.schemas.common import TenderFilter, Var, Watt


class TenderPage(TenderFilter):
    is_open: bool | None = Field(None, alias="offen", description="Only those that take bids, or that do not")

    @property
    def depends_on_time(self) -> bool:
        return self.is_open is False


class NodeNeedOut(Out):
    """Either value, delivered alone at this node, would remove the congestion. 0 is no effect."""

    node_id: str = Field(alias="knotenId", examples=["6"])
    p_w: Watt = Field(alias="deltaPMaxWatt")
    q_var: Var = Field(alias="deltaQMaxVar")


class NeedOut(SpanOut):
    id: Uuid = Field(alias="flexibilitaetsbedarfUuid")
    fix_percent: Percent = Field(alias="fixGeboteProzent", description="% wanted as fix bids")
    nodes: list[NodeNeedOut] = Field(alias="knotenflexibilitaetsbedarfe")


class NodeLeewayOut(Out):
    """Any change between these two, at this node alone, breaks no posted limit."""

    node_id: str = Field(alias="knotenId", examples=["6"])
    down_w: Watt = Field(alias="deltaPMinWatt", description="W, 0 or less: less feed-in or more load")
    up_w: Watt = Field(alias="deltaPMaxWatt", description="W, 0 or more")


class LeewayOut(SpanOut):
    nodes: list[NodeLeewayOut] = Field(alias="knotenspielraeume")


class TenderOut(Stamped):
    id: Uuid = Field(alias="ausschreibungUuid")
    same_id: Uuid | None = Field(
        None, alias="ausschreibungsUuid", description="The same, as the field test spelt it"
    )
    cell_id: Uuid = Field(alias="netzzelleUuid")
    bidder_id: Uuid = Field(alias="bieterUuid")
    deadline: Time | None = Field(None, alias="ausschreibungsende", description="Absent in a cascade")
    cascade: bool = Field(alias="vdeArN4140")
    congestion_id: Uuid = Field(alias="ursprungsEngpassUuid")
    parent_tender_id: Uuid | None = Field(
        None, alias="ursprungsAusschreibungsUuid", description="The tender that was forwarded"
    )
    replaces_id: Uuid | None = Field(
        None,
        alias="ersetztAusschreibungUuid",
        description="Your tender for the forecast that this one revises",
    )
    verification: VerificationOut | None = Field(None, alias="lieferpruefung")
    filed_before: Time | None = Field(
        None, alias="fahrplanStichzeit", description="With `lieferpruefung`: only earlier schedules count"
    )
    needs: list[NeedOut] = Field(alias="flexibilitaetsbedarfe")
    leeway: list[LeewayOut] = Field(
        [], alias="spielraeume", description="The posted intervals without a violation"
    )


class CouplingNeedIn(In):
    ignored = frozenset({"kupplungsFlexibilitaetsbedarfUuid"})

    tender_need_id: Uuid = Field(alias="flexibilitaetsbedarfUuid")
    node_id: Name = Field(alias="knotenId", description="The coupling's node in the tender")
    coupling_id: Name | None = Field(
        None, alias="anschlussId", description="Needed only with several couplings at the node"
    )
    p_w: Watt = Field(0, alias="deltaPMaxWatt")
    q_var: Var = Field(0, alias="deltaQMaxVar")
    fix_percent: Percent | None = Field(
        None, alias="fixGeboteAnteilProzent", description="%; by default the tender's"
    )


class ForwardingIn(In):
    model_config = example(
        {
            "ausschreibungUuid": EXAMPLE_UUID,
            "netzzelleUuid": EXAMPLE_UUID,
            "handelsarbitrageProzent": 10,
            "kupplungsFlexibilitaetsbedarfe": [
                {
                    "flexibilitaetsbedarfUuid": EXAMPLE_UUID,
                    "knotenId": "6",
                    "deltaPMaxWatt": -156500,
                    "deltaQMaxVar": 0,
                    "fixGeboteAnteilProzent": 85,
                }
            ],
        }
    )
    ignored = frozenset({"ausschreibungsWeitergabeUuid", "ursprungsEngpassUuid"})

    tender_id: Uuid = Field(
        alias="ausschreibungUuid",
        validation_alias=AliasChoices("ausschreibungUuid", "ausschreibungsUuid"),
        description="The tender that you got",
    )
    cell_id: Uuid = Field(alias="netzzelleUuid", description="Your own cell behind the coupling")
    arbitrage_percent: Surcharge = Field(
        0, alias="handelsarbitrageProzent", description="% that you add to your bidders' prices"
    )
    needs: list[CouplingNeedIn] = Field(alias="kupplungsFlexibilitaetsbedarfe", min_length=1, max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _either_spelling(cls, data: Any) -> Any:
        """A tender has its id in both spellings, and a client may copy both."""
        if isinstance(data, dict) and data.get("ausschreibungsUuid", ...) == data.get("ausschreibungUuid"):
            return {name: value for name, value in data.items() if name != "ausschreibungsUuid"}
        return data


class CouplingNeedOut(Out):
    id: Uuid = Field(alias="kupplungsFlexibilitaetsbedarfUuid")
    tender_need_id: Uuid = Field(alias="flexibilitaetsbedarfUuid")
    node_id: str = Field(alias="knotenId", examples=["6"])
    coupling_id: str = Field(alias="anschlussId", examples=["A6"])
    p_w: Watt = Field(alias="deltaPMaxWatt")
    q_var: Var = Field(alias="deltaQMaxVar")
    fix_percent: Percent = Field(alias="fixGeboteAnteilProzent")


class ForwardingOut(Stamped):
    id: Uuid = Field(alias="ausschreibungsWeitergabeUuid")
    parent_tender_id: Uuid = Field(alias="ausschreibungUuid")
    cell_id: Uuid = Field(alias="netzzelleUuid")
    congestion_id: Uuid = Field(alias="ursprungsEngpassUuid")
    arbitrage_percent: Surcharge = Field(alias="handelsarbitrageProzent")
    needs: list[CouplingNeedOut] = Field(alias="kupplungsFlexibilitaetsbedarfe")

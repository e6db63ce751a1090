"""Clearing rounds, the verdicts on them, and the record."""

from typing import Literal

from pydantic import Field

from app.accounts.model import Method
from app.accounts.schemas.accounts import Factor
from app.core.wire import EXAMPLE_UUID, In, Money, Out, Page, SpanOut, Stamped, Surcharge, Time, Uuid, example
from app.market.engine.offers import Reason
from app.market.model import Judge, Status
from app.market.schemas.bids import AnonymousBidOut
from app.market.schemas.common import DETAIL, EffectOut, Var, Watt


class ClearingPage(Page):
    congestion_id: Uuid | None = Field(None, alias="netzengpassUuid", description="Only this congestion's")
    cell_id: Uuid | None = Field(None, alias="netzzelleUuid", description="Only this cell's")


class OfferOut(SpanOut):
    """A node bid in this cell. A forwarded one stands at its coupling, with the arbitrage in its cost."""

    id: Uuid = Field(alias="knotengebotUuid")
    node_id: str = Field(alias="knotenId", examples=["6"])
    connection_id: str = Field(alias="anschlussId", examples=["A6"])
    p_w: Watt = Field(alias="deltaPWatt")
    q_var: Var = Field(alias="deltaQVar")
    cost_eur: Money = Field(alias="kostenEuro", description="EUR, if it is called in full")
    kind: Literal["FIX", "FLEX"] = Field(alias="gebotsart")
    priority: bool = Field(alias="einspeisevorrang", description="It curtails priority feed-in")


class ClearingEntryOut(OfferOut):
    rank: int = Field(alias="rang", description="From 1, within its need", examples=[1])
    searched: bool = Field(
        False, alias="durchSuche", description="The search for a better award chose it, not the merit order"
    )


class ClearingOut(Stamped, EffectOut):
    id: Uuid = Field(alias="clearingUuid")
    cell_id: Uuid = Field(alias="netzzelleUuid")
    congestion_id: Uuid = Field(alias="netzengpassUuid")
    forwarding_id: Uuid | None = Field(None, alias="ausschreibungsWeitergabeUuid")
    round: int = Field(alias="runde", examples=[1])
    verdict_due_at: Time | None = Field(
        None, alias="bewertungsende", description="The verdict's deadline; absent if none is awaited"
    )
    cost_eur: Money = Field(alias="kostenEuro", description="EUR")
    proven_optimal: bool | None = Field(
        None, alias="optimumErreicht", description="`OPTIMAL` only: relief and cost are both proven"
    )
    entries: list[ClearingEntryOut] = Field(alias="clearingEintraege")


class ExclusionIn(In):
    node_bid_id: Uuid = Field(alias="knotengebotUuid")
    follow_up: bool = Field(False, alias="grundIstFolgeEngpass", description="It causes another congestion")


class VerdictIn(In):
    model_config = example({"clearingUuid": EXAMPLE_UUID, "clearingAkzeptanz": True})
    ignored = frozenset({"clearingBewertungUuid", "quelle"})

    clearing_id: Uuid = Field(alias="clearingUuid")
    accepted: bool = Field(alias="clearingAkzeptanz")
    exclusions: list[ExclusionIn] = Field([], alias="clearingEintragAusschluesse")


class ExclusionOut(Out):
    node_bid_id: Uuid = Field(alias="knotengebotUuid")
    follow_up: bool = Field(alias="grundIstFolgeEngpass")


class VerdictOut(Out):
    id: Uuid = Field(alias="clearingBewertungUuid")
    clearing_id: Uuid = Field(alias="clearingUuid")
    created_at: Time = Field(alias="creationTime")
    judge: Judge = Field(alias="quelle")
    accepted: bool = Field(alias="clearingAkzeptanz")
    exclusions: list[ExclusionOut] = Field(alias="clearingEintragAusschluesse")


class CandidateOut(OfferOut):
    group: str | None = Field(None, alias="exklusivGruppe", description="A number in place of its name")
    room_w: int | None = Field(None, alias="freieFlexibilitaetWatt", description="W left under the cap")
    least_w: int | None = Field(None, alias="mindestWatt", description="Only a divisible bid has it")
    block: str | None = Field(None, alias="blockGruppe", description="A number in place of its name")
    energy_group: str | None = Field(None, alias="energieGruppe", description="A number in place of its name")
    energy_limit_wh: float | None = Field(None, alias="energiegrenzeWattstunden", description="That counted")
    effect_percent: float | None = Field(
        None,
        alias="wirkungProzent",
        description="What the whole bid removes of its interval's excess, as the mean over the violations",
    )
    eur_per_percent: float | None = Field(
        None,
        alias="preisJeWirkungEuroProProzent",
        description="Its cost over that effect, times the priority factor if it curtails priority feed-in",
    )
    reason: Reason = Field(alias="grund")
    detail: str | None = Field(None, alias="grundDetail", description=DETAIL)


class RoundOut(ClearingOut):
    method: Method = Field(alias="clearingVerfahren")
    margin_percent: Surcharge = Field(alias="sicherheitsaufschlagProzent")
    budget_eur: Money | None = Field(None, alias="maximalpreisEuro")
    version: int = Field(
        1, alias="regelversion", description="Of the rules that it is cleared and replayed by"
    )
    ceiling_eur_per_mwh: Money | None = Field(None, alias="hoechstpreisEuroProMwh")
    priority_factor: Factor | None = Field(None, alias="einspeisevorrangFaktor")
    displaced_at: Time | None = Field(
        None,
        alias="verdraengtUm",
        description="When a cascade took a cap from it, so that a new round followed",
    )
    candidates: list[CandidateOut] = Field(alias="kandidaten", description="Every node bid, by arrival")
    verdict: VerdictOut | None = Field(None, alias="clearingBewertung")


class RecordOut(Out):
    congestion_id: Uuid = Field(alias="netzengpassUuid")
    cell_id: Uuid = Field(alias="netzzelleUuid")
    status: Status
    bids: list[AnonymousBidOut] = Field(alias="gebote", description="Of this cell; empty until the deadline")
    rounds: list[RoundOut] = Field(alias="runden")


class ReplayOut(Out):
    id: Uuid = Field(alias="clearingUuid")
    same: bool = Field(alias="uebereinstimmung", description="The same bids, amounts, ranks and reasons")
    cost_eur: Money = Field(alias="kostenEuro", description="EUR, as computed now")
    entries: list[ClearingEntryOut] = Field(alias="clearingEintraege")

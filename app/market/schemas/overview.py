"""What a VNB sees at a glance: the traffic light, and its congestions and forwardings as they stand."""

from datetime import timedelta
from enum import StrEnum
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.core.coded import MessageOut, Text, Warned
from app.core.wire import Money, Out, Span, SpanOut, Surcharge, Time, Uuid
from app.market.model import Status
from app.market.schemas.common import EffectOut, Var, Watt
from app.messages import Message


class LightQuery(Span):
    @model_validator(mode="after")
    def _at_most_a_month(self) -> Self:
        if self.end - self.start > timedelta(days=31):
            raise ValueError(Message("period-over-31-days"))
        return self


class Colour(StrEnum):
    YELLOW = "GELB"
    RED = "ROT"


class LightOut(SpanOut):
    """An interval that has a violation, or that was forwarded into the cell."""

    colour: Colour = Field(alias="ampelphase")
    congestion_id: Uuid = Field(alias="netzengpassUuid")
    forwarding_id: Uuid | None = Field(None, alias="ausschreibungsWeitergabeUuid")
    status: Status
    cascade: bool = Field(alias="vdeArN4140")


class CellLightsOut(Out):
    id: Uuid = Field(alias="netzzelleUuid")
    voltage_kv: float = Field(alias="spannungsebene", description="kV", examples=[20])
    lights: list[LightOut] = Field(alias="ampelphasen", description="At all other times it is green")


class StageQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    before: Time | None = Field(None, alias="beforeCreationTime", description="Only strictly earlier ones")
    limit: int = Field(100, ge=1, le=1000, description="Most items")
    awaiting: bool = Field(False, alias="bewertungOffen", description="Only those that await your verdict")


class StageOut(SpanOut):
    """A congestion or a forwarding."""

    id: Uuid = Field(alias="vorgangUuid", description="The congestion's id, or the forwarding's")
    created_at: Time = Field(alias="creationTime", description="Pass the last one as `beforeCreationTime`")
    congestion_id: Uuid = Field(alias="netzengpassUuid")
    forwarded: bool = Field(alias="istWeitergabe")
    cell_id: Uuid = Field(alias="netzzelleUuid")
    voltage_kv: float = Field(alias="spannungsebene", description="kV", examples=[20])
    status: Status
    cascade: bool = Field(alias="vdeArN4140")
    deadline: Time | None = Field(None, alias="ausschreibungsende", description="Absent in a cascade")
    verdict_due_at: Time | None = Field(
        None, alias="bewertungsende", description="While a clearing awaits your verdict"
    )
    cost_eur: Money | None = Field(None, alias="kostenEuro", description="EUR, of a congestion that is done")
    complete: bool | None = Field(None, alias="vollstaendigBehoben", description="False for partial relief")
    replaces_id: Uuid | None = Field(None, alias="ersetztNetzengpassUuid", description="What it revises")
    replaced_by_id: Uuid | None = Field(None, alias="ersetztDurchNetzengpassUuid", description="Its revision")


class IntervalOut(SpanOut):
    """The amounts are a forwarding's, summed over its couplings."""

    p_w: Watt | None = Field(None, alias="deltaPMaxWatt")
    q_var: Var | None = Field(None, alias="deltaQMaxVar")


class BranchOut(Out):
    """A forwarding below. Neither its VNB nor its cell is named."""

    depth: int = Field(alias="tiefe", description="1 is directly behind your couplings", examples=[1])
    coupling_ids: list[str] = Field(alias="anschlussIds", description="Only at depth 1", examples=[["A6"]])
    phase: Status | Literal["WARTEND"] = Field(description="`WARTEND` is waiting to be cleared")
    own_id: Uuid | None = Field(None, alias="vorgangUuid", description="Only if it is yours too")


class StageDetailOut(StageOut, EffectOut, Warned):
    """A forwarding has nothing of the grid, the budget or the cost above it."""

    arbitrage_percent: Surcharge | None = Field(None, alias="handelsarbitrageProzent")
    budget_eur: Money | None = Field(None, alias="maximalpreisEuro", description="EUR")
    failure: str | None = Field(None, alias="fehler", description="Why it is `FEHLGESCHLAGEN`")
    causes: list[MessageOut] | None = Field(None, alias="fehlerDetails", description="`fehler` with its code")
    warnings: list[Text] = Field([], alias="warnungen", examples=[[]])
    overlaps: list[Uuid] = Field([], alias="ueberschneidungen", description="Earlier congestions of the cell")
    round_count: int = Field(alias="anzahlRunden", description="Clearings so far", examples=[1])
    intervals: list[IntervalOut] = Field(alias="intervalle")
    branches: list[BranchOut] = Field(alias="weitergaben", description="Each is followed by those below it")

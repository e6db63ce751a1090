"""Live values, calls, proofs, and the list of what can be called."""

from typing import Annotated

from pydantic import Field

from app.accounts.schemas.cells import MAX_POWER_W
from app.core.coded import Text, Warned
from app.core.wire import (
    EXAMPLE_UUID,
    WHOLE_IF_POSSIBLE,
    DownloadQuery,
    In,
    Moment,
    Money,
    Name,
    Numeric,
    Out,
    Span,
    SpanOut,
    Stamped,
    Time,
    Uuid,
    example,
)
from app.market.schemas.common import BidderPage, Var, Watt

MAX_STEPS = 10_000

Level = Annotated[float, Field(ge=-MAX_POWER_W, le=MAX_POWER_W, examples=[0]), Numeric, WHOLE_IF_POSSIBLE]
_PLACE = {"netzzelleUuid": EXAMPLE_UUID, "anschlussId": "A6"}
_READING = {"leistungsDaten": {"fahrplanwertPWatt": 2_000_000, "istwertPWatt": 1_470_000}}


class MessagePage(BidderPage):
    """With `bieterUuid`, a VNB gets only the messages of the couplings that it holds."""

    cell_id: Uuid | None = Field(None, alias="netzzelleUuid", description="Only this cell's")
    connection_id: Name | None = Field(None, alias="anschlussId", description="Only this connection's")


class MessageIn(In):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    connection_id: Name = Field(alias="anschlussId")


class HolderMessageIn(MessageIn):
    bidder_id: Uuid | None = Field(None, alias="bieterUuid", description="Your own; it may be left out")


class MessageOut(Stamped):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    connection_id: str = Field(alias="anschlussId", examples=["A6"])


class ReadingIn(In):
    """Powers at the connection, with the generator sign; not changes."""

    schedule_w: Level = Field(
        alias="fahrplanwertPWatt", description="W; for wind and PV the possible feed-in"
    )
    actual_w: Level = Field(alias="istwertPWatt", description="W")
    schedule_var: Level = Field(0, alias="fahrplanwertQVar", description="var")
    actual_var: Level = Field(0, alias="istwertQVar", description="var")


class ReadingOut(Out):
    schedule_w: Level = Field(alias="fahrplanwertPWatt")
    actual_w: Level = Field(alias="istwertPWatt")
    schedule_var: Level = Field(alias="fahrplanwertQVar")
    actual_var: Level = Field(alias="istwertQVar")


class LiveValueIn(HolderMessageIn):
    model_config = example(_PLACE | _READING)
    ignored = frozenset({"momentanDatenUuid"})

    reading: ReadingIn = Field(alias="leistungsDaten")
    measured_at: Moment | None = Field(None, alias="zeitpunkt", description="By default now")


class LiveValueOut(MessageOut):
    id: Uuid = Field(alias="momentanDatenUuid")
    measured_at: Time = Field(alias="zeitpunkt")
    reading: ReadingOut = Field(alias="leistungsDaten")


class CallIn(MessageIn):
    model_config = example(_PLACE | {"deltaPWatt": -50_000, "deltaQVar": 0})
    ignored = frozenset({"flexibilitaetsAbrufUuid"})

    p_w: Watt = Field(0, alias="deltaPWatt")
    q_var: Var = Field(0, alias="deltaQVar")


class CallOut(MessageOut):
    id: Uuid = Field(alias="flexibilitaetsAbrufUuid")
    start: Time = Field(alias="startzeit")
    end: Time = Field(alias="endzeit", description="It holds until then, or until the next call")
    p_w: Watt = Field(alias="deltaPWatt")
    q_var: Var = Field(alias="deltaQVar")


class StepIn(Span):
    reading: ReadingIn = Field(alias="leistungsDaten", description="Means over the step")


class StepOut(SpanOut):
    reading: ReadingOut = Field(alias="leistungsDaten")


class ProofIn(HolderMessageIn):
    model_config = example(
        _PLACE
        | {
            "zeitschritte": [
                {"startzeit": "2025-06-01T12:00:00Z", "endzeit": "2025-06-01T12:15:00Z"} | _READING
            ]
        }
    )
    ignored = frozenset({"erfuellungsnachweisUuid", "version", "warnungen", "warnungsDetails"})

    steps: list[StepIn] = Field(alias="zeitschritte", min_length=1, max_length=MAX_STEPS)


class ProofOut(MessageOut, Warned):
    id: Uuid = Field(alias="erfuellungsnachweisUuid")
    version: int = Field(description="From 1; higher if it corrects an earlier proof", examples=[1])
    steps: list[StepOut] = Field(alias="zeitschritte")
    warnings: list[Text] | None = Field(None, alias="warnungen", description="Only in the answer to the POST")


class PriorityQuery(DownloadQuery):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    start: Moment | None = Field(None, alias="startzeit", description="By default now")
    end: Moment | None = Field(None, alias="endzeit", description="Without it, only the moment `startzeit`")
    after: Time | None = Field(None, alias="afterCreationTime", description="Only what was awarded later")


class PriorityEntryOut(Stamped, SpanOut):
    """An awarded flex bid. Its amounts are the most that can be called."""

    rank: int = Field(alias="rang", description="From 1: call in this order", examples=[1])
    connection_id: str = Field(alias="anschlussId", examples=["A6"])
    node_id: str = Field(alias="knotenId", examples=["6"])
    p_w: Watt = Field(alias="deltaPWatt")
    q_var: Var = Field(alias="deltaQVar")
    called_w: Watt = Field(alias="abgerufenPWatt")
    called_var: Var = Field(alias="abgerufenQVar")
    eur_per_wh: Money = Field(alias="arbeitspreisEuroProWattstunde", examples=["0.00009612"])
    priority: bool = Field(alias="einspeisevorrang")
    node_bid_id: Uuid = Field(alias="knotengebotUuid")
    congestion_id: Uuid = Field(alias="netzengpassUuid")

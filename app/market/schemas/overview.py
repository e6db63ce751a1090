"""What a VNB sees at a glance: the traffic light, its latest tenders, and a forwarding tree."""

from enum import StrEnum

from pydantic import Field

from app.core.wire import Out, SpanOut, Uuid
from app.market.model import Status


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

"""Filed schedules and meter values."""

from pydantic import Field

from app.community.schemas.uploads import FileIn
from app.core.coded import Text, Warned
from app.core.wire import EXAMPLE_UUID, Name, Span, SpanOut, Uuid, example
from app.delivery.schemas.messages import MAX_STEPS, HolderMessageIn, Level, MessageIn, MessageOut
from app.formats.model import Direction

_EXAMPLE = {"netzzelleUuid": EXAMPLE_UUID, "anschlussId": "A6"}


def _step(year: int, watt: int) -> dict[str, object]:
    return {
        "startzeit": f"{year}-06-01T12:00:00Z",
        "endzeit": f"{year}-06-01T12:15:00Z",
        "leistungPWatt": watt,
    }


class PowerStepIn(Span):
    """The mean power at the connection, with the generator sign; not a change."""

    p_w: Level = Field(alias="leistungPWatt", description="W")
    q_var: Level | None = Field(None, alias="leistungQVar", description="var")


class PowerStepOut(SpanOut):
    p_w: Level = Field(alias="leistungPWatt")
    q_var: Level | None = Field(None, alias="leistungQVar")


class FiledScheduleIn(HolderMessageIn):
    model_config = example(_EXAMPLE | {"zeitschritte": [_step(2035, 2_000_000)]})
    ignored = frozenset({"fahrplanUuid", "warnungen", "warnungsDetails"})

    steps: list[PowerStepIn] = Field(alias="zeitschritte", min_length=1, max_length=MAX_STEPS)


class FiledScheduleOut(MessageOut, Warned):
    id: Uuid = Field(alias="fahrplanUuid")
    steps: list[PowerStepOut] = Field(alias="zeitschritte", description="In order of time")
    warnings: list[Text] | None = Field(None, alias="warnungen", description="Only in the answer to the POST")


class MeterValuesIn(MessageIn):
    model_config = example(_EXAMPLE | {"zeitschritte": [_step(2025, 1_470_000)]})
    ignored = frozenset({"zaehlwerteUuid", "warnungen", "warnungsDetails"})

    steps: list[PowerStepIn] = Field(
        alias="zeitschritte", min_length=1, max_length=MAX_STEPS, description="Of 15 minutes at most"
    )


class MeterValuesOut(MessageOut, Warned):
    id: Uuid = Field(alias="zaehlwerteUuid")
    steps: list[PowerStepOut] = Field(alias="zeitschritte", description="In order of time")
    warnings: list[Text] | None = Field(None, alias="warnungen", description="Only in the answer to the POST")


class MeterValueFileIn(FileIn):
    cell_id: Uuid | None = Field(
        None, alias="netzzelleUuid", description="Match only this cell's connections"
    )
    point_id: Name | None = Field(None, alias="zaehlpunktId", description="If the file has none")
    direction: Direction | None = Field(None, alias="richtung", description="If the file has none")


class MeteredConnectionOut(SpanOut):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    connection_id: str = Field(alias="anschlussId", examples=["A6"])
    point_id: str = Field(alias="zaehlpunktId", examples=["DE0001234567890000000000000000006"])
    count: int = Field(alias="anzahl", description="Quarter hours with a value", examples=[96])


class MeterValueFileOut(Warned):
    format: str = Field(examples=["MSCONS"])
    matched: list[MeteredConnectionOut] = Field(alias="anschluesse")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])

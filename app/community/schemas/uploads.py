"""Uploaded files, and what is read from them."""

import re
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, model_validator

from app.community.schemas.common import (
    EXAMPLE_POINT,
    CommunityKind,
    Day,
    Days,
    Kwh,
    KwhSeries,
    PointId,
    Zone,
)
from app.core.coded import Text, Warned
from app.core.wire import FileContent, In, Name, Out, SpanOut, Stamped, Time, Uuid, later_field
from app.formats.model import Direction, Hints


class ContentIn(In):
    model_config = ConfigDict(ser_json_bytes="base64")

    content: FileContent = Field(alias="datei")


class HintsIn(In):
    zone: Zone | None = Field(None, alias="zeitzone", description="Of times without an offset; Europe/Vienna")
    unit: Literal["kWh", "Wh", "MWh", "kW", "W"] | None = Field(None, alias="einheit")
    stamps: Literal["BEGINN", "ENDE"] | None = Field(None, alias="zeitstempel")
    date_order: Literal["TAG_MONAT", "MONAT_TAG"] | None = Field(None, alias="datumsfolge")
    decimal_mark: Literal[",", "."] | None = Field(None, alias="dezimalzeichen")
    columns: Name | None = later_field(
        alias="spalte", description="Which to take if two could be meant, such as D"
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_is_absent(cls, form: Any) -> Any:
        if not isinstance(form, dict):
            return form
        # A queued job keeps an empty file as "".
        return {name: value for name, value in form.items() if value != "" or name == "datei"}

    def hints(self, price_area: str | None = None) -> Hints:
        return Hints(
            zone=ZoneInfo(self.zone or "Europe/Vienna"),
            unit=self.unit,
            stamps=None if self.stamps is None else "end" if self.stamps == "ENDE" else "start",
            day_first=None if self.date_order is None else self.date_order == "TAG_MONAT",
            decimal_mark=self.decimal_mark,
            price_area=price_area,
            columns=(self.columns, *re.split(r"[,;]", self.columns)) if self.columns else (),
        )


class FileIn(HintsIn, ContentIn):
    """The other fields are needed only where the file leaves them open; an error then asks for them."""


class MeterFileIn(FileIn):
    point_id: PointId | None = Field(None, alias="zaehlpunktId", description="If the file has none")
    direction: Direction | None = Field(None, alias="richtung", description="If the file has none")


class ImportIn(FileIn):
    community_id: Uuid | None = Field(
        None, alias="gemeinschaftUuid", description="The community to add it to"
    )
    name: Name | None = Field(None, description="The community to add it to, or to make")
    kind: CommunityKind | None = Field(None, alias="typ", description="For a report, which does not state it")


class PriceFileIn(FileIn):
    price_area: Name | None = Field(None, alias="gebotszone", description="The column, if there are several")


class SeriesOut(SpanOut):
    point_id: str | None = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction | None = Field(alias="richtung")
    count: int = Field(alias="anzahl", description="Quarter hours with a value", examples=[96])
    missing: int = Field(alias="fehlend", description="Quarter hours without one", examples=[0])
    provisional: int = Field(alias="vorlaeufig", description="Values of quality L3", examples=[0])
    sum_kwh: Kwh = Field(alias="summeKwh")


class PreviewOut(Warned):
    format: str = Field(examples=["EDA"])
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])
    series: list[SeriesOut] = Field(
        alias="reihen", description="The measured series; null where the file is silent"
    )

    def to_json(self) -> bytes:
        return self.model_dump_json().encode()


class StoredSeriesOut(SeriesOut):
    added: int = Field(alias="neu")
    corrected: int = Field(alias="korrigiert")
    unchanged: int = Field(alias="unveraendert")
    ignored: int = Field(alias="verworfen", description="Provisional values where a reliable one is stored")


class BilledDaysOut(Out):
    """A final billing whose days have changed. To correct it, bill the same days again."""

    community_id: Uuid = Field(alias="gemeinschaftUuid")
    id: Uuid = Field(alias="abrechnungUuid")
    first_day: Day = Field(alias="von")
    last_day: Day = Field(alias="bis")


class UploadOut(Warned):
    format: str = Field(examples=["EDA"])
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])
    series: list[StoredSeriesOut] = Field(alias="reihen")
    to_correct: list[BilledDaysOut] | None = Field(None, alias="zuKorrigieren")


class PointChange(In):
    """What is left out keeps its value."""

    grid_operator_id: Name | None = Field(None, alias="netzbetreiberId", examples=["AT009999"])
    renewable: bool | None = Field(None, alias="erneuerbar")


class PointOut(Stamped):
    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction = Field(alias="richtung")
    grid_operator_id: str | None = Field(None, alias="netzbetreiberId", examples=["AT009999"])
    renewable: bool = Field(alias="erneuerbar")
    start: Time | None = Field(None, alias="startzeit", description="Of its values")
    end: Time | None = Field(None, alias="endzeit")


class ValuesQuery(Days):
    point_id: PointId = Field(alias="zaehlpunktId")
    direction: Direction | None = Field(None, alias="richtung", description="If the point has both")
    zone: Zone = Field("Europe/Vienna", alias="zeitzone")


class ValuesOut(SeriesOut):
    values_kwh: KwhSeries = Field(alias="werteKwh", description="kWh per quarter hour; null is missing")
    qualities: list[Literal["L1", "L2", "L3"] | None] = Field(alias="qualitaeten")


class PricesOut(Stamped, SpanOut, Warned):
    id: Uuid = Field(alias="preisreiheUuid")
    count: int = Field(alias="anzahl", description="Quarter hours with a price", examples=[96])
    missing: int = Field(alias="fehlend", examples=[0])
    warnings: list[Text] | None = Field(None, alias="warnungen")

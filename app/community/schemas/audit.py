"""The audit of a grid operator's report."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.community.engine.keys import Distribution
from app.community.schemas.common import EXAMPLE_POINT, Day, Kwh
from app.core.coded import Text, Warned
from app.core.wire import Out, SpanOut, Stamped, Time, Uuid
from app.formats.model import Direction
from app.formats.output import Table, table_of

MAX_DEVIATIONS = 20_000  # that are listed; all are counted
Quantity = Literal["MESSWERT_MIT_FAKTOR", "ANTEIL", "EIGENDECKUNG", "EIGENDECKUNG_ERNEUERBAR", "UEBERSCHUSS"]
QUANTITIES: dict[str, Quantity] = {
    "factored": "MESSWERT_MIT_FAKTOR",
    "share": "ANTEIL",
    "cover": "EIGENDECKUNG",
    "renewable_cover": "EIGENDECKUNG_ERNEUERBAR",
    "surplus": "UEBERSCHUSS",
}


class DeviationOut(Out):
    start: Time = Field(alias="startzeit")
    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    quantity: Quantity = Field(alias="groesse")
    reported_kwh: Kwh = Field(alias="gemeldetKwh")
    expected_kwh: Kwh = Field(alias="berechnetKwh")
    gap_kwh: Kwh = Field(alias="abweichungKwh", description="kWh, reported less computed")


class TermsOut(Out):
    """A point's factor and key, as the report's values show them."""

    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction = Field(alias="richtung")
    first_day: Day = Field(alias="gueltigAb")
    last_day: Day = Field(alias="gueltigBis")
    factor_percent: int | None = Field(
        None, alias="teilnahmefaktorProzent", description="Absent if no value shows it", examples=[100]
    )
    key_percent: float | None = Field(None, alias="anteilProzent")


class PointAuditOut(Out):
    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction = Field(alias="richtung")
    deviating: int = Field(alias="abweichendeViertelstunden")
    gap_kwh: Kwh = Field(alias="abweichungKwh", description="kWh of own cover or surplus, summed over them")


class AuditOut(SpanOut, Warned):
    checked: int = Field(alias="geprueftViertelstunden", examples=[288])
    deviating: int = Field(
        alias="abweichendeViertelstunden", description="By more than 0.00001 kWh at any point"
    )
    max_gap_kwh: Kwh = Field(alias="maxAbweichungKwh")
    distribution: Distribution = Field(alias="verteilung")
    two_stage: bool = Field(alias="zweistufig", description="The shares follow a static BEG's two stages")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])
    terms: list[TermsOut] = Field(alias="teilnahmen")
    points: list[PointAuditOut] = Field(alias="zaehlpunkte")
    deviations: list[DeviationOut] = Field(
        alias="abweichungen", description=f"The first {MAX_DEVIATIONS}, by time"
    )

    def tables(self, zone: ZoneInfo) -> list[Table]:
        return [
            table_of("Abweichungen", DeviationOut, self.deviations, zone),
            table_of("Ergebnis", AuditOut, [self], zone),
            table_of("Zaehlpunkte", PointAuditOut, self.points, zone),
            table_of("Teilnahmen", TermsOut, self.terms, zone),
            Table("Hinweise", ["warnung"], zip(self.warnings)),
        ]


class AuditSummary(Stamped):
    id: Uuid = Field(alias="pruefungUuid")
    first_day: Day = Field(alias="von")
    last_day: Day = Field(alias="bis")
    checked: int = Field(alias="geprueftViertelstunden", examples=[288])
    deviating: int = Field(alias="abweichendeViertelstunden", examples=[0])

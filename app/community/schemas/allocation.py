"""An allocation of series that are sent along, and its workbook."""

from collections.abc import Iterator
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from app.community.engine.keys import Distribution, Kind
from app.community.engine.procedures import Procedure
from app.community.engine.timeline import step_of, time_of
from app.community.schemas.common import MAX_POINTS, CommunityKind, KwhSeries, Priority, Seed
from app.core.coded import Text, Warned
from app.core.wire import In, Moment, Name, Out, Percent, Time, example
from app.formats.model import Direction
from app.formats.output import Table
from app.messages import Message

MAX_VALUES = 5_000_000  # (points + participations) × quarter hours


def _on_quarter_hour(time: Moment) -> Moment:
    if time != time_of(step_of(time)):
        raise ValueError(Message("not-on-a-quarter-hour"))
    return time


class ProcedureIn(In):
    procedure: Procedure = Field(Procedure.SPLIT, alias="verfahren")
    sequence: list[Name] | None = Field(
        None, alias="reihenfolge", max_length=1000, description="`OHNE_PRIORITAET`: every community once"
    )
    seed: Seed | None = Field(
        None, description="`OHNE_PRIORITAET` without `reihenfolge`: repeats a random order"
    )


class PointIn(In):
    id: Name = Field(alias="zaehlpunktId")
    direction: Direction = Field(alias="richtung")
    grid_operator_id: Name | None = Field(
        None, alias="netzbetreiberId", description="By default the first 8 characters of an Austrian id"
    )
    renewable: bool = Field(True, alias="erneuerbar")
    values_kwh: list[Annotated[float, Field(ge=0, le=1e7)] | None] = Field(
        alias="werteKwh", min_length=1, fail_fast=True, description="kWh per quarter hour; null is missing"
    )


class ShareIn(In):
    point_id: Name = Field(alias="zaehlpunktId")
    factor_percent: Percent = Field(100, alias="teilnahmefaktorProzent", description="`VERTEILT` only")
    key_percent: Percent | None = Field(None, alias="anteilProzent", description="A consumer's static key")
    priority: Priority | None = Field(
        None, alias="prioritaet", description="`FIXE_PRIORITAET` only; 1 is first"
    )


class GroupIn(In):
    id: Name = Field(alias="gemeinschaftId")
    kind: CommunityKind = Field(alias="typ")
    distribution: Distribution = Field(alias="verteilung")
    participations: list[ShareIn] = Field([], alias="teilnahmen", max_length=MAX_POINTS)


EXAMPLE = {
    "verfahren": "VERTEILT",
    "startzeit": "2026-06-01T10:00:00Z",
    "zaehlpunkte": [
        {"zaehlpunktId": "Haus 1", "richtung": "VERBRAUCH", "werteKwh": [0.6, 0.4]},
        {"zaehlpunktId": "Haus 2", "richtung": "VERBRAUCH", "werteKwh": [0.2, 0.1]},
        {"zaehlpunktId": "Dach", "richtung": "ERZEUGUNG", "werteKwh": [0.4, 0.9]},
    ],
    "gemeinschaften": [
        {
            "gemeinschaftId": "Sonnenhof",
            "typ": "EEG_LOKAL",
            "verteilung": "DYNAMISCH",
            "teilnahmen": [{"zaehlpunktId": "Haus 1"}, {"zaehlpunktId": "Haus 2"}, {"zaehlpunktId": "Dach"}],
        }
    ],
}


class AllocationIn(ProcedureIn):
    model_config = example(EXAMPLE)

    start: Annotated[Moment, AfterValidator(_on_quarter_hour)] | None = Field(None, alias="startzeit")
    points: list[PointIn] = Field(alias="zaehlpunkte", min_length=1, max_length=MAX_POINTS)
    communities: list[GroupIn] = Field(alias="gemeinschaften", min_length=1, max_length=1000)


class PointOut(Out):
    id: str = Field(alias="zaehlpunktId", examples=["Haus 1"])
    direction: Direction = Field(alias="richtung")
    missing: int = Field(alias="fehlend", description="Quarter hours without a value; their results are null")
    grid_draw_kwh: KwhSeries | None = Field(None, alias="restnetzbezugKwh")
    surplus_kwh: KwhSeries | None = Field(None, alias="ueberschussKwh")


class ShareOut(Out):
    point_id: str = Field(alias="zaehlpunktId", examples=["Haus 1"])
    key_percent: float | None = Field(None, alias="anteilProzent", description="The static key, as applied")
    share_kwh: KwhSeries | None = Field(None, alias="anteilKwh")
    cover_kwh: KwhSeries | None = Field(None, alias="eigendeckungKwh")
    renewable_cover_kwh: KwhSeries | None = Field(None, alias="eigendeckungErneuerbarKwh")
    delivered_kwh: KwhSeries | None = Field(None, alias="lieferungKwh")


class AreaOut(Out):
    grid_operator_id: str | None = Field(None, alias="netzbetreiberId", examples=["AT009999"])
    amount_kwh: KwhSeries = Field(alias="mengeKwh")


class GroupOut(Out):
    id: str = Field(alias="gemeinschaftId", examples=["Sonnenhof"])
    kind: Kind = Field(alias="typ")
    distribution: Distribution = Field(alias="verteilung")
    participations: list[ShareOut] = Field(alias="teilnahmen")
    areas: list[AreaOut] | None = Field(None, alias="netzgebiete", description="A static BEG's first stage")


class ProcedureOut(Warned):
    procedure: Procedure = Field(alias="verfahren")
    sequence: list[str] | None = Field(None, alias="reihenfolge", description="As served; not for `VERTEILT`")
    seed: int | None = Field(None, description="If the order was random")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])


class AllocationOut(ProcedureOut):
    """Each value is rounded alone, half up, to 6 decimals."""

    start: Time | None = Field(None, alias="startzeit")
    points: list[PointOut] = Field(alias="zaehlpunkte")
    communities: list[GroupOut] = Field(alias="gemeinschaften")

    def series(self) -> Iterator[tuple[str | None, str | None, str, list[float]]]:
        """Community, point or area, field name and values."""
        owners: list[tuple[str | None, str | None, Out]] = []
        for community in self.communities:
            owners += [(community.id, share.point_id, share) for share in community.participations]
            owners += [(community.id, area.grid_operator_id, area) for area in community.areas or ()]
        for community_id, name, owner in [*owners, *((None, point.id, point) for point in self.points)]:
            for attribute, field in type(owner).model_fields.items():
                if attribute.endswith("_kwh") and (values := getattr(owner, attribute)) is not None:
                    yield community_id, name, str(field.alias), values

    def tables(self, zone: ZoneInfo) -> list[Table]:
        series = list(self.series())
        steps = range(len(series[0][3]))
        times = [time_of(step_of(self.start) + i, zone).isoformat() if self.start else i + 1 for i in steps]
        titles = [" / ".join(filter(None, column[:3])) for column in series]
        sums = ((*column[:3], round(sum(v for v in column[3] if v == v), 6)) for column in series)
        notes = [
            ("verfahren", self.procedure),
            ("reihenfolge", ", ".join(self.sequence or ())),
            ("seed", self.seed),
        ]
        return [
            Table(
                "Viertelstunden",
                ["startzeit", *titles],
                zip(times, *(column[3] for column in series), strict=True),
            ),
            Table("Summen", ["gemeinschaftId", "zaehlpunktId", "groesse", "summeKwh"], sums),
            Table("Hinweise", ["name", "wert"], [*notes, *(("warnung", text) for text in self.warnings)]),
        ]

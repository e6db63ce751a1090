"""What all three calculations take: members with their series, from one of three sources."""

from datetime import timedelta
from enum import StrEnum
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Discriminator, Field, Tag

from app.community.schemas.common import Days
from app.community.schemas.tariffs import LinkedPrice
from app.community.schemas.uploads import FileIn
from app.core.coded import Text, Warned
from app.core.wire import In, Moment, Name, Numeric, Out, Time, Uuid, later_field
from app.formats.output import Table

MAX_MEMBERS, MAX_STEPS = 10_000, 175_680
USUAL_YEAR, USUAL_WIND_M_S = 2025, 5.4
Number = Annotated[float, Numeric]
Series = Annotated[list[float], Field(min_length=1, max_length=MAX_STEPS, fail_fast=True)]
Figure = Annotated[float, Field(examples=[12.5])]


def _shape(value: object) -> str:
    return "[…]" if isinstance(value, list) else "{…}" if isinstance(value, dict | LinkedPrice) else "#"


PerStep = Annotated[Annotated[Number, Tag("#")] | Annotated[Series, Tag("[…]")], Discriminator(_shape)]
Price = Annotated[
    Annotated[Number, Tag("#")] | Annotated[Series, Tag("[…]")] | Annotated[LinkedPrice, Tag("{…}")],
    Discriminator(_shape),
]


class BatteryIn(In):
    capacity_kwh: Number = Field(alias="kapazitaetKwh")
    power_kw: Number = Field(alias="leistungKw")
    efficiency: Number = Field(0.9, alias="wirkungsgrad", description="Each way; above 0, at most 1")
    initial_kwh: Number | None = Field(
        None, alias="anfangsstandKwh", description="By default the least level"
    )
    least_kwh: Number = Field(0, alias="mindeststandKwh")


class Profile(StrEnum):
    HOUSEHOLD = "HAUSHALT"
    BUSINESS = "GEWERBE"
    PV = "PV"
    WIND = "WIND"
    BIOMASS = "BIOMASSE"


def _profile_name(value: object) -> object:
    """In any letter case, and also by BDEW's names."""
    if not isinstance(value, str):
        return value
    return {"H25": Profile.HOUSEHOLD, "G25": Profile.BUSINESS}.get(value.upper(), value.upper())


class PeerIn(In):
    """With a file or a stored community, leave the series out. Each route uses what it needs."""

    id: Name = Field(alias="teilnehmerId")
    consumption_kwh: Series | None = Field(None, alias="verbrauchKwh", description="kWh per step")
    generation_kwh: Series | None = Field(None, alias="erzeugungKwh", description="kWh per step")
    weight_eur_per_kg: Number = Field(0, alias="co2GewichtEuroProKg", description="For trading")
    battery: BatteryIn | None = Field(None, alias="speicher", description="For trading")
    latitude: Number | None = Field(None, alias="breitengrad", description="Degrees, for matching")
    longitude: Number | None = Field(None, alias="laengengrad", description="Degrees, for matching")
    count: Annotated[int, Field(ge=1, le=10_000_000), Numeric] = later_field(
        1, alias="anzahl", description="So many alike. The answer has their sums"
    )
    profile: Annotated[Profile, BeforeValidator(_profile_name)] | None = later_field(
        alias="profil", description="A typical year in place of a series, with `jahresKwh` or `leistungKw`"
    )
    yearly_kwh: Annotated[Number, Field(ge=0, le=1e10)] | None = later_field(alias="jahresKwh")
    power_kw: Annotated[Number, Field(ge=0, le=1e7)] | None = later_field(
        alias="leistungKw", description="A plant's rating, or a load's peak"
    )


class PeersIn(Days):
    """Send the series in `teilnehmer`, or name a stored community with `von` and `bis`."""

    start: Moment | None = Field(None, alias="startzeit")
    step_minutes: Annotated[int, Field(ge=1, le=1440), Numeric] = Field(15, alias="schrittMinuten")
    members: list[PeerIn] = Field([], alias="teilnehmer", max_length=MAX_MEMBERS)
    community_id: Uuid | None = Field(None, alias="gemeinschaftUuid")
    retail: Price | None = Field(
        None, alias="bezugspreisEuroProKwh", description="EUR per kWh: one, or one per step"
    )
    export: Price | None = Field(
        None, alias="einspeisepreisEuroProKwh", description="EUR per kWh: one, or one per step"
    )
    year: Annotated[int, Field(ge=1971, le=2199), Numeric] | None = later_field(
        alias="jahr", description=f"If there are only profiles; by default {USUAL_YEAR}"
    )
    weather_region: Annotated[int, Field(ge=1, le=15), Numeric] = later_field(
        7,
        alias="wetterregion",
        description="For profiles: one of Germany's 15 regions of test reference years",
    )
    wind_m_s: Annotated[Number, Field(ge=1, le=15)] = later_field(
        USUAL_WIND_M_S, alias="windgeschwindigkeitMeterProSekunde", description="The year's mean at the hub"
    )


class PeersFileIn(FileIn):
    """A table of quarter hours, with the rest of the request beside it."""

    request: str | None = Field(None, alias="anfrage", description="The JSON request, without its series")
    retail: Number | None = Field(None, alias="bezugspreisEuroProKwh")
    export: Number | None = Field(None, alias="einspeisepreisEuroProKwh")
    mechanism: str | None = Field(None, alias="mechanismus")


class PeersOut(Warned):
    start: Time | None = Field(None, alias="startzeit")
    step_minutes: int = Field(alias="schrittMinuten", examples=[15])
    steps: int = Field(alias="schritte", examples=[96])
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])

    def times(self, zone: ZoneInfo) -> list[str] | range:
        if self.start is None:
            return range(1, self.steps + 1)
        step = timedelta(minutes=self.step_minutes)
        return [(self.start + i * step).astimezone(zone).isoformat() for i in range(self.steps)]


class MatrixOut(Out):
    """Who supplied whom, over the period."""

    seller_ids: list[str] = Field(alias="von", description="The rows", examples=[["Dach"]])
    buyer_ids: list[str] = Field(alias="an", description="The columns", examples=[["Haus"]])
    energy_kwh: list[list[float]] = Field(alias="energieKwh", examples=[[[1.5]]])

    def table(self) -> Table:
        rows = ([id_, *row] for id_, row in zip(self.seller_ids, self.energy_kwh, strict=True))
        return Table("Matrix", ["von / an", *self.buyer_ids], rows)


EXAMPLE: dict[str, Any] = {
    "startzeit": "2026-06-01T10:00:00Z",
    "bezugspreisEuroProKwh": 0.35,
    "einspeisepreisEuroProKwh": 0.15,
    "teilnehmer": [
        {"teilnehmerId": "Haus", "verbrauchKwh": [15, 15]},
        {"teilnehmerId": "Dach", "erzeugungKwh": [14, 16]},
    ],
}

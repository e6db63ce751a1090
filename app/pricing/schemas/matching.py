"""Regional matching."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field

from app.core.wire import Out, example
from app.formats.output import Table, table_of
from app.pricing.schemas.common import Figure, MatrixOut, Number, PeersIn, PeersOut


class MatchingIn(PeersIn):
    """It needs no prices."""

    model_config = example(
        {
            "maxEntfernungKm": 4.5,
            "teilnehmer": [
                {
                    "teilnehmerId": "Haus",
                    "breitengrad": 47.07,
                    "laengengrad": 15.44,
                    "verbrauchKwh": [0.2, 0.6],
                },
                {
                    "teilnehmerId": "Dach",
                    "breitengrad": 47.08,
                    "laengengrad": 15.45,
                    "erzeugungKwh": [1, 0.1],
                },
            ],
        }
    )

    most_km: Annotated[Number, Field(ge=0)] | None = Field(None, alias="maxEntfernungKm")


class OriginOut(Out):
    id: str = Field(alias="teilnehmerId", examples=["Dach"])
    energy_kwh: Figure = Field(alias="energieKwh")
    percent: Figure = Field(alias="anteilProzent", description="Of the consumption")
    km: Figure = Field(alias="entfernungKm")


class NeighbourOut(Out):
    """Consumption is own use, regional supply and grid draw."""

    id: str = Field(alias="teilnehmerId", examples=["Haus"])
    consumption_kwh: Figure = Field(alias="verbrauchKwh")
    generation_kwh: Figure = Field(alias="erzeugungKwh")
    own_use_kwh: Figure = Field(alias="eigenverbrauchKwh")
    regional_kwh: Figure = Field(alias="regionalKwh")
    imported_kwh: Figure = Field(alias="netzbezugKwh")
    delivered_kwh: Figure = Field(alias="lieferungKwh")
    exported_kwh: Figure = Field(alias="netzeinspeisungKwh")
    origins: list[OriginOut] = Field(alias="herkunft", description="The largest first")


class MatchingOut(PeersOut):
    shared_kwh: Figure = Field(alias="geteiltKwh", description="kWh between different members")
    mean_km: Figure | None = Field(
        alias="mittlereEntfernungKm", description="By energy; null if nothing is shared"
    )
    matrix: MatrixOut
    members: list[NeighbourOut] = Field(alias="teilnehmer")

    def to_json(self) -> bytes:
        return self.model_dump_json(exclude={"start"} if self.start is None else None).encode()

    def tables(self, zone: ZoneInfo) -> list[Table]:
        origins = ((m.id, o.id, o.energy_kwh, o.percent, o.km) for m in self.members for o in m.origins)
        return [
            Table("Herkunft", ["an", "von", "energieKwh", "anteilProzent", "entfernungKm"], origins),
            table_of("Teilnehmer", NeighbourOut, self.members, zone),
            self.matrix.table(),
            table_of("Ergebnis", MatchingOut, [self], zone),
        ]

"""Welfare-optimal trading."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.community.schemas.common import KwhSeries
from app.core.wire import Money, Out, example
from app.formats.output import Table, table_of
from app.pricing.schemas.common import EXAMPLE, Figure, MatrixOut, Number, PeersIn, PeersOut, PerStep


class TradingIn(PeersIn):
    model_config = example(
        EXAMPLE
        | {
            "grenzemissionenKgProKwh": 0.44,
            "teilnehmer": [
                {"teilnehmerId": "Haus", "co2GewichtEuroProKg": 0.05, "verbrauchKwh": [0.2, 0.6]},
                {"teilnehmerId": "Hof", "verbrauchKwh": [0.1, 0.4], "erzeugungKwh": [1, 0]}
                | {"speicher": {"kapazitaetKwh": 6, "leistungKw": 2}},
            ],
        }
    )

    emissions: PerStep = Field(
        0.0, alias="grenzemissionenKgProKwh", description="kg per kWh: one, or one per step"
    )
    sharing: Literal["ALLES", "UEBERSCHUSS"] = Field(
        "ALLES", alias="teilen", description="`UEBERSCHUSS`: own use first"
    )
    cyclic: bool = Field(False, alias="zyklisch", description="Batteries end where they began")
    fee_eur_per_kwh: Annotated[Number, Field(ge=0, le=2)] = Field(
        0,
        alias="netzentgeltEuroProKwh",
        description="Buyers pay it on what others supply; it changes no trade",
    )
    with_course: bool | None = Field(
        None, alias="mitVerlauf", description="Each member's steps; by default up to 100,000 members × steps"
    )
    seconds: Annotated[Number, Field(gt=0)] | None = Field(
        None, alias="zeitlimitSekunden", description="For the solver"
    )


class CourseOut(Out):
    """kWh per step."""

    imported_kwh: KwhSeries = Field(alias="netzbezugKwh")
    exported_kwh: KwhSeries = Field(alias="netzeinspeisungKwh")
    bought_kwh: KwhSeries = Field(alias="gekauftKwh")
    sold_kwh: KwhSeries = Field(alias="verkauftKwh")
    charge_kwh: KwhSeries | None = Field(None, alias="ladungKwh")
    discharge_kwh: KwhSeries | None = Field(None, alias="entladungKwh")
    level_kwh: KwhSeries | None = Field(None, alias="speicherstandKwh", description="At the step's end")


class TraderOut(Out):
    """Bought and sold are its column and row of the matrix, so both hold its own use."""

    id: str = Field(alias="teilnehmerId", examples=["Haus"])
    consumption_kwh: Figure = Field(alias="verbrauchKwh")
    generation_kwh: Figure = Field(alias="erzeugungKwh")
    imported_kwh: Figure = Field(alias="netzbezugKwh")
    exported_kwh: Figure = Field(alias="netzeinspeisungKwh")
    bought_kwh: Figure = Field(alias="gekauftKwh")
    sold_kwh: Figure = Field(alias="verkauftKwh")
    own_use_kwh: Figure = Field(alias="eigenverbrauchKwh")
    charge_kwh: Figure | None = Field(None, alias="ladungKwh")
    discharge_kwh: Figure | None = Field(None, alias="entladungKwh")
    initial_kwh: Figure | None = Field(None, alias="anfangsstandKwh")
    final_kwh: Figure | None = Field(None, alias="endstandKwh")
    avoided_kg: Figure = Field(
        alias="vermiedeneEmissionenKg", description="kg, against drawing all from the grid"
    )
    avoided_alone_kg: Figure = Field(alias="vermiedeneEmissionenOhneGemeinschaftKg")
    bill_eur: Money = Field(alias="rechnungEuro", description="Positive is what it pays")
    alone_eur: Money = Field(
        alias="rechnungOhneGemeinschaftEuro", description="With its own battery run for itself"
    )
    loses: bool = Field(alias="schlechterAlsAllein")
    course: CourseOut | None = Field(None, alias="verlauf")


class TradingOut(PeersOut):
    welfare_eur: Figure = Field(alias="wohlfahrtEuro", description="The objective; it is not money")
    imported_kwh: Figure = Field(alias="netzbezugKwh")
    exported_kwh: Figure = Field(alias="netzeinspeisungKwh")
    traded_kwh: Figure = Field(alias="gehandeltKwh", description="kWh between different members")
    grid_bill_eur: Money = Field(
        alias="netzrechnungEuro", description="EUR, with the fees: the sum of the bills"
    )
    fees_eur: Money = Field(alias="netzentgeltEuro")
    loser_ids: list[str] = Field(alias="verlierer", description="Who pays more than alone", examples=[[]])
    matrix: MatrixOut
    members: list[TraderOut] = Field(alias="teilnehmer")

    def tables(self, zone: ZoneInfo) -> list[Table]:
        times, titles = self.times(zone), [str(field.alias) for field in CourseOut.model_fields.values()]
        rows = (
            (member.id, *row)
            for member in self.members
            if member.course
            for row in zip(
                times, *(values or [None] * self.steps for _, values in member.course), strict=True
            )
        )
        return [
            table_of("Teilnehmer", TraderOut, self.members, zone),
            self.matrix.table(),
            Table("Verlauf", ["teilnehmerId", "startzeit", *titles], rows),
            table_of("Ergebnis", TradingOut, [self], zone),
        ]

"""`POST /Netzentgelte`"""

from typing import Annotated

from pydantic import Field

from app.calculators.schemas.common import (
    MAX_CUSTOMERS,
    Amount,
    CustomerIn,
    CustomersIn,
    Exact,
    Figure,
    Kw,
    within,
)
from app.calculators.schemas.simultaneity import CustomerOut
from app.core.coded import Text, Warned
from app.core.wire import In, Money, Name, Numeric, Out, example

MAX_LEVELS = 7
Cost = Annotated[Money, within(0, 10**12)]
EXAMPLE = {
    "ebenen": [
        {
            "name": "Mittelspannung",
            "kostenEuroProJahr": "300000",
            "gBei0Stunden": 0.1,
            "gBei2500Stunden": 0.7,
            "kunden": [{"kundeId": "Werk", "hoechstlastKw": 3000, "arbeitKwh": 15_000_000}],
        },
        {
            "name": "Niederspannung",
            "kostenEuroProJahr": "50000",
            "gemeinsameHoechstlastKw": 600,
            "kunden": [
                {"kundeId": "Haushalte", "anzahl": 200, "hoechstlastKw": 8, "benutzungsdauerStunden": 475},
                {"kundeId": "Gewerbe", "anzahl": 12, "hoechstlastKw": 40, "arbeitKwh": 72_000},
            ],
        },
    ]
}


class LevelIn(CustomersIn):
    """A voltage level, with its own cost in EUR or EUR/kW. Without `gBei2500Stunden` its lines are fitted."""

    name: Name
    customers: list[CustomerIn] = Field(
        [], alias="kunden", max_length=MAX_CUSTOMERS, description="Without the level below, which is added"
    )
    cost_eur: Cost | None = Field(None, alias="kostenEuroProJahr")
    cost_eur_per_kw: Cost | None = Field(None, alias="kostenEuroProKwJahr")
    joint_peak_kw: Kw | None = Field(
        None, alias="gemeinsameHoechstlastKw", description="With the levels below; by default measured"
    )
    start: Annotated[Exact, within(0, "0.2", why="StromNEV")] | None = Field(
        None, alias="gBei0Stunden", description="Where the lower line starts: at most 0.2"
    )
    knee: Annotated[Exact, within(0, 1)] | None = Field(
        None, alias="gBei2500Stunden", description="Where the lines meet. The upper one reaches 1 at 8,760 h"
    )


class ChargesIn(In):
    model_config = example(EXAMPLE)

    levels: list[LevelIn] = Field(
        alias="ebenen", min_length=1, max_length=MAX_LEVELS, description="From the highest voltage down"
    )
    decimals: Annotated[int, Field(ge=0, le=12), Numeric] = Field(
        2, alias="nachkommastellen", description="Of the prices, in EUR/kW and ct/kWh"
    )


class LineOut(Out):
    intercept: Figure = Field(alias="achsenabschnitt")
    slope_per_h: float = Field(alias="steigungProStunde", examples=[0.00024])
    capacity_eur_per_kw: Amount = Field(alias="leistungspreisEuroProKwJahr")
    energy_ct_per_kwh: Amount = Field(alias="arbeitspreisCentProKwh")


class BillOut(CustomerOut):
    charge_eur: Amount = Field(alias="entgeltEuro", description="Each one's, in a year at the rounded prices")


class CheckOut(Out):
    cost_eur: Amount = Field(alias="kostenEuro", description="What the customers must bear")
    exact_eur: Amount = Field(alias="erloesUngerundetEuro", description="What they pay at unrounded prices")
    billed_eur: Amount = Field(alias="erloesEuro", description="The sum of their bills")
    rest_eur: Amount = Field(alias="rundungsrestEuro", description="The bills less the cost")


class LevelOut(Out):
    name: str
    fitted: bool = Field(alias="angepasst")
    start: Figure = Field(alias="gBei0Stunden")
    knee: Figure = Field(alias="gBei2500Stunden")
    joint_peak_kw: Figure = Field(alias="gemeinsameHoechstlastKw")
    rated_kw: Figure = Field(alias="bewerteteLastKw", description="Σ g_i · P_i, with the level below")
    own_eur: Amount = Field(alias="eigeneKostenEuro")
    from_above_eur: Amount = Field(alias="vonObenGewaelztEuro")
    to_below_eur: Amount = Field(alias="nachUntenGewaelztEuro")
    cost_eur_per_kw: Amount = Field(alias="kostenEuroProKwJahr", description="With the cost from above")
    lower: LineOut = Field(alias="unter2500Stunden")
    upper: LineOut = Field(alias="ab2500Stunden")
    customers: list[BillOut] = Field(alias="kunden")
    check: CheckOut = Field(alias="verprobung")


class ChargesOut(Warned):
    levels: list[LevelOut] = Field(alias="ebenen")
    check: CheckOut = Field(alias="verprobung", description="All levels' own costs against all customers")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])

"""`POST /Gleichzeitigkeitsgrade`"""

from typing import Annotated

from pydantic import AfterValidator, Field

from app.calculators.engine.simultaneity import QUANTILES
from app.calculators.schemas.common import (
    MAX_CUSTOMERS,
    Count,
    CustomerIn,
    CustomersIn,
    Exact,
    Figure,
    Hours,
    within,
)
from app.core.coded import Text, Warned
from app.core.wire import Numeric, Out, Time, example
from app.messages import Message

EXAMPLE = {
    "sicherheitProzent": 95,
    "modalerBelastungsgrad": 0.2,
    "anzahlen": [1, 10, 100],
    "kunden": [
        {"kundeId": "Haushalte", "anzahl": 200, "hoechstlastKw": 8, "benutzungsdauerStunden": 475},
        {"kundeId": "Gewerbe", "anzahl": 12, "hoechstlastKw": 40, "arbeitKwh": 72_000},
    ],
}


def _known_confidence(percent: int) -> int:
    if percent not in QUANTILES:
        raise ValueError(Message("not-a-choice", choices=[90, 95, 99]))
    return percent


class RatedCustomerIn(CustomerIn):
    factor: Annotated[Exact, within(0, 1)] | None = Field(
        None, alias="gleichzeitigkeitsgrad", description="Its g, if known; otherwise that of mixed customers"
    )


class SimultaneityIn(CustomersIn):
    """Give customers from one source, or `benutzungsdauerStunden`, or both."""

    model_config = example(EXAMPLE)

    customers: list[RatedCustomerIn] = Field([], alias="kunden", max_length=MAX_CUSTOMERS)
    hours: Hours | None = Field(
        None, alias="benutzungsdauerStunden", description="By default the customers' energy over their peaks"
    )
    confidence_percent: Annotated[int, Numeric, AfterValidator(_known_confidence)] = Field(
        95, alias="sicherheitProzent", description="90, 95 or 99"
    )
    mode: Annotated[Exact, within("0.001", 1)] | None = Field(
        None, alias="modalerBelastungsgrad", description="c; by default fitted to the customers"
    )
    sizes: list[Count] = Field(
        [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000],
        alias="anzahlen",
        max_length=1000,
        description="The numbers of customers or feeders at which the curves are given",
    )


class SizeOut(Out):
    count: int = Field(alias="anzahl", examples=[10])
    factor: Figure = Field(alias="gleichzeitigkeitsgrad")


class ModelOut(Out):
    limit: Figure = Field(alias="grenzwert", description="g∞")
    curve: list[SizeOut] = Field(alias="kurve", description="g(n) = g∞ + (1 − g∞) / √n")


class SimilarOut(ModelOut):
    probability: Figure = Field(alias="wahrscheinlichkeit", description="p")


class MixedOut(SimilarOut):
    mode: Figure = Field(alias="modalerBelastungsgrad", description="c")
    mean: Figure = Field(alias="mittlererBelastungsgrad", description="1.253 c")
    exponent: Figure = Field(alias="exponent", description="Of the power law g∞ ≈ m^exponent")
    power_law_limit: Figure = Field(alias="grenzwertNachPotenzgesetz", description="m^exponent")


class CustomerOut(Out):
    id: str | None = Field(alias="kundeId")
    count: int = Field(alias="anzahl")
    peak_kw: Figure = Field(alias="hoechstlastKw")
    hours: Figure = Field(alias="benutzungsdauerStunden")
    factor: Figure = Field(alias="gleichzeitigkeitsgrad")


class GroupOut(Out):
    measured: bool = Field(alias="gemessen", description="From load curves, rather than estimated")
    factor: Figure = Field(
        alias="gleichzeitigkeitsgrad", description="The joint peak over the sum of the peaks"
    )
    joint_peak_kw: Figure = Field(alias="gemeinsameHoechstlastKw", description="Σ g_i · P_i")
    peaks_kw: Figure = Field(alias="summeHoechstlastenKw")
    peak_step: int | None = Field(None, alias="hoechstlastSchritt", description="Counted from 0")
    peak_time: Time | None = Field(None, alias="hoechstlastZeit", description="With stored meter data")
    customers: list[CustomerOut] = Field(alias="kunden")


class SimultaneityOut(Warned):
    hours: Figure = Field(alias="benutzungsdauerStunden")
    load_factor: Figure = Field(alias="belastungsgrad", description="m = hours of use / 8,760")
    quantile: Figure = Field(alias="quantil", description="t")
    group: GroupOut | None = Field(alias="gruppe", description="If customers were given")
    similar: SimilarOut = Field(alias="gleichartig", description="p = m")
    mixed: MixedOut | None = Field(alias="gemischt", description="p = F(m), if c or customers were given")
    feeders: ModelOut = Field(alias="abgaenge", description="N feeders or stations, with g∞ = √m")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])

"""Customers, as both the simultaneity factors and the network charges take them."""

from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainSerializer

from app.calculators.engine.simultaneity import YEAR_H
from app.community.schemas.common import Days
from app.core.wire import In, Money, Name, Numeric, Uuid
from app.messages import Message

MAX_CUSTOMERS, MAX_STEPS, MAX_COUNT, MAX_KW = 5000, 175_680, 10_000_000, 10_000_000


def within(least: str | int, most: str | int, why: str = "") -> AfterValidator:
    """With `why`, the range is the one that the StromNEV sets."""

    def check(value: Decimal) -> Decimal:
        if not Decimal(least) <= value <= Decimal(most):
            if why:
                raise ValueError(Message("outside-stromnev", least=least, most=most))
            raise ValueError(Message("out-of-range", least=least, most=most))
        return value

    return AfterValidator(check)


Exact = Money  # any decimal that must not pass through a float
Amount = Annotated[  # in answers, where a product can have more digits than `Money` takes
    Decimal,
    PlainSerializer(lambda value: format(value, "f"), str, when_used="json"),
    Field(examples=["4.89"]),
]
Kw = Annotated[Exact, within("0.001", MAX_KW)]
Hours = Annotated[Exact, within(1, YEAR_H)]
Count = Annotated[int, Field(ge=1, le=MAX_COUNT), Numeric]
Figure = Annotated[
    float, PlainSerializer(lambda value: round(value, 9), float, when_used="json"), Field(examples=[0.42])
]


class CustomerIn(In):
    """Give the yearly energy or the hours of use."""

    id: Name | None = Field(None, alias="kundeId")
    count: Count = Field(1, alias="anzahl", description="Of equal customers")
    peak_kw: Kw = Field(alias="hoechstlastKw", description="Each one's own yearly peak")
    energy_kwh: Exact | None = Field(None, alias="arbeitKwh", description="Each one's, in a year")
    hours: Hours | None = Field(None, alias="benutzungsdauerStunden")


class LoadCurveIn(In):
    id: Name | None = Field(None, alias="kundeId")
    power_kw: list[Annotated[float, Field(ge=0, le=MAX_KW, strict=True)]] = Field(
        alias="leistungKw", min_length=1, max_length=MAX_STEPS, fail_fast=True, description="In equal steps"
    )


class CustomersIn(Days):
    """One source of customers: `kunden`, `lastgaenge`, or a stored community with `von` and `bis`."""

    customers: list[Any]
    curves: list[LoadCurveIn] = Field([], alias="lastgaenge", max_length=MAX_CUSTOMERS)
    community_id: Uuid | None = Field(
        None, alias="gemeinschaftUuid", description="Its consuming metering points are the customers"
    )

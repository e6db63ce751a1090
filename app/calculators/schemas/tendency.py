"""`POST /Wirtschaftlichkeitstendenzen`"""

from decimal import Decimal
from enum import StrEnum
from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from app.calculators.schemas.common import Amount, Exact, Figure, within
from app.community.schemas.common import Seed
from app.core.wire import In, Name, Numeric, Out, example
from app.messages import Message

MAX_ITEMS, MAX_VOLUMES, MAX_STEPS, MAX_CUTS = 50, 10, 1000, 41
Steps = Annotated[int, Field(ge=1, le=MAX_STEPS), Numeric]
End = Annotated[Exact, within(-(10**12), 10**12)]
EXAMPLE = {
    "schritte": 10,
    "mengen": [{"name": "Energie", "mwhProJahr": {"von": 100_000, "bis": 200_000}}],
    "posten": [
        {"name": "Technik", "art": "KOSTEN", "euroProJahr": {"von": 37_960, "bis": 76_380}},
        {"name": "Betrieb", "art": "KOSTEN", "euroProJahr": {"von": 2500, "bis": 5000}},
        {"name": "Handel", "art": "KOSTEN", "euroProMwh": {"von": "0.045", "bis": "0.135"}},
        {"name": "Vermarktung", "art": "ERLOES", "euroProMwh": {"von": "0.25", "bis": "0.75"}},
    ],
}


class Side(StrEnum):
    COST = "KOSTEN"
    REVENUE = "ERLOES"


class Method(StrEnum):
    EXACT = "EXAKT"
    SAMPLED = "STICHPROBE"


class CorridorIn(In):
    low: End = Field(alias="von")
    high: End = Field(alias="bis")
    steps: Steps | None = Field(None, alias="schritte", description="By default the request's")

    @field_validator("high")
    @classmethod
    def _in_order(cls, high: Decimal, info: ValidationInfo) -> Decimal:
        if high < info.data.get("low", high):
            raise ValueError(Message("range-reversed", low=info.data["low"]))
        return high


class VolumeIn(In):
    name: Name
    mwh: CorridorIn = Field(alias="mwhProJahr")


class ItemIn(In):
    """Give `euroProJahr` or `euroProMwh`. A cost is a positive amount."""

    name: Name | None = None
    side: Side = Field(alias="art")
    eur: CorridorIn | None = Field(None, alias="euroProJahr")
    eur_per_mwh: CorridorIn | None = Field(None, alias="euroProMwh")
    volume: Name | None = Field(None, alias="menge", description="A name from `mengen`, if it has several")


class TendencyIn(In):
    model_config = example(EXAMPLE)

    items: list[ItemIn] = Field(alias="posten", min_length=1, max_length=MAX_ITEMS)
    volumes: list[VolumeIn] = Field([], alias="mengen", max_length=MAX_VOLUMES)
    steps: Steps = Field(10, alias="schritte", description="Equally spaced values, with both ends")
    cuts_percent: list[Annotated[int, Field(ge=-100, le=100), Numeric]] = Field(
        list(range(-100, 101, 10)),
        alias="kuerzungenProzent",
        max_length=MAX_CUTS,
        description="The curve's points: above 0 off the bad ends, below 0 off the good ends",
    )
    seed: Seed = Field(0, description="Of the sample, if one is needed")


class PointOut(Out):
    cut_percent: int = Field(alias="kuerzungProzent", examples=[10])
    share_percent: Figure = Field(alias="anteilPositivProzent")


class TendencyOut(Out):
    share_percent: Figure = Field(alias="anteilPositivProzent")
    pays: bool = Field(alias="tendenziellWirtschaftlich", description="The share is 50 % or more")
    certain: bool = Field(alias="tendenzGesichert", description="False if 50 % is within the sample's error")
    method: Method = Field(alias="verfahren")
    scenarios: str = Field(alias="szenarien", description="A whole number", examples=["100000"])
    positive: str | None = Field(alias="positiveSzenarien", description="If counted", examples=["61234"])
    samples: int | None = Field(alias="stichprobenumfang")
    error_percent: Figure = Field(
        alias="fehlerProzentpunkte", description="Of each share, at 95 % confidence"
    )
    worst_eur: Amount = Field(alias="schlechtestesErgebnisEuroProJahr")
    mean_eur: Amount = Field(alias="mittleresErgebnisEuroProJahr")
    best_eur: Amount = Field(alias="bestesErgebnisEuroProJahr")
    curve: list[PointOut] = Field(alias="kurve")

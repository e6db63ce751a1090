"""Field types that the communities' messages share."""

import re
from datetime import date
from functools import cache
from typing import Annotated, Any, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from app.community.engine.keys import Kind
from app.core.wire import In, Name, Numeric
from app.messages import Message

MAX_DAYS = 1830
MAX_POINTS = 20_000
EXAMPLE_POINT = "AT0099990000000000000000000000001"


def _parse_day(value: object) -> date:
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        value = date.fromisoformat(value)
    if not isinstance(value, date) or not 2000 <= value.year <= 2199:
        raise ValueError(Message("day-out-of-range"))
    return value


def _open_end(value: object) -> object:
    return None if value == "9999-12-31" else value


@cache
def _zones() -> set[str]:
    return available_timezones() - {"localtime"}


def _known_zone(name: str) -> str:
    if name not in _zones():
        raise ValueError(Message("not-a-time-zone"))
    return name


def point_id(text: str) -> str:
    """Austrian ids are 33 letters and digits, which people copy with spaces and in either case."""
    compact = re.sub(r"[ .]", "", text).upper()
    return compact if re.fullmatch(r"[A-Z]{2}[A-Z0-9]{31}", compact) else text.strip()


def _stored_point_id(text: str) -> str:
    text = point_id(text)
    if re.fullmatch(r"AT\d{6}\w{10,}", text) and len(text) != 33:
        raise ValueError(Message("austrian-point-length", length=len(text)))
    return text


Day = Annotated[
    date,
    BeforeValidator(_parse_day),
    WithJsonSchema({"type": "string", "format": "date", "examples": ["2026-06-01"]}),
]
LastDay = Annotated[Day | None, BeforeValidator(_open_end)]
Zone = Annotated[str, AfterValidator(_known_zone), Field(examples=["Europe/Vienna"])]
PointId = Annotated[Name, AfterValidator(_stored_point_id), Field(examples=[EXAMPLE_POINT])]
CommunityKind = Annotated[
    Kind,
    BeforeValidator(lambda value: "EEG_REGIONAL" if value == "EEG" else value),
    WithJsonSchema({"type": "string", "enum": [*Kind, "EEG"]}, "validation"),
]
Factor = Annotated[int, Field(ge=0, le=100, examples=[100]), Numeric]
Priority = Annotated[int, Field(ge=1, le=1000), Numeric]
Seed = Annotated[int, Field(ge=0, lt=2**53), Numeric]
Kwh = Annotated[float, Field(description="kWh", examples=[28.21628])]
KwhSeries = Annotated[
    list[Any], WithJsonSchema({"type": "array", "items": {"type": ["number", "null"]}, "examples": [[0.465]]})
]


class Days(In):
    """Whole local days. By default, from the community's first day with values to its last."""

    first_day: Day | None = Field(None, alias="von")
    last_day: Day | None = Field(None, alias="bis", description="Inclusive")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError(Message("days-reversed"))
        return self

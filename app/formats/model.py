"""What the readers give, whatever the file was. Arrays have one value per quarter hour, and NaN for none."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from enum import IntEnum, StrEnum
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from app.arrays import Floats as Floats
from app.core.errors import BadInput

QUARTER_HOUR = timedelta(minutes=15)
VIENNA = ZoneInfo("Europe/Vienna")
MAX_FILE_BYTES = 50_000_000


class UnreadableFile(BadInput):
    """The file cannot be read, or is ambiguous. The message names the row or column, and the cause."""


class Direction(StrEnum):
    CONSUMPTION = "VERBRAUCH"
    GENERATION = "ERZEUGUNG"


class Quality(IntEnum):
    MISSING = 0
    MEASURED = 1  # L1
    SUBSTITUTE = 2  # L2
    PROVISIONAL = 3  # L3


@dataclass(frozen=True)
class Hints:
    """What the user says where a file does not. A reader never guesses in place of a missing one."""

    zone: ZoneInfo = VIENNA  # of times without an offset
    unit: Literal["kWh", "Wh", "MWh", "kW", "W"] | None = None
    stamps: Literal["start", "end"] | None = None
    day_first: bool | None = None  # for dates such as 01/02/2024
    decimal_mark: Literal[",", "."] | None = None  # for numbers such as 1.234
    price_area: str | None = None  # the column of a price file that has several
    columns: tuple[str, ...] = ()  # which to take where two could be meant: numbers, letters or headers


@dataclass(frozen=True)
class Series:
    """One point's measured energy, from its first value to its last."""

    point_id: str | None
    direction: Direction | None
    start: datetime  # UTC, on a quarter hour
    values_kwh: Floats
    quality: NDArray[np.uint8]  # `Quality`; MISSING exactly where the value is NaN

    @property
    def end(self) -> datetime:
        return self.start + len(self.values_kwh) * QUARTER_HOUR


@dataclass(frozen=True)
class ReportPoint:
    """One point's columns of an EDA report, each over the whole report. None if it has no such column."""

    point_id: str
    direction: Direction
    measured_kwh: Floats
    name: str | None = None
    first_day: date | None = None  # of its participation, where the report states it
    last_day: date | None = None  # inclusive; None for an open end
    factored_kwh: Floats | None = None
    share_kwh: Floats | None = None
    cover_kwh: Floats | None = None
    renewable_cover_kwh: Floats | None = None
    surplus_kwh: Floats | None = None  # P.01T, or P.01 where that is empty


@dataclass(frozen=True)
class Report:
    """A grid operator's allocation of one community."""

    start: datetime
    points: list[ReportPoint]
    # The quarter hours that the export summed over the repeated hour; their sums follow no key.
    summed: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Listed:
    """A period of a point's participation, in a member list."""

    point_id: str
    direction: Direction
    first_day: date
    last_day: date | None  # inclusive; None for an open end
    factor_percent: int
    share_percent: float | None


@dataclass(frozen=True)
class MemberList:
    community_id: str
    kind: Literal["GEA", "EEG_LOKAL", "EEG_REGIONAL", "BEG"]
    static: bool
    periods: list[Listed]


@dataclass(frozen=True)
class Reading:
    format: str
    series: list[Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    report: Report | None = None
    members: MemberList | None = None


@dataclass(frozen=True)
class Prices:
    format: str
    start: datetime  # UTC, on a quarter hour
    eur_per_mwh: Floats  # an hourly price stands four times
    warnings: list[str] = field(default_factory=list)

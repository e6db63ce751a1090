"""The documents that the delivery's tables hold."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class Reading:
    schedule_w: float
    actual_w: float
    schedule_var: float = 0
    actual_var: float = 0


@dataclass(frozen=True, slots=True)
class Step:
    start: datetime
    end: datetime
    reading: Reading

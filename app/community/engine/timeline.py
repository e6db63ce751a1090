"""Time as *steps*: quarter hours since 1970 in UTC. Local days have 92, 96 or 100 of them."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.arrays import Flags as Flags
from app.arrays import Floats as Floats
from app.arrays import Ints as Ints

DAY = timedelta(days=1)
FOREVER = 2**40


def step_of(moment: datetime) -> int:
    return int(moment.timestamp() // 900)


def time_of(step: int, zone: ZoneInfo | None = None) -> datetime:
    return datetime.fromtimestamp(int(step) * 900, zone or UTC)


def day_of(step: int, zone: ZoneInfo) -> date:
    return time_of(step, zone).date()


def midnight(day: date, zone: ZoneInfo) -> int:
    return step_of(datetime.combine(day, time(), zone))


def steps_of(first_day: date, last_day: date | None, zone: ZoneInfo) -> tuple[int, int]:
    """The half-open steps of these days; None is an open end."""
    return midnight(first_day, zone), midnight(last_day + DAY, zone) if last_day else FOREVER


def day_edges(start: int, end: int, zone: ZoneInfo, *, months: bool = False) -> Ints:
    """`start`, every local midnight (or first of a month) between, and `end`."""
    first, last = day_of(start, zone), day_of(end - 1, zone)
    days = (first + i * DAY for i in range(1, (last - first).days + 1))
    return np.array([start, *(midnight(day, zone) for day in days if not months or day.day == 1), end])


def rounded(kwh: Floats) -> Floats:
    """Each value alone, half up, to 6 decimals, as grid operators do. The nudge undoes binary noise."""
    return np.floor(kwh * (1e6 * (1 + 2e-15)) + (0.5 + 1e-7)) / 1e6

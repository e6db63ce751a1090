"""Forecasts of load from its own history. Arrays are steps × units, real or complex, in any one sign."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import IntEnum
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.actors.tables import BERLIN
from app.arrays import Floats
from app.formats.model import QUARTER_HOUR

Powers = NDArray[Any]

HISTORY_DAYS = 56
HALF_LIFE_DAYS = 7.0


class DayType(IntEnum):
    WORKING_DAY = 0
    SATURDAY = 1
    SUNDAY_OR_HOLIDAY = 2


@cache
def public_holidays(country: str, region: str | None) -> Container[date]:
    import holidays

    try:
        return holidays.country_holidays(country.upper(), region and region.upper())
    except NotImplementedError:
        regions = holidays.list_supported_countries().get(country.upper())
        if regions is None:
            raise ValueError(f"'{country}' is not a country's code, such as DE or AT.") from None
        raise ValueError(f"'{region}' is not a region of {country}: {', '.join(regions)}.") from None


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo = BERLIN
    country: str = "DE"
    region: str | None = None

    def day_type(self, day: date) -> DayType:
        if day.weekday() == 6 or day in public_holidays(self.country, self.region):
            return DayType.SUNDAY_OR_HOLIDAY
        return DayType.SATURDAY if day.weekday() == 5 else DayType.WORKING_DAY

    def days_and_slots(self, times: Sequence[datetime]) -> NDArray[np.int64]:
        """Each time's local day as an ordinal, and its quarter hour by the clock, from 0 to 95."""
        local = [moment.astimezone(self.zone) for moment in times]
        pairs = [(one.toordinal(), one.hour * 4 + one.minute // 15) for one in local]
        return np.array(pairs, np.int64).reshape(-1, 2).T


def forecast_24h(
    history: Powers,
    history_start: datetime,
    times: Sequence[datetime],
    calendar: Calendar,
    half_life_days: float = HALF_LIFE_DAYS,
) -> Powers:
    """The mean of the same clock time on earlier days of the same type, with weights that fall with age.

    `history` has a row per quarter hour, and NaN in gaps. Where no day of the type has a value, days of any
    type count; where none has, the result is NaN.
    """
    start = history_start.astimezone(UTC)
    past_days, past_slots = calendar.days_and_slots([start + n * QUARTER_HOUR for n in range(len(history))])
    days, day_of = np.unique(past_days, return_inverse=True)
    types = np.array([calendar.day_type(date.fromordinal(day)) for day in days.tolist()])
    sums = np.zeros((len(days), 96, history.shape[1]), np.result_type(history, float))
    counts = np.zeros(sums.shape)
    np.add.at(sums, (day_of, past_slots), np.nan_to_num(history))  # the autumn's double hour counts twice
    np.add.at(counts, (day_of, past_slots), (~np.isnan(history)).astype(float))

    wanted_days, slots = calendar.days_and_slots(times)
    result = np.full((len(times), history.shape[1]), np.nan, sums.dtype)
    for day in np.unique(wanted_days).tolist():
        age_days = np.maximum(day - days, 0)
        earlier = ((age_days > 0) & (age_days <= HISTORY_DAYS)) * 0.5 ** (age_days / half_life_days)
        profile = np.full(sums.shape[1:], np.nan, sums.dtype)
        for weights in (earlier, earlier * (types == calendar.day_type(date.fromordinal(day)))):
            total = np.tensordot(weights, counts, 1)
            np.divide(np.tensordot(weights, sums, 1), total, out=profile, where=total > 0)
        result[wanted_days == day] = profile[slots[wanted_days == day]]
    return result


def forecast_1h(forecast: Powers, error: Powers, lead_s: Floats) -> Powers:
    """The 24 h forecast plus its error at the last measurement, for the hour after that measurement.

    The error fades to half over that hour: kept whole, it does more harm than good by the hour's end.
    `error` is measured minus forecast, per unit. `lead_s` runs from the start of the measurement's quarter
    hour to that of each step, as steps × 1 or steps × units.
    """
    hours = np.where((lead_s >= 0) & (lead_s <= 3600), lead_s / 3600, np.inf)
    return forecast + np.nan_to_num(error) * 0.5**hours


def share_remainder(feeder: Powers, measured: Powers, drag_pointer_maxima: ArrayLike) -> Powers:
    """What a feeder carries beyond its measured units, shared among its other stations by their maxima."""
    maxima = np.asarray(drag_pointer_maxima, float)
    return np.outer(feeder - measured.sum(axis=1), maxima / maxima.sum())

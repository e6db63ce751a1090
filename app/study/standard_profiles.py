"""Profiles for a grid that has none: BDEW's standard load profiles, and a reference year of weather.

demandlib ships both. The weather is a test reference year (TRY 2010) of the Deutscher Wetterdienst.
"""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from importlib.resources import files

import numpy as np
import pandas

from app.actors.errors import ToolError
from app.actors.forecast.load import public_holidays
from app.actors.forecast.plants import pv_power_w, wind_power_w
from app.actors.forecast.units import warning
from app.actors.grid import Grid, Unit
from app.actors.grid.kinds import kind_of
from app.arrays import Floats, Ints
from app.formats.dates import QUARTER_S
from app.study.profiles import Collector, Period, Profiles

USUAL_YEAR = 2025
_WEATHER_ZONE = timezone(timedelta(hours=1))
_TO_HUB_HEIGHT = 1.6  # the wind at about 100 m, over that at 10 m
_WIND_CURVE = (3, 5, 7, 9, 11, 13), (0, 0.11, 0.34, 0.69, 0.95, 1)  # m/s, and the share of the rating
_HEATING_BELOW_C = 15
_BUSINESS = re.compile(r"commerc|industr|gewerb|\bg[0-6]\b|\b(ci|cc|cm)\d*\b", re.IGNORECASE)
_FARM = re.compile(r"farm|agri|landwirt|\bl[0-2]\b", re.IGNORECASE)


@dataclass(frozen=True)
class _Weather:
    station: str
    latitude_deg: float
    longitude_deg: float
    wind_m_s: Floats
    temperature_c: Floats
    irradiance_w_m2: Floats


def _weather(region: int, starts_s: Ints) -> _Weather:
    """Hourly values, each for the hour that ends then. 29 February takes 28 February's."""
    text = (files("demandlib") / f"vdi/resources_weather/TRY2010_{region:02}_Jahr.dat").read_text("utf-8")
    head, body = text.split("***")
    station, place = (
        re.search(r"Station: (.+?)\s+WMO", head),
        re.search(r"Lage:\D*(\d+)\D+(\d+)\D+(\d+)\D+(\d+)", head),
    )
    assert station
    assert place
    hours = np.loadtxt(body.strip().splitlines())
    middles = pandas.to_datetime(starts_s + QUARTER_S // 2, unit="s", utc=True).tz_convert(_WEATHER_ZONE)
    days = middles.dayofyear - 1 - (middles.is_leap_year & (middles.dayofyear > 59))
    at = np.asarray(days * 24 + middles.hour + middles.minute / 60 - 0.5)
    wind, temperature, direct, diffuse = (
        np.interp(at, np.arange(len(hours)), hours[:, i]) for i in (7, 8, 13, 14)
    )
    latitude, longitude = (int(place[i]) + int(place[i + 1]) / 60 for i in (1, 3))
    return _Weather(station[1], latitude, longitude, wind, temperature, direct + diffuse)


def _load_shape(name: str, starts_s: Ints, period: Period) -> Floats:
    from demandlib import bdew

    times = pandas.date_range(
        datetime.fromtimestamp(int(starts_s[0]), period.zone), periods=len(starts_s), freq="15min"
    )
    free_days = public_holidays("DE", None)
    holidays = [day for day in sorted(set(times.date)) if day in free_days]
    return getattr(bdew, name)(times, holidays=holidays).to_numpy()


def _shape(name: str, starts_s: Ints, period: Period, weather: _Weather) -> Floats:
    """A share of the rating for a plant; a load's reaches 1 at its peak."""
    if name == "wind":
        return wind_power_w(weather.wind_m_s * _TO_HUB_HEIGHT, *_WIND_CURVE)
    if name == "pv":
        return pv_power_w(
            [datetime.fromtimestamp(start_s, UTC) for start_s in starts_s.tolist()],
            weather.irradiance_w_m2,
            latitude_deg=weather.latitude_deg,
            longitude_deg=weather.longitude_deg,
            peak_w=1,
            inverter_w=1,
            temperature_c=weather.temperature_c,
        )
    if name == "heat_pump":
        values = np.maximum(_HEATING_BELOW_C - weather.temperature_c, 0)
    else:
        values = _load_shape(name, starts_s, period)
    return values / values.max()


def _shape_name(unit: Unit) -> str | None:
    if (kind := kind_of(unit)) in ("pv", "wind", "heat_pump"):
        return kind
    if unit.kind != "load":
        return None
    words = f"{unit.profile} {unit.type} {unit.name}".replace("_", " ")
    return "G25" if _BUSINESS.search(words) else "L25" if _FARM.search(words) else "H25"


def make(grid: Grid, period: Period, weather_region: int) -> Profiles:
    """A load peaks at the grid file's power once a year. Storages rest; other plants run steadily."""
    first_year = (period.first_day or period.last_day or date(USUAL_YEAR, 1, 1)).year
    last_year = period.last_day.year if period.last_day else first_year
    if not 1970 < first_year <= last_year < 2200:
        raise ToolError("The standard profiles are for the years 1971 to 2199.")
    first_s, end_s = (period.midnight_s(date(year, 1, 1)) for year in (first_year, last_year + 1))
    starts_s = period.starts_s("The standard profiles", first_s, end_s)
    whole_years_s = np.arange(first_s, end_s, QUARTER_S)
    weather, collector, steady = _weather(weather_region, whole_years_s), Collector(grid, starts_s), []
    for i, unit in enumerate(grid.units):
        if not (name := _shape_name(unit)):
            if unit.kind == "storage":
                collector.sizes_va[i] = 0
            else:
                steady.append(unit.id)
            continue
        if name not in collector:
            collector.add(
                name, _shape(name, whole_years_s, period, weather)[(starts_s - first_s) // QUARTER_S]
            )
        collector.p_shapes[i] = collector.q_shapes[i] = collector[name]
        if unit.kind == "generator":  # at the file's power factor
            collector.sizes_va[i] = unit.rating_w * (
                unit.power_va / unit.power_va.real if unit.power_va.real else 1
            )
    origin = (
        f"BDEW's standard load profiles of 2025, and the DWD's reference weather year for {weather.station}"
    )
    text = "Neither wind nor PV by their type or name, so always at the grid file's power"
    return collector.profiles(origin, warning(text, steady))

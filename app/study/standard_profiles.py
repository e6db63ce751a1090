"""Profiles for a grid that has none: standard load profiles, and a reference year of weather."""

import re
from datetime import date

import numpy as np

from app.actors.errors import ToolError
from app.actors.forecast.units import warning
from app.actors.grid import Grid, Unit
from app.actors.grid.kinds import kind_of
from app.arrays import Floats, Ints
from app.formats.dates import QUARTER_S
from app.profiles import years
from app.study.profiles import Collector, Period, Profiles

USUAL_YEAR = 2025
_TO_HUB_HEIGHT = 1.6  # the wind at about 100 m, over that at 10 m
_HEATING_BELOW_C = 15
_BUSINESS = re.compile(r"commerc|industr|gewerb|\bg[0-6]\b|\b(ci|cc|cm)\d*\b", re.IGNORECASE)
_FARM = re.compile(r"farm|agri|landwirt|\bl[0-2]\b", re.IGNORECASE)


def _shape(name: str, starts_s: Ints, period: Period, weather: years.Weather) -> Floats:
    """A share of the rating for a plant; a load's reaches 1 at its peak."""
    if name == "wind":
        return years.wind_shape(weather.wind_m_s * _TO_HUB_HEIGHT)
    if name == "pv":
        return years.pv_shape(starts_s, weather)
    if name == "heat_pump":
        values = np.maximum(_HEATING_BELOW_C - weather.temperature_c, 0)
    else:
        values = years.load_shape(name, starts_s, period.zone)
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
    weather, collector, steady = (
        years.reference_weather(weather_region, whole_years_s),
        Collector(grid, starts_s),
        [],
    )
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

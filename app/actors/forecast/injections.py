"""Every unit's injection, forecast or measured, from the files that a `ForecastConfig` names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from app.actors.files import cached
from app.actors.forecast.cases import fix_and_flex, shifted
from app.actors.forecast.config import ForecastConfig
from app.actors.forecast.files import read_powers
from app.actors.forecast.load import forecast_1h
from app.actors.forecast.sources import Sources
from app.actors.forecast.units import Unit, warning
from app.actors.tables import TimeSeries
from app.arrays import Complexes, Flags, Floats, Ints
from app.formats.dates import QUARTER_S
from app.formats.localtime import moment_of


@dataclass(frozen=True)
class Forecast:
    fix_va: Complexes  # steps × units, in generator sign
    flex_va: Complexes
    warnings: list[str]


@dataclass(frozen=True)
class Measured:
    power_va: Complexes  # per unit, in generator sign
    age_s: Floats  # since each measurement's end; infinite for a unit that takes its forecast
    warnings: list[str]
    is_live: bool = False  # read just now; a file's row may be the one that was seen before


@dataclass(frozen=True)
class _Latest:
    """Each unit's last value among the rows that have begun; NaN if it has none."""

    series: TimeSeries | None
    power_va: Complexes
    quarters: Ints
    age_s: Floats
    is_fresh: Flags
    warnings: list[str]


def _latest(config: ForecastConfig, units: Sequence[Unit], now: datetime) -> _Latest:
    power_va, age_s = np.full(len(units), np.nan, complex), np.full(len(units), np.inf)
    quarters = np.zeros(len(units), np.int64)
    if not config.measurements:
        return _Latest(None, power_va, quarters, age_s, np.isfinite(age_s), [])
    table = cached(read_powers, config.measurements, config.time_zone, list(units), config.feeder, True)
    series = table.series
    begun = np.searchsorted(series.starts_s, now.timestamp(), "right")
    present = [at for at, unit in enumerate(units) if unit.id in series.columns]
    for at in present:
        values = series.columns[units[at].id]
        for row in np.flatnonzero(~np.isnan(values[:begun]))[-1:]:
            last_s = min(series.starts_s[row] + series.step_s - 1, now.timestamp())
            power_va[at], quarters[at] = values[row], last_s // QUARTER_S
            age_s[at] = max(now.timestamp() - series.starts_s[row] - series.step_s, 0)
    is_fresh = age_s <= config.max_measurement_age_min * 60
    text = f"{series.source}: no measurement in the last {config.max_measurement_age_min:g} minutes"
    stale = warning(text, [units[at].id for at in present if not is_fresh[at]])
    return _Latest(series, power_va, quarters, age_s, is_fresh, table.warnings + stale)


def _sources(
    config: ForecastConfig, units: Sequence[Unit], times: Sequence[datetime], now: datetime, latest: _Latest
) -> tuple[Sources, list[int], Ints]:
    """Also the units that are forecast from their history, and the row of each unit's latest measurement."""
    quarters = np.unique(latest.quarters[latest.is_fresh])
    sources = Sources(config, units, times, [moment_of(quarter) for quarter in quarters])
    from_history = sources.add_history(latest.series, now, latest.power_va) if latest.series else []
    unknown = [unit.id for at, unit in enumerate(units) if at not in sources.origins]
    sources.warnings += warning("These units have no forecast, and keep the grid file's power", unknown)
    return sources, from_history, len(times) + np.searchsorted(quarters, latest.quarters)


def forecast_injections(
    config: ForecastConfig,
    units: Sequence[Unit],
    times: Sequence[datetime],
    now: datetime,
    ordered_va: Complexes | complex = 0j,
) -> Forecast:
    """For the quarter hours that begin at `times`. Raises a `ToolError` if a file does not cover them.

    `ordered_va` is what awards and calls have changed in the last measurement. That is no forecast error.
    """
    latest = _latest(config, units, now)
    latest = replace(latest, power_va=latest.power_va - ordered_va)
    sources, from_history, rows = _sources(config, units, times, now, latest)
    lower_va, upper_va, highest_w = (
        values[: len(times)] for values in (sources.lower_va, sources.upper_va, sources.highest_w)
    )

    fresh = [at for at in np.flatnonzero(latest.is_fresh).tolist() if at not in sources.flex_va]
    below = latest.power_va[fresh] - sources.lower_va[rows[fresh], fresh]
    above = latest.power_va[fresh] - sources.upper_va[rows[fresh], fresh]
    gap_va = np.zeros(len(units), complex)
    gap_va[fresh] = np.where((below.real > 0) & (above.real < 0), 0, np.where(below.real < 0, below, above))
    uncompared = [units[at].id for at in np.flatnonzero(np.isnan(gap_va)).tolist()]
    text = "No forecast for the time of the last measurement, so flex adds no gap"

    # A gap never turns a unit round that neither its forecast nor its measurement shows in that direction.
    measured_w = np.nan_to_num(latest.power_va.real)
    is_load = np.array([unit.is_load for unit in units], bool)
    draws, feeds = (lower_va.real < 0) | is_load, (upper_va.real > 0) | ~is_load
    lowest_w = np.where(draws, -np.inf, np.minimum(measured_w, 0))
    highest_w = np.minimum(highest_w, np.where(feeds, np.inf, np.maximum(measured_w, 0)))

    lead_s = np.array([moment.timestamp() for moment in times])[:, None] - latest.quarters * QUARTER_S
    error_va = np.where(np.isin(np.arange(len(units)), from_history), gap_va, 0)
    corrected_va = forecast_1h(lower_va, error_va, lead_s)
    correction_va = shifted(lower_va, corrected_va - lower_va, lowest_w, highest_w) - lower_va
    fix_va, flex_va = fix_and_flex(
        lower_va + correction_va,
        gap_va - correction_va,
        upper_va=upper_va + correction_va,
        lowest_w=lowest_w,
        highest_w=highest_w,
        worst_case=config.worst_case,
    )
    for at, given_va in sources.flex_va.items():
        flex_va[:, at] = given_va[: len(times)]
    return Forecast(fix_va, flex_va, latest.warnings + sources.warnings + warning(text, uncompared))


def measured_injections(config: ForecastConfig, units: Sequence[Unit], now: datetime) -> Measured:
    """Each unit's latest measurement. Without a recent one, its forecast for the running quarter hour."""
    latest = _latest(config, units, now)
    power_va, warnings = latest.power_va, latest.warnings
    if not latest.is_fresh.all():
        sources, _, _ = _sources(config, units, [moment_of(int(now.timestamp()) // QUARTER_S)], now, latest)
        power_va = np.where(latest.is_fresh, power_va, (sources.lower_va[0] + sources.upper_va[0]) / 2)
        warnings = warnings + sources.warnings
    return Measured(power_va, np.where(latest.is_fresh, latest.age_s, np.inf), warnings)

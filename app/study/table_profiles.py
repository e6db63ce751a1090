"""The user's table of profiles, with a column per unit. A study that is wrong by a factor misleads, so
what the forecast only warns of is refused here."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from app.actors.errors import ToolError
from app.actors.forecast.files import columns_by_unit, names_its_unit
from app.actors.forecast.units import Names, Unit, warning
from app.actors.grid import Grid
from app.actors.tables import TimeSeries, read_series
from app.arrays import Floats, Ints
from app.formats.dates import QUARTER_S
from app.formats.localtime import moment_of
from app.study.profiles import Collector, Period, Profiles

_MOST_TIMES_RATING = 50
_LEAST_SHARE_OF_RATING = 1 / 200  # values in MW that are taken as kW come to a thousandth


def _require_plausible(series: TimeSeries, peaks: dict[str, float], unlabelled: list[str]) -> None:
    """`peaks` has each column's largest value over its unit's rating."""
    advice = "Values are in kW, unless the header names W or MW, as in '{} [MW]'."
    for title, peak in peaks.items():
        if peak > _MOST_TIMES_RATING and title in unlabelled:
            where = series.where(int(np.nanargmax(abs(series.columns[title]))), title)
            cause = f"'{title}' reaches {peak:,.0f} times its unit's power in the grid file."
            raise ToolError(f"{where}: {cause} {advice.format(title)}")
    running = [title for title in unlabelled if peaks.get(title)]
    tiny = [title for title in running if peaks[title] < _LEAST_SHARE_OF_RATING]
    if tiny and len(tiny) * 2 >= len(running):
        cause = f"'{tiny[0]}' never exceeds {peaks[tiny[0]]:.2%} of its unit's power in the grid file."
        raise ToolError(f"{series.source}: {cause} {advice.format(tiny[0])}")


def _means(series: TimeSeries, title: str, starts_s: Ints) -> Floats:
    values = series.means(title, starts_s)
    if np.isnan(values).any():  # `at` refuses a gap, and names its cell
        series.at(title, [moment_of(int(starts_s[np.isnan(values).argmax()]) // QUARTER_S)])
    return values


def read(path: Path, grid: Grid, period: Period) -> Profiles:
    """A load's consumption counts as positive, and so does the feed-in of a plant or a storage."""
    series = read_series(path, zone=period.zone)
    units = [Unit(unit.id, unit.name, unit.kind == "load", unit.power_va) for unit in grid.units]
    names = Names(units)
    found = columns_by_unit(series, names)
    starts_s = period.starts_s(str(path), int(series.starts_s[0]), int(series.starts_s[-1]) + series.step_s)
    collector, peaks = Collector(grid, starts_s), {}
    for i, unit in enumerate(units):
        if unit not in found:
            continue
        in_si = found[unit]  # its columns of W and var, in generator sign
        scaled = replace(series, columns=dict(in_si.values()))
        title, rating_w = in_si["w"][0], grid.units[i].rating_w
        collector.p_shapes[i] = collector.q_shapes[i] = collector.add(title, _means(scaled, title, starts_s))
        collector.sizes_va[i] = unit.va_per_w
        if "var" in in_si:
            collector.q_shapes[i] = collector.add(in_si["var"][0], _means(scaled, in_si["var"][0], starts_s))
            collector.sizes_va[i] = 1 + 1j
        written_w = np.nan_to_num(scaled.columns[title]) * (-1 if unit.is_load else 1)
        is_reversed = (
            written_w.max() <= 0 and written_w.min() < -0.02 * rating_w
        )  # beyond an idle plant's use
        if (
            is_reversed
            and grid.units[i].kind != "storage"
            and unit.power_va.real * (-1 if unit.is_load else 1) >= 0
        ):
            raise ToolError(
                f"{series.source}: '{title}' is never above 0. A load's consumption and a plant's feed-in "
                "both count as positive."
            )
        if rating_w:
            peaks[title] = float(abs(written_w).max() / rating_w)
    unlabelled = [title for title in peaks if not names_its_unit(title, names)]
    _require_plausible(series, peaks, unlabelled)
    odd = [t for t, peak in peaks.items() if peak > _MOST_TIMES_RATING or 0 < peak < _LEAST_SHARE_OF_RATING]
    without = [unit.id for unit in units if unit not in found]
    warnings = [
        *warning("Far from their units' power in the grid file, so check the unit of these columns", odd),
        *warning(f"Not in {path.name}, so always at the grid file's power", without),
    ]
    return collector.profiles(f"the table {path.name}", warnings)

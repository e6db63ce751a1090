"""The profiles that come with a grid: SimBench's `profiles` in its file, or those of the bundled grid."""

import numpy as np

from app.actors.errors import ToolError
from app.actors.forecast.units import warning
from app.actors.grid import Grid, Unit
from app.actors.grid.model import Frame
from app.actors.tables import Table
from app.arrays import Floats, Ints
from app.formats.dates import QUARTER_S
from app.simulation import dataset
from app.study.profiles import Collector, Period, Profiles

_TABLES = {"load": ("load",), "storage": ("storage",), "generator": ("renewables", "powerplants")}


def has_profiles(grid: Grid) -> bool:
    return bool(grid.profiles) and any(unit.profile for unit in grid.units)


def _columns_of(unit: Unit) -> list[str]:
    """Of its P, and for a load of its Q too."""
    return [f"{unit.profile}_pload", f"{unit.profile}_qload"] if unit.kind == "load" else [unit.profile]


def _times_s(source: str, frame: Frame, period: Period) -> Ints:
    if "time" not in frame.columns or not frame.rows:
        raise ToolError(f"{source}: has no column 'time', or no rows.")
    at = frame.columns.index("time")
    cells = [row[at] for row in frame.rows]
    if all(isinstance(cell, int) for cell in cells):  # pandas writes its times as milliseconds
        times_s = np.array(cells, np.int64) // 1000
    else:
        numbers = list(range(1, len(cells) + 1))
        table = Table(
            source, {"time": 0}, [[cell or ""] for cell in cells], numbers, {}, {0: period.zone}, None
        )
        times_s = table.instants_s("time", is_series=True)
    for row in np.flatnonzero(np.diff(times_s) != QUARTER_S)[:1]:
        raise ToolError(f"{source}: row {row + 2} ({cells[row + 1]}) is not 15 minutes after the one before.")
    return times_s


def _values(source: str, frame: Frame, column: str) -> Floats:
    at = frame.columns.index(column)
    cells = [row[at] for row in frame.rows]
    values = np.array([cell if isinstance(cell, int | float) else np.nan for cell in cells], float)
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ToolError(f"{source}: row {row + 1} of {column} is {cells[row]!r:.40}, not a number.")
    return values


def _in_file(source: str, grid: Grid, period: Period) -> tuple[Ints, dict[str, Floats]]:
    """The times, and the profiles that units use, by names such as `load/H0_pload`."""
    times_s, shapes, known_cells = None, dict[str, Floats](), None
    for kind, tables in _TABLES.items():
        wanted = {column for unit in grid.units if unit.kind == kind for column in _columns_of(unit)}
        for table in (table for table in tables if table in grid.profiles):
            frame, where = grid.profiles[table](), f"{source}: profiles.{table}"
            if not (columns := wanted.intersection(frame.columns)):
                continue
            cells = (
                [row[frame.columns.index("time")] for row in frame.rows] if "time" in frame.columns else []
            )
            if times_s is None:
                times_s, known_cells = _times_s(where, frame, period), cells
            elif cells != known_cells:
                raise ToolError(f"{where}: has other times than the file's other profiles.")
            shapes |= {f"{table}/{column}": _values(where, frame, column) for column in sorted(columns)}
    if times_s is None:
        raise ToolError(f"{source}: its profiles have none of those that its units name.")
    return times_s, shapes


def read(source: str, grid: Grid, period: Period, is_bundled: bool = False) -> Profiles:
    """As SimBench means them: a profile is a factor on the file's P, and for a load another on its Q."""
    times_s, shapes = dataset.relative_profiles() if is_bundled else _in_file(source, grid, period)
    starts_s = period.starts_s(source, int(times_s[0]), int(times_s[-1]) + QUARTER_S)
    rows, collector, without = (starts_s - times_s[0]) // QUARTER_S, Collector(grid, starts_s), []
    for name, values in shapes.items():
        collector.add(name, values[rows])
    for i, unit in enumerate(grid.units):
        if not unit.profile:
            without.append(unit.id)
            continue
        for column, chosen in zip(_columns_of(unit), (collector.p_shapes, collector.q_shapes), strict=False):
            names = [name for table in _TABLES[unit.kind] if (name := f"{table}/{column}") in collector]
            if not names:
                raise ToolError(f"{source}: {unit.id} has the profile '{column}', which the file lacks.")
            chosen[i] = collector[names[0]]
    origin = "SimBench's profiles of 2016" if is_bundled else "the profiles in the grid file"
    return collector.profiles(
        origin, warning("Without a profile, so always at the grid file's power", without)
    )

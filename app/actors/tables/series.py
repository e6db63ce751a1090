"""A table of numbers over time."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from app.actors.errors import ToolError
from app.actors.tables.header import Aliases, read_table
from app.actors.tables.table import BERLIN
from app.arrays import Ints
from app.formats.cells import place
from app.formats.dates import QUARTER_S

_TIME = (
    "time|timestamp|time stamp|datetime|date time|date|start|from|zeit|zeitstempel|zeitpunkt|datum|beginn|von"
)
_TIME_ALIASES = {
    "time": [*_TIME.split("|"), "uhrzeit", "datum uhrzeit", "datum zeit"],
    "end": ["ende", "bis", "to"],
}


@dataclass(frozen=True)
class TimeSeries:
    """Columns of numbers over time. A value holds from its row's time for one step; NaN is an empty cell."""

    source: str
    zone: ZoneInfo
    step_s: int
    starts_s: Ints  # since 1970, rising
    columns: dict[str, NDArray[Any]]
    row_numbers: Ints
    column_numbers: dict[str, int]

    def where(self, index: int, name: str) -> str:
        return f"{self.source}: {place(self.row_numbers[index], self.column_numbers[name])}"

    def _rows(self, starts_s: Ints) -> Ints:
        """Quarter hours × their equal parts: the row that holds each, or -1."""
        parts_s = starts_s[:, None] + np.arange(0, QUARTER_S, math.gcd(self.step_s, QUARTER_S))
        rows = np.searchsorted(self.starts_s, parts_s, "right") - 1
        return np.where(parts_s < self.starts_s[rows] + self.step_s, rows, -1)

    def means(self, name: str, starts_s: Ints) -> NDArray[Any]:
        """The mean of each quarter hour, and NaN where any part of it is missing."""
        rows = self._rows(starts_s)
        return np.where(rows < 0, np.nan, self.columns[name][rows]).mean(axis=1)

    def at(self, name: str, times: Sequence[datetime]) -> NDArray[Any]:
        """The mean of the quarter hour that begins at each time. A gap raises a `ToolError`."""
        starts_s = np.array([moment.timestamp() for moment in times], np.int64)
        values = self.means(name, starts_s)
        for gap in np.flatnonzero(np.isnan(values))[:1]:
            wanted, first, last = (
                f"{datetime.fromtimestamp(int(instant_s), self.zone):%Y-%m-%d %H:%M %Z}"
                for instant_s in (starts_s[gap], self.starts_s[0], self.starts_s[-1] + self.step_s)
            )
            if (rows := self._rows(starts_s)[gap]).min() < 0:
                raise ToolError(
                    f"{self.source}: no row covers {wanted}. The table runs from {first} to {last}."
                )
            row = rows[np.isnan(self.columns[name][rows])][0]
            raise ToolError(f"{self.where(row, name)}: {name} has no value for {wanted}.")
        return values


def read_series(
    path: Path,
    required: Sequence[str] = (),
    optional: Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    zone: ZoneInfo = BERLIN,
    aliases: Aliases | None = None,
    only: Container[str] | None = None,
    on_bad_cell: Callable[[str], object] | None = None,
) -> TimeSeries:
    """A column `time` of the intervals' starts, and columns of numbers: any, unless `optional` lists them.

    With `only`, the other columns may hold anything, and read as empty. With `on_bad_cell`, so do cells
    that are no numbers, and it gets the first such fault of each column.
    """
    others = None if optional is None else [*optional, "end"]
    spellings = {**_TIME_ALIASES, **(aliases or {})}
    table = read_table(path, ["time", *required], others, sheet=sheet, zone=zone, aliases=spellings)
    names = [name for name in table.columns if name not in _TIME_ALIASES]
    if not (names and len(table)):
        raise ToolError(f"{table.source}: the table has no values.")
    instants_s = table.instants_s("time", is_series=True)
    order = np.argsort(instants_s, kind="stable")
    starts_s, rows = instants_s[order], np.array(table.row_numbers)[order]
    for at in np.flatnonzero(np.diff(starts_s) == 0)[:1]:
        raise ToolError(f"{table.where(order[at + 1], 'time')}: row {rows[at]} has the same time.")
    steps_s, counts = np.unique(np.diff(starts_s), return_counts=True)
    step_s = int(steps_s[counts.argmax()]) if len(steps_s) else QUARTER_S
    if 3600 % step_s:
        raise ToolError(f"{table.source}: the rows are {step_s / 60:g} minutes apart. Use 60, 15 or finer.")
    for at in np.flatnonzero(starts_s % step_s)[:1]:
        raise ToolError(
            f"{table.where(order[at], 'time')}: the time is off the {step_s / 60:g}-minute steps."
        )

    def numbers(name: str) -> NDArray[Any]:
        if only is not None and name not in only:
            return np.full(len(order), np.nan)
        values, fault = table.readable_numbers(name) if on_bad_cell else (table.numbers(name, np.nan), None)
        if on_bad_cell and fault:
            on_bad_cell(fault)
        return values[order]

    columns = {name: numbers(name) for name in names}
    return TimeSeries(
        table.source, zone, step_s, starts_s, columns, rows, {n: table.columns[n] + 1 for n in names}
    )

"""A CSV file or workbook of the plants' values, read again when it changes."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from app.actors.config import suggestion
from app.actors.errors import ToolError
from app.actors.files import version_of
from app.actors.tables import TimeSeries, read_series


class SeriesFile:
    def __init__(self, path: Path, names: Sequence[str], zone: ZoneInfo, daily: bool = False) -> None:
        self._path, self._zone, self._daily = path, zone, daily
        self._aliases = {name: [f"{name} kW"] for name in names}
        self._content: TimeSeries | str = ""  # or what is wrong with it
        self.version: object = None

    def refresh(self) -> TimeSeries:
        if (version := version_of(self._path)) != self.version:
            self.version = version
            try:
                self._content = read_series(
                    self._path, zone=self._zone, aliases=self._aliases, only=self._aliases
                )
            except ToolError as fault:
                self._content = str(fault)
        return self.series

    @property
    def series(self) -> TimeSeries:
        """As of the last `refresh`."""
        if self.version is None:
            return self.refresh()
        if isinstance(self._content, str):
            raise ToolError(self._content)
        return self._content

    def has(self, name: str) -> bool:
        """Whether the file can be read now, and has this column."""
        try:
            return name in self.refresh().columns
        except ToolError:
            return False

    def column(self, name: str) -> NDArray[Any]:
        if name not in (series := self.series).columns:
            others = series.columns.keys() - self._aliases.keys()
            hint = f" {suggestion(name, sorted(others))}" if others else ""
            raise ToolError(f"{series.source}: there is no column '{name}'.{hint}")
        return series.columns[name]

    def values(self, name: str, rows: NDArray[Any], least: float, most: float, unit: str) -> NDArray[Any]:
        """NaN for an empty cell, and for the row −1."""
        values = np.where(rows < 0, np.nan, self.column(name)[rows])
        for at in np.flatnonzero((values < least) | (values > most))[:1]:
            cause = f"{values[at]:.10g} is outside {least:.10g} to {most:.10g}. Is it in {unit}?"
            raise ToolError(f"{self.series.where(rows[at], name)}: {name}: {cause}")
        return values

    def rows(self, start: datetime, end: datetime) -> tuple[NDArray[Any], NDArray[Any]]:
        """The interval's rows, with −1 for a missing one, and the seconds that each has in it."""
        series, start_s, end_s = self.series, start.timestamp(), end.timestamp()
        moments_s = np.arange(start_s - start_s % series.step_s, end_s, series.step_s)
        seconds = np.minimum(moments_s + series.step_s, end_s) - np.maximum(moments_s, start_s)
        if self._daily:
            day = datetime.fromtimestamp(series.starts_s[0], self._zone).date()
            clocks = (datetime.fromtimestamp(moment_s, self._zone).timetz() for moment_s in moments_s)
            moments_s = np.array([datetime.combine(day, clock).timestamp() for clock in clocks])
        rows = np.searchsorted(series.starts_s, moments_s, "right") - 1
        return np.where(series.starts_s[rows] == moments_s, rows, -1), seconds

    def newest(self, names: Sequence[str], now: datetime, age_s: float) -> tuple[datetime, int] | None:
        """The time and number of the last row with these values that has begun, and ended within `age_s`."""
        series, now_s, columns = self.series, now.timestamp(), [self.column(name) for name in names]
        first, last = np.searchsorted(series.starts_s, [now_s - age_s - series.step_s, now_s], "right")
        for row in reversed(range(first, last)):
            if not any(np.isnan(column[row]) for column in columns):
                return datetime.fromtimestamp(series.starts_s[row], UTC), row
        return None

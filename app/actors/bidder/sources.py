"""Availability and measurements, from files or from a program's functions. Files hold kW; all else is W."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.actors.bidder.config import Battery, BidderConfig, Load, Plant
from app.actors.bidder.notes import span
from app.actors.bidder.series import SeriesFile
from app.actors.errors import ToolError
from app.actors.links.recorder import Recorder

LIVE_AGE_S, CHARGE_AGE_S = 120, 3600  # how long after its row's end a value still counts
_POWERS = ("schedule", "actual")


class Reading(NamedTuple):
    schedule_w: float
    actual_w: float


# Each takes a plant's name, and gives None for what is not known.
Availability = Callable[[str, datetime, datetime], float | None]  # W, over the interval
Measurement = Callable[[str, datetime, datetime], tuple[float, float] | None]  # a moment has start == end
Charge = Callable[[str, datetime], float | None]  # a battery's state of charge, in %


def _as_feed_in(plant: Plant, power: Any) -> Any:
    """A load's consumption may be given with either sign."""
    return -abs(power) if isinstance(plant, Load) else power


def _reading(values: tuple[float, ...] | None) -> Reading | None:
    if values is None or not all(map(math.isfinite, values)):
        return None
    return Reading(*(round(value) for value in values))


class Forecasts:
    def __init__(self, config: BidderConfig, function: Availability | None = None) -> None:
        self._function, self._plants, self.file = function, config.plants, None
        if config.availability and not function:
            names, daily = [plant.name for plant in config.plants], config.availability_repeats_daily
            names += [f"{plant.name} schedule" for plant in config.plants if isinstance(plant, Battery)]
            self.file = SeriesFile(config.availability, names, config.time_zone, daily)
        for plant in config.plants:
            if not (function or self.file or self._constant_kw(plant) is not None):
                raise ToolError(
                    f"Plant '{plant.name}' needs available_kw, or a column in an availability file."
                )

    def _constant_kw(self, plant: Plant) -> float | None:
        if plant.available_kw is None and isinstance(plant, Battery) and not self._function:
            return None if self.file and plant.name in self.file.series.columns else plant.power_kw
        return plant.available_kw

    @staticmethod
    def _kw(file: SeriesFile, plant: Plant, rows: NDArray[Any]) -> NDArray[Any]:
        if isinstance(plant, Load):  # it never feeds in, so either sign means consumption
            return abs(file.values(plant.name, rows, -1.2 * plant.power_kw, 1.2 * plant.power_kw, "kW"))
        return file.values(plant.name, rows, -0.1 * plant.power_kw, 1.2 * plant.power_kw, "kW")

    def range_w(self, plant: Plant, start: datetime, end: datetime) -> tuple[float, float]:
        """The least and the most in the interval. Raises a `ToolError` if they are not known."""
        if (constant_kw := self._constant_kw(plant)) is not None:
            return constant_kw * 1000, constant_kw * 1000
        if self.file:
            rows, _ = self.file.rows(start, end)
            values = self._kw(self.file, plant, rows)
            for row in rows[np.isnan(values)][:1]:
                where = self.file.series.source if row < 0 else self.file.series.where(row, plant.name)
                raise ToolError(f"{where}: {plant.name} has no value for {span(start, end)}.")
            return values.min() * 1000, values.max() * 1000
        power_w = self._function(plant.name, start, end) if self._function else None
        if power_w is None or not math.isfinite(power_w):
            raise ToolError(f"The availability of {plant.name} is not known for {span(start, end)}.")
        power_w = abs(power_w) if isinstance(plant, Load) else power_w
        return power_w, power_w

    def planned_w(self, plant: Plant, start: datetime, end: datetime) -> float:
        """Its mean feed-in without an order. A battery rests, unless the file has its `NAME schedule`."""
        return float(_as_feed_in(plant, self._planned_w(plant, start, end)))

    def _planned_w(self, plant: Plant, start: datetime, end: datetime) -> float:
        column = f"{plant.name} schedule" if isinstance(plant, Battery) else plant.name
        if isinstance(plant, Battery) and not (self.file and self.file.has(column)):
            return 0
        if not self.file or (column == plant.name and self._constant_kw(plant) is not None):
            return self.range_w(plant, start, end)[0]
        rows, seconds = self.file.rows(start, end)
        power_kw = self.file.values(column, rows, -1.2 * plant.power_kw, 1.2 * plant.power_kw, "kW") @ seconds
        if math.isnan(power_kw):
            raise ToolError(f"{self.file.series.source}: {column} has no value for {span(start, end)}.")
        return 1000 * float(power_kw / seconds.sum())

    def checks(self) -> list[Callable[[], object]]:
        if not (file := self.file):
            return []
        rows = np.arange(len(file.refresh().starts_s))
        return [partial(self._kw, file, p, rows) for p in self._plants if self._constant_kw(p) is None]


class Meters:
    def __init__(
        self, config: BidderConfig, function: Measurement | None = None, charge: Charge | None = None
    ) -> None:
        self._function, self._charge, self._plants, self.file = function, charge, config.plants, None
        self.recorder: Recorder | None = None  # it has the values of the plants with a link
        if config.measurements and not function:
            names = [f"{plant.name} {column}" for plant in config.plants for column in (*_POWERS, "soc")]
            self.file = SeriesFile(config.measurements, names, config.time_zone)

    @staticmethod
    def _watts(file: SeriesFile, plant: Plant, rows: NDArray[Any]) -> list[NDArray[Any]]:
        most_kw = 2 * plant.power_kw
        return [
            _as_feed_in(plant, file.values(f"{plant.name} {column}", rows, -most_kw, most_kw, "kW") * 1000)
            for column in _POWERS
        ]

    def mean(self, plant: Plant, start: datetime, end: datetime) -> Reading | None:
        """None unless all of the interval is measured."""
        if plant.link and self.recorder:
            return _reading(self.recorder.mean(plant.name, start, end, plant.link.gap_seconds))
        if not self.file:
            values = self._function(plant.name, start, end) if self._function else None
            return _reading(values and tuple(_as_feed_in(plant, value) for value in values))
        rows, seconds = self.file.rows(start, end)
        return _reading(tuple(w @ seconds / seconds.sum() for w in self._watts(self.file, plant, rows)))

    def live(self, plant: Plant, now: datetime) -> tuple[datetime, Reading] | None:
        if plant.link and self.recorder:
            latest = self.recorder.latest(plant.name, now, plant.link.gap_seconds)
            return latest and (latest[0], Reading(*map(round, latest[1])))
        if not self.file:
            return (now, reading) if (reading := self.mean(plant, now, now)) else None
        if newest := self.file.newest([f"{plant.name} {column}" for column in _POWERS], now, LIVE_AGE_S):
            return newest[0], Reading(
                *(round(w[0]) for w in self._watts(self.file, plant, np.array(newest[1:])))
            )
        return None

    def charge(self, battery: Battery, now: datetime) -> tuple[datetime, float]:
        """A state of charge in %, and its time. Unmeasured, it is the set one, `restore_hours` ago."""
        name = f"{battery.name} soc"
        if self._charge and (percent := self._charge(battery.name, now)) is not None:
            return now, percent
        if self.file and self.file.has(name) and (newest := self.file.newest([name], now, CHARGE_AGE_S)):
            return newest[0], self.file.values(name, np.array(newest[1:]), 0, 100, "%")[0]
        return now - timedelta(hours=battery.restore_hours), battery.state_of_charge_percent

    def checks(self) -> list[Callable[[], object]]:
        if not (file := self.file):
            return []
        rows = np.arange(len(file.refresh().starts_s))
        charges = [name for plant in self._plants if file.has(name := f"{plant.name} soc")]
        return [
            *(partial(self._watts, file, plant, rows) for plant in self._plants if not plant.link),
            *(partial(file.values, name, rows, 0, 100, "%") for name in charges),
        ]

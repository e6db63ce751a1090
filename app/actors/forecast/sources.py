"""Each unit's forecast from its own source, before the latest measurement has a say."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from app.actors.errors import ToolError
from app.actors.files import cached
from app.actors.forecast import plants
from app.actors.forecast.config import ForecastConfig
from app.actors.forecast.files import read_powers, read_price_series, read_weather
from app.actors.forecast.load import HISTORY_DAYS, Powers, forecast_24h
from app.actors.forecast.units import Names, Unit, warning
from app.actors.tables import TimeSeries
from app.arrays import Complexes, Floats
from app.formats.dates import QUARTER_S
from app.formats.localtime import moment_of


class Sources:
    """Arrays are steps × units. A file must cover the `needed` times, and may leave `optional` ones NaN."""

    def __init__(
        self,
        config: ForecastConfig,
        units: Sequence[Unit],
        needed: Sequence[datetime],
        optional: Sequence[datetime],
    ) -> None:
        self._config, self._units, self._names = config, list(units), Names(units)
        self._needed, self._times = needed, [*needed, *optional]
        self._optional_s = np.array([moment.timestamp() for moment in optional], np.int64)
        self._index = {unit.id: index for index, unit in enumerate(units)}
        shape = (len(self._times), len(units))
        self.lower_va: Complexes = np.full(shape, [unit.power_va for unit in units], complex)
        self.upper_va = self.lower_va.copy()  # differs for CHP alone
        self.highest_w = np.full(shape, np.inf)
        self.flex_va: dict[int, Complexes] = {}  # of the units in ready fix and flex tables
        self.origins: dict[int, str] = {}
        self.warnings: list[str] = []
        self._add_tables()
        self._add_weather_plants()
        self._add_chp()

    def _values(self, series: TimeSeries, name: str) -> Powers:
        if name not in series.columns:
            raise ToolError(f"{series.source}: there is no column '{name}'.")
        return np.concatenate([series.at(name, self._needed), series.means(name, self._optional_s)])

    def _add(self, index: int, origin: str, power_va: Powers) -> None:
        if index in self.origins:
            unit = self._units[index]
            raise ToolError(
                f"{unit.id} has two forecasts, by {self.origins[index]} and by {origin}. Remove one."
            )
        self.origins[index] = origin
        self.lower_va[:, index] = self.upper_va[:, index] = power_va

    def _table(self, path: Path | None) -> dict[int, Complexes]:
        if not path:
            return {}
        table = cached(read_powers, path, self._config.time_zone, self._units)
        self.warnings += table.warnings
        return {self._index[name]: self._values(table.series, name) for name in table.series.columns}

    def _add_tables(self) -> None:
        config = self._config
        fix_va, self.flex_va = self._table(config.fix), self._table(config.flex)
        for index in sorted(fix_va.keys() ^ self.flex_va.keys())[:1]:
            has, lacks = (config.fix, config.flex) if index in fix_va else (config.flex, config.fix)
            raise ToolError(f"{lacks}: there is no column for {self._units[index].id}, which {has} has.")
        for path, table in ((config.fix, fix_va), (config.injections, self._table(config.injections))):
            for index, power_va in table.items():
                self._add(index, str(path), power_va)

    def _add_plant(
        self, name: str, origin: str, least_w: Floats, most_w: Floats, highest_w: Floats | float
    ) -> None:
        unit = self._names.find(name, f"{origin}: unit")
        if unit.is_load:
            raise ToolError(f"{origin}: unit: '{name}' is a load, not a plant.")
        index = self._index[unit.id]
        self._add(index, origin, least_w * unit.va_per_w)
        self.upper_va[:, index], self.highest_w[:, index] = most_w * unit.va_per_w, highest_w

    def _weather(self, own: Path | None) -> TimeSeries:
        path = own or self._config.weather
        assert path, "the configuration checks this"
        return cached(read_weather, path, self._config.time_zone)

    def _add_weather_plants(self) -> None:
        for number, park in enumerate(self._config.wind, 1):
            speed_m_s = self._values(self._weather(park.weather), "wind_m_s")
            curve_w = [kw * 1e3 for kw in park.curve_kw]
            power_w = plants.wind_power_w(speed_m_s, park.curve_m_s, curve_w, park.turbines, park.cut_out_m_s)
            self._add_plant(
                park.unit, f"forecast.wind {number}", power_w, power_w, max(curve_w) * park.turbines
            )
        for number, pv in enumerate(self._config.pv, 1):
            weather = self._weather(pv.weather)
            settings = pv.model_dump(exclude={"unit", "weather", "peak_kw", "inverter_kw"})
            if "temperature_c" in weather.columns:
                settings["temperature_c"] = self._values(weather, "temperature_c")
            power_w = plants.pv_power_w(
                self._times,
                self._values(weather, "irradiance_w_m2"),
                peak_w=pv.peak_kw * 1e3,
                inverter_w=pv.inverter_kw * 1e3,
                **settings,
            )
            by_day_w = (power_w > 0) * pv.inverter_kw * 1e3
            self._add_plant(pv.unit, f"forecast.pv {number}", power_w, power_w, by_day_w)

    def _add_chp(self) -> None:
        config = self._config
        if not (config.chp and config.prices):
            return
        series, warnings = cached(read_price_series, config.prices, config.time_zone, config.price_area)
        self.warnings += warnings
        prices = self._values(series, "price")
        for number, chp in enumerate(config.chp, 1):
            power_w = chp.power_kw * 1e3
            least_w, most_w = plants.chp_range_w(prices, power_w, chp.cost_eur_per_mwh, chp.minimum_percent)
            self._add_plant(chp.unit, f"forecast.chp {number}", least_w, most_w, power_w)

    def add_history(self, measurements: TimeSeries, now: datetime, latest_va: Complexes) -> list[int]:
        """Forecasts the measured units that have no other source, and says which they are."""
        config, units = self._config, self._units
        rest = [
            at for at, unit in enumerate(units) if unit.id in measurements.columns and at not in self.origins
        ]
        rest = [at for at in rest if not np.isnan(latest_va[at])]
        if not rest:
            return []
        end = int(now.timestamp()) // QUARTER_S
        first = max(end - (HISTORY_DAYS + 2) * 96, int(measurements.starts_s[0]) // QUARTER_S)
        starts_s = np.arange(first, end) * QUARTER_S
        history = np.column_stack([measurements.means(units[at].id, starts_s) for at in rest])
        forecast = forecast_24h(
            history, moment_of(first), self._times, config.calendar, config.half_life_days
        )
        for at, power_va in zip(rest, np.where(np.isnan(forecast), latest_va[rest], forecast).T, strict=True):
            self._add(at, measurements.source, power_va)
        short = [units[at].id for at, gaps in zip(rest, np.isnan(forecast).T, strict=True) if gaps.any()]
        self.warnings += warning("The last measurement stands in where no earlier day has one", short)
        others = [units[at].id for at in rest if not units[at].is_load]
        self.warnings += warning("Forecast from earlier days like a load, whatever the weather", others)
        return rest

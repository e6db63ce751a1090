"""A day's true injections, forecasts of them with seeded errors, and what the plants really do."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime

import numpy as np

from app.actors.forecast.cases import fix_and_flex
from app.actors.forecast.injections import Forecast, Measured
from app.actors.grid import Grid
from app.actors.vnb.config import LimitsConfig
from app.arrays import Complexes, Floats
from app.formats.model import QUARTER_HOUR
from app.simulation.dataset import read_days

# SimBench's planning band for medium voltage, and a fifth of the lines' current kept for switching.
LIMITS = LimitsConfig(lower_pu=0.965, upper_pu=1.055, current_percent=80)
COUPLING_NODE, NEIGHBOUR_NODES = 53, (69, 70)  # a spur with a wind park belongs to the neighbour
ERROR_SHARE = 0.10  # the standard deviation of a forecast's error
_MEMORY = 0.9  # the errors' correlation from one quarter hour to the next


class Scenario:
    def __init__(self, day: date, seed: int) -> None:
        days = read_days(day)
        self.times, self.units, self.free_va = days.times, days.units, days.power_va
        self.place = {unit.id: i for i, unit in enumerate(self.units)}
        self.change_w = np.zeros(self.free_va.shape)  # what the plants have changed against `free_va`
        plants = np.array([unit.id.startswith("sgen") for unit in self.units])
        rated_w = np.array([unit.power_va.real for unit in self.units])
        self.lowest_w, self.highest_w = np.where(plants, 0, -np.inf), np.where(plants, rated_w, np.inf)
        rng = np.random.default_rng(seed)
        self.vnb_va, self.bidders_va = self._forecast(rng), self._forecast(rng)

    def _forecast(self, rng: np.random.Generator) -> Complexes:
        """Units with the same profile have the same weather, and so the same error."""
        profiles, profile_of = np.unique([unit.profile for unit in self.units], return_inverse=True)
        errors = rng.normal(0, ERROR_SHARE, (len(self.times), len(profiles)))
        for step in range(1, len(errors)):
            errors[step] = _MEMORY * errors[step - 1] + (1 - _MEMORY**2) ** 0.5 * errors[step]
        power_va = self.free_va * (1 + errors[:, profile_of])
        return np.clip(power_va.real, self.lowest_w, self.highest_w) + 1j * power_va.imag

    def step(self, moment: datetime) -> int | None:
        """None outside the day."""
        step = (moment - self.times[0]) // QUARTER_HOUR
        return step if 0 <= step < len(self.times) else None

    def at(self, values: Complexes | Floats, moment: datetime) -> Complexes:
        """Outside the day everything is off."""
        step = self.step(moment)
        return np.zeros(len(self.units), complex) if step is None else values[step] + 0j

    def obey(self, moment: datetime, setpoints_w: Mapping[str, int]) -> None:
        """A plant cannot curtail more than it has."""
        if (step := self.step(moment)) is not None:
            own = [self.place[unit_id] for unit_id in setpoints_w]
            self.change_w[step, own] = np.maximum(
                [*setpoints_w.values()], -self.free_va[step, own].real.clip(0)
            )


class Sensors:
    """The scenario as the operator of a grid knows it, in place of its files."""

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self._scenario, self._own = scenario, [scenario.place[unit.id] for unit in grid.units]

    def forecast(self, times: Sequence[datetime], now: datetime, ordered_va: Complexes) -> Forecast:
        """The gap is taken from the possible feed-in, which no order changes."""
        day = self._scenario
        fix_va, flex_va = fix_and_flex(
            np.array([day.at(day.vnb_va, time) for time in times]),
            day.at(day.free_va, now) - day.at(day.vnb_va, now),
            lowest_w=day.lowest_w,
            highest_w=day.highest_w,
        )
        inside = np.array([[day.step(time) is not None] for time in times])
        return Forecast((fix_va * inside)[:, self._own], (flex_va * inside)[:, self._own], [])

    def measured(self, now: datetime) -> Measured:
        day = self._scenario
        power_va = (day.at(day.free_va, now) + day.at(day.change_w, now))[self._own]
        return Measured(power_va, np.zeros(len(power_va)), [], is_live=True)

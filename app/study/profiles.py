"""Each unit's power in each quarter hour of the study."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.actors.errors import ToolError
from app.actors.grid import Grid
from app.arrays import Complexes, Floats, Ints
from app.formats.dates import QUARTER_S

MAX_DAYS = 5 * 366


@dataclass(frozen=True)
class Period:
    """The days that were asked for. An end that is not given is that of the data."""

    zone: ZoneInfo
    first_day: date | None = None
    last_day: date | None = None

    def midnight_s(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp())

    def day_of(self, instant_s: int) -> date:
        return datetime.fromtimestamp(int(instant_s), self.zone).date()

    def starts_s(self, source: str, first_s: int, end_s: int) -> Ints:
        """The starts of its quarter hours, within data that runs from `first_s` to `end_s`."""
        first, last = self.day_of(first_s), self.day_of(end_s - 1)
        for day in (self.first_day, self.last_day):
            if day and not first <= day <= last:
                raise ToolError(f"{source}: the profiles run from {first} to {last}, and do not have {day}.")
        if self.first_day:
            first_s = max(first_s, self.midnight_s(self.first_day))
        if self.last_day:
            end_s = min(end_s, self.midnight_s(self.last_day + timedelta(1)))
        if end_s - first_s > MAX_DAYS * 86_400:
            raise ToolError(
                f"{source}: a study takes up to {MAX_DAYS:,} days. Choose them with --from and --to."
            )
        starts_s = np.arange(-(-first_s // QUARTER_S), end_s // QUARTER_S) * QUARTER_S
        if not len(starts_s):
            raise ToolError(f"{source}: the profiles do not hold one whole quarter hour.")
        return starts_s


@dataclass(frozen=True)
class Profiles:
    """A unit's P is one of the shapes times the real part of its size; its Q is one times the imaginary."""

    origin: str  # for the report, such as "the grid file's own profiles"
    starts_s: Ints
    shapes: Floats  # steps × shapes
    p_shapes: Ints  # by unit
    q_shapes: Ints
    sizes_va: Complexes
    warnings: list[str] = field(default_factory=list)

    def power_va(self, steps: Ints) -> Complexes:
        """Steps × units, in generator sign."""
        shapes = self.shapes[steps]
        return shapes[:, self.p_shapes] * self.sizes_va.real + 1j * (
            shapes[:, self.q_shapes] * self.sizes_va.imag
        )

    def grown(self, factors: Floats) -> "Profiles":
        return replace(self, sizes_va=self.sizes_va * factors)

    def largest_w(self) -> Floats:
        return abs(self.shapes).max(axis=0)[self.p_shapes] * abs(self.sizes_va.real)

    def net_w(self) -> Floats:
        """By step: all feed-in less all load."""
        return self.shapes @ np.bincount(self.p_shapes, self.sizes_va.real, self.shapes.shape[1])


class Collector:
    """Gathers the units' shapes. A unit that gets none keeps the grid file's power."""

    def __init__(self, grid: Grid, starts_s: Ints) -> None:
        self._starts_s = starts_s
        self._places: dict[object, int] = {None: 0}
        self._shapes = [np.ones(len(starts_s))]
        self.p_shapes, self.q_shapes = np.zeros((2, len(grid.units)), np.int64)
        self.sizes_va = grid.injections_va

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __getitem__(self, name: object) -> int:
        return self._places[name]

    def add(self, name: object, values: Floats) -> int:
        self._places[name] = len(self._shapes)
        self._shapes.append(values)
        return self._places[name]

    def profiles(self, origin: str, warnings: Sequence[str] = ()) -> Profiles:
        shapes = np.column_stack(self._shapes)
        return Profiles(
            origin, self._starts_s, shapes, self.p_shapes, self.q_shapes, self.sizes_va, [*warnings]
        )

"""The limits that a grid is held to: a voltage band at each bus, and a current in each branch."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from app.actors.errors import ToolError
from app.actors.grid.model import Grid
from app.arrays import Floats

LimitName = Literal["lower_pu", "upper_pu", "current_percent"]


@dataclass(frozen=True)
class Level:
    """A voltage level's own band. A side that is None is the same as elsewhere."""

    kv: float
    lower_pu: float | None = None
    upper_pu: float | None = None


class Bounds(NamedTuple):
    lower_pu: Floats  # of each of `grid.banded`
    upper_pu: Floats
    current_percent: Floats  # of each of `grid.branches`


@dataclass(frozen=True)
class Limits:
    lower_pu: float = 0.95
    upper_pu: float = 1.05
    current_percent: float = 100  # of the thermal current
    watch_share: float = 0.8  # of its limit, from which a branch is reported as watched
    levels: tuple[Level, ...] = ()
    from_file: frozenset[LimitName] = frozenset()  # where the grid file has one of these, its value counts
    margin_pu: float = 0  # by which every limit is drawn in
    margin_percent: float = 0

    def __post_init__(self) -> None:
        if not 0 < self.lower_pu < self.upper_pu < 2:
            raise ToolError(f"The voltage band {self.lower_pu} to {self.upper_pu} is not a band in pu.")
        if not 0 < self.current_percent < np.inf:
            raise ToolError(f"The current limit is {self.current_percent} %, but must be above 0.")
        if not 0 <= self.watch_share <= 1:
            raise ToolError(f"The share from which a line is watched is {self.watch_share}, not 0 to 1.")

    def of(self, grid: Grid) -> Bounds:
        return _bounds(self, grid)


def _band_side(limits: Limits, grid: Grid, name: LimitName, in_file: Floats) -> Floats:
    """A level's own value counts first, then the file's, then the general one."""
    side = np.full(len(grid.banded), getattr(limits, name), float)
    if name in limits.from_file:
        side = np.where(np.isnan(in_file), side, in_file)
    for level in limits.levels:
        at_level = np.isclose(grid.rated_v[grid.banded], level.kv * 1000)
        if not at_level.any():
            known = ", ".join(f"{volts / 1000:g}" for volts in np.unique(grid.rated_v[grid.banded]))
            raise ToolError(
                f"The limits name the level {level.kv:g} kV, but the grid's levels are {known} kV."
            )
        if (value := getattr(level, name)) is not None:
            side[at_level] = value
    return side


@lru_cache(maxsize=32)
def _bounds(limits: Limits, grid: Grid) -> Bounds:
    in_file = np.array([grid.file_bands_pu.get(node, (np.nan, np.nan)) for node in grid.banded.tolist()])
    lower_pu = _band_side(limits, grid, "lower_pu", in_file[:, 0])
    upper_pu = _band_side(limits, grid, "upper_pu", in_file[:, 1])
    for i in np.flatnonzero(lower_pu > upper_pu)[:1]:
        raise ToolError(
            f"Bus {grid.names[grid.banded[i]]} would have the band {lower_pu[i]:g} to {upper_pu[i]:g} pu. "
            "Set both lower_pu and upper_pu under [limits]."
        )
    percents = np.full(len(grid.branches), limits.current_percent, float)
    if "current_percent" in limits.from_file:
        percents[:] = [branch.most_percent or limits.current_percent for branch in grid.branches]
    return Bounds(lower_pu + limits.margin_pu, upper_pu - limits.margin_pu, percents - limits.margin_percent)

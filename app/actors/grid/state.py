"""The state forecast: both forecasts' power flows, the tap positions and the traffic light."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from app.actors.errors import ToolError
from app.actors.grid.flow import Changes, Flow, Limits, Violation, by_node, power_flow
from app.actors.grid.model import Grid, Taps
from app.actors.grid.taps import cure, positions
from app.arrays import Floats

FIX, FLEX = 0, 1


class Light(StrEnum):
    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"


@dataclass(frozen=True, eq=False, repr=False)
class State:
    grid: Grid
    limits: Limits
    flows: tuple[Flow, ...]  # per step, with the rows FIX and FLEX
    taps: tuple[Taps, ...]  # per step
    excess: Floats  # steps × forecasts × limits

    @property
    def congested(self) -> list[int]:
        """The steps with a violation that can be reported."""
        return np.flatnonzero(self.excess.max(axis=(1, 2)) > 0).tolist()

    @property
    def diverged(self) -> list[int]:
        """The steps in which a forecast's power flow does not converge."""
        return np.flatnonzero(np.isnan(self.excess[:, :, 0]).any(axis=1)).tolist()

    def reported(self, step: int) -> int:
        """The flex forecast, unless only the fix forecast has a violation."""
        fix, flex = self.excess[step].max(axis=1)
        if np.isnan(fix + flex):
            raise ToolError(f"The power flow of step {step} does not converge.")
        return FIX if flex <= 0 < fix else FLEX

    def violations(self, step: int) -> list[Violation]:
        return self.flows[step].violations(self.limits, self.reported(step))

    def light(self, step: int, in_time: bool) -> Light:
        """`in_time`: there is still time to tender. A step that does not converge is red."""
        if (worst := self.excess[step].max()) <= 0:
            return Light.GREEN
        return Light.YELLOW if in_time and worst > 0 else Light.RED


def forecast_state(
    grid: Grid,
    limits: Limits,
    fix_va: ArrayLike,
    flex_va: ArrayLike | None = None,
    changes: Changes = (),
    taps: Taps | None = None,
    move_taps: bool = True,
) -> State:
    """Both forecasts are steps × `grid.units`. Every step starts from `taps`, by default the file's."""
    forecasts = [
        np.atleast_2d(np.asarray(powers_va, complex))
        for powers_va in (fix_va, flex_va)
        if powers_va is not None
    ]
    if (shape := forecasts[0].shape) != forecasts[-1].shape:
        raise ToolError(f"The fix forecast has the shape {shape}, the flex forecast {forecasts[-1].shape}.")
    extra_va = by_node(grid, changes, shape[0])
    extra = {grid.names[node]: extra_va[:, node] for node in np.flatnonzero(extra_va.any(axis=0))}
    start = positions(grid, taps)
    solved = [power_flow(grid, forecast, extra, start) for forecast in forecasts]
    fix, flex = solved[0], solved[-1]
    feeds_va = np.stack([fix.feeds_va, flex.feeds_va], axis=1)
    voltage_pu = np.stack([fix.voltage_pu, flex.voltage_pu], axis=1)
    flows = [Flow(fix.circuit, *solution) for solution in zip(feeds_va, voltage_pu, strict=True)]
    excess, chosen = np.stack([fix.excess(limits), flex.excess(limits)], axis=1), [start] * len(flows)
    if move_taps and flows:
        cure(limits, flows, excess, chosen)
    return State(grid, limits, tuple(flows), tuple(chosen), excess)

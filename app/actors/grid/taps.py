"""Whether the substations' tap changers alone cure a step."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from app.actors.grid.circuit import circuit_of
from app.actors.grid.flow import CURRENT_WEIGHT, Flow, Limits, power_flow
from app.actors.grid.model import Grid, Taps, islands
from app.arrays import Flags, Floats

_HOPE = 1.3  # how much more than in proportion a spread or a current may fall as the voltage moves


@dataclass(frozen=True)
class Substation:
    """Tap changers that feed the same part of the cell, and so move together."""

    raising: dict[str, int]  # the step of each that raises the cell's voltage
    nodes: Flags  # of the banded nodes
    branches: Flags

    def moved(self, grid: Grid, taps: Taps, direction: int) -> dict[str, int] | None:
        moved = dict(taps)
        for name, step in self.raising.items():
            moved[name] += direction * step
            if not grid.tap_changers[name].lowest <= moved[name] <= grid.tap_changers[name].highest:
                return None
        return moved

    def worst(self, excess: Floats) -> Floats:
        """From cases × forecasts × limits: the largest excess above, below and in current, as 3 × cases."""
        over, under, current = np.split(excess.max(axis=1), [len(self.nodes), 2 * len(self.nodes)], axis=1)
        parts = over[:, self.nodes], under[:, self.nodes], current[:, self.branches]
        return np.array([part.max(axis=1, initial=-np.inf) for part in parts])


@lru_cache(maxsize=16)
def substations(grid: Grid) -> list[Substation]:
    ends: dict[str, set[int]] = defaultdict(set)
    for branch in grid.branches:
        if (name := branch.transformer_id or "") in grid.tap_changers and grid.tap_changers[name].on_load:
            ends[name] |= {branch.start, branch.end}
    in_cell = set(grid.cell_nodes.tolist())
    fed = {
        name: min(nodes & in_cell)
        for name, nodes in ends.items()
        if nodes & in_cell and grid.rated_v[list(nodes)].max() > grid.cell_v * 1.01
    }
    area = islands(len(grid.names), grid.ends[:, [b.transformer_id not in fed for b in grid.branches]])
    branch_area = area[[fed.get(branch.transformer_id or "", branch.end) for branch in grid.branches]]
    raising: dict[int, dict[str, int]] = defaultdict(dict)
    idle = np.zeros(len(grid.units))
    for name, node in fed.items():
        changer = grid.tap_changers[name]
        if changer.highest - changer.lowest >= 1:
            low = min(max(round(changer.position), int(changer.lowest)), int(changer.highest) - 1)
            first, second = (power_flow(grid, idle, taps={name: low + k}).voltage_pu[0, node] for k in (0, 1))
            raising[area[node]][name] = 1 if abs(second) > abs(first) else -1
    return [
        Substation(tap_steps, area[grid.banded] == key, branch_area == key)
        for key, tap_steps in raising.items()
    ]


def positions(grid: Grid, taps: Taps | None) -> dict[str, int]:
    """These taps, and the file's for the substations' other tap changers."""
    names = [name for substation in substations(grid) for name in substation.raising]
    return {name: round(grid.tap_changers[name].position) for name in names} | dict(taps or {})


def cure(limits: Limits, flows: list[Flow], excess: Floats, taps: list[dict[str, int]]) -> None:
    """Moves each substation to the nearest position that frees its part of the cell in all forecasts.

    Per step, `flows` has the forecasts' flow and `excess` theirs. All three are changed in place.
    """
    grid = flows[0].circuit.grid
    bounds = limits.of(grid)
    width, most_percent = (bounds.upper_pu - bounds.lower_pu).max(), bounds.current_percent.max(initial=0)
    for substation in substations(grid):
        over, under, current = substation.worst(excess)
        # Only a higher voltage lowers a current, and no position makes the voltages' spread much narrower.
        current_room = np.maximum(-over, 0) * _HOPE * CURRENT_WEIGHT * most_percent / 100
        hopeful = (over + under < (_HOPE - 1) * width) & (current <= current_room + 0.002)
        trials = {
            step: (taps[step], -1 if over[step] > 0 else 1)
            for step in np.flatnonzero(hopeful & (np.max([over, under, current], axis=0) > 0)).tolist()
            if min(over[step], under[step]) <= 0
        }
        while trials:
            batches = defaultdict(list)
            for step, (tried, direction) in trials.items():
                if moved := substation.moved(grid, tried, direction):
                    batches[tuple(moved.items()), direction].append(step)
            trials = {}
            for (items, direction), steps in batches.items():
                feeds_va = np.vstack([flows[step].feeds_va for step in steps])
                flow = Flow.solve(circuit_of(grid, dict(items)), feeds_va)
                found = flow.excess(limits).reshape(len(steps), *excess.shape[1:])
                worst = substation.worst(found)
                for i, step in enumerate(steps):
                    if worst[:, i].max() <= 0:
                        flows[step] = flow.only(slice(i * found.shape[1], (i + 1) * found.shape[1]))
                        excess[step], taps[step] = found[i], dict(items)
                    elif worst[0 if direction > 0 else 1, i] <= 0:  # the band's other side is not reached yet
                        trials[step] = dict(items), direction

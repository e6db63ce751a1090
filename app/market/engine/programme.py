"""A mixed-integer linear programme over shares from 0 to 1, solved by HiGHS within a limit of work.

Work is counted in the solver's steps and never by the clock, so every machine gets the same answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from app.arrays import Flags, Floats, Ints

SCALE = 1e2  # of rows and objectives, so that the solver's absolute tolerances are below ours
_NODE_STEPS = 30  # a node of branch and bound counts as so many simplex steps
_MOST_FACTORS = 40_000  # in the open choices' columns; the solver's first node takes longer with more
_ROUNDING_STEPS = 2  # by how many steps rounding may move a share
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 1e-8,
    "mip_allow_restart": False,
}
_Status = highspy.HighsModelStatus


@dataclass
class Work:
    """What is left of an allowance of work. A unit takes about a millisecond."""

    units: float

    def spend(self, units: float) -> None:
        self.units -= units


@dataclass(frozen=True)
class Effort:
    """How hard one solve tries."""

    most_choices: int  # with more whole-or-nothing columns than this, only the most doubtful stay open
    most_nodes: int  # of branch and bound
    gap: float  # it stops at this share above its lower bound


@dataclass(frozen=True)
class Solution:
    values: Floats | None  # None: it found none
    proven: bool  # no better one exists; or, without values, none at all


@dataclass(frozen=True)
class Programme:
    """Minimise cost · x, with least ≤ matrix · x, and 0 ≤ x ≤ upper."""

    cost: Floats
    matrix: Any
    least: Floats
    upper: Floats
    whole: Flags  # these columns take whole numbers
    settled_cost: float = 0  # of columns that were taken out; the gap is a share of the whole cost

    def run(self, work: Work, effort: Effort | None = None) -> tuple[Solution, Floats]:
        """The solution and the reduced costs. Without an effort, no column needs to be whole."""
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        options, per_step = dict(_OPTIONS), 0.1 + self.matrix.nnz / 7e5
        if effort:
            affordable = max(int(work.units / (per_step * _NODE_STEPS)), 1)
            options |= {"mip_rel_gap": effort.gap, "mip_max_nodes": min(effort.most_nodes, affordable)}
        else:
            options |= {"presolve": "off"}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        matrix, count, none = sparse.csr_array(self.matrix), len(self.cost), np.zeros(0, np.int32)
        highs.addCols(count, self.cost, np.zeros(count), self.upper, 0, none, none, np.zeros(0))
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        most = np.full(len(self.least), np.inf)
        highs.addRows(len(most), self.least, most, matrix.nnz, starts, columns, matrix.data)
        highs.changeObjectiveOffset(self.settled_cost)
        if effort:
            highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), self.whole.astype(np.uint8))
        highs.run()
        if highs.getModelStatus() == _Status.kSolveError:  # undoing the presolve has broken a tolerance
            highs.setOptionValue("presolve", "off")
            highs.clearSolver()
            highs.run()
        status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        steps = max(info.simplex_iteration_count, 0) + _NODE_STEPS * max(info.mip_node_count, 0)
        work.spend((5 if effort else 1) + (steps + 10) * per_step)
        values = np.array(found.col_value) if info.primal_solution_status == 2 else None
        is_tight = not (effort and self.whole.any()) or info.mip_gap <= 1e-6 or effort.gap <= 1e-6
        proven = status == _Status.kInfeasible or (status == _Status.kOptimal and is_tight)
        return Solution(values, proven), np.array(found.col_dual)

    def around(self, values: Floats, free: Flags, step: Floats, upper: Floats, whole: Flags) -> "Programme":
        """The programme in y, where x = values + step · y in the free columns, and the others stay."""
        matrix = sparse.csc_array(self.matrix)[:, free] @ sparse.diags_array(step[free])
        least = self.least - self.matrix @ values
        return Programme(
            (self.cost * step)[free], matrix, least, upper[free], whole[free], float(self.cost @ values)
        )


def row_size(bound: float, factors: Floats) -> float:
    """What to divide a row by. Its factors must stay small enough for the tolerances to be reachable."""
    return max(abs(bound), 0.01 * np.abs(factors).max(), 1e-200) / SCALE


class Builder:
    """Collects columns and rows. A column with several steps is a share that comes in so many equal parts."""

    def __init__(self) -> None:
        self.upper: list[float] = []
        self.steps: list[int] = []  # 0 for a column that can take any value
        self._rows: list[tuple[Ints, Floats, float]] = []

    def columns(self, upper: Sequence[float], steps: Sequence[int]) -> Ints:
        self.upper += upper
        self.steps += steps
        return np.arange(len(self.upper) - len(upper), len(self.upper))

    def at_least(
        self, columns: Sequence[int] | Ints, factors: Sequence[float] | Floats, least: float
    ) -> None:
        own = np.asarray(factors, float)
        self._rows.append((np.asarray(columns, np.int64)[own != 0], own[own != 0], least))

    def at_most(self, columns: Sequence[int] | Ints, factors: Sequence[float] | Floats, most: float) -> None:
        """For factors that are not negative. The row is left out if it can never bind."""
        own = np.asarray(factors, float)
        if own @ np.array([self.upper[c] if f else 0 for c, f in zip(columns, own, strict=True)]) > most:
            size = row_size(most, own)
            self.at_least(columns, -own / size, -most / size)

    def programme(self, cost: Floats) -> Programme:
        self._rows = self._rows or [(np.zeros(0, np.int64), np.zeros(0), 0)]
        columns, factors, least = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        shape = len(least), len(self.upper)
        matrix = sparse.csr_array((np.concatenate(factors), np.concatenate(columns), starts), shape)
        return Programme(cost, matrix, np.array(least), np.array(self.upper), np.array(self.steps) == 1)


def _core(programme: Programme, guide: Floats, work: Work, effort: Effort) -> Solution:
    """For a large programme: solve it in fractions, and keep open only the choices that were closest."""
    relaxed, reduced_costs = replace(programme, cost=programme.cost + guide).run(work)
    if relaxed.values is None:
        return relaxed
    fractional = np.abs(relaxed.values - relaxed.values.round()) > 1e-7
    choices = np.flatnonzero(programme.whole & (programme.upper > 0) & ~fractional)
    closest = choices[np.argsort(np.abs(reduced_costs[choices]), kind="stable")[: effort.most_choices]]
    free = fractional | ~programme.whole
    free[closest] = True
    values = np.where(free, 0, relaxed.values.round())
    core = programme.around(values, free, np.ones(len(free)), programme.upper, programme.whole)
    if (found := core.run(work, effort)[0].values) is None:
        return Solution(None, False)
    values[free] = found
    return Solution(values, False)


def _in_whole_steps(programme: Programme, values: Floats, steps: Ints, work: Work, effort: Effort) -> Floats:
    """Move each share that lies between two steps to a step nearby, so that the rows still hold."""
    units = values * steps
    between = (steps > 1) & (np.abs(units - units.round()) > 1e-4)
    step = 1 / np.maximum(steps, 1)
    nearest = np.where(steps > 0, units.round() * step, values)
    if not between.any():
        return nearest
    movable = (steps > 1) & (units > 1e-4)
    lowest = np.maximum(np.floor(units) - _ROUNDING_STEPS + 1, 0)
    start = np.where(movable, lowest * step, np.where(steps > 0, nearest, 0))
    upper = np.where(movable, np.minimum(2 * _ROUNDING_STEPS - 1, steps - lowest), programme.upper)
    free = movable | (steps == 0)
    if (found := programme.around(start, free, step, upper, movable).run(work, effort)[0].values) is None:
        return nearest
    start[free] += found * step[free]
    return start


def solve(programme: Programme, steps: Ints, guide: Floats, work: Work, effort: Effort) -> Solution:
    """`guide` is a small further cost, which breaks ties when a large programme is cut down."""
    choices = np.count_nonzero(programme.whole & (programme.upper > 0))
    most = min(effort.most_choices, max(40, _MOST_FACTORS * choices // max(programme.matrix.nnz, 1)))
    if choices > most:
        effort = replace(effort, most_choices=int(most))
        solution = _core(programme, guide, work, effort)
    else:
        solution = programme.run(work, effort)[0]
    if solution.values is None:
        return solution
    return Solution(_in_whole_steps(programme, solution.values, steps, work, effort), solution.proven)

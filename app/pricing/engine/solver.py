"""HiGHS, called directly: scipy's wrapper costs a fifth of the time, and cannot start from a solution."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from app import interruption
from app.arrays import Floats

OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 0,
}


class OutOfTime(TimeoutError):
    """The solver reached its time limit."""


class Solver:
    """Minimises cost · x with least ≤ x ≤ most, and limits on matrix · x."""

    def __init__(
        self, cost: Floats, least: Floats, most: Floats, matrix: Any, seconds: float = np.inf
    ) -> None:
        matrix = sparse.csc_array(matrix)
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (
            OPTIONS | {"time_limit": float(seconds), "dual_feasibility_tolerance": 1e-9}
        ).items():
            self._highs.setOptionValue(name, value)
        if work := interruption.current.get():
            work.has_reached_solver = True
            self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(work.is_abandoned))
        self._rows = np.arange(matrix.shape[0], dtype=np.int32)
        zeros, none = np.zeros(len(self._rows)), self._rows[:0]
        self._highs.addRows(len(zeros), zeros, zeros, 0, none, none, zeros[:0])
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addCols(len(cost), cost, least, most, matrix.nnz, starts, rows, matrix.data)

    def solve(self, lower: Floats, upper: Floats) -> Floats:
        """A second call starts from the first one's solution."""
        self._highs.changeRowsBounds(len(self._rows), self._rows, lower, np.ascontiguousarray(upper))
        self._highs.run()
        interruption.stop_if_abandoned()
        if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTime
        if status != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(f"The solver ended with {status}.")
        return np.array(self._highs.getSolution().col_value)

"""The power flow of a grid in which generators hold the voltage at their nodes.

power-grid-model computes given powers only. So this is Newton-Raphson in polar form, a step at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from app.actors.grid.model import Grid
from app.arrays import Complexes, Floats, Ints

# The power that the units feed in at each node at these voltage magnitudes, and its derivative by them.
Injected = Callable[[Floats], tuple[Complexes, Complexes]]
_MOST_ITERATIONS = 30
_CLOSE_PU = 1e-9  # of the last correction


class RegulatedFlow:
    def __init__(self, grid: Grid, admittance_va: Any, series_va: Complexes, ratio: Complexes) -> None:
        self._grid, self._admittance_va = grid, csr_array(admittance_va)
        self._free = np.setdiff1d(np.arange(len(grid.names)), list(grid.slacks))
        self._nodes = np.array(list(grid.regulators), np.int64)
        self._wanted_pu, self._least_var, self._most_var = np.array(list(grid.regulators.values())).T
        # A branch's reactance can be negative, or 0.
        self._susceptance_va = abs(series_va) * np.where(series_va.imag > 0, -1, 1)
        self._shifts = np.angle(ratio)

    def _start(self, power_w: Floats) -> Complexes:
        """The angles of a DC power flow, which knows the transformers' phase shifts."""
        grid, (start, end), count = self._grid, self._grid.ends, len(self._shifts)
        branches, signs = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
        incidence = csr_array((signs, (branches, np.concatenate([start, end]))), (count, len(power_w)))
        weighted = incidence.T @ diags_array(self._susceptance_va)
        matrix, angles, sizes = (weighted @ incidence).tocsr(), np.zeros(len(power_w)), np.ones(len(power_w))
        slacks, slacks_pu = list(grid.slacks), np.array(list(grid.slacks.values()))
        angles[slacks], sizes[slacks], sizes[self._nodes] = (
            np.angle(slacks_pu),
            abs(slacks_pu),
            self._wanted_pu,
        )
        rest = power_w + weighted @ self._shifts - matrix @ angles
        angles[self._free] = splu(matrix[self._free][:, self._free].tocsc()).solve(rest[self._free])
        return sizes * np.exp(1j * angles)

    def taken_va(self, voltage: Complexes) -> Complexes:
        """What the grid takes from each node. `voltage` has the nodes in its last axis."""
        return voltage * (self._admittance_va @ voltage.T).T.conj()

    def _jacobian(self, voltage: Complexes, rise_va: Complexes, loose: Ints) -> Any:
        """Factorised. Its rows are P at the free nodes and Q at the `loose` ones, which hold no voltage."""
        y, current = self._admittance_va, self._admittance_va @ voltage
        by_node, direction = diags_array(voltage), voltage / abs(voltage)
        by_angle = (1j * by_node @ (diags_array(current) - y @ by_node).conj()).tocsr()
        by_size = by_node @ (y @ diags_array(direction)).conj() + diags_array(
            current.conj() * direction - rise_va
        )
        by_size, free = by_size.tocsr(), self._free
        blocks = [
            [by_angle[free][:, free].real, by_size[free][:, loose].real],
            [by_angle[loose][:, free].imag, by_size[loose][:, loose].imag],
        ]
        return splu(block_array(blocks, format="csc"))

    def _iterate(
        self, voltage: Complexes, injected: Injected, fixed_var: Floats, holding: Ints
    ) -> Complexes | None:
        free, loose = self._free, np.setdiff1d(self._free, holding)
        angles, sizes = np.angle(voltage), np.abs(voltage).astype(np.float64)
        for _ in range(_MOST_ITERATIONS):
            power_va, rise_va = injected(sizes)
            gap_va = power_va + 1j * fixed_var - self.taken_va(voltage)
            step = self._jacobian(voltage, rise_va, loose).solve(
                np.concatenate([gap_va.real[free], gap_va.imag[loose]])
            )
            angles[free] += step[: len(free)]
            sizes[loose] += step[len(free) :]
            if not 0 < sizes.min() <= sizes.max() < 10:
                return None
            voltage = sizes * np.exp(1j * angles)
            if abs(step).max() < _CLOSE_PU:
                return voltage
        return None

    def solve(self, injected: Injected) -> Complexes:
        """NaN if it does not converge. A generator that reaches a reactive limit stays at that limit."""
        size = len(self._grid.names)
        fixed_var, holds = np.zeros(size), np.ones(len(self._nodes), bool)
        try:
            voltage = self._start(injected(np.ones(size))[0].real)
            while (found := self._iterate(voltage, injected, fixed_var, self._nodes[holds])) is not None:
                voltage = found
                needed_var = (self.taken_va(voltage) - injected(np.abs(voltage))[0]).imag[self._nodes]
                possible_var = needed_var.clip(self._least_var, self._most_var)
                if not (at_limit := holds & (possible_var != needed_var)).any():
                    return voltage
                fixed_var[self._nodes[at_limit]], holds = possible_var[at_limit], holds & ~at_limit
        except RuntimeError:  # a singular matrix
            pass
        return np.full(size, np.nan, complex)

    def slopes(self, voltage: Complexes, rise_va: Complexes, weights: Complexes) -> Complexes:
        """How each row's Re(weights · ΔU) grows per W (real part) and per var at each node."""
        holding = self._nodes[abs(abs(voltage[self._nodes]) - self._wanted_pu) < _CLOSE_PU]
        free, loose = self._free, np.setdiff1d(self._free, holding)
        by_angle, by_size = (1j * weights * voltage).real, (weights * voltage / abs(voltage)).real
        gradients = np.hstack([by_angle[:, free], by_size[:, loose]])
        found = self._jacobian(voltage, rise_va, loose).solve(np.ascontiguousarray(gradients.T), "T").T
        slopes = np.zeros(weights.shape, complex)
        slopes[:, free] += found[:, : len(free)]
        slopes[:, loose] += 1j * found[:, len(free) :]
        return slopes

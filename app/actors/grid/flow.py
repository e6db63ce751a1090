"""Power flows, and how they stand against the limits.

The limits of a step form one vector: the band's upper side at each banded node, its lower side, and
the branches. An *excess* is positive for a violation: in pu for a voltage, and weighted for a current.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from app.actors.errors import ToolError
from app.actors.grid.circuit import Circuit, circuit_of
from app.actors.grid.limits import Limits as Limits
from app.actors.grid.model import SQRT3, UNSUPPLIED, Change, Grid, Taps
from app.arrays import Complexes, Flags, Floats, Ints

CURRENT_WEIGHT = 0.1  # 10 % of a thermal current weigh as much as 1 % of the voltage
Changes = Mapping[str, ArrayLike] | Iterable[Change]  # a mapping has node ids, and VA for all steps or each


@dataclass(frozen=True)
class Violation:
    """At a node, in V; or on a branch such as `line-4`, in A at its more loaded end."""

    kind: Literal["overvoltage", "undervoltage", "current"]
    element_id: str
    value: float
    limit: float

    def __str__(self) -> str:
        place, unit = ("on", "A") if self.kind == "current" else ("at node", "V")
        return (
            f"{self.kind} {place} {self.element_id}: {self.value:.1f} {unit}, limit {self.limit:.1f} {unit}"
        )


@dataclass(frozen=True, eq=False)
class Flow:
    """The power flows of some steps at the same tap positions. A step that did not converge is all NaN."""

    circuit: Circuit
    feeds_va: Complexes
    voltage_pu: Complexes  # steps × nodes

    @classmethod
    def solve(cls, circuit: Circuit, feeds_va: Complexes) -> "Flow":
        return cls(circuit, feeds_va, circuit.solve(feeds_va))

    def changed(self, by_node_va: Complexes) -> "Flow":
        """With these changes, as cases × nodes. A flow of one step serves any number of cases."""
        padding = np.zeros((len(by_node_va), self.feeds_va.shape[1] - self.circuit.size))
        return Flow.solve(self.circuit, self.feeds_va + np.hstack([by_node_va, padding]))

    def only(self, steps: int | slice) -> "Flow":
        return Flow(self.circuit, *np.atleast_2d(self.feeds_va[steps], self.voltage_pu[steps]))

    @property
    def converged(self) -> Flags:
        return ~np.isnan(self.voltage_pu[:, 0])

    def checked(self) -> "Flow":
        if not self.converged.all():
            raise ToolError("The power flow does not converge. Are the injections in W and var?")
        return self

    @cached_property
    def currents_va(self) -> Complexes:
        """2 × steps × branches: into the start, and into the end."""
        by_node = np.ascontiguousarray(self.voltage_pu.T)
        return np.array([(self.circuit.into_start @ by_node).T, (self.circuit.into_end @ by_node).T])

    @cached_property
    def end_loadings(self) -> Floats:
        return abs(self.currents_va) / self.circuit.ratings_va[:, None]

    @property
    def loading_percent(self) -> Floats:
        """Steps × `grid.branches`, of the thermal current."""
        return self.end_loadings.max(axis=0) * 100

    @property
    def cell_voltage_pu(self) -> Floats:
        """Steps × the nodes to which the band applies."""
        return np.abs(self.voltage_pu[:, self.circuit.grid.banded])

    def voltage_v(self, node_id: str) -> Floats:
        """Per step, at the node's own level; 0 if it is not supplied."""
        if (node := self.circuit.grid.place(node_id)) == UNSUPPLIED:
            return np.zeros(len(self.voltage_pu))
        return abs(self.voltage_pu[:, node]) * self.circuit.grid.rated_v[node]

    def injections_va(self, derivative: bool = False) -> Complexes:
        """Steps × nodes, at the voltages found; or their derivative by the voltage's magnitude."""
        size, exponents = abs(self.voltage_pu)[:, self.circuit.feed_nodes], self.circuit.exponents
        factor = exponents * size ** (exponents - 1) if derivative else size**exponents
        power_va = (self.circuit.feeds_to_nodes @ (self.feeds_va * factor).T).T
        if self.circuit.regulated and not derivative:  # with the reactive power that holds the voltage
            nodes = list(self.circuit.grid.regulators)
            power_va[:, nodes] = self.circuit.regulated.taken_va(self.voltage_pu)[:, nodes]
        return power_va

    def excess(self, limits: Limits) -> Floats:
        """Steps × limits."""
        bounds = limits.of(self.circuit.grid)
        size, over = self.cell_voltage_pu, (self.loading_percent - bounds.current_percent) / 100
        return np.hstack([size - bounds.upper_pu, bounds.lower_pu - size, over * CURRENT_WEIGHT])

    def violations(self, limits: Limits, step: int = 0) -> list[Violation]:
        """The worst first."""
        grid, own = self.circuit.grid, self.only(step)
        excess, bounds, count = own.excess(limits)[0], limits.of(grid), len(grid.banded)
        rated_v = grid.rated_v[grid.banded]
        size_v, lower_v, upper_v = (
            pu * rated_v for pu in (own.cell_voltage_pu[0], bounds.lower_pu, bounds.upper_pu)
        )
        found = []
        for row in sorted(np.flatnonzero(excess > 0), key=lambda row: -excess[row]):
            if (branch := row - 2 * count) >= 0:
                end = own.end_loadings[:, 0, branch].argmax()
                base = SQRT3 * grid.rated_v[grid.ends[end, branch]]
                limit_a = self.circuit.ratings_va[end, branch] / base * bounds.current_percent[branch] / 100
                current_a = abs(own.currents_va[end, 0, branch]) / base
                found.append(Violation("current", grid.branches[branch].id, float(current_a), float(limit_a)))
            else:
                name, volts = grid.names[grid.banded[row % count]], float(size_v[row % count])
                if row < count:
                    found.append(Violation("overvoltage", name, volts, float(upper_v[row])))
                else:
                    found.append(Violation("undervoltage", name, volts, float(lower_v[row - count])))
        return found

    def slopes(self, rows: Ints) -> Complexes:
        """How the first step's excess of these limits grows per W (real part) and var, as limits × nodes.

        They are the AC derivatives: all injected currents change too, as their voltages do.
        """
        circuit, voltage, banded = self.circuit, self.voltage_pu[0], self.circuit.grid.banded
        weights = np.zeros((len(rows), circuit.size), complex)  # an excess grows by Re(weights · ΔU)
        at_nodes = np.flatnonzero(rows < 2 * len(banded))
        side, place = np.divmod(rows[at_nodes], len(banded))
        weights[at_nodes, banded[place]] = (1 - 2 * side) * np.exp(-1j * np.angle(voltage[banded[place]]))
        for i in np.flatnonzero(rows >= 2 * len(banded)):
            branch = rows[i] - 2 * len(banded)
            end = self.end_loadings[:, 0, branch].argmax()
            into = (circuit.into_start, circuit.into_end)[end]
            entries = slice(*into.indptr[branch : branch + 2])
            scale = CURRENT_WEIGHT / circuit.ratings_va[end, branch]
            turn = np.exp(-1j * np.angle(self.currents_va[end, 0, branch]))
            weights[i, into.indices[entries]] = into.data[entries] * turn * scale
        if circuit.regulated:
            return circuit.regulated.slopes(voltage, self.injections_va(derivative=True)[0], weights)
        # An injected current changes by direct · ΔU + mirrored · conj(ΔU); the series sums up the echoes.
        rise = (self.injections_va(derivative=True)[0] / voltage).conj() / (2 * abs(voltage))
        direct, mirrored = (
            rise * voltage.conj(),
            rise * voltage - (self.injections_va()[0] / voltage**2).conj(),
        )
        total = term = circuit.times_z(weights)
        for _ in range(50):
            if abs(term).max(initial=0) <= 1e-4 * abs(total).max(initial=0):
                break
            term = circuit.times_z(term * direct + (term * mirrored).conj())
            total = total + term
        return total / voltage.conj()


def by_node(grid: Grid, changes: Changes, steps: int = 1) -> Complexes:
    """Steps × nodes. Power at an unsupplied node has no effect."""
    pairs = changes.items() if isinstance(changes, Mapping) else [(c.node_id, c.power_va) for c in changes]
    power_va = np.zeros((steps, len(grid.names)), complex)
    for node_id, own_va in pairs:
        if not np.isfinite(own_va).all():
            raise ToolError(f"The change of power at node {node_id} is not a finite number.")
        if (node := grid.place(node_id)) != UNSUPPLIED:
            power_va[:, node] += np.asarray(own_va, complex)
    return power_va


def power_flow(grid: Grid, injections_va: ArrayLike, changes: Changes = (), taps: Taps | None = None) -> Flow:
    """`injections_va` is steps × `grid.units`, or one step."""
    power_va = np.atleast_2d(np.asarray(injections_va, complex))
    if power_va.shape[1:] != (len(grid.units),):
        raise ToolError(f"The injections have the shape {power_va.shape}, for {len(grid.units)} units.")
    if not np.isfinite(power_va).all():
        step, unit = np.argwhere(~np.isfinite(power_va))[0]
        raise ToolError(f"The power of {grid.units[unit].id} in step {step} is not a finite number.")
    circuit = circuit_of(grid, taps)
    feeds_va = circuit.feeds_va(power_va)
    feeds_va[:, : circuit.size] += by_node(grid, changes, len(power_va))
    return Flow.solve(circuit, feeds_va)

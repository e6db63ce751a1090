"""The grid as the platform sees it: some of its nodes, all referred to the cell's voltage."""

from collections.abc import Collection
from copy import copy
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from app.actors.errors import ToolError
from app.actors.grid.circuit import Circuit
from app.actors.grid.flow import Flow
from app.actors.grid.model import UNSUPPLIED
from app.arrays import Complexes, Flags, Floats, Ints

MAX_NODES = 2000  # that the platform takes with a dense z
MAX_SPARSE_NODES = 20_000  # with the nodal matrix
# Of the buses at other levels than the cell's. The tool's own check of a clearing still covers all.
_MOST_VIOLATED, _MOST_WATCHED = 500, 50


class Point(NamedTuple):
    """An operating point, by the view's nodes."""

    voltage_v: Complexes
    power_va: Complexes


@lru_cache(maxsize=64)
def _hidden_part(circuit: Circuit, hidden_bytes: bytes) -> tuple[Any, Any]:
    """The admittance matrix's columns of these nodes, and the factors of their own block."""
    hidden = np.frombuffer(hidden_bytes, np.int64)
    columns = csr_array(circuit.admittance_va[:, hidden])
    return columns, splu(columns[hidden].tocsc())


class View:
    """`nodes` has, by id, each node's place in the grid and the factor on its voltage.

    With `part`, it has only these of the grid's nodes. No branch may lead out of them, unless to a slack.
    """

    def __init__(self, circuit: Circuit, node_ids: Collection[str] | None, part: Flags | None = None) -> None:
        self.circuit, grid = circuit, circuit.grid
        self.part = np.ones(circuit.size, bool) if part is None else part
        self.free = circuit.free[self.part[circuit.free]].astype(np.int64)
        self.nodes: dict[str, tuple[int, complex]] = {}
        for node_id in [grid.names[node] for node in grid.cell_nodes if self.part[node]] + list(
            node_ids or ()
        ):
            self.add(grid.place(node_id), node_id)
        for node_id, node in grid.nodes.items() if node_ids is None else ():
            self.add(node, node_id)

    def copy(self) -> "View":
        twin = copy(self)
        twin.nodes = dict(self.nodes)
        return twin

    def add(self, node: int, name: str | None = None, factor: complex | None = None) -> str:
        name = name or self.circuit.grid.names[node]
        own = 0j if node == UNSUPPLIED else factor or complex(self.circuit.referral[node])
        self.nodes.setdefault(name, (int(node), own))
        if len(self.nodes) > MAX_SPARSE_NODES:
            raise ToolError(f"The platform takes {MAX_SPARSE_NODES:,} nodes. Split the grid into cells.")
        return name

    def add_critical(self, excess: Floats) -> None:
        """The buses of other levels with the largest excess, as far as the platform has room for them."""
        grid = self.circuit.grid
        if len(grid.banded) == len(grid.cell_nodes):
            return
        unlisted = np.flatnonzero(self.part[grid.banded] & ~np.isin(grid.banded, self.places))
        worst_first = unlisted[np.argsort(-excess[unlisted], stable=True)]
        wanted = min(int((excess[unlisted] > 0).sum()), _MOST_VIOLATED) + _MOST_WATCHED
        for i in worst_first[: min(wanted, MAX_SPARSE_NODES - len(self.nodes))]:
            self.add(int(grid.banded[i]))

    @property
    def places(self) -> Ints:
        return np.array([node for node, _ in self.nodes.values()], np.int64)

    @property
    def factors(self) -> Complexes:
        return np.array([factor for _, factor in self.nodes.values()], complex)

    def z_ohm(self) -> Complexes:
        nodes, factors_v = self.places, self.factors * self.circuit.grid.cell_v
        rows = np.zeros((len(nodes), self.circuit.size), complex)
        rows[np.arange(len(nodes)), nodes] = factors_v
        z_ohm = self.circuit.times_z(rows)[:, nodes] * factors_v.conj()
        # A line's current comes from the difference of two rows, so small entries need their digits too.
        return z_ohm.round(9 - int(np.log10(np.median(abs(z_ohm.diagonal())) or 1))) + 0

    def nodal_s(self) -> Any:
        """The whole grid's nodal admittance matrix, referred like the nodes."""
        per_v = diags_array(1 / (self.circuit.referral * self.circuit.grid.cell_v))
        return csr_array(per_v.conj() @ self.circuit.admittance_va @ per_v)

    def operating_point(self, flow: Flow, idle_pu: float) -> Point:
        """What is injected at nodes that are not listed counts at the listed ones that it flows through."""
        circuit, nodes, voltage_pu = self.circuit, self.places, flow.voltage_pu[0]
        current_va = (flow.injections_va()[0] / voltage_pu).conj()
        is_listed = np.zeros(circuit.size + 1, bool)  # the last is for UNSUPPLIED
        is_listed[nodes] = True
        if current_va[hidden := self.free[~is_listed[self.free]]].any():
            columns, factors = _hidden_part(circuit, hidden.tobytes())
            current_va -= columns @ factors.solve(current_va[hidden])
        power_va, first = np.zeros(len(nodes), complex), np.unique(nodes, return_index=True)[1]
        power_va[first] = (voltage_pu * current_va.conj())[nodes[first]]  # once for fused buses
        power_va[nodes == UNSUPPLIED] = 0
        referred_pu: Any = np.where(nodes == UNSUPPLIED, idle_pu, voltage_pu[nodes] * self.factors)
        return Point(referred_pu * circuit.grid.cell_v, power_va.round(2))

"""A grid's equations at one set of tap positions: power-grid-model solves them, and z linearises them."""

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from power_grid_model import ComponentType, LoadGenType, PowerGridModel, initialize_array
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from app.actors.errors import ToolError
from app.actors.grid.model import UNSUPPLIED, Grid, Taps, islands
from app.actors.grid.regulated import RegulatedFlow
from app.arrays import Complexes, Flags, Floats, Ints

_BASE_V = 1000.0  # every node's rated voltage in the solver, which computes in pu anyway
_IDEAL_VA = 1e30  # a slack's short-circuit power
_LAWS = np.array([LoadGenType.const_power, LoadGenType.const_current, LoadGenType.const_impedance])


def circuit_of(grid: Grid, taps: Taps | None = None) -> "Circuit":
    moved = []
    for name, position in (taps or {}).items():
        if not (changer := grid.tap_changers.get(name)):
            raise ToolError(f"The grid has no tap changer {name!r}.")
        if position != changer.position:
            if not changer.lowest <= position <= changer.highest:
                span = f"{changer.lowest:g} to {changer.highest:g}"
                raise ToolError(f"The tap changer {name} has the positions {span}, not {position}.")
            moved.append((name, position))
    return _circuit(grid, tuple(sorted(moved)))


@lru_cache(maxsize=128)
def _circuit(grid: Grid, moved: tuple[tuple[str, int], ...]) -> "Circuit":
    return Circuit(grid, dict(moved))


class Circuit:
    """Power enters through *feeds*: per node one of constant power, and where units need them, one of
    constant current and one of constant impedance. A feed's exponent is that of the voltage in its power."""

    def __init__(self, grid: Grid, taps: Taps) -> None:
        self.grid, self.size = grid, len(grid.names)
        positions = {name: taps.get(name, changer.position) for name, changer in grid.tap_changers.items()}
        pis = [branch.pi(positions.get(branch.transformer_id or "", 0)) for branch in grid.branches]
        self.series_va, self.start_va, self.end_va, self.ratio = np.array(pis, complex).reshape(-1, 4).T
        self.ratings_va = np.array([branch.ratings_va for branch in grid.branches]).reshape(-1, 2).T
        start, end = (self._incidence(nodes) for nodes in grid.ends)
        inner = diags_array(1 / self.ratio) @ start
        series = diags_array(self.series_va) @ (inner - end)
        self.into_start = diags_array(1 / self.ratio.conj()) @ (series + diags_array(self.start_va) @ inner)
        self.into_end = diags_array(self.end_va) @ end - series
        self.admittance_va = start.T @ self.into_start + end.T @ self.into_end + diags_array(grid.shunts_va)
        self.free = np.setdiff1d(np.arange(self.size), list(grid.slacks))
        self._wire_units()
        self.regulated: RegulatedFlow | None = None
        if grid.regulators:
            self.regulated = RegulatedFlow(grid, self.admittance_va, self.series_va, self.ratio)
            return
        shunts_va = grid.shunts_va + start.T @ (self.start_va / abs(self.ratio) ** 2) + end.T @ self.end_va
        # The solver takes no branch from a node to itself, which a closed switch beside it makes.
        is_loop = grid.ends[0] == grid.ends[1]
        shunts_va += start.T @ (is_loop * self.series_va * abs(1 / self.ratio - 1) ** 2)
        self._model = self._build(shunts_va, ~is_loop)

    def _incidence(self, nodes: Ints) -> Any:
        return csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)), shape=(len(nodes), self.size))

    def _wire_units(self) -> None:
        units, size = self.grid.units, self.size
        nodes = np.array([self.grid.nodes[unit.node_id] for unit in units], np.int64)
        dependent = [(unit.constant_current_share, unit.constant_impedance_share) for unit in units]
        current, impedance = np.array(dependent, complex).reshape(-1, 2).T
        shares = np.array([1 + 1j - current - impedance, current, impedance]) * (nodes != UNSUPPLIED)
        exponents, columns = np.nonzero(shares)
        keys = exponents * size + nodes[columns]
        feeds = np.union1d(np.arange(size), keys)
        self.exponents, self.feed_nodes = np.divmod(feeds, size)
        places, shape = (np.searchsorted(feeds, keys), columns), (len(feeds), len(units))
        self._p_shares = csr_array((shares[exponents, columns].real, places), shape=shape)
        self._q_shares = csr_array((shares[exponents, columns].imag, places), shape=shape)
        self.feeds_to_nodes = self._incidence(self.feed_nodes).T.tocsr()

    def _build(self, shunts_va: Complexes, solved: Flags) -> PowerGridModel:
        data: dict[Any, Any] = {}

        def add(component: ComponentType, count: int, **columns: Any) -> None:
            array = initialize_array("input", component, count)
            array["id"] = sum(map(len, data.values())) + np.arange(count)
            for name, values in columns.items():
                array[name] = values
            data[component] = array

        z_ohm, shunts_s = _BASE_V**2 / self.series_va[solved], shunts_va / _BASE_V**2
        slacks_pu, (start, end) = np.array(list(self.grid.slacks.values())), self.grid.ends[:, solved]
        ratio = self.ratio[solved]
        ends = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1}
        series = {"r1": z_ohm.real, "x1": z_ohm.imag, "k": abs(ratio), "theta": np.angle(ratio)}
        shunts = {"g1": shunts_s.real, "b1": shunts_s.imag}
        slacks = {"u_ref": abs(slacks_pu), "u_ref_angle": np.angle(slacks_pu), "sk": _IDEAL_VA}
        feeds = {"type": _LAWS[self.exponents], "p_specified": 0, "q_specified": 0}
        add(ComponentType.node, self.size, u_rated=_BASE_V)
        add(ComponentType.generic_branch, len(z_ohm), g1=0, b1=0, **ends, **series)
        add(ComponentType.shunt, self.size, node=np.arange(self.size), status=1, **shunts)
        add(ComponentType.source, len(slacks_pu), node=list(self.grid.slacks), status=1, **slacks)
        add(ComponentType.sym_gen, len(self.feed_nodes), node=self.feed_nodes, status=1, **feeds)
        model = PowerGridModel(data)
        model.calculate_power_flow(calculation_method="linear")  # a batch copies the topology that this finds
        return model

    def feeds_va(self, injections_va: Complexes) -> Complexes:
        """Steps × units as steps × feeds. The first feeds are the nodes' own, of constant power."""
        return (self._p_shares @ injections_va.real.T + 1j * (self._q_shares @ injections_va.imag.T)).T

    def _injected_va(self, feeds_va: Complexes, sizes_pu: Floats) -> tuple[Complexes, Complexes]:
        """Of one step, by node: the power at these voltages, and its derivative by them."""
        sizes_pu = sizes_pu[self.feed_nodes]
        power_va = feeds_va * sizes_pu**self.exponents
        return self.feeds_to_nodes @ power_va, self.feeds_to_nodes @ (power_va * self.exponents / sizes_pu)

    def solve(self, feeds_va: Complexes) -> Complexes:
        """Newton-Raphson: the voltages as steps × nodes, NaN in a step that does not converge."""
        if not len(feeds_va):
            return np.empty((0, self.size), complex)
        if self.regulated:
            return np.array([self.regulated.solve(partial(self._injected_va, step)) for step in feeds_va])
        power = {"p_specified": feeds_va.real.copy(), "q_specified": feeds_va.imag.copy()}
        output: Any = self._model.calculate_power_flow(
            update_data={ComponentType.sym_gen: power},
            output_component_types={ComponentType.node: ["u_pu", "u_angle"]},
            error_tolerance=1e-6,  # of the last correction; the error left is about its square
            continue_on_batch_error=True,
            decode_error=False,
        )
        nodes = output[ComponentType.node]
        if failed := self._model.batch_error:
            nodes["u_pu"][failed.failed_scenarios], nodes["u_angle"][failed.failed_scenarios] = np.nan, 0
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])

    @cached_property
    def _factors(self) -> Any:
        matrix, options = self.admittance_va[self.free][:, self.free].tocsc(), {"SymmetricMode": True}
        return splu(
            matrix, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options=options
        )  # for a grid's pattern

    def times_z(self, rows: Complexes) -> Complexes:
        """rows · z, where z is the bus impedance matrix with the slacks grounded, in pu per VA."""
        product = np.zeros(rows.shape, complex)
        product[:, self.free] = self._factors.solve(rows[:, self.free].T, "T").T
        return product

    @cached_property
    def referral(self) -> Complexes:
        """Per node, the factor on its voltage that takes out the ratios between it and the cell."""
        is_line = np.array([not branch.transformer_id for branch in self.grid.branches], bool)
        zone = islands(self.size, self.grid.ends[:, is_line])
        factors = dict.fromkeys(zone[self.grid.cell_nodes].tolist(), 1 + 0j)
        links = list(zip(*zone[self.grid.ends[:, ~is_line]].tolist(), self.ratio[~is_line], strict=True))
        while links := [link for link in links if link[0] not in factors or link[1] not in factors]:
            known = len(factors)
            for start, end, ratio in links:
                if end in factors:
                    factors.setdefault(start, factors[end] / ratio)
                elif start in factors:
                    factors[end] = factors[start] * ratio
            if len(factors) == known:  # an island without a bus of the cell
                factors[links[0][0]] = 1 + 0j
        return np.array([factors.get(zone_id, 1) for zone_id in zone.tolist()], complex)

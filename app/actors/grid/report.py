"""A state's violations as the body of POST /NetzengpassDaten."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from app.actors.errors import ToolError
from app.actors.grid.check import relief_needs_side_effects, side_effect
from app.actors.grid.circuit import Circuit
from app.actors.grid.flow import Flow
from app.actors.grid.model import SQRT3, UNSUPPLIED
from app.actors.grid.state import FIX, State
from app.arrays import Complexes, Floats
from app.core.clock import iso
from app.formats.model import QUARTER_HOUR

Json = dict[str, Any]

MAX_NODES = 2000  # the platform's
MAX_LEEWAY_BRANCHES = 1000
_LISTS = ("spannungsbandverletzungen", "grenzstromverletzungen", "sensitivitaetsMatrizen", "admitanzMatrizen")
_NO_BAND_PU = 0.2, 5.0
# Of the buses at other levels than the cell's. The tool's own check of a clearing still covers all.
_MOST_VIOLATED, _MOST_WATCHED = 500, 50


def _is_congested(state: State, step: int) -> bool:
    return bool(state.excess[step, state.reported(step)].max() > 0)


def _voltage_excess(state: State, step: int) -> Floats:
    """Of each banded bus, on the worse side."""
    count = len(state.grid.banded)
    return state.excess[step, state.reported(step), : 2 * count].reshape(2, count).max(axis=0)


def _needs_room(state: State, step: int, node_ids: Collection[str] | None) -> bool:
    """Whether a watched node is so near its limit that it would bar the relief."""
    excess = state.excess[step, state.reported(step)]
    voltages = excess[: 2 * len(state.grid.banded)]
    if not ((-side_effect(excess) < voltages) & (voltages <= 0)).any():
        return False
    return relief_needs_side_effects(state.flows[step].only(state.reported(step)), state.limits, node_ids)


def congestion_body(
    state: State,
    starts: Mapping[int, datetime],
    cell_id: str,
    node_ids: Collection[str] | None = None,
    length: timedelta = QUARTER_HOUR,
    *,
    calm_too: bool = False,
    emergency: bool = False,
) -> Json:
    """`starts` has the start of each step to report; one without a violation is left out, unless
    `calm_too`: then the platform gives its leeway. An `emergency` always allows small side effects.

    Every bus is listed, unless `node_ids` names the connections' nodes: then those and the cell's level are,
    and the buses of other levels that are beyond or nearest to their limits.
    """
    runs: list[list[int]] = []
    for step in sorted(starts, key=lambda step: starts[step]):
        if calm_too or _is_congested(state, step):
            last = runs[-1][-1] if runs else None
            if last is None or state.taps[last] != state.taps[step] or starts[last] + length != starts[step]:
                runs.append([])
            runs[-1].append(step)
    if not runs:
        raise ToolError("None of these steps has a violation to report.")
    body: Json = {"netzzelleUuid": cell_id} | {name: [] for name in _LISTS}
    tolerant = {step: emergency or _needs_room(state, step, node_ids) for run in runs for step in run}
    for run in runs:
        view = _View(state.flows[run[0]].circuit, node_ids)
        spans = {
            step: {"startzeit": iso(starts[step]), "endzeit": iso(starts[step] + length)} for step in run
        }
        for step in run:
            currents, admittances = _currents(state, step, view)
            body["grenzstromverletzungen"] += [spans[step] | entry for entry in currents]
            if admittances:
                body["admitanzMatrizen"].append(spans[step] | {"knotenAdmitanzen": admittances})
        view.add_critical(np.max([_voltage_excess(state, step) for step in run], axis=0))
        for step in run:  # only now does the view hold the ends of all reported branches
            body["spannungsbandverletzungen"] += [
                spans[step] | e for e in _voltages(state, step, view, tolerant[step])
            ]
        whole = spans[run[0]] | {"endzeit": spans[run[-1]]["endzeit"]}
        body["sensitivitaetsMatrizen"].append(whole | view.sensitivities())
    return body


class _View:
    """The nodes that the platform sees, each with a place in the grid and a factor on its voltage."""

    def __init__(self, circuit: Circuit, node_ids: Collection[str] | None) -> None:
        self.circuit, grid = circuit, circuit.grid
        self.nodes: dict[str, tuple[int, complex]] = {}
        for node_id in [grid.names[node] for node in grid.cell_nodes] + list(node_ids or ()):
            self.add(grid.place(node_id), node_id)
        for node_id, node in grid.nodes.items() if node_ids is None else ():
            self.add(node, node_id)

    def add(self, node: int, name: str | None = None, factor: complex | None = None) -> str:
        name = name or self.circuit.grid.names[node]
        own = 0j if node == UNSUPPLIED else factor or self.circuit.referral[node]
        self.nodes.setdefault(name, (node, own))
        if len(self.nodes) > MAX_NODES:
            raise ToolError(f"The platform takes {MAX_NODES} nodes. Name the connections' nodes, or fewer.")
        return name

    def add_critical(self, excess: Floats) -> None:
        """The buses of other levels with the largest excess, as far as the platform has room for them."""
        grid, listed = self.circuit.grid, {node for node, _ in self.nodes.values()}
        worst_first = [i for i in np.argsort(-excess, stable=True) if grid.banded[i] not in listed]
        wanted = min(sum(excess[i] > 0 for i in worst_first), _MOST_VIOLATED) + _MOST_WATCHED
        for i in worst_first[: min(wanted, MAX_NODES - len(self.nodes))]:
            self.add(int(grid.banded[i]))

    def _arrays(self) -> tuple[Any, Complexes]:
        nodes, factors = zip(*self.nodes.values(), strict=True)
        return np.array(nodes), np.array(factors) * self.circuit.grid.cell_v

    def sensitivities(self) -> Json:
        nodes, factors_v = self._arrays()
        rows = np.zeros((len(nodes), self.circuit.size), complex)
        rows[np.arange(len(nodes)), nodes] = factors_v
        z_ohm = self.circuit.times_z(rows)[:, nodes] * factors_v.conj()
        # A line's current comes from the difference of two rows, so small entries need their digits too.
        z_ohm = z_ohm.round(9 - int(np.log10(np.median(abs(z_ohm.diagonal())) or 1))) + 0
        return {
            "knotenIds": [*self.nodes],
            "realTeil": z_ohm.real.tolist(),
            "imaginaerTeil": z_ohm.imag.tolist(),
        }

    def operating_point(self, flow: Flow, idle_pu: float) -> list[Json]:
        """What is injected at nodes that are not listed counts at the listed ones that it flows through."""
        (nodes, factors_v), voltage_pu, free = self._arrays(), flow.voltage_pu[0], self.circuit.free
        current_va = (flow.injections_va()[0] / voltage_pu).conj()
        if current_va[hidden := np.setdiff1d(free, nodes)].any():
            columns = self.circuit.admittance_va[:, hidden]
            current_va -= columns @ splu(columns[hidden].tocsc()).solve(current_va[hidden])
        power_va, first = np.zeros(len(nodes), complex), np.unique(nodes, return_index=True)[1]
        power_va[first] = (voltage_pu * current_va.conj())[nodes[first]]  # once for fused buses
        power_va[nodes == UNSUPPLIED] = 0
        volts = np.where(
            nodes == UNSUPPLIED, idle_pu * self.circuit.grid.cell_v, voltage_pu[nodes] * factors_v
        )
        columns = {
            "knotenId": list(self.nodes),
            "spannungVolt": abs(volts).round(6).tolist(),
            "winkelGrad": np.angle(volts, deg=True).round(9).tolist(),
            "wirkleistungWatt": power_va.real.round(2).tolist(),
            "blindleistungVar": power_va.imag.round(2).tolist(),
        }
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _fix_percent(state: State, step: int) -> Floats:
    fix, reported = state.excess[step, FIX], state.excess[step, state.reported(step)]
    shares = np.divide(fix, reported, out=np.zeros(len(fix)), where=reported > 0)
    return (shares.clip(0, 1) * 100).round(2)


def _voltages(state: State, step: int, view: _View, tolerant: bool) -> list[Json]:
    grid, bounds, count = state.grid, state.limits.of(state.grid), len(state.grid.banded)
    idle_pu = float(bounds.lower_pu[0] + bounds.upper_pu[0]) / 2
    point = view.operating_point(state.flows[step].only(state.reported(step)), idle_pu)
    excess = _voltage_excess(state, step)
    fix_percent = _fix_percent(state, step)[: 2 * count].reshape(2, count).max(axis=0)
    rank = {node: i for i, node in enumerate(grid.banded.tolist())}
    watched = np.where(excess > 0, -np.inf, excess)
    nearest = int(watched.argmax())
    room = max(side_effect(state.excess[step, state.reported(step)]) + watched[nearest], 0) if tolerant else 0

    def entry(i: int, lower_pu: float, upper_pu: float, percent: float) -> Json:
        return {name: point[i][name] for name in ("knotenId", "spannungVolt")} | {
            "oberesSpannungsbandVolt": round(float(upper_pu * grid.cell_v), 6),
            "unteresSpannungsbandVolt": round(float(lower_pu * grid.cell_v), 6),
            "spannungDeltaFixGeboteProzent": percent,
        }

    def banded_entry(i: int, node: int, factor: complex) -> Json:
        """Its band is referred to the cell's level, as its voltage is."""
        at = rank[node]
        wider = 0 if excess[at] > 0 else room
        lower_pu, upper_pu = bounds.lower_pu[at] - wider, bounds.upper_pu[at] + wider
        return entry(i, lower_pu * abs(factor), upper_pu * abs(factor), float(fix_percent[at]))

    # The platform holds nodes without an entry to the widest posted band. Where that would bind a node that
    # has no band, one such node gets a band that cannot. Then each banded node needs its own entry, as it
    # does when the bands differ.
    unbanded = [
        i
        for i, (node, _) in enumerate(view.nodes.values())
        if node not in rank
        and node != UNSUPPLIED
        and (
            node not in grid.slacks
            or not bounds.lower_pu[0] < point[i]["spannungVolt"] / grid.cell_v < bounds.upper_pu[0]
        )
    ]
    has_one_band = count == len(grid.cell_nodes) and not (np.ptp(bounds.lower_pu) or np.ptp(bounds.upper_pu))
    entries, entered = [], set()
    for i, (node, factor) in enumerate(view.nodes.values()):
        if node not in rank:
            continue
        is_watched = node not in entered and (unbanded or not has_one_band or rank[node] == nearest)
        if is_watched or excess[rank[node]] > 0:
            entries.append(banded_entry(i, node, factor))
            entered.add(node)
    entries[0]["knotenspannungen"] = point
    return entries + [entry(i, *_NO_BAND_PU, 0) for i in unbanded[:1]]


def _currents(state: State, step: int, view: _View) -> tuple[list[Json], list[Json]]:
    """Parallel branches share their voltage drop, so the most loaded one stands for all."""
    grid, flow = state.grid, state.flows[step].only(state.reported(step))
    circuit, shares = flow.circuit, flow.loading_percent[0] / state.limits.of(grid).current_percent
    fix_percent = _fix_percent(state, step)[2 * len(grid.banded) :]
    # Leeway lets power change by any amount, so in a calm step every branch counts.
    has_leeway = not _is_congested(state, step) and len(grid.branches) <= MAX_LEEWAY_BRANCHES
    near = np.flatnonzero((shares >= (0 if has_leeway else state.limits.watch_share)) & (shares > 0))
    entries, admittances = {}, []
    for i in sorted(near, key=lambda i: -shares[i]):
        branch, side = grid.branches[i], flow.end_loadings[:, 0, i].argmax()
        factors = circuit.referral[branch.end] / circuit.ratio[i], circuit.referral[branch.end]
        if np.isclose(factors[0], circuit.referral[branch.start], rtol=1e-9, atol=0):
            start = view.add(branch.start)
        else:  # another transformer, at another ratio, has fixed how that node is referred
            start = view.add(branch.start, f"{branch.id}:{grid.names[branch.start]}", factors[0])
        end = view.add(branch.end)
        if start == end or frozenset((start, end)) in entries:
            continue
        if (flow.voltage_pu[0, branch.start] * flow.currents_va[0, 0, i].conjugate()).real < 0:
            start, end = end, start
        current_a = float(abs(flow.currents_va[side, 0, i] / factors[side])) / (SQRT3 * grid.cell_v)
        entries[frozenset((start, end))] = {
            "startKnotenId": start,
            "endKnotenId": end,
            "stromAmpere": round(current_a, 6),
            "grenzstromAmpere": round(current_a / float(shares[i]), 6),
            "stromDeltaFixGeboteProzent": float(fix_percent[i]),
        }
        y_s = complex(circuit.series_va[i] / abs(factors[1] * grid.cell_v) ** 2)
        admittances.append(
            {"knotenId1": start, "knotenId2": end, "realTeil": y_s.real, "imaginaerTeil": y_s.imag}
        )
    return list(entries.values()), admittances

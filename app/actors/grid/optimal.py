"""The second method: pandapower's AC optimal power flow, beside the sensitivity method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from app.actors.errors import ToolError
from app.actors.grid.calls import dispatch, significant
from app.actors.grid.flow import Flow, Limits, Violation, by_node, power_flow
from app.actors.grid.model import SQRT3, UNSUPPLIED, Change, Grid, Taps
from app.arrays import Floats

_TOLERANCE = 5e-5  # of an excess: what the interior-point solver may leave
_ATTEMPTS = (4, "pf"), (40, "flat")  # whether it converges depends on its base impedance and its start
_MAX_NODES = 2000  # beyond, it takes minutes


@dataclass(frozen=True)
class Offer:
    """A controllable unit: any change of active power from 0 to `delta_p_w`, at a price per MWh of it."""

    id: str
    node_id: str
    delta_p_w: float
    price_eur_per_mwh: float


@dataclass(frozen=True)
class Dispatch:
    delta_p_w: tuple[float, ...]  # per offer
    cost_eur_per_h: float
    remaining: list[Violation]


@dataclass(frozen=True)
class Comparison:
    violations: list[Violation]
    sensitivity: Dispatch
    optimal: Dispatch | None
    failure: str | None  # why there is no optimal dispatch


def compare_methods(
    grid: Grid, limits: Limits, injections_va: ArrayLike, offers: Sequence[Offer], taps: Taps | None = None
) -> Comparison:
    """Both methods' continuous dispatch for one step, each checked by the same power flow."""
    for offer in offers:
        if not 0 <= offer.price_eur_per_mwh < np.inf:
            raise ToolError(f"The price of {offer.id} is {offer.price_eur_per_mwh}, but must be 0 or more.")
    before = power_flow(grid, injections_va, taps=taps).only(0).checked()
    changes = [Change(offer.id, offer.node_id, offer.delta_p_w) for offer in offers]
    powers_va = np.array([by_node(grid, [change])[0] for change in changes]).reshape(-1, len(grid.names))
    whole_w = np.array([offer.delta_p_w for offer in offers], float)
    costs = np.array([offer.price_eur_per_mwh for offer in offers]) * abs(whole_w) / 1e6

    def result(shares: Floats) -> Dispatch:
        after = before.changed(shares[None] @ powers_va).checked()
        remaining = after.violations(limits)[: (after.excess(limits) > _TOLERANCE).sum()]
        return Dispatch(tuple(((shares * whole_w).round() + 0).tolist()), float(shares @ costs), remaining)

    excess, shares = before.excess(limits)[0], np.zeros(len(offers))
    if not (rows := np.flatnonzero(excess > 0)).size:
        return Comparison([], result(shares), result(shares), None)
    effects = -(1 / excess[rows]) @ (significant(before.slopes(rows)) @ powers_va.conj().T).real
    order = np.divide(costs, effects, out=np.full(len(offers), np.inf), where=effects > 0).argsort(
        stable=True
    )
    shares[order] = dispatch(before, limits, [changes[i] for i in order], np.zeros(len(excess)))[0]
    if len(grid.names) > _MAX_NODES:
        failure = f"The optimal power flow takes {_MAX_NODES} nodes, and the grid has {len(grid.names)}."
        return Comparison(before.violations(limits), result(shares), None, failure)
    if (optimum := _optimal_shares(before, limits, offers)) is None:
        failure = "The optimal power flow does not converge" + (
            "; the offers may be too small to hold all limits." if result(shares).remaining else "."
        )
        return Comparison(before.violations(limits), result(shares), None, failure)
    return Comparison(before.violations(limits), result(shares), result(optimum), None)


def _optimal_shares(before: Flow, limits: Limits, offers: Sequence[Offer]) -> Floats | None:
    import pandapower

    pp: Any = pandapower
    grid, shares = before.circuit.grid, np.zeros(len(offers))
    usable = [i for i, o in enumerate(offers) if o.delta_p_w and grid.place(o.node_id) != UNSUPPLIED]
    if not usable:
        return None
    net = _referred_net(pp, before, limits)
    whole_mw = np.array([offers[i].delta_p_w for i in usable]) / 1e6
    bounds = {"min_p_mw": np.minimum(whole_mw, 0), "max_p_mw": np.maximum(whole_mw, 0)}
    buses = [grid.place(offers[i].node_id) for i in usable]
    sgens = pp.create_sgens(net, buses, 0.0, controllable=True, min_q_mvar=0.0, max_q_mvar=0.0, **bounds)
    # A trace of a price keeps an offer that is free from being used without need.
    prices = np.array([max(offers[i].price_eur_per_mwh, 0.01) for i in usable])
    pp.create_poly_costs(net, sgens, "sgen", cp1_eur_per_mw=prices * np.sign(whole_mw))
    for base_ohm, init in _ATTEMPTS:
        net.sn_mva = (grid.cell_v / 1000) ** 2 / base_ohm
        try:
            pp.runopp(net, init=init, numba=False, trafo_model="pi", delta=1e-10)
        except (pp.OPFNotConverged, pp.LoadflowNotConverged):
            continue
        shares[usable] = (net.res_sgen.p_mw[sgens].to_numpy() / whole_mw).clip(0, 1)
        return shares
    return None


def _referred_net(pp: Any, flow: Flow, limits: Limits) -> Any:
    """The grid with every node referred to the cell's voltage and angle.

    That serves both file formats, and takes out the transformers' phase shifts, which keep the solver from
    converging. Loads that depend on the voltage keep the power that they have in `flow`.
    """
    circuit, grid = flow.circuit, flow.circuit.grid
    factors = circuit.referral * np.exp(-1j * np.angle(flow.voltage_pu[0, grid.banded[0]]))
    net, kv, buses = pp.create_empty_network(add_stdtypes=False), grid.cell_v / 1000, np.arange(circuit.size)
    bounds, band = (
        limits.of(grid),
        {"min_vm_pu": np.full(circuit.size, 0.5), "max_vm_pu": np.full(circuit.size, 1.5)},
    )
    band["min_vm_pu"][grid.banded] = bounds.lower_pu * abs(factors[grid.banded])
    band["max_vm_pu"][grid.banded] = bounds.upper_pu * abs(factors[grid.banded])
    pp.create_buses(net, circuit.size, kv, **band)
    for node, voltage_pu in grid.slacks.items():
        referred = voltage_pu * factors[node]
        pp.create_ext_grid(net, node, abs(referred), np.angle(referred, deg=True), controllable=False)
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = [-1e4, -1e4, 1e4, 1e4]
    drawn_mva = -flow.injections_va()[0] / 1e6
    pp.create_loads(net, buses, drawn_mva.real, drawn_mva.imag, controllable=False)

    start, end = grid.ends
    rest = circuit.ratio * factors[start] / factors[end]  # the ratio that referring leaves
    scale = abs(factors[end] * grid.cell_v) ** 2
    z_ohm, half_s = scale / circuit.series_va, (circuit.start_va + circuit.end_va) / 2 / scale
    ratings_va = np.minimum(circuit.ratings_va[0] * abs(circuit.ratio), circuit.ratings_va[1])
    line, loading = np.isclose(rest, 1, rtol=1e-9), flow.loading_percent[0] / 100
    # pandapower rates a transformer's two ends alike, so scale its rating to give the loading that it has.
    series_va = circuit.series_va * (flow.voltage_pu[0, start] / circuit.ratio - flow.voltage_pu[0, end])
    np.divide(
        abs(series_va) / np.minimum(abs(rest), 1), loading, out=ratings_va, where=~line & (loading > 0.3)
    )
    limits_ka = ratings_va / (SQRT3 * scale**0.5) / 1000
    rated = np.isfinite(limits_ka)  # a limit of 0 % is none to pandapower
    limits_ka, percent = np.where(rated, limits_ka, 1), rated * bounds.current_percent
    pp.create_lines_from_parameters(
        net,
        start[line],
        end[line],
        length_km=1.0,
        r_ohm_per_km=z_ohm.real[line],
        x_ohm_per_km=z_ohm.imag[line],
        c_nf_per_km=half_s.imag[line] / (np.pi * net.f_hz) * 1e9,
        g_us_per_km=half_s.real[line] * 2e6,
        max_i_ka=limits_ka[line],
        max_loading_percent=percent[line],
    )
    shunts_va = grid.shunts_va / abs(factors) ** 2
    for i in np.flatnonzero(~line):
        rated_mva = SQRT3 * kv * limits_ka[i]
        z_percent = z_ohm[i] * rated_mva / kv**2 * 100
        pp.create_transformer_from_parameters(
            net,
            start[i],
            end[i],
            rated_mva,
            vn_hv_kv=kv * abs(rest[i]),
            vn_lv_kv=kv,
            vkr_percent=z_percent.real,
            vk_percent=np.copysign(abs(z_percent), z_percent.imag),
            pfe_kw=0,
            i0_percent=0,
            shift_degree=np.angle(rest[i], deg=True),
            max_loading_percent=percent[i],
        )
        np.add.at(shunts_va, [start[i], end[i]], half_s[i] * (grid.cell_v / np.array([abs(rest[i]), 1])) ** 2)
    pp.create_shunts(net, buses, -shunts_va.imag / 1e6, shunts_va.real / 1e6, vn_kv=kv)
    return net

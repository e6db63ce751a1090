"""What to call now: down the priority list and no more than needed, or by sensitivity alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from app.actors.errors import ToolError
from app.actors.grid.flow import CURRENT_WEIGHT, Flow, Limits, Violation, by_node, power_flow
from app.actors.grid.kinds import room_w
from app.actors.grid.model import UNSUPPLIED, Change, Grid, Taps, Unit
from app.arrays import Complexes, Floats

NEGLIGIBLE = 0.01  # of the strongest effect that a node has on a limit, as on the platform
_SETTLED = 1e-7  # of an excess
_SIDE_EFFECT = 0.2  # of an entry's help, up to which its harm to another limit is small
_ROUNDS = 15


@dataclass(frozen=True)
class Advice:
    """A unit, and the change with which it alone would remove the violations that it has an effect on.

    If that is more than it can do, this is all that it can, and `suffices` is false.
    """

    unit: Unit
    delta_p_w: float
    feeding_w: float
    suffices: bool = True


@dataclass(frozen=True)
class Calls:
    calls: tuple[Change, ...]  # for each connection that is listed or was called; 0 releases it
    uncalled: list[Violation]  # what there would be without any call
    remaining: list[Violation]
    advice: list[Advice]  # against the remaining ones


def plan_calls(
    grid: Grid,
    limits: Limits,
    measured_va: ArrayLike,
    priority: Sequence[Change],
    present: Sequence[Change] = (),
    taps: Taps | None = None,
    margin_pu: float = 0.0005,
    margin_percent: float = 0.5,
) -> Calls:
    """`measured_va` has each unit's power now, with the `present` calls in it.

    Violated limits are aimed at from inside: by `margin_pu`, or by `margin_percent` of the thermal current.
    """
    if not (margin_pu >= 0 and margin_percent >= 0):
        raise ToolError(f"The margins are {margin_pu} pu and {margin_percent} %, but cannot be negative.")
    undone = [Change(call.id, call.node_id, -call.power_va) for call in present]
    before = power_flow(grid, measured_va, undone, taps).only(0).checked()
    counts = [2 * len(grid.banded), len(grid.branches)]
    margins = np.repeat([margin_pu, margin_percent / 100 * CURRENT_WEIGHT], counts)
    shares, after = dispatch(before, limits, priority, margins)
    calls = {call.id: Change(call.id, call.node_id, 0j) for call in (*present, *priority)}
    for entry, share in zip(priority, shares, strict=True):
        power_va = complex(np.round(entry.power_va * share))
        calls[entry.id] = Change(entry.id, entry.node_id, calls[entry.id].power_va + power_va)
    remaining = after.violations(limits)
    advice = _advise(after, limits, np.ravel(measured_va).real, margins) if remaining else []
    return Calls(tuple(calls.values()), before.violations(limits), remaining, advice)


def significant(slopes: Complexes) -> Complexes:
    least = NEGLIGIBLE * np.maximum(abs(slopes.real), abs(slopes.imag)).max(axis=1, keepdims=True)
    return slopes.real * (abs(slopes.real) >= least) + 1j * slopes.imag * (abs(slopes.imag) >= least)


def dispatch(before: Flow, limits: Limits, entries: Sequence[Change], margins: Floats) -> tuple[Floats, Flow]:
    """The share of each entry, and the flow with them.

    The list is walked on the linearised grid, which is then renewed at the result until that stands still.
    """
    excess, shares, flow = before.excess(limits)[0], np.zeros(len(entries)), before
    if not entries or excess.max() <= 0:
        return shares, flow
    powers_va = np.vstack([by_node(before.circuit.grid, [entry]) for entry in entries])
    aims, active = np.where(excess > 0, margins, 0) + 10 * _SETTLED, excess > 0
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(active)
        effects = (significant(flow.slopes(rows)) @ powers_va.conj().T).real
        step = _walk((excess + aims)[rows] - effects @ shares, effects) - shares
        if (abs(effects) @ abs(step)).max() < _SETTLED:
            break
        while not (trial := before.changed((shares + step)[None] @ powers_va)).converged[0]:
            step /= 2
        shares, flow, excess = shares + step, trial, trial.excess(limits)[0]
        active |= excess > 0
    return shares, flow


def _walk(excess: Floats, effects: Floats) -> Floats:
    """`effects` is limits × entries: how much each entry, in full, adds to the excess."""
    shares = np.zeros(effects.shape[1])
    helpful, reliefs = np.flatnonzero((effects < 0).any(axis=0)), np.maximum(-effects, 0)
    for _ in range(_ROUNDS):  # from the top again, for what an entry's side effect has opened
        taken = shares.sum()
        for i in helpful[shares[helpful] < 1]:
            if not (violated := excess > 1e-12).any():
                break
            effect = effects[:, i]
            if (gain := -effect[violated].sum()) > 0:
                helped, harmed = violated & (effect < 0), ~violated & (effect > 0)
                # A small side effect may cross a limit as far as other entries can make up for it.
                reserve = reliefs[harmed] @ (1 - shares) * (effect[harmed] < _SIDE_EFFECT * gain)
                room = ((reserve - excess[harmed]) / effect[harmed]).min(initial=1 - shares[i])
                more = max(min((-excess[helped] / effect[helped]).max(), room), 0)
                shares[i], excess = shares[i] + more, excess + more * effect
        if shares.sum() - taken < 1e-9:
            break
    for i in np.flatnonzero(shares)[::-1]:  # a later entry may have done an earlier one's work as well
        effect = effects[:, i]
        spare = (np.minimum(excess[effect < 0], 0) / effect[effect < 0]).min(initial=shares[i])
        shares[i], excess = shares[i] - spare, excess - spare * effect
    return shares


def _advise(flow: Flow, limits: Limits, feeding_w: Floats, margins: Floats, count: int = 10) -> list[Advice]:
    """The units with the most effect per watt, the strongest first."""
    grid, excess = flow.circuit.grid, flow.excess(limits)[0]
    rows = np.flatnonzero(excess > 0)
    slopes = significant(flow.slopes(rows)).real
    total = slopes.sum(axis=0)
    rooms_w = {
        (i, node): room_w(unit, float(feeding_w[i]))[int(total[node] < 0)]
        for i, unit in enumerate(grid.units)
        if (node := grid.nodes[unit.node_id]) != UNSUPPLIED and total[node]
    }
    plants = [plant for plant, own_w in rooms_w.items() if own_w >= 1]
    if not (plants := sorted(plants, key=lambda plant: -abs(total[plant[1]]))[:count]):
        return []
    nodes = [node for _, node in plants]
    signs = -np.sign(total[nodes])
    relief = -slopes[:, nodes].T * signs[:, None]  # plants × violations, per W

    def lacking_w(left: Floats) -> Floats:
        aimed = left[:, rows] + margins[rows]
        return np.divide(aimed, relief, out=np.full(relief.shape, -np.inf), where=relief > 0).max(axis=1)

    amounts_w, cases_va = lacking_w(excess[None]), np.zeros((len(nodes), flow.circuit.size), complex)
    for _ in range(3):  # power flows correct the linear amount, unless it is too large for them
        cases_va[np.arange(len(nodes)), nodes] = signs * amounts_w
        correction_w = lacking_w(flow.changed(cases_va).excess(limits))
        amounts_w += np.where(abs(correction_w) < amounts_w / 2, correction_w, 0)
    return [
        Advice(
            unit=grid.units[i],
            delta_p_w=float(sign * np.round(min(amount_w, rooms_w[i, node]))),
            feeding_w=float(feeding_w[i]),
            suffices=bool(amount_w <= rooms_w[i, node]),
        )
        for (i, node), sign, amount_w in zip(plants, signs, amounts_w, strict=True)
    ]

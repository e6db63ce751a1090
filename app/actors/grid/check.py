"""Whether changes of power cause a follow-up congestion: a new violation, or a worse one."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from app.actors.errors import ToolError
from app.actors.grid.flow import Changes, Flow, Limits, by_node, power_flow
from app.actors.grid.model import Grid, Taps
from app.arrays import Complexes, Flags, Floats

_TOLERANCE = 5e-5  # of an excess: 1 V at 20 kV, or 0.05 % of a thermal current
_OFFERED_SHARE = 0.8  # of a node's power, that its bids are expected to have
_LEAST_GAIN = 0.001  # of the worst violation
_LEAST_EFFECT = 0.01  # of the strongest on a violation; the platform tenders no weaker node


def side_effect(excess: Floats) -> float:
    """The excess that relief may add elsewhere: 2 % of the worst violation.

    Any curtailment moves the other feeders a little, which is no reason to leave a far larger violation.
    """
    return 0.02 * max(float(excess.max()), 0)


def _least_left(effects: Floats, excess: Floats, room: float) -> tuple[float, Floats]:
    """The sum of the excesses that the nodes must leave, and the share of its effect that each one uses.

    A limit that holds at first may be exceeded by `room`, and beyond that only at a high price.
    """
    limits, nodes = effects.shape
    cost = np.r_[np.zeros(nodes), np.where(excess > 0, 1, 1000)]
    bounds = [(0, 1)] * nodes + [(0, None)] * limits
    best = linprog(cost, np.c_[effects, -np.eye(limits)], room * (excess <= 0) - excess, bounds=bounds)
    return float(best.fun), best.x[:nodes]


def _expected_bids_w(flow: Flow, slopes: Floats, node_ids: Collection[str] | None) -> Floats:
    """By node: giving up what it feeds in or draws, where that is the way that its tender will ask for."""
    grid = flow.circuit.grid
    scaled = slopes / np.abs(slopes).max(axis=1, keepdims=True, initial=1e-200)
    leading = scaled[np.abs(scaled).argmax(axis=0), np.arange(scaled.shape[1])]
    places = {grid.place(node_id) for node_id in (grid.nodes if node_ids is None else node_ids)}
    is_tendered = np.isin(np.arange(len(leading)), list(places)) & (np.abs(leading) >= _LEAST_EFFECT)
    given_up_w = -_OFFERED_SHARE * flow.injections_va()[0, : len(leading)].real
    return np.where(is_tendered & (given_up_w * leading < 0), given_up_w, 0)


def relief_needs_side_effects(
    flow: Flow, limits: Limits, node_ids: Collection[str] | None, excess: Floats | None = None
) -> bool:
    """Whether the units at these nodes could relieve the flow's first step further with a side effect."""
    excess = flow.excess(limits)[0] if excess is None else excess
    if (size := excess.max()) <= 0:
        return False
    rows, room = np.flatnonzero(excess > -side_effect(excess)), side_effect(excess) / size
    slopes = flow.slopes(rows).real
    bids_w = _expected_bids_w(flow, slopes[excess[rows] > 0], node_ids)
    bidding = np.flatnonzero(bids_w)
    effects = (slopes * bids_w / size)[:, bidding]
    if (effects[excess[rows] <= 0] <= 0).all():  # the bids move these limits away from their bounds too
        return False
    # A large relief is far from linear, so it is judged by the slopes halfway there.
    shares = np.zeros(len(bids_w))
    shares[bidding] = _least_left(effects, excess[rows] / size, room)[1]
    halfway = flow.changed(np.array([bids_w * shares / 2], complex))
    if np.isfinite(halfway.voltage_pu).all():
        effects = (halfway.slopes(rows).real * bids_w / size)[:, bidding]
    strict, tolerant = (_least_left(effects, excess[rows] / size, reserve)[0] for reserve in (0, room))
    return strict - tolerant > _LEAST_GAIN


def _harm(before: Flow, limits: Limits, cases_va: Complexes, tolerance: float) -> Floats:
    """Per case of changes, the excess that it adds in all of the flow's steps; inf without a solution."""
    allowed, harm = np.maximum(before.excess(limits), 0) + tolerance, np.zeros(len(cases_va))
    for step, allowance in enumerate(allowed):
        harm += np.maximum(before.only(step).changed(cases_va).excess(limits) - allowance, 0).sum(axis=1)
    return np.where(np.isnan(harm), np.inf, harm)


def follow_up_bids(
    grid: Grid,
    limits: Limits,
    injections_va: ArrayLike,
    entries: Sequence[Mapping[str, Any]],
    changes: Changes = (),
    taps: Taps | None = None,
) -> list[str]:
    """The `knotengebotUuid`s to exclude from one interval's `clearingEintraege`.

    The rest does no harm, with the fix bids alone or with all flex bids called, and would with any of these.
    With several rows of injections, such as both forecasts, that holds for each.
    """
    before = power_flow(grid, injections_va, changes, taps).checked()
    if not entries:
        return []
    powers_va = np.vstack(
        [by_node(grid, {e["knotenId"]: complex(e["deltaPWatt"], e.get("deltaQVar", 0))}) for e in entries]
    )
    is_fix, single = np.array([e["gebotsart"] == "FIX" for e in entries]), np.eye(len(entries), dtype=bool)
    tolerance = _TOLERANCE + side_effect(before.excess(limits))

    def harm(taken: Flags) -> Floats:
        cases_va = np.vstack([taken & is_fix, taken]) @ powers_va
        return _harm(before, limits, cases_va, tolerance).reshape(2, -1).sum(axis=0)

    kept, sizes_va = np.ones(len(entries), bool), abs(powers_va).sum(axis=1)
    left = harm(kept[None])[0]
    while left > 0:  # of bids whose exclusion helps equally, the one that was ranked last goes
        own = np.flatnonzero(kept)[::-1]
        without = harm(kept & ~single[own])
        best = without.argmin() if without.min() < np.inf else sizes_va[own].argmax()
        kept[own[best]], left = False, without[best]
    while len(out := np.flatnonzero(~kept)) and (harmless := out[harm(kept | single[out]) == 0]).size:
        kept[harmless[0]] = True
    return [entry["knotengebotUuid"] for entry, stays in zip(entries, kept, strict=True) if not stays]


def carriable_share(
    grid: Grid,
    limits: Limits,
    injections_va: ArrayLike,
    change_va: complex,
    plants: Mapping[str, float] | Collection[str],
    changes: Changes = (),
    taps: Taps | None = None,
) -> float:
    """The largest share, 0 to 1, of a change at the coupling that causes no follow-up congestion here.

    The change is spread over the plants' nodes: evenly, or by the weights that a mapping gives them.
    """
    before = power_flow(grid, injections_va, changes, taps).checked()
    weights = by_node(grid, plants if isinstance(plants, Mapping) else dict.fromkeys(plants, 1)).real
    if weights.min() < 0:
        raise ToolError("A plant's weight is negative.")
    if not weights.any():
        return 0.0
    whole_va = weights / weights.sum() * complex(change_va)
    if _harm(before, limits, whole_va, 1e-9)[0] == 0:
        return 1.0
    share = 0.0
    for width in 6.0 ** -np.arange(1, 5):
        harmless = _harm(before, limits, (share + width * np.arange(1, 6))[:, None] * whole_va, 1e-9) == 0
        share += width * harmless.cumprod().sum()
    return float(share)

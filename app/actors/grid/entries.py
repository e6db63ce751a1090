"""The limits of one step that the platform is told of: those that are violated, and those to watch."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.actors.grid.check import relief_needs_side_effects, side_effect
from app.actors.grid.flow import CURRENT_WEIGHT, Flow, Limits
from app.actors.grid.model import SQRT3, UNSUPPLIED
from app.actors.grid.view import Point, View
from app.arrays import Flags, Floats

MAX_LEEWAY_BRANCHES = 1000
_NO_BAND_PU = 0.2, 5.0
_MOST_SLOPES = 4_000_000  # violated nodes × all nodes, in one step


class VoltageEntry(NamedTuple):
    node_id: str
    voltage_v: float
    lower_v: float
    upper_v: float
    fix_percent: float


class CurrentEntry(NamedTuple):
    start_id: str
    end_id: str
    current_a: float
    limit_a: float
    fix_percent: float
    admittance_s: complex


@dataclass(frozen=True, eq=False)
class Step:
    """The flow that is reported, with its excess and that of the fix forecast."""

    flow: Flow
    limits: Limits
    excess: Floats
    fix_excess: Floats

    @property
    def is_congested(self) -> bool:
        return bool(self.excess.max() > 0)

    @cached_property
    def _count(self) -> int:
        return len(self.flow.circuit.grid.banded)

    def _by_node(self, by_limit: Floats) -> Floats:
        """Of each banded bus, on the worse side."""
        return by_limit[: 2 * self._count].reshape(2, self._count).max(axis=0)

    @cached_property
    def voltage_excess(self) -> Floats:
        return self._by_node(self.excess)

    @cached_property
    def _fix_percent(self) -> Floats:
        shares = np.divide(
            self.fix_excess, self.excess, out=np.zeros(len(self.excess)), where=self.excess > 0
        )
        return (shares.clip(0, 1) * 100).round(2)

    def needs_room(self, node_ids: Collection[str] | None) -> bool:
        """Whether a watched limit is so near its bound that it would bar the relief."""
        if not ((-side_effect(self.excess) < self.excess) & (self.excess <= 0)).any():
            return False
        return relief_needs_side_effects(self.flow, self.limits, node_ids, self.excess)

    def point(self, view: View) -> Point:
        bounds = self.limits.of(view.circuit.grid)
        return view.operating_point(self.flow, float(bounds.lower_pu[0] + bounds.upper_pu[0]) / 2)

    def _left_out(self) -> Flags:
        """The violated nodes beyond those that the platform takes. Peaks are kept first, then the worst."""
        circuit, excess = self.flow.circuit, self.voltage_excess
        violated, left_out = np.flatnonzero(excess > 0), np.zeros(self._count, bool)
        if len(violated) > (most := _MOST_SLOPES // circuit.size):
            by_node, (start, end) = np.full(circuit.size, -np.inf), circuit.grid.ends
            by_node[circuit.grid.banded] = excess
            lower_ends = np.where(by_node[start] < by_node[end], start, end)
            is_on_a_slope = np.isin(circuit.grid.banded[violated], lower_ends)
            left_out[violated[np.lexsort((-excess[violated], is_on_a_slope))[most:]]] = True
        return left_out

    def _widening_pu(self, tolerant: bool, nearest: int) -> Floats:
        """By banded bus. One that is left out must only not get worse."""
        excess = self.voltage_excess
        room = max(side_effect(self.excess) + excess[nearest], 0) if tolerant and excess[nearest] <= 0 else 0
        return np.where(excess > 0, self._left_out() * (excess + side_effect(self.excess)), room)

    def voltages(self, view: View, point: Point, tolerant: bool) -> list[VoltageEntry]:
        """With `tolerant`, the nodes inside their band get room for a small side effect."""
        grid, excess = view.circuit.grid, self.voltage_excess
        bounds, places, node_ids = self.limits.of(grid), view.places, list(view.nodes)
        rank_by_place = np.full(len(grid.names) + 1, -1)  # the last is for UNSUPPLIED
        rank_by_place[grid.banded] = np.arange(self._count)
        rank, size_v = rank_by_place[places], abs(point.voltage_v).round(6)
        nearest = int(np.where(excess > 0, -np.inf, excess).argmax())

        # The platform holds nodes without an entry to the widest posted band. Where that would bind a node
        # that has no band, one such node gets a band that cannot. Then each banded node needs its own entry,
        # as it does when the bands differ.
        unbanded = [
            i
            for i in np.flatnonzero((rank < 0) & (places != UNSUPPLIED)).tolist()
            if places[i] not in grid.slacks
            or not bounds.lower_pu[0] < size_v[i] / grid.cell_v < bounds.upper_pu[0]
        ]
        wider_pu = self._widening_pu(tolerant, nearest)
        has_one_band = self._count == len(grid.cell_nodes) and not (
            np.ptp(bounds.lower_pu) or np.ptp(bounds.upper_pu) or wider_pu[excess > 0].any()
        )
        is_first = np.zeros(len(places), bool)  # of the ids of fused buses
        is_first[np.unique(places, return_index=True)[1]] = True
        is_watched = is_first & ((rank == nearest) | bool(unbanded) | (not has_one_band))
        listed = np.flatnonzero((rank >= 0) & (is_watched | (excess[rank] > 0)))

        ranks, rated_v = rank[listed], abs(view.factors[listed]) * grid.cell_v  # a band is referred too
        columns = (
            size_v[listed],
            ((bounds.lower_pu - wider_pu)[ranks] * rated_v).round(6),
            ((bounds.upper_pu + wider_pu)[ranks] * rated_v).round(6),
            self._by_node(self._fix_percent)[ranks],
        )
        ids = [node_ids[i] for i in listed]
        entries = [VoltageEntry(*values) for values in zip(ids, *(c.tolist() for c in columns), strict=True)]
        lowest_v, highest_v = (round(pu * grid.cell_v, 6) for pu in _NO_BAND_PU)
        return entries + [
            VoltageEntry(node_ids[i], float(size_v[i]), lowest_v, highest_v, 0) for i in unbanded[:1]
        ]

    def currents(self, view: View, tolerant: bool) -> list[CurrentEntry]:
        """Adds the branches' ends to the view. With `tolerant`, those within their limit get room too.

        Parallel branches share their voltage drop, so the most loaded one stands for all.
        """
        flow, circuit, grid = self.flow, view.circuit, view.circuit.grid
        limit_percent, excess = self.limits.of(grid).current_percent, self.excess[2 * self._count :]
        if tolerant:
            wider = np.maximum(side_effect(self.excess) + excess, 0) * (excess <= 0)
            limit_percent = limit_percent + wider / CURRENT_WEIGHT * 100
        shares = flow.loading_percent[0] / limit_percent * view.part[grid.ends].any(axis=0)
        fix_percent = self._fix_percent[2 * self._count :]
        # Leeway lets power change by any amount, so in a calm step every branch counts.
        has_leeway = not self.is_congested and len(grid.branches) <= MAX_LEEWAY_BRANCHES
        near = np.flatnonzero((shares >= (0 if has_leeway else self.limits.watch_share)) & (shares > 0))
        entries: dict[frozenset[str], CurrentEntry] = {}
        for i in sorted(near.tolist(), key=lambda i: -shares[i]):
            branch, side = grid.branches[i], flow.end_loadings[:, 0, i].argmax()
            factors = circuit.referral[branch.end] / circuit.ratio[i], circuit.referral[branch.end]
            if abs(factors[0] / circuit.referral[branch.start] - 1) <= 1e-9:
                start = view.add(branch.start)
            else:  # another transformer, at another ratio, has fixed how that node is referred
                start = view.add(branch.start, f"{branch.id}:{grid.names[branch.start]}", factors[0])
            end = view.add(branch.end)
            if start == end or frozenset((start, end)) in entries:
                continue
            if (flow.voltage_pu[0, branch.start] * flow.currents_va[0, 0, i].conjugate()).real < 0:
                start, end = end, start
            current_a = float(abs(flow.currents_va[side, 0, i] / factors[side])) / (SQRT3 * grid.cell_v)
            entries[frozenset((start, end))] = CurrentEntry(
                start_id=start,
                end_id=end,
                current_a=round(current_a, 6),
                limit_a=round(current_a / float(shares[i]), 6),
                fix_percent=float(fix_percent[i]),
                admittance_s=complex(circuit.series_va[i] / abs(factors[1] * grid.cell_v) ** 2),
            )
        return list(entries.values())

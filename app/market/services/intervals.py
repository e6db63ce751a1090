"""Cuts congestion data into intervals, and builds each one's grid or names what it lacks."""

import cmath
import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from app.core.clock import iso
from app.core.errors import BadInput, Fault, Path
from app.market.engine.factorised import Factorised
from app.market.engine.grid import Complexes, Grid, Limit, LimitKind, band, branch_admittance, watched_bands
from app.market.schemas.congestions import (
    MAX_INTERVALS,
    MAX_NODES,
    MAX_SPARSE_NODES,
    CongestionIn,
    CurrentViolation,
    NodeState,
    VoltageViolation,
)
from app.market.services.grids import Interval
from app.market.services.matrices import Lookup, block_of
from app.market.services.nodal import MOST_DENSE_NODES, Nodal
from app.messages import Message, first_few

MAX_SPAN = timedelta(days=31)
MAX_MATRIX_CELLS = 25_000_000  # summed over the intervals; 16 bytes each


@dataclass(frozen=True)
class _Entry:
    """A posted violation, or a watched limit."""

    path: Path
    posted: VoltageViolation | CurrentViolation

    @property
    def start(self) -> datetime:
        return self.posted.start

    @property
    def end(self) -> datetime:
        return self.posted.end

    @property
    def nodes(self) -> dict[str, str]:
        """By field name."""
        if isinstance(self.posted, CurrentViolation):
            return {"node_id": self.posted.node_id, "end_node_id": self.posted.end_node_id}
        return {"node_id": self.posted.node_id}


class _Timed(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...


Timed = TypeVar("Timed", bound=_Timed)
_Sensitivities = Sequence[Lookup | Nodal]  # the posted parts of z, or else one nodal matrix


def _spread(items: Iterable[Timed], starts: Sequence[datetime]) -> list[list[Timed]]:
    """For each interval the items that cover it, the shortest first: it is the most specific."""
    covering: list[list[Timed]] = [[] for _ in starts]
    for item in sorted(items, key=lambda item: item.end - item.start):
        for items_there in covering[bisect_left(starts, item.start) : bisect_left(starts, item.end)]:
            items_there.append(item)
    return covering


def _is_in(z: _Sensitivities, node_id: str) -> bool:
    return any(node_id in matrix for matrix in z)


def _voltages(nodes: Sequence[NodeState]) -> Complexes:
    return np.array(
        [cmath.rect(node.voltage_v, math.radians(node.angle_deg or 0)) for node in nodes], complex
    )


def _missing_pairs(
    block: Complexes | Factorised, row_ids: Sequence[str], node_ids: Sequence[str], wanted: Collection[str]
) -> list[str]:
    """For each wanted node whose column has a gap, the first pair that is missing.

    A factorised z has none.
    """
    if isinstance(block, Factorised):
        return []
    is_missing, wanted = np.isnan(block.real), set(wanted)
    with_gap = (
        column for column in np.flatnonzero(is_missing.any(axis=0)).tolist() if node_ids[column] in wanted
    )
    return [f"({row_ids[int(is_missing[:, column].argmax())]}, {node_ids[column]})" for column in with_gap]


class Cutter:
    """`needed` nodes must be in the data. `optional` ones must be complete if they are in it at all."""

    def __init__(
        self,
        data: CongestionIn,
        needed: Collection[str],
        optional: Collection[str],
        further_cuts: Collection[datetime] = (),
    ) -> None:
        self._needed, self._optional, self._further_cuts = needed, optional, further_cuts
        self._is_revision = data.replaces_id is not None
        self._entries = [_Entry(("voltages", i), posted) for i, posted in enumerate(data.voltages)]
        self._entries += [_Entry(("currents", i), posted) for i, posted in enumerate(data.currents)]
        self._z = [Lookup(matrix, ("sensitivities", i)) for i, matrix in enumerate(data.sensitivities)]
        self._y: list[Lookup] = []
        self._nodal: list[Nodal] = []
        for i, matrix in enumerate(data.admittances):
            self._y.append(entries := Lookup(matrix, ("admittances", i), MAX_SPARSE_NODES))
            if entries.has_diagonal:
                self._nodal.append(Nodal(matrix, entries, ("admittances", i)))
        self._faults = [fault for matrix in (*self._z, *self._y) for fault in matrix.faults]
        self._blocks: dict[object, Complexes | Factorised] = {}
        self._cells = 0
        self.warnings: dict[str, None] = {}

    def intervals(self) -> list[Interval]:
        """Cut at every start and end. Only the pieces with a violation count."""
        for entry in self._entries:
            self._check_entry(entry)
        spans = self._spans(violated=True)
        if not spans and not (self._is_revision and self._entries):
            raise BadInput(Message("no-violation"))
        if len(spans) > MAX_INTERVALS:
            raise BadInput(Message("too-many-intervals", count=len(spans), most=MAX_INTERVALS))
        intervals = list(self._built(spans))
        if self._faults:
            raise BadInput(*self._faults)
        return intervals

    def calm_intervals(self) -> list[Interval]:
        """The pieces in which every entry is inside its limit. One that lacks data is left out."""
        spans, intervals = self._spans(violated=False), []
        with suppress(BadInput):  # the limits of size are reached
            for interval in self._built(spans[:MAX_INTERVALS]):
                intervals.append(interval)
        if left_out := len(spans) - len(intervals):
            cause = self._faults[0].detail if self._faults else Message("part-congestion-too-large")
            self.warnings[Message("no-leeway", count=left_out, cause=cause)] = None
        return intervals

    @property
    def posted_span(self) -> tuple[datetime, datetime]:
        return min(entry.start for entry in self._entries), max(entry.end for entry in self._entries)

    def _built(self, spans: Sequence[tuple[datetime, datetime]]) -> Iterator[Interval]:
        starts = [start for start, _ in spans]
        posted = self._entries, self._z, self._y, self._nodal
        covering = zip(*(_spread(items, starts) for items in posted), strict=True)
        for (start, end), (entries, z, y, nodal) in zip(spans, covering, strict=True):
            if not z:  # the nodal matrix adds up parallel branches, so a branch's own entry counts first
                z, y = nodal[:1], sorted(y, key=lambda matrix: matrix.has_diagonal)
            if grid := self._grid(Message("part-interval", start=iso(start), end=iso(end)), entries, z, y):
                yield Interval(start, end, grid)

    def _check_entry(self, entry: _Entry) -> None:
        if entry.end - entry.start > MAX_SPAN:
            self._faults.append(Fault((*entry.path, "end"), iso(entry.end), Message("interval-over-31-days")))
        seen: dict[str, NodeState] = {}
        for i, node in enumerate(entry.posted.nodes):
            if seen.setdefault(node.node_id, node) is not node and seen[node.node_id] != node:
                detail = Message("node-listed-with-other-values")
                self._faults.append(Fault((*entry.path, "nodes", i, "node_id"), node.node_id, detail))

    def _spans(self, *, violated: bool) -> list[tuple[datetime, datetime]]:
        """The pieces that have a violation; or else those that have entries, but no violation."""
        timed: list[_Timed] = [*self._entries, *self._z, *self._y]
        cuts = sorted({*self._further_cuts, *(time for item in timed for time in (item.start, item.end))})
        running = np.zeros((2, len(cuts)), int)  # watched entries, and violated ones
        for start, end, is_violated in {(e.start, e.end, e.posted.violated) for e in self._entries}:
            running[int(is_violated), bisect_left(cuts, start)] += 1
            running[int(is_violated), bisect_left(cuts, end)] -= 1
        has_watched, has_violated = running.cumsum(axis=1) > 0
        wanted = has_violated if violated else has_watched & ~has_violated
        return [span for span, is_wanted in zip(pairwise(cuts), wanted, strict=False) if is_wanted]

    def _grid(self, when: str, entries: list[_Entry], z: _Sensitivities, y: list[Lookup]) -> Grid | None:
        """One interval's grid.

        If the data lacks something, every such fault is noted, and there is no grid.
        """
        known_faults = len(self._faults)
        states = self._states(when, entries, MAX_SPARSE_NODES if z and isinstance(z[0], Nodal) else MAX_NODES)
        if not z:
            self._faults.append(
                Fault(("sensitivities",), None, Message("no-matrix-for-interval", interval=when))
            )
        if not states or not z:
            return None
        ac = any(state.angle_deg is not None for state in states.values())
        acting = self._acting_nodes(states, z)
        self._require_nodes(when, entries, acting, states, z, ac)
        limits = [limit for entry in entries for limit in self._limits(when, entry, y, ac)]
        if len(self._faults) > known_faults:
            return None
        if ac:
            return self._ac_grid(when, entries, states, z, limits)
        return self._linear_grid(when, entries, states, z, limits, acting)

    def _acting_nodes(self, states: dict[str, NodeState], z: _Sensitivities) -> list[str]:
        """Where bids can come: the needed nodes, and each optional one that the data mentions at all."""
        return [
            *self._needed,
            *(node_id for node_id in self._optional if node_id in states or _is_in(z, node_id)),
        ]

    def _ac_grid(
        self,
        when: str,
        entries: list[_Entry],
        states: dict[str, NodeState],
        z: _Sensitivities,
        limits: list[Limit],
    ) -> Grid | None:
        """With an operating point, the AC check solves for all voltages. So it needs z between all nodes.

        A node that is not in z at all, such as the slack, is left out with a warning.
        """
        node_ids = tuple(node_id for node_id in states if _is_in(z, node_id))
        block = self._block(z, node_ids, node_ids, limits, ac=True)
        if pairs := _missing_pairs(block, node_ids, node_ids, wanted=node_ids):
            detail = Message("matrix-not-whole", pairs=first_few(pairs), interval=when)
            self._faults.append(Fault(("sensitivities",), None, detail))
            return None
        nodes = [states[node_id] for node_id in node_ids]
        watched = self._watch_all(entries, nodes)
        if left_out := [node_id for node_id in states if not _is_in(z, node_id)]:
            self.warnings[Message("nodes-without-sensitivities", nodes=first_few(left_out))] = None
        injection = np.array([complex(node.p_w or 0, node.q_var or 0) for node in nodes])
        return Grid(node_ids, node_ids, block, _voltages(nodes), injection, (*limits, *watched))

    def _linear_grid(
        self,
        when: str,
        entries: list[_Entry],
        states: dict[str, NodeState],
        z: _Sensitivities,
        limits: list[Limit],
        acting: list[str],
    ) -> Grid | None:
        """The linear model needs z only from the acting nodes to the nodes of the posted limits.

        Any other node is kept if z has it in full, and dropped if not.
        """
        node_ids = tuple(node_id for node_id in states if _is_in(z, node_id))
        row_ids = tuple(dict.fromkeys(node_id for entry in entries for node_id in entry.nodes.values()))
        block = self._block(z, row_ids, node_ids, limits, ac=False)
        assert isinstance(block, np.ndarray)  # only a grid for the AC check stays factorised
        if pairs := _missing_pairs(block, row_ids, node_ids, wanted=acting):
            detail = Message("matrix-lacks-pairs", pairs=first_few(pairs), interval=when)
            self._faults.append(Fault(("sensitivities",), None, detail))
            return None
        if not (is_whole := ~np.isnan(block.real).any(axis=0)).all():
            block, node_ids = (
                block[:, is_whole],
                tuple(node_ids[i] for i in np.flatnonzero(is_whole).tolist()),
            )
        voltage = _voltages([states[node_id] for node_id in node_ids])
        return Grid(node_ids, row_ids, block, voltage, None, tuple(limits))

    def _states(self, when: str, entries: list[_Entry], most: int) -> dict[str, NodeState]:
        """The interval's node voltages. An operating point counts before plain voltages."""
        listing = [entry for entry in entries if entry.posted.nodes]
        with_point = [e for e in listing if any(node.angle_deg is not None for node in e.posted.nodes)]
        states: dict[str, NodeState] = {}
        for entry in with_point or listing:
            for i, node in enumerate(entry.posted.nodes):
                states.setdefault(node.node_id, node)
                if with_point and node.angle_deg is None:
                    detail = Message("node-without-operating-point")
                    self._faults.append(Fault((*entry.path, "nodes", i), node.node_id, detail))
        if not states:
            self._faults.append(
                Fault((*entries[0].path, "nodes"), None, Message("no-node-voltages", interval=when))
            )
        elif len(states) > most:
            raise BadInput(Message("too-many-nodes", interval=when, count=len(states), most=most))
        elif not with_point:
            for entry in entries:
                if isinstance(posted := entry.posted, VoltageViolation):
                    own = NodeState.model_construct(node_id=posted.node_id, voltage_v=posted.voltage_v)
                    states.setdefault(posted.node_id, own)
        return states

    def _require_nodes(
        self,
        when: str,
        entries: list[_Entry],
        acting: list[str],
        states: dict[str, NodeState],
        z: _Sensitivities,
        ac: bool,
    ) -> None:
        """The nodes of each limit, and those where bids can come, must have a voltage and be in z."""
        for entry in entries:
            for name, node_id in entry.nodes.items():
                if not _is_in(z, node_id):
                    detail = Message("node-not-in-matrix", node=node_id, interval=when)
                    self._faults.append(Fault((*entry.path, name), node_id, detail))
                elif ac and node_id not in states:
                    detail = Message("node-without-voltage", node=node_id, interval=when)
                    self._faults.append(Fault((*entry.path, name), node_id, detail))
        if absent := [node_id for node_id in acting if node_id not in states]:
            path = next(entry.path for entry in entries if entry.posted.nodes)
            self._faults.append(
                Fault(
                    (*path, "nodes"),
                    None,
                    Message("connected-node-missing", interval=when, nodes=first_few(absent)),
                )
            )
        if absent := [node_id for node_id in acting if not _is_in(z, node_id)]:
            detail = Message("connected-node-missing", interval=when, nodes=first_few(absent))
            self._faults.append(Fault(("sensitivities",), None, detail))

    def _limits(self, when: str, entry: _Entry, y: list[Lookup], ac: bool) -> list[Limit]:
        posted = entry.posted
        if isinstance(posted, VoltageViolation):
            return band(posted.node_id, posted.voltage_v, posted.lower_v, posted.upper_v, posted.fix_percent)
        start, end = posted.node_id, posted.end_node_id
        given = (matrix.between(start, end) for matrix in y)
        admittance = next((value for value in given if not cmath.isnan(value)), 0j)
        if not admittance:
            detail = Message("admittance-missing", interval=when, start_node=start, end_node=end)
            self._faults.append(
                Fault(
                    ("admittances",), None, detail if y else Message("no-matrix-for-interval", interval=when)
                )
            )
            return []
        admittance = branch_admittance(admittance)
        forward = Limit(
            LimitKind.CURRENT, start, posted.current_a, posted.limit_a, posted.fix_percent, end, admittance
        )
        reverse = replace(forward, node_id=end, end_node_id=start, value=-forward.value)
        return [forward] if ac else [forward, reverse]

    def _watch_all(self, entries: list[_Entry], nodes: list[NodeState]) -> list[Limit]:
        """Nodes without an entry get the widest posted band. One that is outside it must not get worse."""
        posted = [entry.posted for entry in entries if isinstance(entry.posted, VoltageViolation)]
        if not posted:
            return []
        lower_v, upper_v = min(p.lower_v for p in posted), max(p.upper_v for p in posted)
        own = {p.node_id for p in posted}
        others = [(node.node_id, node.voltage_v) for node in nodes if node.node_id not in own]
        if outside := [node_id for node_id, v in others if not lower_v <= v <= upper_v]:
            text = Message("violated-nodes-without-entry", nodes=first_few(outside))
            self.warnings[text] = None
        return watched_bands(others, lower_v, upper_v)

    def _block(
        self,
        z: _Sensitivities,
        row_ids: tuple[str, ...],
        node_ids: tuple[str, ...],
        limits: list[Limit],
        ac: bool,
    ) -> Complexes | Factorised:
        """z from the nodes to the rows; intervals with the same matrices share it.

        Before it is built, the memory that this interval adds is counted, so that too much is refused at
        once.
        """
        key, nodal = (tuple(map(id, z)), row_ids, node_ids), z[0] if isinstance(z[0], Nodal) else None
        stays_factorised = nodal and ac and len(node_ids) > MOST_DENSE_NODES
        rows = sum(limit.excess > 0 for limit in limits)
        if stays_factorised:
            rows = rows or 4 * len(self._needed)  # leeway tries both directions, and each node has two limits
        elif key not in self._blocks:
            rows += len(row_ids)
        self._cells += rows * (nodal.size if nodal else len(node_ids))
        self._cells += 20 * (len(limits) + len(node_ids))  # these are objects, and larger
        if self._cells > MAX_MATRIX_CELLS:
            raise BadInput(Message("congestion-too-large", most=MAX_MATRIX_CELLS))
        if key not in self._blocks:
            if nodal:
                self._blocks[key] = (
                    nodal.factorised(node_ids) if stays_factorised else nodal.block(row_ids, node_ids)
                )
            else:
                self._blocks[key] = block_of([one for one in z if isinstance(one, Lookup)], row_ids, node_ids)
        return self._blocks[key]

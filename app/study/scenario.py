"""One year of the study: the grid, its units' power, and the power flows of any of its steps."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from app.actors.grid import Flow, Grid, Limits, power_flow, taps
from app.actors.grid.circuit import Circuit
from app.actors.grid.kinds import Kind, kind_of
from app.actors.grid.model import islands
from app.arrays import Complexes, Flags, Floats, Ints
from app.study.config import StudyConfig, Terms
from app.study.profiles import Period, Profiles

QUARTER_H = 0.25


def is_congested(excess: Floats) -> Flags:
    """By step. One whose power flow does not converge is NaN, and counts as congested."""
    return ~(excess.max(axis=1) <= 0)


@dataclass(frozen=True, eq=False)
class Scenario:
    config: StudyConfig
    grid: Grid
    today: Profiles
    year: int = 0  # of growth

    def in_year(self, year: int) -> "Scenario":
        return replace(self, year=year) if year != self.year else self

    @cached_property
    def limits(self) -> Limits:
        return self.config.limits.plain()

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(unit) for unit in self.grid.units]

    @cached_property
    def terms(self) -> list[Terms]:
        return [self.config.units[kind] for kind in self.kinds]

    @cached_property
    def growth(self) -> Floats:
        return np.array([(1 + terms.growth_percent / 100) ** self.year for terms in self.terms])

    @cached_property
    def profiles(self) -> Profiles:
        return self.today.grown(self.growth)

    @cached_property
    def ratings_w(self) -> Floats:
        in_file_w = np.array([unit.rating_w for unit in self.grid.units])
        return np.maximum(in_file_w * self.growth, self.profiles.largest_w())

    @cached_property
    def places(self) -> Ints:
        """Each unit's node."""
        return np.array([self.grid.nodes[unit.node_id] for unit in self.grid.units], np.int64)

    @cached_property
    def parts(self) -> Ints:
        """A label per node, equal for those that affect each other. Only a slack separates them."""
        is_inner = ~np.isin(self.grid.ends, list(self.grid.slacks)).any(axis=0)
        return islands(len(self.grid.names), self.grid.ends[:, is_inner])

    @cached_property
    def parts_of_limits(self) -> Ints:
        start, end = self.grid.ends
        inner_ends = np.where(np.isin(end, list(self.grid.slacks)), start, end)
        return self.parts[np.concatenate([self.grid.banded, self.grid.banded, inner_ends])]

    @cached_property
    def is_plant(self) -> Flags:
        return np.array([unit.kind == "generator" for unit in self.grid.units], bool)

    @cached_property
    def eur_per_mwh(self) -> Floats:
        return np.array([terms.eur_per_mwh for terms in self.terms])

    @cached_property
    def days(self) -> dict[date, Ints]:
        """The steps of each local day."""
        period, starts_s = Period(self.config.time_zone), self.today.starts_s
        first, last = period.day_of(starts_s[0]), period.day_of(starts_s[-1])
        days = [first + timedelta(offset) for offset in range((last - first).days + 1)]
        cuts = np.searchsorted(starts_s, [period.midnight_s(day) for day in days[1:]])
        return dict(zip(days, np.split(np.arange(len(starts_s)), cuts), strict=True))

    def flow(self, steps: Ints) -> Flow:
        """With the tap changers where the file has them."""
        return power_flow(self.grid, self.profiles.power_va(steps))

    def after_taps(self, flow: Flow, excess: Floats, rows: Ints) -> tuple[list[Flow], Floats]:
        """The flow and the excess of each of these rows, once the tap changers have done their part."""
        flows, moved = [flow.only(row) for row in rows.tolist()], excess[rows][:, None]
        if self.config.tap_changer and flows:
            taps.cure(self.limits, flows, moved, [taps.positions(self.grid, None)] * len(flows))
        return flows, moved[:, 0]

    def changed(self, flows: Sequence[Flow], changes_w: Floats) -> tuple[list[Flow], Floats]:
        """Each flow with its row of changes by unit, and its excess. Those at the same taps are one batch."""
        by_node_va: Complexes = np.zeros((len(flows), len(self.grid.names) + 1), complex)
        np.add.at(by_node_va.T, self.places, changes_w.T)  # the last column takes the unsupplied units
        batches: dict[Circuit, list[int]] = defaultdict(list)
        for row, flow in enumerate(flows):
            batches[flow.circuit].append(row)
        after, excess = (
            list(flows),
            np.empty((len(flows), 2 * len(self.grid.banded) + len(self.grid.branches))),
        )
        for circuit, rows in batches.items():
            feeds_va = np.vstack([flows[row].feeds_va for row in rows])
            feeds_va[:, : circuit.size] += by_node_va[rows, :-1]
            batch = Flow.solve(circuit, feeds_va)
            excess[rows] = batch.excess(self.limits)
            for i, row in enumerate(rows):
                after[row] = batch.only(i)
        return after, excess

"""The option of building: parallel lines and larger transformers, until no step is congested.

It is a planner's first estimate. It lays no new routes, and moves no open points.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.actors.grid import Flow, Grid
from app.actors.grid.model import Branch, Pi
from app.arrays import Floats, Ints
from app.study.config import Building
from app.study.scenario import Scenario, is_congested

NEXT_TRANSFORMER = 1.6  # the usual sizes, such as 400, 630 and 1,000 kVA, grow by this
OHM_PER_KM = 0.25  # gives the length of a line whose file has none
MOST_ADDED = 4  # parallel lines, or sizes of a transformer
_LEAST_GAIN = 0.002  # of a voltage's excess
_MOST_ROUNDS, _MOST_CHECKS, _MOST_CRITICAL, _MOST_ROWS = 40, 4, 24, 100
_CELLS_PER_BATCH = 500_000
_MOST_PRUNING = 20_000  # measures × nodes

Added = Mapping[str, int]  # by the id of a line or a transformer


@dataclass(frozen=True)
class Measure:
    asset_id: str
    description: str
    cost_eur: float


@dataclass(frozen=True)
class Reinforcement:
    measures: list[Measure]
    congested_steps: Ints  # that it leaves

    @property
    def cost_eur(self) -> float:
        return sum(measure.cost_eur for measure in self.measures)


def _asset(branch: Branch) -> str:
    return branch.transformer_id or branch.id


def _factor(branch: Branch, added: int) -> float:
    return NEXT_TRANSFORMER**added if branch.transformer_id else 1 + added


def _scaled(pi: Callable[[float], Pi], factor: float, position: float) -> Pi:
    own = pi(position)
    return Pi(own.series_va * factor, own.start_va * factor, own.end_va * factor, own.ratio)


def reinforced(grid: Grid, added: Added) -> Grid:
    def grown(branch: Branch) -> Branch:
        if (factor := _factor(branch, added.get(_asset(branch), 0))) == 1:
            return branch
        start_va, end_va = branch.ratings_va
        return replace(
            branch, pi=partial(_scaled, branch.pi, factor), ratings_va=(start_va * factor, end_va * factor)
        )

    return replace(grid, branches=tuple(map(grown, grid.branches))) if added else grid


def _measure(grid: Grid, prices: Building, branch: Branch, added: int) -> Measure | None:
    """None for what cannot be built, such as a switch or the grid above."""
    lower_v = min(grid.rated_v[branch.start], grid.rated_v[branch.end])
    if branch.transformer_id and np.isfinite(rating_va := min(branch.ratings_va)):
        kva = rating_va * _factor(branch, added) / 1000
        per_kva = (
            prices.local_transformer_eur_per_kva
            if lower_v < 1000
            else prices.substation_transformer_eur_per_kva
        )
        return Measure(
            branch.transformer_id,
            f"{kva:,.0f} kVA in place of {rating_va / 1000:,.0f}",
            kva * per_kva * (added > 0),
        )
    if not branch.id.startswith("line-"):
        return None
    length_km = branch.length_km or abs(lower_v**2 / branch.pi(0).series_va) / OHM_PER_KM
    per_km = prices.medium_voltage_eur_per_km if lower_v < 60_000 else prices.high_voltage_eur_per_km
    per_km = prices.low_voltage_eur_per_km if lower_v < 1000 else per_km
    return Measure(
        branch.id, f"{added} more in parallel, {length_km:,.3f} km", float(added * length_km * per_km)
    )


class _Planner:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._grid = scenario, scenario.grid
        self._first: dict[str, Branch] = {}  # a transformer's first winding stands for it
        for branch in self._grid.branches:
            self._first.setdefault(_asset(branch), branch)
        self._assets = [_asset(branch) for branch in self._grid.branches]
        self.added: dict[str, int] = {}

    def measure(self, asset_id: str, added: int) -> Measure | None:
        return _measure(self._grid, self._scenario.config.building, self._first[asset_id], added)

    def _next_cost_eur(self, asset_id: str) -> float:
        added = self.added.get(asset_id, 0)
        now, then = self.measure(asset_id, added), self.measure(asset_id, added + 1)
        return then.cost_eur - now.cost_eur if now and then and added < MOST_ADDED else np.inf

    def built(self, added: Added) -> Scenario:
        return replace(self._scenario, grid=reinforced(self._grid, added))

    @staticmethod
    def left(built: Scenario, steps: Ints) -> tuple[Ints, list[Flow], Floats]:
        """The steps that stay congested after the tap changers, with their flows and their excess."""
        flow = built.flow(steps)
        excess = flow.excess(built.limits)
        rows = np.flatnonzero(is_congested(excess))
        flows, excess = built.after_taps(flow, excess, rows)
        stays = np.flatnonzero(is_congested(excess))
        return steps[rows[stays]], [flows[i] for i in stays], excess[stays]

    def check(self, steps: Ints) -> tuple[Ints, Ints]:
        """The steps that stay congested, and those among them in which some limit is at its worst."""
        built, size = self.built(self.added), max(1, _CELLS_PER_BATCH // len(self._grid.names))
        limits = 2 * len(self._grid.banded) + len(self._grid.branches)
        congested, worst, worst_steps = [steps[:0]], np.zeros(limits), np.zeros(limits, np.int64)
        for first in range(0, len(steps), size):
            own, _, excess = self.left(built, steps[first : first + size])
            if len(own):
                congested.append(own)
                excess = np.nan_to_num(excess)
                is_worse = excess.max(axis=0) > worst
                worst[is_worse], worst_steps[is_worse] = (
                    excess.max(axis=0)[is_worse],
                    own[excess.argmax(axis=0)][is_worse],
                )
        by_size = np.argsort(-worst, stable=True)[: (worst > 0).sum()]
        critical = list(dict.fromkeys(worst_steps[by_size].tolist()))[:_MOST_CRITICAL]
        return np.concatenate(congested), np.array(critical, np.int64)

    def _for_currents(self, excess: Floats) -> set[str]:
        overloaded = excess[:, 2 * len(self._grid.banded) :].max(axis=0) > 0
        return {a for i in np.flatnonzero(overloaded) if self._next_cost_eur(a := self._assets[i]) < np.inf}

    def _for_voltages(self, flow: Flow, excess: Floats, costs_eur: Floats) -> set[str]:
        """For the worst buses, the measures with the most gain per EUR, until half the excess is gone.

        A measure takes a share of its branch's power past that branch, which the slopes turn into a gain.
        """
        rows = np.flatnonzero(excess[: 2 * len(self._grid.banded)] > 0)
        rows = rows[np.argsort(-excess[rows], stable=True)]
        rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
        added = [(b, self.added.get(_asset(b), 0)) for b in self._grid.branches]
        shares = np.array([1 - _factor(branch, n) / _factor(branch, n + 1) for branch, n in added])
        slopes, ends = flow.slopes(rows), self._grid.ends
        into_va = flow.voltage_pu[0][ends] * flow.currents_va[:, 0].conj()
        gains = shares * sum((slopes[:, ends[side]] * into_va[side].conj()).real for side in (0, 1))
        wanted, chosen = excess[rows] / 2, set[int]()
        for row in range(len(rows)):
            useful = np.flatnonzero((gains[row] > _LEAST_GAIN * excess[rows[row]]) & np.isfinite(costs_eur))
            for branch in useful[np.argsort(costs_eur[useful] / gains[row, useful], stable=True)].tolist():
                if wanted[row] <= 0:
                    break
                if branch not in chosen:
                    chosen.add(branch)
                    wanted -= gains[:, branch]
        return {self._assets[branch] for branch in chosen}

    def cure(self, critical: Ints) -> None:
        """Overloads come first, since what cures them also helps the voltage."""
        for _ in range(_MOST_ROUNDS):
            _, flows, excess = self.left(self.built(self.added), critical)
            if not len(solved := np.flatnonzero(~np.isnan(excess[:, 0]))):
                return
            chosen = self._for_currents(excess[solved])
            if not chosen:
                costs_eur = np.array([self._next_cost_eur(asset_id) for asset_id in self._assets])
                for i in solved[np.argsort(-excess[solved].max(axis=1), stable=True)]:
                    if chosen := self._for_voltages(flows[i], excess[i], costs_eur):
                        break
            if not chosen:
                return
            self.added |= {asset_id: self.added.get(asset_id, 0) + 1 for asset_id in sorted(chosen)}

    def prune(self, critical: Ints) -> None:
        """Take back each measure that later ones have made needless, the dearest first."""
        if len(self.added) * len(self._grid.names) > _MOST_PRUNING or len(
            self.left(self.built(self.added), critical)[0]
        ):
            return
        for measure in sorted(self.measures(), key=lambda measure: -measure.cost_eur):
            fewer = self.added | {measure.asset_id: self.added[measure.asset_id] - 1}
            if not len(self.left(self.built(fewer), critical)[0]):
                self.added = fewer

    def measures(self) -> list[Measure]:
        return [m for asset_id, added in self.added.items() if added and (m := self.measure(asset_id, added))]


def reinforce(scenario: Scenario, steps: Ints) -> Reinforcement:
    """It plans for the worst of these steps, checks all of them, and plans again for what is left."""
    planner, critical = _Planner(scenario), steps[:0]
    congested, worst = planner.check(steps)
    for _ in range(_MOST_CHECKS):
        if not len(np.setdiff1d(worst, critical)):
            break
        critical = np.union1d(critical, worst)
        planner.cure(critical)
        planner.prune(critical)
        congested, worst = planner.check(steps)
    return Reinforcement(sorted(planner.measures(), key=lambda measure: -measure.cost_eur), congested)

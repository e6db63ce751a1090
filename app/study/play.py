"""Plays whole days under each option: nothing, the tap changers, equal curtailment and the market."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date

import numpy as np

from app.actors.grid import Flow
from app.arrays import Flags, Floats, Ints
from app.study.assets import assets_of
from app.study.curtailment import curtail
from app.study.market import Market
from app.study.scenario import QUARTER_H, Scenario, is_congested

_MOST_ROUNDS = 4
_HELPED = 0.7  # a round has helped if it leaves less than this share of the worst violation


@dataclass
class Option:
    """By step."""

    congested: Flags
    curtailed_kwh: Floats  # of plants
    shifted_kwh: Floats  # by storages and loads
    cost_eur: Floats

    @classmethod
    def of(cls, congested: Flags) -> "Option":
        return cls(congested.copy(), *np.zeros((3, len(congested))))

    def book(self, scenario: Scenario, rows: Ints, changes_w: Floats, excess: Floats) -> None:
        energy_kwh = abs(changes_w) * QUARTER_H / 1000
        self.congested[rows] = is_congested(excess)
        self.curtailed_kwh[rows] = energy_kwh @ scenario.is_plant
        self.shifted_kwh[rows] = energy_kwh @ ~scenario.is_plant
        self.cost_eur[rows] = energy_kwh @ scenario.eur_per_mwh / 1000


@dataclass
class Sums:
    """By asset. The market's energy and cost are shared among a step's violations by their excess."""

    steps_without_market: Floats
    steps_with_market: Floats
    energy_kwh: Floats
    cost_eur: Floats


@dataclass
class Played:
    steps: Ints
    diverged: Flags
    options: dict[str, Option]  # `nothing`, `taps`, `curtailment` and `market`
    sums: Sums
    worst_excess: Floats  # by limit, without any option
    bought_kwh: Floats = field(repr=False)  # by unit

    @classmethod
    def joined(cls, parts: Sequence["Played"]) -> "Played":
        def of_all(name: str) -> Option:
            own = [part.options[name] for part in parts]
            return Option(*(np.concatenate([getattr(one, f.name) for one in own]) for f in fields(Option)))

        return cls(
            steps=np.concatenate([part.steps for part in parts]),
            diverged=np.concatenate([part.diverged for part in parts]),
            options={name: of_all(name) for name in parts[0].options},
            sums=Sums(
                *(np.sum([getattr(part.sums, f.name) for part in parts], axis=0) for f in fields(Sums))
            ),
            worst_excess=np.max([part.worst_excess for part in parts], axis=0),
            bought_kwh=np.sum([part.bought_kwh for part in parts], axis=0),
        )


def _by_market(
    scenario: Scenario, market: Market, flows: list[Flow], excess: Floats, power_w: Floats
) -> tuple[Floats, Floats]:
    """For one day's congested steps: each unit's change, and the excess that the true power flow leaves.

    Where an award has helped and something is left, that is tendered again, as a revised forecast would be.
    """
    market.bidders.begin_day()
    changes_w, after, excess = np.zeros(power_w.shape), list(flows), excess.copy()
    open_rows = list(range(len(flows)))
    for _ in range(_MOST_ROUNDS):
        before_w, worst_before = changes_w.copy(), excess.max(axis=1, initial=0)
        for i in open_rows:
            changes_w[i] += market.clear(after[i], excess[i], power_w[i], changes_w[i])
        if not (rows := np.flatnonzero((changes_w != before_w).any(axis=1)).tolist()):
            break
        solved, excess[rows] = scenario.changed([flows[i] for i in rows], changes_w[rows])
        for i, flow in zip(rows, solved, strict=True):
            after[i] = flow
        open_rows = [i for i in rows if 0 < excess[i].max() < _HELPED * worst_before[i]]
    return changes_w, excess


def _play_day(scenario: Scenario, market: Market, steps: Ints, compare: bool) -> Played:
    assets, flow = assets_of(scenario.grid), scenario.flow(steps)
    excess = flow.excess(scenario.limits)
    nothing = Option.of(is_congested(excess))
    rows = np.flatnonzero(nothing.congested & flow.converged)
    flows, left = scenario.after_taps(flow, excess, rows)
    taps = Option.of(nothing.congested)
    taps.congested[rows] = is_open = is_congested(left)
    rows, left = rows[is_open], left[is_open]
    flows = [flow for flow, stays in zip(flows, is_open, strict=True) if stays]
    power_w = scenario.profiles.power_va(steps[rows]).real

    curtailment, by_market = Option.of(taps.congested), Option.of(taps.congested)
    if compare:
        curtailment.book(scenario, rows, *curtail(scenario, flows, left, power_w))
    changes_w, with_market = _by_market(scenario, market, flows, left, power_w)
    by_market.book(scenario, rows, changes_w, with_market)

    shares = np.maximum(assets.largest(left), 0)
    shares /= shares.sum(axis=1, keepdims=True)
    sums = Sums(
        steps_without_market=(assets.largest(excess[flow.converged]) > 0).sum(axis=0).astype(float),
        steps_with_market=(assets.largest(np.nan_to_num(with_market)) > 0).sum(axis=0).astype(float),
        energy_kwh=(by_market.curtailed_kwh + by_market.shifted_kwh)[rows] @ shares,
        cost_eur=by_market.cost_eur[rows] @ shares,
    )
    return Played(
        steps=steps,
        diverged=~flow.converged,
        options={"nothing": nothing, "taps": taps, "curtailment": curtailment, "market": by_market},
        sums=sums,
        worst_excess=excess[flow.converged].max(axis=0, initial=-np.inf),
        bought_kwh=abs(changes_w).sum(axis=0) * QUARTER_H / 1000,
    )


def play(scenario: Scenario, market: Market, days: Sequence[date], compare: bool = True) -> Played:
    """Without `compare`, equal curtailment is left out."""
    return Played.joined([_play_day(scenario, market, scenario.days[day], compare) for day in days])

"""What batteries can do in each step, narrowed down to what an optimum needs. Every cut is exact.

Charging a kWh costs E + the pool's price λ. Discharging one gains R − max(v − λ, 0), since it frees the
pool if its owner was served. Arrays here are batteries × steps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.arrays import Flags, Floats, Ints
from app.pricing.engine.pool import Pool

TIE_EUR = 1e-12


@dataclass(frozen=True)
class Batteries:
    """One entry each."""

    owner: Ints
    capacity_kwh: Floats
    least_kwh: Floats
    initial_kwh: Floats
    step_kwh: Floats  # power × step length
    efficiency: Floats
    cyclic: bool


@dataclass(frozen=True)
class Moves:
    most_charge: Floats
    most_discharge: Floats
    least_cost: Floats  # of charging, at any pool price that an optimum can have
    most_gain: Floats
    coupled: Flags  # per step: the batteries can move the pool's price, so these two are only bounds
    sure_gain: Flags  # also in a coupled step, if the pool does not reach the battery's owner
    price_range: tuple[Floats, Floats] | None = None

    @cached_property
    def runs(self) -> Ints:
        """Numbers the stretches in which a battery moves one way: its level is extreme at their ends.

        A step in which it can move both ways is a run of its own. No two batteries share a number.
        """
        way = (self.most_charge > 0) + 2 * (self.most_discharge > 0)
        latest = np.maximum.accumulate(np.where(way > 0, np.arange(way.shape[1]), 0), axis=1)
        way_so_far = np.take_along_axis(way, latest, axis=1)
        begins = np.ones(way.shape, bool)
        begins[:, 1:] = (way[:, 1:] == 3) | ((way[:, 1:] > 0) & (way[:, 1:] != way_so_far[:, :-1]))
        return begins.cumsum().reshape(way.shape) - 1

    def without_losses(self, batteries: Batteries, retail: Floats, export: Floats) -> Self:
        dearest, poorest = _worth(batteries, retail, export)
        return replace(
            self,
            most_charge=self.most_charge * (self.least_cost < dearest),
            most_discharge=self.most_discharge * (self.most_gain > poorest),
        )

    def _most_moved(self, batteries: Batteries, retail: Floats) -> Floats:
        """Per run, in kWh of the level. A discharge can draw only on what the battery can hold by then.

        A sure discharge at the highest retail price is never worth putting off, so it counts as made.
        """
        efficiency, usable = batteries.efficiency[:, None], batteries.capacity_kwh - batteries.least_kwh
        best = (
            self.sure_gain & (self.most_gain >= retail.max()) & (self.most_gain > 0) & (self.most_charge == 0)
        )
        amounts = (self.most_charge * efficiency, self.most_discharge * best / efficiency)
        gained, spent = (np.bincount(self.runs.ravel(), amount.ravel()).tolist() for amount in amounts)
        initial = usable if batteries.cyclic else batteries.initial_kwh - batteries.least_kwh
        most = []
        for first, last, full, held in zip(
            *self.runs[:, [0, -1]].T, usable.tolist(), initial.tolist(), strict=True
        ):
            for run in range(first, last + 1):
                most.append(full if gained[run] else held)
                held = max(min(held + gained[run], full) - spent[run], 0)
        return np.array(most)

    def without_dominated(self, batteries: Batteries, retail: Floats) -> Self:
        """A run moves one battery load at most. If sure steps hold that, no worse one is needed."""
        usable, runs = self._most_moved(batteries, retail), self.runs
        one_way = (self.most_charge > 0) != (self.most_discharge > 0)
        battery, step = np.nonzero(one_way)
        charges, efficiency = self.most_charge[one_way] > 0, batteries.efficiency[battery]
        cost = np.where(charges, self.least_cost[one_way], -self.most_gain[one_way])
        moved = np.where(
            charges, self.most_charge[one_way] * efficiency, self.most_discharge[one_way] / efficiency
        )
        run, sure = runs[one_way], np.where(charges, ~self.coupled[step], self.sure_gain[one_way])
        order = np.lexsort((cost, run))
        held = np.cumsum((moved * sure)[order])
        firsts = np.flatnonzero(np.diff(run[order], prepend=-1))
        held -= np.repeat(np.append(0, held)[firsts], np.diff(firsts, append=len(order)))
        enough = order[(held > usable[run[order]] + 1e-6) & sure[order]]
        cutoff = np.full(runs.max() + 1, np.inf)
        np.minimum.at(cutoff, run[enough], cost[enough])
        kept = np.ones(one_way.shape, bool)
        kept[one_way] = np.where(sure, cost <= cutoff[run], cost < cutoff[run])
        return replace(self, most_charge=self.most_charge * kept, most_discharge=self.most_discharge * kept)


def _worth(batteries: Batteries, retail: Floats, export: Floats) -> tuple[Floats, Floats]:
    """No later discharge repays a charge dearer than the first; no later charge, a gain below the second."""
    round_trip = batteries.efficiency[:, None] ** 2
    return round_trip * max(retail.max(), 0), min(export.min(), 0) / round_trip


def _possible(pool: Pool, batteries: Batteries) -> tuple[Floats, Floats]:
    limit = batteries.step_kwh[:, None]
    return np.minimum(pool.generation[batteries.owner], limit), np.minimum(pool.load[batteries.owner], limit)


def alone(pool: Pool, batteries: Batteries) -> Moves:
    """Without a community, every step's prices are sure."""
    charge, discharge = _possible(pool, batteries)
    cost, gain = (np.broadcast_to(price, charge.shape) for price in (pool.export, pool.retail))
    moves = Moves(
        charge, discharge, cost, gain, np.zeros(len(pool.retail), bool), np.ones(charge.shape, bool)
    )
    return moves.without_losses(batteries, pool.retail, pool.export).without_dominated(batteries, pool.retail)


def together(pool: Pool, batteries: Batteries) -> Moves:
    """Fewer moves narrow the pool's price, and that rules out further moves."""
    demand_above, values = pool.load.cumsum(axis=0), pool.values[batteries.owner]
    dearest, poorest = _worth(batteries, pool.retail, pool.export)
    # Charging lifts the price only while it pays, and discharging lowers it only while that does.
    ceiling = np.maximum(pool.price(demand_above, pool.supply, upper=True), dearest.max() - pool.export)
    floor = np.minimum(
        pool.price(demand_above, pool.supply, upper=False), (values + poorest).min(axis=0) - pool.retail
    )
    owners_above = np.searchsorted(batteries.owner, np.arange(len(pool.load)), "right")

    def priced(charge: Floats, discharge: Floats) -> Moves:
        relieved = np.vstack([np.zeros(len(pool.supply)), discharge.cumsum(axis=0)])[owners_above]
        highest = pool.price(demand_above, pool.supply - charge.sum(axis=0), upper=True)
        lowest = pool.price(demand_above - relieved, pool.supply, upper=False)
        low, high = np.maximum(lowest, floor), np.minimum(highest, ceiling)
        cost = np.broadcast_to(pool.export + low, charge.shape)
        gain, coupled = pool.retail - np.maximum(values - high, 0), lowest != highest
        return Moves(charge, discharge, cost, gain, coupled, ~coupled | (values < low - TIE_EUR), (low, high))

    moves = priced(*_possible(pool, batteries)).without_losses(batteries, pool.retail, pool.export)
    moves = priced(moves.most_charge, moves.most_discharge)
    moves = moves.without_losses(batteries, pool.retail, pool.export)
    moves = moves.without_dominated(batteries, pool.retail)
    return priced(moves.most_charge, moves.most_discharge)

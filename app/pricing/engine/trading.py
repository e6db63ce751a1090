"""Welfare-optimal trading, after Perger and others' FRESH:COM, with one rule for its many equal optima.

Sellers sell pro rata, equal bidders share pro rata, and buyers pay their own willingness to pay, R + w · e.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.arrays import Floats
from app.community.engine.keys import ratio
from app.pricing.engine import moves
from app.pricing.engine.moves import Batteries
from app.pricing.engine.pool import Pool
from app.pricing.engine.schedule import Schedule, best_schedule


@dataclass(frozen=True)
class Trades:
    """Flows are members × steps. `bought` and `sold` hold what a member supplies to itself, too."""

    welfare_eur: float
    imported: Floats
    exported: Floats
    bought: Floats
    sold: Floats
    schedule: Schedule
    matrix_kwh: Floats  # sellers × buyers
    bills_eur: Floats


def _schedule(
    pool: Pool, batteries: Batteries, narrowed: Callable[[Pool, Batteries], moves.Moves], seconds: float
) -> Schedule:
    if not len(batteries.owner):
        return Schedule(pool.load[:0], pool.load[:0], batteries.initial_kwh)
    schedule = best_schedule(pool, batteries, narrowed(pool, batteries), seconds)
    twins = defaultdict(list)
    figures = (batteries.capacity_kwh, batteries.least_kwh, batteries.initial_kwh, batteries.step_kwh)
    for b, owner in enumerate(batteries.owner):
        series = (pool.load[owner].tobytes(), pool.generation[owner].tobytes())
        twins[
            *series, pool.weights[owner], batteries.efficiency[b], *(figure[b] for figure in figures)
        ].append(b)
    for alike in twins.values():  # the mean of equal members' schedules is as good, and treats them equally
        for amounts in (schedule.charge, schedule.discharge, schedule.initial_kwh):
            amounts[alike] = amounts[alike].mean(axis=0)
    return schedule


def _left(pool: Pool, batteries: Batteries, schedule: Schedule) -> tuple[Floats, Floats]:
    demand, offer = pool.load.copy(), pool.generation.copy()
    demand[batteries.owner] = np.maximum(demand[batteries.owner] - schedule.discharge, 0)
    offer[batteries.owner] = np.maximum(offer[batteries.owner] - schedule.charge, 0)
    return demand, offer


def _after_own_use(pool: Pool) -> tuple[Pool, Floats]:
    own = np.minimum(pool.load, pool.generation)
    return replace(pool, load=pool.load - own, generation=pool.generation - own), own


def trade(pool: Pool, batteries: Batteries, surplus_only: bool, seconds: float) -> Trades:
    own = None
    if surplus_only:
        pool, own = _after_own_use(pool)
    schedule = _schedule(pool, batteries, moves.together, seconds)
    imported, exported = _left(pool, batteries, schedule)
    supply = exported.sum(axis=0)
    bought = pool.received(imported, supply)
    traded = bought.sum(axis=0)
    sold = exported * np.minimum(ratio(traded, supply), 1)
    imported -= bought
    exported -= sold
    matrix_kwh = sold @ (bought * ratio(np.ones(1), traded)).T
    mean_price = pool.retail + pool.emissions * ratio(pool.weights @ bought, traded)
    grid_eur = imported @ pool.retail - exported @ pool.export

    def worth_eur(received: Floats) -> Floats:
        return received @ pool.retail + pool.weights * (received @ pool.emissions)

    bills_eur = grid_eur + worth_eur(bought) - sold @ mean_price
    if own is not None:
        bought += own
        sold += own
        matrix_kwh[np.diag_indices(len(own))] += own.sum(axis=1)
    welfare_eur = float(worth_eur(bought).sum() - grid_eur.sum())
    return Trades(welfare_eur, imported, exported, bought, sold, schedule, matrix_kwh, bills_eur)


def alone(pool: Pool, batteries: Batteries, seconds: float) -> tuple[Floats, Floats]:
    """Each member's EUR and kg of CO2, if it uses its own generation first and runs its own battery."""
    pool, _ = _after_own_use(pool)
    imported, exported = _left(pool, batteries, _schedule(pool, batteries, moves.alone, seconds))
    return imported @ pool.retail - exported @ pool.export, imported @ pool.emissions


def levels_kwh(batteries: Batteries, schedule: Schedule) -> Floats:
    """At the end of each step."""
    efficiency = batteries.efficiency[:, None]
    moved = schedule.charge * efficiency - schedule.discharge / efficiency
    levels = schedule.initial_kwh[:, None] + moved.cumsum(axis=1)
    return levels.clip(batteries.least_kwh[:, None], batteries.capacity_kwh[:, None])

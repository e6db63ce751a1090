"""The batteries' best schedule: a linear programme over the moves that are left."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.arrays import Flags, Floats, Ints
from app.pricing.engine.moves import TIE_EUR, Batteries, Moves
from app.pricing.engine.pool import Pool
from app.pricing.engine.solver import Solver


@dataclass(frozen=True)
class Schedule:
    charge: Floats  # batteries × steps
    discharge: Floats
    initial_kwh: Floats


class _Programme:
    """Minimise cost · x within bounds. Rows are equations, or upper limits."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[list[Floats]] = []

    def columns(self, cost: Floats | float, least: Floats | float, most: Floats) -> Ints:
        first = sum(column.shape[1] for column in self._columns)
        self._columns.append(np.array(np.broadcast_arrays(cost, least, most), float))
        return first + np.arange(len(most))

    def rows(self, limit: Floats, *, equal: bool = False) -> Ints:
        first = sum(row.shape[1] for row in self._rows)
        self._rows.append(np.array([limit, np.full(len(limit), equal)]))
        return first + np.arange(len(limit))

    def put(self, rows: Ints, columns: Ints, value: Floats | float) -> None:
        self._entries.append(list(np.broadcast_arrays(rows, columns, value)))

    def solve(self, seconds: float) -> Floats:
        (cost, least, most), (limit, equal) = np.hstack(self._columns), np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.coo_array((values, (rows, columns)), (len(limit), len(cost)))
        solution = Solver(cost, least, most, matrix, seconds).solve(np.where(equal, limit, -np.inf), limit)
        return np.clip(solution, least, most)


@dataclass(frozen=True)
class _Way:
    """Charging or discharging. Steps of a run with the same sure price share a column, pro rata."""

    column: Ints  # batteries × steps; −1 where it cannot move
    part: Floats

    def amounts(self, solution: Floats) -> Floats:
        return solution[self.column] * self.part


def _way(
    programme: _Programme,
    moves: Moves,
    levels: Ints,
    sure: Flags,
    most: Floats,
    cost: Floats,
    to_level: Floats,
) -> _Way:
    can = most > 0
    battery, step = np.nonzero(can)
    run, price, apart = moves.runs[can], cost[can], np.where(np.broadcast_to(sure, can.shape)[can], -1, step)
    order = np.lexsort((price, apart, run))
    begins = np.ones(len(order), bool)
    begins[1:] = (np.diff(run[order]) != 0) | (np.diff(apart[order]) != 0) | (np.diff(price[order]) != 0)
    group, firsts = np.empty(len(order), np.int64), order[begins]
    group[order] = begins.cumsum() - 1
    totals = np.bincount(group, most[can], len(firsts)).astype(np.float64)
    columns = programme.columns(price[firsts], 0, totals)
    programme.put(levels[run[firsts]], columns, -to_level[battery[firsts]])
    way = _Way(np.full(most.shape, -1), np.zeros(most.shape))
    way.column[can], way.part[can] = columns[group], most[can] / totals[group]
    return way


def _levels(programme: _Programme, moves: Moves, batteries: Batteries) -> tuple[Ints, Ints]:
    """A row per run, level − previous level − what moves = 0; and each battery's last level."""
    firsts, lasts = moves.runs[:, 0], moves.runs[:, -1]
    battery = np.repeat(np.arange(len(firsts)), lasts - firsts + 1)
    level = programme.columns(0, batteries.least_kwh[battery], batteries.capacity_kwh[battery])
    start, previous, follows = np.zeros(len(level)), np.roll(level, 1), np.ones(len(level), bool)
    previous[firsts] = level[lasts]
    if not batteries.cyclic:
        start[firsts], follows[firsts] = batteries.initial_kwh, False
    rows = programme.rows(start, equal=True)
    programme.put(rows, level, 1)
    programme.put(rows[follows], previous[follows], -1)
    return rows, level[lasts]


def _couple(
    programme: _Programme, pool: Pool, owner: Ints, steps: Ints, served: Flags, low: Floats, ways: list[_Way]
) -> None:
    """A row per coupled step. Only members who can be the marginal one get a column."""
    load, values = pool.load[:, steps], pool.values[:, steps]
    rows = programme.rows(pool.supply[steps] - (load * served).sum(axis=0))
    marginal = ~served & (values >= low - TIE_EUR) & (values > 0) & (load > 0)
    received = np.full(load.shape, -1)
    received[marginal] = programme.columns(-values[marginal], 0, load[marginal])
    charge, discharge = (way.column[:, steps] for way in ways)
    for columns, where, sign in (
        (received, marginal, 1),
        (charge, charge >= 0, 1),
        (discharge, (discharge >= 0) & served[owner], -1),
    ):
        programme.put(rows[np.nonzero(where)[1]], columns[where], sign)
    either = (discharge >= 0) & marginal[owner]  # a load is covered by the pool or by the battery
    own_rows = programme.rows(load[owner][either])
    programme.put(own_rows, received[owner][either], 1)
    programme.put(own_rows, discharge[either], 1)


def best_schedule(pool: Pool, batteries: Batteries, moves: Moves, seconds: float) -> Schedule:
    programme, steps = _Programme(), np.flatnonzero(moves.coupled)
    rows, last_levels = _levels(programme, moves, batteries)
    cost, gain = moves.least_cost.copy(), moves.most_gain.copy()
    if moves.price_range:
        low, high = (price[steps] for price in moves.price_range)
        served = pool.values[:, steps] > high + TIE_EUR
        cost[:, steps] = pool.export[steps]
        gain[:, steps] = pool.retail[steps] - (pool.values[:, steps] * served)[batteries.owner]
    ways = [
        _way(programme, moves, rows, ~moves.coupled, moves.most_charge, cost, batteries.efficiency),
        _way(programme, moves, rows, moves.sure_gain, moves.most_discharge, -gain, -1 / batteries.efficiency),
    ]
    if moves.price_range:
        _couple(programme, pool, batteries.owner, steps, served, low, ways)
    solution = programme.solve(seconds)
    initial_kwh = solution[last_levels] if batteries.cyclic else batteries.initial_kwh.copy()
    return Schedule(ways[0].amounts(solution), ways[1].amounts(solution), initial_kwh)

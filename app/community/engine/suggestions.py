"""The static keys, or the factors, that would have shared the most."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from app.community.engine.keys import ratio
from app.community.engine.timeline import Flags, Floats, Ints

_MAX_CUTS = 150


def best_keys(consumption: Floats, supply: Floats) -> Floats:
    """Percents that maximise Σ min(key · supply, consumption), exact but for the cut to 4 decimals.

    One more percent brings a member the supply of all quarter hours in which it still lacks energy. That gain
    only falls as its key grows, so at the optimum all members' gains are level: bisection finds the level.
    """
    curves = []
    for used in consumption:
        enough = np.minimum(ratio(used, supply), 1)
        order = np.argsort(-enough)
        curves.append((np.cumsum(supply[order]), np.append(enough[order], 0)))

    def keys_at(gain: float) -> Floats:
        return np.array([keys[np.searchsorted(gains, gain, "right")] for gains, keys in curves])

    low, high = 0.0, float(supply.sum()) + 1
    if (keys := keys_at(low)).sum() <= 1:  # everyone can have all that they use
        keys = keys / keys.sum() if keys.any() else np.ones(len(keys)) / len(keys)
    else:
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if keys_at(middle).sum() > 1 else (low, middle)
        too_much, keys = keys_at(low), keys_at(high)
        keys = keys + (too_much - keys) * (1 - keys.sum()) / (too_much - keys).sum()
    return np.floor(keys * 1e6 + 1e-7) / 1e4


@dataclass(frozen=True)
class Pool:
    """A community with its points' whole energy, which is 0 while they take no part."""

    points: Ints
    produces: Flags
    values: Floats
    keys: Floats | None  # per point, as fractions

    def shared(self, factors: Floats) -> tuple[float, Floats]:
        """The energy that it shares, and how that grows with each factor."""
        supply = (factors * self.produces) @ self.values
        if self.keys is None:
            demand = (factors * ~self.produces) @ self.values
            short = supply < demand
            gains = np.where(self.produces, self.values @ short, self.values @ ~short)
        else:
            short = np.outer(self.keys, supply) < factors[:, None] * self.values
            gains = np.where(
                self.produces, self.values @ (self.keys @ short), (self.values * ~short).sum(axis=1)
            )
        return float(gains @ factors), gains  # it is homogeneous in the factors


def _whole_percents(factors: Floats, points: Ints) -> Floats:
    """Each point's factors as whole percents that sum to 100; the largest remainders round up."""
    percents = np.zeros(len(factors))
    for of_point in (np.flatnonzero(points == point) for point in np.unique(points)):
        exact = 100 * factors[of_point].clip(0) / factors[of_point].clip(0).sum()
        percents[of_point] = np.floor(exact)
        percents[
            of_point[
                np.argsort(percents[of_point] - exact, kind="stable")[: round(100 - percents[of_point].sum())]
            ]
        ] += 1
    return percents


def best_factors(pools: Sequence[Pool]) -> list[Floats]:
    """Whole percents per pool. The shared energy is concave in them, so cutting planes find its top."""
    points = np.concatenate([pool.points for pool in pools])
    count, splits = len(points), np.cumsum([len(pool.points) for pool in pools])[:-1]
    _, row, sizes = np.unique(points, return_inverse=True, return_counts=True)
    all_given = sparse.csr_array((np.ones(count), (row, np.arange(count))), (len(sizes), count + len(pools)))
    scale = sum(float(pool.values.sum()) for pool in pools) or 1
    factors = best = 1 / sizes[row]
    cuts, most = [], -1.0
    for _ in range(_MAX_CUTS):
        total = 0.0
        for p, (pool, of_pool) in enumerate(zip(pools, np.split(np.arange(count), splits), strict=True)):
            shared, gains = pool.shared(factors[of_pool])
            cuts.append(np.zeros(count + len(pools)))
            cuts[-1][of_pool], cuts[-1][count + p] = -gains / scale, 1
            total += shared / scale
        if total > most:
            best, most = factors, total
        objective = np.append(np.zeros(count), -np.ones(len(pools)))
        bound = optimize.linprog(
            objective, np.array(cuts), np.zeros(len(cuts)), all_given, np.ones(len(sizes))
        )
        if not bound.success or -bound.fun - most <= 1e-5 * most:
            break
        factors = (best + bound.x[:count]) / 2  # staying near the best steadies the search
    return np.split(_whole_percents(best, points), splits)

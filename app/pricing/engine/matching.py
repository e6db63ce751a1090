"""Regional matching: per step, share as much as possible at the least energy × distance."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from app.community.engine.timeline import Floats
from app.pricing.engine.solver import Solver

_EARTH_RADIUS_KM = 6371.0


def distances_km(first: Floats, second: Floats) -> Floats:
    """Great circles between rows of latitude and longitude, in degrees."""
    (lat1, lon1), (lat2, lon2) = np.radians(first).T[:, :, None], np.radians(second).T[:, None, :]
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))


def match(
    offers: Floats, needs: Floats, km: Floats, most_km: float, progress: Callable[[float], None]
) -> Floats:
    """kWh from each producer to each consumer, summed over the steps.

    All steps are the same transport problem with other amounts, so each starts from the last one's solution.
    """
    producer, consumer = np.nonzero(km <= most_km)
    flows, amounts = np.zeros(km.shape), np.vstack([offers, needs]).T
    if not len(producer):
        return flows
    # One more shared kWh must outweigh the longest chain of re-routings that it can take.
    chain = 1 if len(producer) == km.size else min(km.shape)
    cost = km[producer, consumer] - (chain * km[producer, consumer].max() + 1)
    pairs, unlimited = len(cost), np.full(amounts.shape[1], -np.inf)
    entries = (np.concatenate([producer, len(offers) + consumer]), np.tile(np.arange(pairs), 2))
    matrix = sparse.coo_array((np.ones(2 * pairs), entries), (len(unlimited), pairs))
    solver = Solver(cost, np.zeros(pairs), np.full(pairs, np.inf), matrix)
    steps, total = np.flatnonzero(offers.any(axis=0) & needs.any(axis=0)), np.zeros(pairs)
    # Steps with a like ratio of supply to demand have like solutions.
    steps = steps[np.argsort(offers[:, steps].sum(axis=0) / needs[:, steps].sum(axis=0), kind="stable")]
    for done, step in enumerate(steps):
        total += solver.solve(unlimited, amounts[step])
        progress(done / len(steps))
    flows[producer, consumer] = total.clip(0)
    return flows

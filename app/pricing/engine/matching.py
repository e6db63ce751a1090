"""Regional matching: per step, share as much as possible at the least energy × distance."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from app.arrays import Floats, Ints
from app.community.engine.keys import ratio
from app.pricing.engine.solver import Solver

_EARTH_RADIUS_KM = 6371.0


def distances_km(first: Floats, second: Floats) -> Floats:
    """Great circles between rows of latitude and longitude, in degrees."""
    (lat1, lon1), (lat2, lon2) = np.radians(first).T[:, :, None], np.radians(second).T[:, None, :]
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))


def _places(energy: Floats, km: Floats) -> tuple[Ints, Ints, Floats]:
    """Members with the same distances: one of each place, each member's place, and the places' energy."""
    _, firsts, place = np.unique(km, axis=0, return_index=True, return_inverse=True)
    summed = np.zeros((len(firsts), energy.shape[1]))
    np.add.at(summed, place, energy)
    return firsts, place, summed


def match(
    offers: Floats, needs: Floats, km: Floats, most_km: float, progress: Callable[[float], None]
) -> Floats:
    """kWh from each producer to each consumer, summed over the steps. Members at one place share pro rata.

    All steps are the same transport problem with other amounts, so each starts from the last one's solution.
    """
    flows = np.zeros(km.shape)
    if not (km <= most_km).any():
        return flows
    (sources, source_of, offered), (sinks, sink_of, needed) = _places(offers, km), _places(needs, km.T)
    km = km[np.ix_(sources, sinks)]
    source, sink = np.nonzero(km <= most_km)
    pairs, amounts = len(source), np.vstack([offered, needed]).T
    # One more shared kWh must outweigh the longest chain of re-routings that it can take.
    chain = 1 if pairs == km.size else min(km.shape)
    cost = km[source, sink] - (chain * km[source, sink].max() + 1)
    entries = (np.concatenate([source, len(sources) + sink]), np.tile(np.arange(pairs), 2))
    matrix = sparse.coo_array((np.ones(2 * pairs), entries), (amounts.shape[1], pairs))
    solver = Solver(cost, np.zeros(pairs), np.full(pairs, np.inf), matrix)
    unlimited = np.full(amounts.shape[1], -np.inf)
    gives, takes = ratio(offers, offered[source_of]), ratio(needs, needed[sink_of])
    steps, between = np.flatnonzero(offers.any(axis=0) & needs.any(axis=0)), np.zeros(km.shape)
    # Steps with a like ratio of supply to demand have like solutions.
    steps = steps[np.argsort(ratio(offered.sum(axis=0), needed.sum(axis=0))[steps], kind="stable")]
    for done, step in enumerate(steps):
        between[source, sink] = solver.solve(unlimited, amounts[step]).clip(0)
        flows += between[source_of][:, sink_of] * np.outer(gives[:, step], takes[:, step])
        progress(done / len(steps))
    return flows

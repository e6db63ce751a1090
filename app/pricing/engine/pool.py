"""The pool that the pairwise trades collapse into, since what a buyer will pay does not depend on the seller.

Against importing and exporting it, a kWh that member j receives is worth v_j = 2R − E + w_j · e. The pool
serves the highest values first. Its *price* is the value of the last kWh, or 0 while energy is left over.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.arrays import Floats
from app.community.engine.keys import ratio

_EPS_KWH = 1e-9


@dataclass(frozen=True)
class Pool:
    """Members are sorted by falling CO2 weight, which is their order in every step."""

    load: Floats
    generation: Floats
    retail: Floats
    export: Floats
    emissions: Floats  # e, in kg per kWh
    weights: Floats  # w, in EUR per kg

    @cached_property
    def supply(self) -> Floats:
        return self.generation.sum(axis=0)

    @cached_property
    def values(self) -> Floats:
        return 2 * self.retail - self.export + np.outer(self.weights, self.emissions)

    def price(self, demand_above: Floats, supply: Floats, *, upper: bool) -> Floats:
        """Per step, from the members' running sum of demand. Just between two members, it has two sides."""
        marginal = (demand_above < supply + (-_EPS_KWH if upper else _EPS_KWH)).sum(axis=0)
        marginal[self.supply == 0] = 0  # with nothing to give out, nobody is served
        value = self.values[np.minimum(marginal, len(self.load) - 1), np.arange(len(supply))]
        return np.where(marginal < len(self.load), np.maximum(value, 0), 0)

    def received(self, demand: Floats, supply: Floats) -> Floats:
        """Who gets what. Members of equal value share pro rata."""
        demand = demand * (self.values > 0)
        _, firsts, level = np.unique(-self.weights, return_index=True, return_inverse=True)
        wanted = np.add.reduceat(demand, firsts, axis=0)
        served = ratio(np.clip(supply - (wanted.cumsum(axis=0) - wanted), 0, wanted), wanted)
        all_equal = self.emissions == 0
        served[:, all_equal] = np.minimum(ratio(supply, wanted.sum(axis=0)), 1)[all_equal]
        return demand * served[level]

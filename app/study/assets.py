"""The buses, lines and transformers that the study accounts for."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from app.actors.grid import Grid
from app.arrays import Floats, Ints


@dataclass(frozen=True)
class Assets:
    ids: list[str]  # such as `bus-3`, `line-4` or `trafo-0`
    kinds: list[str]
    of_limit: Ints  # the asset of each entry in an excess

    def largest(self, by_limit: Floats) -> Floats:
        """Steps × limits as steps × assets: a bus has two limits, and a transformer can have three."""
        order = np.argsort(self.of_limit, stable=True)
        firsts = np.searchsorted(self.of_limit[order], np.arange(len(self.ids)))
        return np.maximum.reduceat(by_limit[:, order], firsts, axis=1)


@lru_cache(maxsize=4)
def assets_of(grid: Grid) -> Assets:
    buses = [(f"bus-{grid.names[node]}", "bus") for node in grid.banded.tolist()]
    branches = [
        (branch.transformer_id, "transformer") if branch.transformer_id else (branch.id, "line")
        for branch in grid.branches
    ]
    places = {asset: place for place, asset in enumerate(dict.fromkeys(buses + branches))}
    of_limit = np.array([places[asset] for asset in buses + buses + branches], np.int64)
    return Assets([id_ for id_, _ in places], [kind for _, kind in places], of_limit)

"""The option without a market: all plants in the congested part are curtailed by the same share."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from app.actors.grid import Flow
from app.actors.grid.model import UNSUPPLIED
from app.arrays import Floats
from app.study.scenario import Scenario

PART_FROM = 0.1  # a plant is in a violation's part if its effect is this share of the strongest plant's
_INSIDE = 2e-5  # of an excess: the aim lies so far inside a limit
_MOST_CORRECTIONS = 8


class _Step:
    """Parts that share no plant each get a share of their own."""

    def __init__(self, scenario: Scenario, flow: Flow, feed_in_w: Floats) -> None:
        self._scenario, self._flow, self._feed_in_w = scenario, flow, feed_in_w
        self._rows = np.zeros(0, np.int64)
        self._slopes = np.zeros((0, len(feed_in_w)))  # how each row's excess grows per W of each plant
        self._most_buses = 8
        self.shares = np.zeros(len(feed_in_w))

    def _watch(self, excess: Floats) -> None:
        """Add the violations that are new, and find the parts again."""
        new = np.setdiff1d(np.flatnonzero(excess > 0), self._rows)
        if not len(new):
            return
        new = new[np.argsort(-excess[new], stable=True)]
        parts, is_current = self._scenario.parts_of_limits[new], new >= 2 * len(self._scenario.grid.banded)
        # Neighbouring buses are nearly the same limit, so a few stand for all, and more come if need be.
        leading = [np.flatnonzero(parts == part)[: self._most_buses] for part in np.unique(parts)]
        new, self._most_buses = (
            new[np.union1d(np.concatenate(leading), np.flatnonzero(is_current))],
            self._most_buses * 4,
        )
        slopes = self._flow.slopes(new).real[:, self._scenario.places] * (self._feed_in_w > 0)
        strongest = slopes.max(axis=1, keepdims=True, initial=0)
        helps = (strongest > 0) & (strongest >= PART_FROM * abs(slopes).max(axis=1, keepdims=True, initial=0))
        self._rows = np.concatenate([self._rows, new])
        self._slopes = np.vstack([self._slopes, slopes * (helps & (slopes >= PART_FROM * strongest))])
        rows, plants = np.nonzero(self._slopes)
        size = len(self._rows) + len(self.shares)
        links = coo_array((np.ones(len(rows)), (rows, len(self._rows) + plants)), (size, size))
        self._row_parts, self._plant_parts = np.split(
            connected_components(links, directed=False)[1], [len(self._rows)]
        )

    def correct(self, excess: Floats) -> bool:
        """A Newton step on each part's share. True if one has moved."""
        if np.isnan(excess).any():
            return False
        self._watch(excess)
        reliefs = self._slopes @ self._feed_in_w  # of curtailing everything
        helped, before = reliefs > 0, self.shares.copy()
        for part in np.unique(self._row_parts[helped]) if helped.any() else ():
            rows, plants = helped & (self._row_parts == part), self._plant_parts == part
            left = excess[self._rows[rows]]
            if not -3 * _INSIDE < left.max() <= 0:
                share = self.shares[plants].max() + ((left + _INSIDE) / reliefs[rows]).max()
                self.shares[plants] = np.clip(share, 0, 1)
        return bool((self.shares != before).any())


def curtail(
    scenario: Scenario, flows: Sequence[Flow], excess: Floats, power_w: Floats
) -> tuple[Floats, Floats]:
    """For congested steps: each unit's change, and the excess that is left."""
    feed_in_w = np.maximum(power_w, 0) * (scenario.is_plant & (scenario.places != UNSUPPLIED))
    steps = [_Step(scenario, flow, own_w) for flow, own_w in zip(flows, feed_in_w, strict=True)]
    changes_w, excess, moving = np.zeros(power_w.shape), excess.copy(), list(range(len(steps)))
    for _ in range(_MOST_CORRECTIONS):
        if not (moving := [i for i in moving if steps[i].correct(excess[i])]):
            break
        changes_w[moving] = [-steps[i].shares * feed_in_w[i] for i in moving]
        excess[moving] = scenario.changed([flows[i] for i in moving], changes_w[moving])[1]
    return changes_w, excess

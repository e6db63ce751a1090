"""Who bids in the study, and how much."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np

from app.actors.grid.kinds import has_priority
from app.actors.grid.model import UNSUPPLIED
from app.arrays import Floats
from app.formats.model import QUARTER_HOUR
from app.market.engine.needs import NodeNeed
from app.market.engine.offers import Offer
from app.study.scenario import QUARTER_H, Scenario

_START = datetime(2000, 1, 1, tzinfo=UTC)  # a clearing of one interval depends only on its length


class Bidders:
    """Each makes one divisible fix bid, in the direction that the tender asks for at its node.

    A plant offers its feed-in. A storage and a load offer the way to either end of their range, until their
    energy for that day and direction is used up.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, units, terms = scenario, scenario.grid.units, scenario.terms
        ratings_w, is_load = scenario.ratings_w, np.array([unit.kind == "load" for unit in units], bool)
        takes_part = [t.bids and w >= t.min_kw * 1000 for t, w in zip(terms, ratings_w, strict=True)]
        self.units: list[int] = np.flatnonzero((scenario.places != UNSUPPLIED) & takes_part).tolist()
        self._lowest_w = np.where(scenario.is_plant, 0, -ratings_w)
        self._highest_w = np.where(scenario.is_plant, -np.inf, np.where(is_load, 0, ratings_w))
        self._shares = np.array([term.flexible_percent / 100 for term in terms])
        self._daily_wh = ratings_w * [term.hours_per_day for term in terms]
        for i, unit in enumerate(units):
            if unit.capacity_wh:  # it begins the day half full
                self._daily_wh[i] = min(self._daily_wh[i], unit.capacity_wh / 2 * scenario.growth[i])
        self._eur_per_w = [Decimal(repr(term.eur_per_mwh)) / 4_000_000 for term in terms]
        self._priority = [has_priority(unit) for unit in units]
        self._ids = [UUID(int=i) for i in range(len(units))]
        self.begin_day()

    def begin_day(self) -> None:
        self._left_wh = np.stack([self._daily_wh, self._daily_wh])  # for less feed-in, and for more

    def delivered(self, changes_w: Floats) -> None:
        self._left_wh -= np.maximum([-changes_w, changes_w], 0) * QUARTER_H

    def offers(
        self, units: Sequence[int], power_w: Floats, bought_w: Floats, needs: Mapping[str, NodeNeed]
    ) -> list[Offer]:
        """`power_w` is each unit's own, and `bought_w` what it has sold of this quarter hour already."""
        rooms_w = np.stack([power_w - self._lowest_w, self._highest_w - power_w]) * self._shares
        rooms_w = np.minimum(rooms_w, self._left_wh / QUARTER_H) + np.stack([bought_w, -bought_w])
        whole_w = np.floor(np.maximum(rooms_w[:, units], 0)).astype(np.int64).tolist()
        offers, end = [], _START + QUARTER_HOUR
        for i, down_w, up_w in zip(units, *whole_w, strict=True):
            unit = self._scenario.grid.units[i]
            need_w = needs[unit.node_id].p_w
            if p_w := -down_w if need_w < 0 else up_w if need_w > 0 else 0:
                offer = Offer(
                    id=self._ids[i],
                    need=0,
                    start=_START,
                    end=end,
                    node_id=unit.node_id,
                    connection_id=unit.id,
                    p_w=p_w,
                    q_var=0,
                    fix=True,
                    cost_eur=self._eur_per_w[i] * abs(p_w),
                    priority=self._priority[i] and p_w < 0,
                    arrival=i,
                    least_w=0,
                )
                offers.append(offer)
        return offers

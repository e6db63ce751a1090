"""The choice among the offers of some needs, written as a programme."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from app.market.engine.grid import Coupling, Floats, Ints
from app.market.engine.linear import LinearModel
from app.market.engine.market import Goal, Level, Market, Plan
from app.market.engine.offers import Offer, Selection
from app.market.engine.programme import SCALE, Builder, Programme, row_size
from app.market.engine.usage import allowances, directions

_Terms = tuple[list[int], list[float]]  # columns, and their factors


class Formulation:
    """Minimise one level, while each level in `most` stays within its value.

    Each offer has a column with the share of it that is ordered. A violation has a further column with what
    it lacks, unless it may lack nothing.
    """

    def __init__(
        self, market: Market, models: Mapping[int, LinearModel], level: Level, most: Mapping[Level, float]
    ) -> None:
        self._market, self._models, self._level, self._most = market, models, level, most
        self._builder = builder = Builder()
        self._terms: dict[Level, _Terms] = {each_level: ([], []) for each_level in Level}
        self._shares: dict[int, Ints] = {}
        self._switches: dict[int, int] = {}
        for position, model in models.items():
            need, book = model.need, model.need.book
            unaffordable = book.unit_price * book.least > most.get(Level.COST, np.inf)
            upper = (~(model.barred | unaffordable)).astype(float).tolist()
            shares = self._shares[position] = builder.columns(upper, book.steps.tolist())
            self._count(Level.PRIORITY, shares, need.priority_wh * book.steps)
            self._count(Level.COST, shares, book.unit_price * book.steps * upper)
            self._add_limits(model, shares)
        self._add_sizes_and_groups()
        self._add_allowances()
        self._add_directions()
        for bounded_level, value in most.items():
            if bounded_level != level and self._terms[bounded_level][0]:
                builder.at_most(*self._terms[bounded_level], value)

    def _count(self, level: Level, columns: Ints, factors: Floats) -> None:
        self._terms[level][0].extend(columns.tolist())
        self._terms[level][1].extend(factors.tolist())

    def _offers(self) -> Iterator[tuple[int, Offer]]:
        """Each offer that can win, with its column."""
        for position, model in self._models.items():
            for column, offer in zip(self._shares[position].tolist(), model.need.book.offers, strict=True):
                if self._builder.upper[column]:
                    yield column, offer

    def _add_limits(self, model: LinearModel, shares: Ints) -> None:
        need, target = model.need, model.need.target
        for goal in need.goals:
            if goal.level == self._level or goal.level in self._most:
                self._add_goal(model, shares, goal)
        if isinstance(target, Coupling):
            power = need.book.unit_power * need.book.steps
            self._builder.at_most(shares, np.abs(power.real), abs(target.p_w))
            self._builder.at_most(shares, np.abs(power.imag), abs(target.q_var))

    def _add_goal(self, model: LinearModel, shares: Ints, goal: Goal) -> None:
        need, builder, steps = model.need, self._builder, model.need.book.steps
        # Divisible offers land exactly on what they are asked for, so they are asked for the whole guard.
        aim = (goal.aim if (steps > 1).any() else goal.enough) - 0.9 * need.tolerance
        may_lack = goal.level == self._level or self._most[goal.level] > 0
        usable, lacks = np.array(builder.upper[shares[0] : shares[-1] + 1]), dict[int, int]()
        for tangents in (row for row in model.rows if row.part == goal.part):
            for k, per_unit, base in zip(
                tangents.limits.tolist(), tangents.effects, tangents.base, strict=True
            ):
                effects, least = per_unit * steps * usable, aim[k] - base
                harm = -effects[effects < 0].sum()
                if least <= -harm or not (need.violated[k] or goal.level is Level.LEFT):
                    continue
                # No whole offer can count for more than the aim and all possible harm. Without that cut,
                # a sliver of a huge offer would pass as "not taken" and still cover the aim.
                effects = np.where(steps > 1, effects, np.minimum(effects, least + harm))
                size = row_size(need.target.excess[k], effects)
                if not (may_lack and need.violated[k]):
                    builder.at_least(shares, effects / size, least / size)
                    continue
                if k not in lacks:  # as a share of the excess
                    [lacks[k]] = columns = builder.columns([np.inf], [0])
                    self._count(goal.level, columns, need.weights[[k]] * need.target.excess[k])
                factors = np.append(effects, need.target.excess[k])
                builder.at_least(np.append(shares, lacks[k]), factors / size, least / size)

    def _switch(self, column: int, offer: Offer) -> int:
        """The column that is 1 if the offer wins at all. A whole offer's share is its own switch."""
        steps = self._builder.steps[column]
        if steps == 1:
            return column
        if column not in self._switches:
            [switch] = self._builder.columns([1], [1]).tolist()
            self._builder.at_least([switch, column], [SCALE, -SCALE], 0)
            self._builder.at_least([column, switch], [SCALE, -SCALE * offer.least_size / steps], 0)
            self._switches[column] = switch
        return self._switches[column]

    def _add_sizes_and_groups(self) -> None:
        groups, blocks = defaultdict(list), defaultdict(list)
        for column, offer in self._offers():
            if offer.least_size > 1:
                self._switch(column, offer)
            if offer.group:
                groups[offer.group].append(self._switch(column, offer))
            if offer.block:
                blocks[offer.block].append(self._switch(column, offer))
        for switches in groups.values():
            self._builder.at_most(switches, [1] * len(switches), 1)
        for block, switches in blocks.items():
            if len(switches) < len(self._market.blocks[block]):  # one of its offers cannot win
                self._builder.at_most(switches, [1] * len(switches), 0)
            for other in switches[1:]:
                self._builder.at_least([switches[0], other], [1, -1], 0)
                self._builder.at_least([switches[0], other], [-1, 1], 0)

    def _add_allowances(self) -> None:
        sums: dict[tuple[Hashable, float], _Terms] = defaultdict(lambda: ([], []))
        budget_eur = self._market.rules.budget_eur
        for column, offer in self._offers():
            uses = [((a.key, a.most), a.per_w * abs(offer.p_w)) for a in allowances(offer)]
            if budget_eur is not None:
                uses.append((("budget", float(budget_eur) * (1 + 1e-13)), float(offer.cost_eur)))
            for key, use in uses:
                sums[key][0].append(column)
                sums[key][1].append(use)
        for (_, most), terms in sums.items():
            self._builder.at_most(*terms, most)

    def _add_directions(self) -> None:
        """Where a connection has fix offers both ways, a further column says which way it goes."""
        going: dict[Hashable, dict[bool, list[int]]] = defaultdict(lambda: {True: [], False: []})
        for column, offer in self._offers() if not self._market.rules.divisible else ():
            for key, up in directions(offer):
                going[key][up].append(column)
        for ways in going.values():
            if ways[True] and ways[False]:
                [is_up] = self._builder.columns([1], [1]).tolist()
                for column in ways[True]:
                    self._builder.at_least([is_up, column], [SCALE, -SCALE], 0)
                for column in ways[False]:
                    self._builder.at_least([is_up, column], [-SCALE, -SCALE], -SCALE)

    def factors(self, level: Level) -> Floats:
        """What each column adds to the level."""
        factors = np.zeros(len(self._builder.upper))
        factors[self._terms[level][0]] = self._terms[level][1]
        return factors

    def programme(self, size: float) -> Programme:
        """`size` is about the value that its level can have."""
        return self._builder.programme(self.factors(self._level) * SCALE / size)

    @property
    def steps(self) -> Ints:
        return np.array(self._builder.steps)

    def counts(self, values: Floats, position: int) -> Floats:
        """The units of a need's offers, not rounded."""
        return values[self._shares[position]] * self._models[position].need.book.steps

    def plan(self, values: Floats) -> Plan:
        plan = {}
        for position, model in self._models.items():
            counts, least = self.counts(values, position).round(), model.need.book.least
            for index, column in enumerate(self._shares[position].tolist()):
                if column in self._switches:
                    counts[index] = max(counts[index], least[index]) * round(values[self._switches[column]])
            plan[position] = Selection({i: int(counts[i]) for i in np.flatnonzero(counts > 0).tolist()})
        return plan

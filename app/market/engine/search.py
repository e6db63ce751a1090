"""The search for an award that is better than the merit order's, one level after the other."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.market.engine import programme
from app.market.engine.formulation import Formulation
from app.market.engine.grid import Floats, NoSolution
from app.market.engine.linear import LinearModel
from app.market.engine.market import Level, Market, Plan
from app.market.engine.merit import in_rank_order, without_spare
from app.market.engine.offers import Offer, Problem, Selection
from app.market.engine.passes import without_spare_blocks
from app.market.engine.programme import Effort, Work

SEARCH_WORK = 20_000
WORK_PER_SECOND = 1000
_MOST_CORRECTIONS, _MOST_RELAXATIONS = 25, 6
_FEW_OFFERS = 40  # among so few, every level is solved exactly
_EXACT = Effort(most_choices=2000, most_nodes=2000, gap=1e-8)
_QUICK = Effort(most_choices=40, most_nodes=20, gap=0.01)


def _links(offer: Offer) -> Iterator[Hashable]:
    yield "time", offer.start  # two couplings into one cell give two needs with the same connections
    for kind, name in (("group", offer.group), ("block", offer.block), ("energy", offer.energy_group)):
        if name:
            yield kind, name


def linked_needs(market: Market) -> list[list[int]]:
    """The needs in sets that share nothing, and so can be solved apart."""
    offers = [offer for need in market.needs.values() for offer in need.book.offers]
    if (market.budget_left_eur(offer for offer in offers if not offer.barred) or 0) < 0:
        return [list(market.needs)]
    sharing = defaultdict(set)
    for offer in offers:
        for link in _links(offer):
            sharing[link].add(offer.need)
    set_of = {need: {need} for need in market.needs}
    for needs in sharing.values():
        joined = set().union(*(set_of[need] for need in needs))
        set_of |= dict.fromkeys(joined, joined)
    return [sorted(linked) for need, linked in set_of.items() if need == min(linked)]


class Search:
    """For one set of linked needs. `best` always keeps all hard limits, by the best model of the grid."""

    def __init__(self, market: Market, start: Plan) -> None:
        self._market, self.best = market, start
        self._models = {n: LinearModel(market.needs[n], selection.units) for n, selection in start.items()}
        self._is_small = sum((~model.barred).sum() for model in self._models.values()) <= _FEW_OFFERS
        self._is_ac = any(model.need.target.guard.any() for model in self._models.values())

    @property
    def score(self) -> Floats:
        score = self._market.score(self.best)
        assert score is not None
        return score

    def can_gain(self) -> bool:
        return any(model.can_gain(self.best[need].units) for need, model in self._models.items())

    def improve(self, level: Level, work: Work, exact: bool = False) -> bool:
        """Lower that level without raising an earlier one. True if it is proven to be at its least."""
        if not self.score[level]:
            return True
        if self._is_small or not exact:
            return self._improve(level, work, _EXACT if self._is_small else _QUICK)
        proven = self._improve(level, work, _QUICK) or not self.score[level]
        return proven or (work.units > 0 and self._improve(level, work, _EXACT))

    def _most(self, level: Level) -> dict[Level, float]:
        """What each level up to this one may come to in the programme: what it does for the best award."""
        score = self.score
        most = score * (1 + 1e-12)
        for need, selection in self.best.items():
            model = self._models[need].need
            for goal in model.goals if (model.book.steps > 1).any() else ():
                short = np.minimum(goal.aim, goal.aim.max()) - model.achieved(selection.units)[goal.part]
                in_guard = np.clip(short, 0, None) - model.lack(goal, model.achieved(selection.units))
                most[goal.level] += (score[goal.level] > 0) * (model.weights @ in_guard)
        return {higher: float(most[higher]) for higher in Level if higher <= level}

    def _improve(self, level: Level, work: Work, effort: Effort) -> bool:
        market, start, most = self._market, self.score, self._most(level)
        slack = market.slack(self.best, start)
        for need, model in self._models.items():
            model.centre_on(self.best[need].units)
        if not self._is_small and effort is _QUICK:
            self._approach(level, most, work)
        tried, thrifty = [], False
        for attempt in range(_MOST_CORRECTIONS):
            if work.units <= 0 and attempt > 1:
                break
            written = Formulation(market, self._models, level, most)
            guide = written.factors(Level.COST) * (level != Level.COST)
            guide *= 1e-4 / max(guide.max(), 1e-200)
            problem = written.programme(start[level])
            problem = replace(problem, cost=problem.cost + guide * thrifty)
            solution = programme.solve(problem, written.steps, guide, work, effort)
            if solution.values is None:
                return solution.proven
            plan = written.plan(solution.values)
            if self._is_ac and guide.any() and not thrifty and market.score(plan) is None:
                # The solver may have bought all there is, as that costs this level nothing. Tangents taken so
                # far away would mislead the model, so from now on it prefers the cheaper of equal awards.
                thrifty = True
                continue
            agrees, score, best = self._learn(plan), market.score(plan), self.score
            is_allowed = score is not None and bool((score <= start + slack)[:level].all())
            if (
                score is not None
                and is_allowed
                and score[level] < best[level] - slack[level] * bool(score[level])
            ):
                self.best = plan
            if not self.score[level]:
                return True
            promised = written.factors(level) @ solution.values
            if (agrees and is_allowed) or plan in tried:
                return solution.proven and (is_allowed or bool(promised >= best[level] - slack[level]))
            tried.append(plan)
        return False

    def _approach(self, level: Level, most: dict[Level, float], work: Work) -> None:
        """Find the limits that matter, and where to linearise, with fractions of offers: that is cheap."""
        for _ in range(_MOST_RELAXATIONS):
            written = Formulation(self._market, self._models, level, most)
            relaxed, guide = written.programme(self.score[level]), written.factors(Level.COST)
            guide *= 1e-4 / max(guide.max(), 1e-200) * (level != Level.COST)
            values = replace(relaxed, cost=relaxed.cost + guide).run(work)[0].values
            if values is None:
                return
            try:
                agreed = [
                    model.learn_fractions(written.counts(values, n)) for n, model in self._models.items()
                ]
            except NoSolution:
                return
            if all(agreed):
                return

    def _learn(self, plan: Plan) -> bool:
        """Correct the models by the plan. True if they were right about it."""
        agrees = True
        for need, model in self._models.items():
            try:
                agrees &= model.learn(plan[need].units)
            except NoSolution:
                model.bar_largest(plan[need].units)
                agrees = False
        return agrees

    def _problem(self, need: int) -> Problem:
        """The best award's cover as the merit order's problem, linearised around it."""
        model, units = self._models[need], self.best[need].units
        model.centre_on(units)
        own, limits = model.need, model.centre[0].limits
        power = own.book.power(units, own.nodes).conj()
        planned, achieved = (power @ model.centre[0].slopes.T).real, own.achieved(units)[:, limits]
        total, fix = planned - np.maximum(achieved - [goal.aim[limits] for goal in own.goals[-2:]], 0)
        forced = {i: 1 * int(own.book.least[i]) for i in units if own.book.offers[i].block}
        bounds = replace(self._market.bounds(need), forced=forced)
        excess, tolerance = own.target.excess[limits], own.tolerance[limits]
        return Problem(own.book, bounds, {}, model.centre[0].slopes, excess, total, fix, tolerance)

    def tidy(self) -> None:
        """Put the best award into the merit order's ranks, without what it can spare."""
        self.best = without_spare_blocks(self._market, self.best)
        self._prefer_earlier()
        for need in self.best:
            problem, units, judge = self._problem(need), self.best[need].units, self._models[need].need
            ranked = {index: units[index] for index in in_rank_order(problem, units)}
            shorter = without_spare(problem, ranked).units
            score, before = judge.score(shorter), judge.score(ranked)
            is_as_good = score is not None and before is not None and (score <= before * (1 + 1e-12)).all()
            self.best = self.best | {need: Selection(shorter if is_as_good else ranked)}

    def _prefer_earlier(self) -> None:
        """Of offers that are alike the earlier wins, whichever the solver came upon."""
        for need in self.best:
            offers = self._models[need].need.book.offers
            first_loser: dict[Hashable, list[int]] = defaultdict(list)
            for index, offer in enumerate(offers):
                alike = first_loser[offer.node_id, offer.p_w, offer.q_var, offer.fix, offer.cost_eur]
                if index not in (units := self.best[need].units):
                    if not offer.barred and not offer.block:
                        alike.append(index)
                    continue
                for earlier in alike[:3] if not offer.block else ():
                    if (offers[earlier].priority, offers[earlier].least_w) == (offer.priority, offer.least_w):
                        swapped = {earlier if i == index else i: count for i, count in units.items()}
                        if self._market.fit_together(
                            self._market.awards(plan := self.best | {need: Selection(swapped)})
                        ):
                            self.best = plan
                            alike.remove(earlier)
                            alike.append(index)
                            break


def _each(searches: Sequence[Search], levels: Sequence[Level], work: Work, exact: bool = False) -> bool:
    """Each search gets an equal part of the work that is left. True if all are proven."""
    proven = True
    for done, search in enumerate(searches):
        share = Work(allowed := work.units / (len(searches) - done))
        for level in levels:
            proven &= search.improve(level, share, exact)
        work.spend(allowed - share.units)
    return proven


def improved(market: Market, plan: Plan) -> tuple[Plan, bool | None]:
    """The best award that the search finds. With `OPTIMAL`, also whether its relief and cost are proven."""
    score, seconds = market.score(plan), market.rules.optimal_seconds
    leaves_something = score is not None and score[: Level.MARGIN + 1].any()
    if not leaves_something and seconds is None:
        return plan, None
    searches = [Search(market, {need: plan[need] for need in needs}) for needs in linked_needs(market)]
    starts, proven = [search.best for search in searches], True
    if gaining := [search for search in searches if leaves_something and search.can_gain()]:
        proven = _each(gaining, [Level.LEFT, Level.MARGIN], Work(SEARCH_WORK * 0.7), exact=True)
        _each(searches, [Level.PRIORITY, Level.FIX_SHARE, Level.COST], Work(SEARCH_WORK * 0.3))
    if seconds is not None:
        proven &= _each(searches, [Level.COST], Work(seconds * WORK_PER_SECOND), exact=True)
    for search, start in zip(searches, starts, strict=True):
        if search.best is not start:
            search.tidy()
            plan = plan | search.best
    return plan, None if seconds is None else proven

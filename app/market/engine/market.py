"""One cell's needs and offers, and the measure by which one award is better than another."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import IntEnum
from functools import cached_property

import numpy as np

from app.market.engine.check import aims, tolerance
from app.market.engine.costs import total_eur
from app.market.engine.grid import Coupling, Floats, NoSolution, Target
from app.market.engine.offers import Book, Bounds, Detail, Offer, Selection
from app.market.engine.rules import Rules
from app.market.engine.usage import Usage

Plan = dict[int, Selection]  # by need
Place = tuple[int, int]  # an offer's need, and its index in that need's book


class Level(IntEnum):
    """What an award is judged by, the most important first. Less is better in each."""

    LEFT = 0  # Σ hours × remaining excess ÷ scale
    MARGIN = 1  # the same, for the excess with its safety margin
    PRIORITY = 2  # Wh of priority feed-in that are curtailed
    FIX_SHARE = 3  # like LEFT, for what the fix bids lack of their share
    COST = 4  # with priority feed-in weighted by its factor. In a cascade, the power that is ordered


@dataclass(frozen=True)
class Goal:
    """One of a need's levels that are about relief. The arrays have one entry per limit."""

    level: Level
    part: int  # 0: all offers count; 1: only the fix ones
    aim: Floats
    enough: Floats


class Need:
    """One interval's limits and offers."""

    def __init__(self, target: Target, offers: Sequence[Offer], rules: Rules) -> None:
        self.target, self.hours = target, offers[0].hours
        self.book = book = Book.of(offers, target.column, rules.divisible, rules.priority_factor)
        self.violated = target.excess > 0
        self.tolerance = tolerance(target)
        self.weights = self.violated * self.hours / target.scale
        self.nodes = target.violation_slopes.shape[1]
        self.priority_wh = book.priority * np.abs(book.unit_power.real) * self.hours  # per unit
        aim, enough = aims(target, rules.margin_percent, fix_share=not rules.divisible)
        self.goals = [Goal(Level.LEFT, 0, aim[0], enough[0]), Goal(Level.FIX_SHARE, 1, aim[1], enough[1])]
        if rules.margin_percent:
            bare_aim, bare_enough = aims(target, 0)
            self.goals[0] = replace(self.goals[0], level=Level.MARGIN)
            self.goals.insert(0, Goal(Level.LEFT, 0, bare_aim[0], bare_enough[0]))
        self._known: dict[frozenset[tuple[int, int]], Floats] = {}

    @cached_property
    def helps(self) -> list[bool]:
        """Whether each offer relieves the violations more than it deepens them."""
        weights = 1 / self.target.excess[self.violated]
        return list((self.book.per_unit(weights @ self.target.violation_slopes) > 0).tolist())

    def achieved(self, units: Mapping[int, int]) -> Floats:
        """Each limit's relief by all these units, and by the fix ones alone. It can raise `NoSolution`."""
        if (key := frozenset(units.items())) not in self._known:
            everything, fix = self.book.power(units, self.nodes)
            total = self.target.relief(everything)
            same = (everything == fix).all() or not np.isfinite(self.goals[-1].aim).any()
            self._known[key] = np.stack([total, total if same else self.target.relief(fix)])
        return self._known[key]

    def lack(self, goal: Goal, achieved: Floats) -> Floats:
        lack = goal.enough - achieved[goal.part]
        return np.where(self.violated & (lack > self.tolerance), lack, 0)

    def score(self, units: Mapping[int, int]) -> Floats | None:
        """By level. None if the units break a watched limit, or exceed a forwarded amount."""
        try:
            achieved = self.achieved(units)
        except NoSolution:
            return None
        if (achieved[0] < self.target.excess - self.tolerance)[~self.violated].any():
            return None
        indexes, counts = list(units), np.array(list(units.values()))
        if isinstance(self.target, Coupling):
            awards = [self.book.ordered(*taken) for taken in units.items()]
            p_w, q_var = sum(abs(a.p_w) for a in awards), sum(abs(a.q_var) for a in awards)
            if p_w > abs(self.target.p_w) or q_var > abs(self.target.q_var):
                return None
        score = np.zeros(len(Level))
        for goal in self.goals:
            score[goal.level] = self.weights @ self.lack(goal, achieved)
        score[Level.PRIORITY] = self.priority_wh[indexes] @ counts
        score[Level.COST] = self.book.unit_price[indexes] @ counts
        return score


def bar_broken_blocks(offers: Sequence[Offer]) -> list[Offer]:
    """If one offer of a block cannot win, none of them can."""
    broken = {offer.block for offer in offers if offer.block and offer.barred}
    return [replace(o, barred=Detail.BLOCK) if o.block in broken and not o.barred else o for o in offers]


class Market:
    def __init__(self, targets: Sequence[Target], offers: Iterable[Offer], rules: Rules) -> None:
        self.rules = rules
        by_need = defaultdict(list)
        for offer in bar_broken_blocks(sorted(offers, key=lambda offer: offer.arrival)):
            by_need[offer.need].append(offer)
        self.needs = {need: Need(targets[need], by_need[need], rules) for need in sorted(by_need)}
        self.blocks: dict[str, list[Place]] = defaultdict(list)
        for need, need_offers in by_need.items():
            for index, offer in enumerate(need_offers):
                if offer.block:
                    self.blocks[offer.block].append((need, index))

    def awards(self, plan: Plan) -> list[Offer]:
        """By need and rank, with the ordered amounts."""
        return [self.needs[n].book.ordered(*taken) for n in sorted(plan) for taken in plan[n].units.items()]

    def usage(self, awards: Iterable[Offer] = ()) -> Usage:
        return Usage(awards, one_direction=not self.rules.divisible)

    def budget_left_eur(self, awards: Iterable[Offer]) -> Decimal | None:
        if self.rules.budget_eur is None:
            return None
        return total_eur([self.rules.budget_eur, *(award.cost_eur.copy_negate() for award in awards)])

    def bounds(self, need: int, elsewhere: Sequence[Offer] = ()) -> Bounds:
        """What the awards for other needs leave to this one."""
        bounds = Bounds(
            self.budget_left_eur(elsewhere), elsewhere=elsewhere, one_direction=not self.rules.divisible
        )
        if isinstance(target := self.needs[need].target, Coupling):
            return replace(bounds, most_p_w=abs(target.p_w), most_q_var=abs(target.q_var))
        return bounds

    def split_blocks(self, plan: Plan) -> list[str]:
        """Those of which the plan has some offers, but not all."""
        won = {
            block: [need in plan and index in plan[need].units for need, index in places]
            for block, places in self.blocks.items()
        }
        return [block for block, has_won in won.items() if any(has_won) and not all(has_won)]

    def fit_together(self, awards: Sequence[Offer]) -> bool:
        """Whether they keep the groups, caps, energy limits, directions and the budget."""
        usage = self.usage()
        for award in awards:
            if award.barred or usage.obstacle(award):
                return False
            usage.add(award)
        return (self.budget_left_eur(awards) or 0) >= 0

    def score(self, plan: Plan) -> Floats | None:
        """By level, for the plan's needs. None if it breaks a hard limit."""
        scores = [self.needs[need].score(selection.units) for need, selection in plan.items()]
        valid = [score for score in scores if score is not None]
        if len(valid) < len(scores) or self.split_blocks(plan) or not self.fit_together(self.awards(plan)):
            return None
        return sum(valid, np.zeros(len(Level)))

    def slack(self, needs: Iterable[int], score: Floats) -> Floats:
        """By level, how far two scores of these needs may differ and still count as equal."""
        slack = 1e-11 * score
        for need in (self.needs[n] for n in needs):
            for goal in need.goals:
                slack[goal.level] += need.weights @ (2 * need.tolerance + 0.01 * need.target.guard)
        return slack * (score > 0)  # full relief is never equal to partial relief

    def is_better(self, plan: Plan, other: Plan) -> bool:
        """Both are for the same needs, and `other` keeps all hard limits."""
        score, others = self.score(plan), self.score(other)
        if score is None or others is None:
            return score is not None
        differing = np.flatnonzero(np.abs(score - others) > self.slack(plan, np.minimum(score, others)))
        return bool(len(differing) and score[differing[0]] < others[differing[0]])

    def best_of(self, plans: Iterable[Plan]) -> Plan:
        """Of equals the first."""
        best, *others = plans
        for plan in others:
            differs = any(selection.units != best[need].units for need, selection in plan.items())
            if differs and self.is_better(plan, best):
                best = plan
        return best

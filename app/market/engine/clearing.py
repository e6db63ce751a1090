"""One cell's clearing over all its needs, with the reason for every offer that loses."""

from collections.abc import Sequence
from dataclasses import replace
from uuid import UUID

import numpy as np

from app.market.engine import first_rules, passes, search
from app.market.engine.ceiling import bar_too_dear
from app.market.engine.grid import Coupling, Target
from app.market.engine.market import Market, Need, Plan
from app.market.engine.offers import Cause, Detail, Offer, Reason, Selection
from app.market.engine.rules import Choice as Choice
from app.market.engine.rules import Rules as Rules


class _Losers:
    """Why the offers that a plan does not have were passed over."""

    def __init__(self, market: Market, plan: Plan) -> None:
        self._market, self._plan = market, plan
        awards = market.awards(plan)
        self._usage, self._budget_left_eur = market.usage(awards), market.budget_left_eur(awards)

    def reasons(self) -> dict[UUID, Cause]:
        reasons = {}
        for position, need in self._market.needs.items():
            selection = self._plan[position]
            is_missed = self._missed(need, selection)
            priority_used = need.book.priority[list(selection.units)].any()
            for index, offer in enumerate(need.book.offers):
                if index in selection.units:
                    continue
                reason = offer.barred or selection.reasons.get(index)
                if not need.helps[index] and reason in (None, Detail.PRICE_CEILING) and not is_missed[index]:
                    reason = Reason.NO_EFFECT
                reason = reason or self._usage.conflict(offer)
                if not reason and is_missed[index]:
                    reason = self._obstacle(need, index, selection)
                if not reason and need.book.priority[index] and not priority_used:
                    reason = Reason.PRIORITY_FEED_IN
                reasons[offer.id] = reason or Reason.NOT_NEEDED
        return reasons

    @staticmethod
    def _missed(need: Need, selection: Selection) -> list[bool]:
        """Whether each offer would help with the cover or the fix share that the selection lacks."""
        missed = np.zeros(len(need.book.offers), bool)
        for goal in need.goals:
            is_open = need.lack(goal, need.achieved(selection.units))[need.violated] > 0
            if is_open.any():
                weights = need.weights[need.violated] * is_open
                helps = need.book.per_unit(weights @ need.target.violation_slopes) > 0
                missed |= helps & (need.book.fix & ~need.book.priority if goal.part else True)
        return list(missed.tolist())

    def _obstacle(self, need: Need, index: int, selection: Selection) -> Cause:
        """What kept out an offer that would have helped."""
        least = need.book.ordered(index, int(need.book.least[index]))
        if self._budget_left_eur is not None and least.cost_eur > self._budget_left_eur:
            return Reason.BUDGET
        if cause := self._usage.obstacle(least):
            return cause
        if (
            isinstance(need.target, Coupling)
            and need.score(selection.units | {index: least.least_size}) is None
        ):
            return Reason.COUPLING_AMOUNT
        return Detail.BLOCK if least.block else Reason.WOULD_VIOLATE


def _planned(
    targets: Sequence[Target], offers: Sequence[Offer], rules: Rules
) -> tuple[Market, Plan, Plan, bool | None]:
    """The market, the merit order's plan, the best plan, and whether that is proven to be the best."""
    market = Market(targets, bar_too_dear(targets, offers, rules), rules)
    by_merit = passes.by_merit(market)
    return market, by_merit, *search.improved(market, by_merit)


def winners(targets: Sequence[Target], offers: Sequence[Offer], rules: Rules) -> list[Offer]:
    """The awards of `clear` under today's rules, without the work of explaining each loser."""
    market, _, plan, _ = _planned(targets, offers, rules)
    return market.awards(plan)


def clear(targets: Sequence[Target], offers: Sequence[Offer], rules: Rules) -> Choice:
    """Choose among the offers. `targets[offer.need]` is what an offer is for, in order of time."""
    if rules.version == 1:
        return first_rules.clear(targets, offers, rules)
    market, by_merit, plan, proven = _planned(targets, offers, rules)
    awards = market.awards(plan)
    if plan is not by_merit:
        ranked = set(market.awards(by_merit))
        awards = [award if award in ranked else replace(award, searched=True) for award in awards]
    return Choice(awards, _Losers(market, plan).reasons(), proven)

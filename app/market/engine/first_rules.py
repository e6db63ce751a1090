"""The clearing under rule version 1. It stays so that the rounds which were stored under it replay.

It runs the merit order once, shares a short budget among the intervals, and limits `OPTIMAL` by the clock.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from time import monotonic
from uuid import UUID

from app.market.engine import optimal
from app.market.engine.check import MAX_CORRECTIONS, Check
from app.market.engine.costs import total_eur
from app.market.engine.grid import Coupling, Target
from app.market.engine.offers import Book, Bounds, Cause, Offer, Reason, Selection
from app.market.engine.rules import Choice, Rules

_FIRST_LIMITS = 32  # that the MILP starts with; neighbouring nodes' limits are nearly the same row


class _Clearing:
    def __init__(self, targets: Sequence[Target], offers: Sequence[Offer], rules: Rules) -> None:
        self.targets, self.rules = targets, rules
        by_need: list[list[Offer]] = [[] for _ in targets]
        for offer in sorted(offers, key=lambda offer: offer.arrival):
            by_need[offer.need].append(offer)
        self.books = [
            Book.of(need_offers, t.column, rules.divisible)
            for need_offers, t in zip(by_need, targets, strict=True)
        ]
        self.needs = [need for need, need_offers in enumerate(by_need) if need_offers]
        self.checks: dict[int, Check] = {}
        self.chosen: dict[int, Selection] = {}

    def awards(self, of: Callable[[int], bool] = lambda _: True) -> list[Offer]:
        chosen = ((need, self.chosen[need]) for need in sorted(self.chosen) if of(need))
        return [self.books[need].ordered(*taken) for need, s in chosen for taken in s.units.items()]

    def cost_eur(self, need: int, selection: Selection) -> Decimal:
        return total_eur(self.books[need].offers[index].cost_eur for index in selection.units)

    def by_merit(self, need: int, budget_eur: Decimal | None = None) -> None:
        target = self.targets[need]
        bounds = Bounds(budget_eur, elsewhere=self.awards(lambda other: other != need))
        if isinstance(target, Coupling):
            bounds = replace(bounds, most_p_w=abs(target.p_w), most_q_var=abs(target.q_var))
        check = self.checks[need] = Check(target, self.books[need], self.rules.margin_percent)
        self.chosen[need] = check.by_merit(bounds)

    def within(self, budget_eur: Decimal) -> None:
        """If the budget is short, share it by the unbounded costs, and carry what is left forward."""
        unbounded = [self.cost_eur(need, self.chosen[need]) for need in self.needs]
        if (total := total_eur(unbounded)) <= budget_eur:
            return
        self.chosen, spent = {}, Decimal(0)
        for position, need in enumerate(self.needs):
            share = budget_eur * (total_eur(unbounded[: position + 1]) / total) - spent
            self.by_merit(need)
            if self.cost_eur(need, self.chosen[need]) > share:
                self.by_merit(need, share)
            spent += self.cost_eur(need, self.chosen[need])

    def linked_needs(self) -> list[list[int]]:
        """The needs in sets that share no exclusive group, and so can be solved apart."""
        sets: list[tuple[list[int], set[str]]] = []
        for need in self.needs:
            groups = {offer.group for offer in self.books[need].offers if offer.group}
            linked = [(needs, theirs) for needs, theirs in sets if theirs & groups]
            sets = [entry for entry in sets if entry not in linked]
            needs = sorted([need, *(other for needs, _ in linked for other in needs)])
            sets.append((needs, groups.union(*(theirs for _, theirs in linked))))
        return [needs for needs, _ in sets]

    def optimise(self, needs: list[int], seconds: float) -> bool:
        """Replace the merit order's choice by a cheaper one. True if no cheaper one is left."""
        until = monotonic() + seconds
        merit_eur = total_eur(self.cost_eur(need, self.chosen[need]) for need in needs)
        if not merit_eur:
            return True
        checks = [self.checks[need] for need in needs]
        priority_w = [sum(abs(o.p_w) for o in self.awards(need.__eq__) if o.priority) for need in needs]
        for need, check in zip(needs, checks, strict=True):
            check.aim_at(self.chosen[need], _FIRST_LIMITS)
        bounds = Bounds(elsewhere=self.awards(lambda other: other not in needs))
        for _ in range(MAX_CORRECTIONS):
            if (left_s := until - monotonic()) < 0.01:
                break
            # Half of the time stays in hand, for the case that the check rejects this answer.
            problems = [check.problem(bounds) for check in checks]
            found, ended = optimal.cheapest(problems, priority_w, float(merit_eur), left_s / 2)
            if found is None or total_eur(map(self.cost_eur, needs, found)) >= merit_eur:
                return ended
            verdicts = [check.holds(s, must_reach=True) for check, s in zip(checks, found, strict=True)]
            if all(verdicts):
                for need, selection in zip(needs, found, strict=True):
                    self.chosen[need] = replace(self.chosen[need], units=selection.units)
                return ended
        return False

    def reasons(self) -> dict[UUID, Cause]:
        won_groups = {offer.group for offer in self.awards() if offer.group}
        reasons: dict[UUID, Cause] = {}
        for need in self.needs:
            book, selection, target = self.books[need], self.chosen[need], self.targets[need]
            weights = 1 / target.excess[target.excess > 0]
            helps = (book.per_unit(weights @ target.violation_slopes) > 0).tolist()
            priority_used = book.priority[list(selection.units)].any()
            for index, offer in enumerate(book.offers):
                if index in selection.units:
                    continue
                if reason := offer.barred or selection.reasons.get(index):
                    reasons[offer.id] = reason
                elif not helps[index]:
                    reasons[offer.id] = Reason.NO_EFFECT
                elif offer.group in won_groups:
                    reasons[offer.id] = Reason.EXCLUSIVE_GROUP
                elif offer.priority and not priority_used:
                    reasons[offer.id] = Reason.PRIORITY_FEED_IN
                else:
                    reasons[offer.id] = Reason.NOT_NEEDED
        return reasons


def clear(targets: Sequence[Target], offers: Sequence[Offer], rules: Rules) -> Choice:
    """Choose among the offers. `targets[offer.need]` is what an offer is for, in order of time."""
    clearing = _Clearing(targets, offers, rules)
    for need in clearing.needs:
        clearing.by_merit(need)
    if rules.budget_eur is not None:
        clearing.within(rules.budget_eur)
    proven = None
    if rules.optimal_seconds is not None:
        until, linked = monotonic() + rules.optimal_seconds, clearing.linked_needs()
        ended = [
            clearing.optimise(s, (until - monotonic()) / (len(linked) - i)) for i, s in enumerate(linked)
        ]
        proven = all(ended)
    return Choice(clearing.awards(), clearing.reasons(), proven)

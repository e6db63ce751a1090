"""The merit order: take offers by price per effect until the targets are met, then drop what is spare."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np

from app.market.engine.grid import Flags, Floats
from app.market.engine.offers import Offer, Problem, Reason, Selection

# Between conflicting violations, divisible offers are taken and given back in ever smaller steps.
_MAX_TAKES, _MAX_PASSES = 40, 50


def without_noise(ratio: Floats) -> Floats:
    """Ratios cut to 11 digits, so that equal prices tie whatever their rounding."""
    mantissa, exponent = np.frexp(ratio)
    return np.ldexp(np.round(mantissa * 2.0**36), exponent - 36)


class _Award:
    """A selection under way, with all that it covers and uses up."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.book = problem, problem.book
        self.units: dict[int, int] = {}
        self.reasons = dict(problem.barred)
        self.cover, self.fix_cover = np.zeros((2, len(problem.target)))
        self.available = np.ones(len(self.book.offers), bool)
        self.available[list(problem.barred)] = False
        self.guarded = np.zeros(len(problem.target), bool)  # watched limits that no offer could cure
        self._node_slopes = np.ascontiguousarray(problem.slopes.T)
        self._takes: Counter[int] = Counter()
        self._spent_eur = Decimal(0)
        self._p_w = self._q_var = 0.0
        self._groups = {o.group: -1 for o in problem.bounds.elsewhere if o.group}
        self._used_w: dict[tuple[object, ...], float] = Counter()  # type: ignore[assignment]
        for offer in problem.bounds.elsewhere:
            self._used_w[_slot(offer)] += abs(offer.p_w)

    def effect(self, index: int) -> Floats:
        return (self._node_slopes[self.book.column[index]] * self.book.unit_power[index].conjugate()).real

    def is_open(self) -> Flags:
        return self.problem.target - self.cover > self.problem.tolerance

    def move(self, index: int, units: int) -> None:
        """Take units of an offer, or give them back if negative."""
        offer, power = self.book.offers[index], complex(self.book.unit_power[index])
        effect = self.effect(index) * units
        self.cover += effect
        if self.book.fix[index]:
            self.fix_cover += effect
        self._spent_eur += offer.cost_eur * units
        self._p_w += abs(power.real) * units
        self._q_var += abs(power.imag) * units
        self._used_w[_slot(offer)] += abs(power.real) * units
        self.units[index] = self.units.get(index, 0) + units
        if offer.group:
            self._groups[offer.group] = index
        if not self.units[index]:
            del self.units[index]
            self._groups.pop(offer.group or "", None)

    def _fitting(self, index: int, wanted: int, effect: Floats) -> tuple[int, Reason | None]:
        """How many of the wanted units fit, and what stands in the way of the rest."""
        offer, bounds, power = self.book.offers[index], self.problem.bounds, self.book.unit_power[index]
        if offer.group and self._groups.get(offer.group, index) != index:
            return 0, Reason.EXCLUSIVE_GROUP
        if bounds.budget_eur is not None and self._spent_eur + offer.cost_eur > bounds.budget_eur:
            return 0, Reason.BUDGET
        rooms = [
            (bounds.most_p_w - self._p_w, abs(power.real), Reason.COUPLING_AMOUNT),
            (bounds.most_q_var - self._q_var, abs(power.imag), Reason.COUPLING_AMOUNT),
        ]
        if offer.room_w is not None:
            rooms.append((offer.room_w - self._used_w[_slot(offer)], abs(power.real), Reason.CONNECTION_CAP))
        for limit in np.flatnonzero(self.guarded & (effect < 0)):
            rooms.append(
                (self._slack(self.cover, self.problem.target)[limit], -effect[limit], Reason.WOULD_VIOLATE)
            )
        obstacle = None
        for room, per_unit, reason in rooms:
            if per_unit and per_unit * wanted > room:
                wanted, obstacle = max(0, math.floor(room / per_unit)), reason
        return wanted, obstacle

    def _slack(self, cover: Floats, target: Floats) -> Floats:
        """How much cover can go without being worse, counted up to the target."""
        return np.maximum(cover - target + self.problem.tolerance, 0)

    def fill(self, pool: Flags, fix_share: bool) -> bool:
        """Take the pool's offers in merit order until the targets hold. True if any was taken."""
        problem, book = self.problem, self.book
        target, cover = (problem.fix_target, self.fix_cover) if fix_share else (problem.target, self.cover)
        candidates = pool & self.available
        candidates[[i for i, units in self.units.items() if units == book.steps[i]]] = False
        was_open, took = None, False
        while candidates.any():
            gap = target - cover
            is_open = gap > problem.tolerance
            if not is_open.any():
                break
            if was_open is None or (is_open != was_open).any():
                was_open = is_open
                # The effect is a share of the excess; a watched limit's is what the award breaks it by.
                size = np.where(problem.excess > 0, problem.excess, gap)
                weights = np.divide(1, size, out=np.zeros_like(size), where=is_open)
                effects = book.per_unit(weights @ problem.slopes)
                useful = candidates & (effects > 1e-200)
                ratios = np.full(len(effects), np.inf)
                ratios[useful] = without_noise(book.unit_price[useful] / effects[useful])
            index = int(ratios.argmin())  # the first of equals, which is the earlier bid
            if ratios[index] == np.inf:
                break
            effect = self.effect(index)
            wanted = left = int(book.steps[index]) - self.units.get(index, 0)
            if left > 1:  # only up to the next limit that closes, since the order changes there
                helped = is_open & (effect > 0)
                closing = ((gap - problem.tolerance)[helped] / effect[helped]).min(initial=left)
                wanted = max(1, math.ceil(closing))
            units, obstacle = self._fitting(index, wanted, effect)
            if units:
                self.move(index, units)
                self._takes[index] += 1
                self.available[index] = self._takes[index] < _MAX_TAKES
                took = True
            if obstacle:
                self.reasons[index] = obstacle
            if obstacle or units == left or not self.available[index]:
                candidates[index], ratios[index] = False, np.inf
        return took

    def cover_with(self, pool: Flags) -> None:
        """Fix offers up to the fix share, then flex, then more fix; and no watched limit left broken."""
        fix, watched = self.book.fix, self.problem.excess <= 0
        while True:
            phases = [
                self.fill(pool & fix, True),
                self.fill(pool & ~fix, False),
                self.fill(pool & fix, False),
            ]
            if any(phases):
                continue  # harm may have opened a limit that an earlier phase can close
            if not self._evict(watched):
                return

    def _evict(self, watched: Flags) -> bool:
        """Give back the offers that broke a watched limit, the latest first. True if any went."""
        evicted = False
        while (broken := watched & self.is_open()).any():
            self.guarded |= broken
            index = next((i for i in reversed(self.units) if (self.effect(i)[broken] < 0).any()), None)
            if index is None:
                break
            self.move(index, -self.units[index])
            self.reasons[index], evicted = Reason.WOULD_VIOLATE, True
        return evicted

    def drop_spare(self) -> bool:
        """Drop what the cover can do without: priority feed-in first, then the dearest. True if any went."""
        problem, offers = self.problem, self.book.offers
        order = sorted(self.units, key=lambda i: (offers[i].priority, offers[i].cost_eur))
        dropped = False
        for index in reversed(order):  # of equals, the last taken
            effect, slack = self.effect(index), self._slack(self.cover, problem.target)
            if self.book.fix[index]:
                slack = np.minimum(slack, self._slack(self.fix_cover, problem.fix_target))
            helped = effect > 1e-200
            spare = math.floor((slack[helped] / effect[helped]).min(initial=self.units[index]))
            if spare:
                self.move(index, -spare)
                self.available[index], dropped = False, True
                self.reasons[index] = Reason.NOT_NEEDED
        return dropped


def _slot(offer: Offer) -> tuple[object, ...]:
    return offer.connection_id, offer.start


def merit_order(problem: Problem) -> Selection:
    award, ordinary = _Award(problem), ~problem.book.priority
    for _ in range(_MAX_PASSES):
        award.cover_with(ordinary)
        if award.is_open().any():
            award.cover_with(np.ones_like(ordinary))
        # What a dropped offer frees of the budget, a cap or a group can buy further relief.
        if not award.drop_spare():
            break
    return Selection(award.units, award.reasons)


def without_spare(problem: Problem, indexes: list[int]) -> Selection:
    """These whole offers, less those that the cover can do without."""
    award = _Award(problem)
    for index in indexes:
        award.move(index, 1)
    while award.drop_spare():
        pass
    return Selection(award.units)

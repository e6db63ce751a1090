"""The merit order: take offers by price per effect until the targets are met, then drop what is spare."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal

import numpy as np

from app.market.engine.grid import Flags, Floats, Ints
from app.market.engine.offers import Cause, Problem, Reason, Selection
from app.market.engine.usage import Usage

# Between conflicting violations, divisible offers are taken and given back in ever smaller steps.
_MAX_TAKES, _MAX_PASSES = 40, 50


def without_noise(ratio: Floats) -> Floats:
    """Ratios cut to 11 digits, so that equal prices tie whatever their rounding."""
    mantissa, exponent = np.frexp(ratio)
    return np.ldexp(np.round(mantissa * 2.0**36), exponent - 36)


class _Ranking:
    """The offers by price per effect on the limits that are open. It follows them as they close."""

    def __init__(self, problem: Problem, capped: bool) -> None:
        self._problem, self._capped = problem, capped
        self._was_open: Flags | None = None
        self._last_gap: Floats | None = None

    def _price_per(self, effects: Floats, offers: Ints) -> Floats:
        ratios, useful = np.full(len(effects), np.inf), effects > 1e-200
        ratios[useful] = without_noise(self._problem.book.unit_price[offers[useful]] / effects[useful])
        return ratios

    def _rank_anew(self, candidates: Flags, gap: Floats, is_open: Flags) -> None:
        problem = self._problem
        # The effect is a share of the excess; a watched limit's is what the award breaks it by.
        size = np.where(problem.excess > 0, problem.excess, gap)
        self._weights = np.divide(1, size, out=np.zeros_like(size), where=is_open)
        effects = problem.book.per_unit(self._weights @ problem.slopes) * candidates
        self._ratios = self._price_per(effects, np.arange(len(effects)))
        self._was_open = is_open

    def _cap(self, offers: Ints, gap: Floats, is_open: Flags) -> None:
        book, limits = self._problem.book, np.flatnonzero(is_open)
        slopes = self._problem.slopes[limits[:, None], book.column[offers]]
        effects = (slopes * book.unit_power[offers].conj()).real
        counted = np.minimum(effects, gap[limits, None] / book.least[offers])
        self._ratios[offers] = self._price_per(self._weights[limits] @ counted, offers)

    def best(self, candidates: Flags, gap: Floats, is_open: Flags) -> int | None:
        """Of equals the first, which is the earlier bid. None if no candidate helps."""
        has_widened = self._capped and self._last_gap is not None and (gap > self._last_gap)[is_open].any()
        if self._was_open is None or has_widened or (is_open != self._was_open).any():
            self._rank_anew(candidates, gap, is_open)
        self._last_gap = gap
        # While the gaps shrink, a capped ratio can only rise. So only the leaders need to be up to date.
        current, count = np.full(len(candidates), not self._capped), 1
        while self._ratios[index := int(self._ratios.argmin())] < np.inf and not current[index]:
            leaders = np.array([index]) if count == 1 else np.argsort(self._ratios, kind="stable")[:count]
            leaders = leaders[self._ratios[leaders] < np.inf]
            self._cap(leaders, gap, is_open)
            current[leaders], count = True, count * 16
        return index if self._ratios[index] < np.inf else None

    def remove(self, index: int) -> None:
        self._ratios[index] = np.inf


class _Award:
    """A selection under way, with all that it covers and uses up."""

    def __init__(self, problem: Problem, capped: bool = False) -> None:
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
        self._usage = Usage(problem.bounds.elsewhere, one_direction=problem.bounds.one_direction)
        self._capped = capped
        for index, units in problem.bounds.forced.items():
            self.move(index, units)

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
        before = self.units.get(index, 0)
        self._spent_eur += self.book.cost_eur(index, before + units) - self.book.cost_eur(index, before)
        self._p_w += abs(power.real) * units
        self._q_var += abs(power.imag) * units
        self._usage.use(offer, abs(power.real) * units)
        self.units[index] = before + units
        if not before:
            self._usage.enter(offer)
        if not self.units[index]:
            del self.units[index]
            self._usage.leave(offer)

    def _affordable(self, index: int, wanted: int) -> int:
        """How many of the wanted units the budget leaves."""
        budget_eur, cost_eur = self.problem.bounds.budget_eur, self.book.offers[index].cost_eur
        if budget_eur is None or not cost_eur:
            return wanted
        held = self.units.get(index, 0)
        left_eur = budget_eur - self._spent_eur + self.book.cost_eur(index, held)
        if self.book.cost_eur(index, held + wanted) <= left_eur:
            return wanted
        return max(0, min(wanted - 1, int(left_eur * int(self.book.steps[index]) / cost_eur) - held))

    def _fitting(self, index: int, wanted: int, effect: Floats) -> tuple[int, Cause | None]:
        """How many of the wanted units fit, and what stands in the way of the rest."""
        offer, bounds, power = self.book.offers[index], self.problem.bounds, self.book.unit_power[index]
        if obstacle := self._usage.conflict(offer):
            return 0, obstacle
        if (affordable := self._affordable(index, wanted)) < wanted:
            wanted, obstacle = affordable, Reason.BUDGET
        rooms: list[tuple[float, float, Cause]] = [
            (bounds.most_p_w - self._p_w, abs(power.real), Reason.COUPLING_AMOUNT),
            (bounds.most_q_var - self._q_var, abs(power.imag), Reason.COUPLING_AMOUNT),
        ]
        rooms += [(room_w, abs(power.real), cause) for room_w, cause in self._usage.rooms_w(offer)]
        if len(harmed := np.flatnonzero(self.guarded & (effect < 0))):
            slack, harm = self._slack(self.cover, self.problem.target)[harmed], -effect[harmed]
            tightest = (slack / harm).argmin()
            rooms.append((slack[tightest], harm[tightest], Reason.WOULD_VIOLATE))
        for room, per_unit, reason in rooms if affordable else ():
            if per_unit and per_unit * wanted > room:
                wanted, obstacle = max(0, math.floor(room / per_unit)), reason
        too_small = self.units.get(index, 0) + wanted < self.book.least[index]
        return 0 if too_small else wanted, obstacle

    def _slack(self, cover: Floats, target: Floats) -> Floats:
        """How much cover can go without being worse, counted up to the target."""
        return np.maximum(cover - target + self.problem.tolerance, 0)

    def fill(self, pool: Flags, fix_share: bool) -> bool:
        """Take the pool's offers in merit order until the targets hold. True if any was taken."""
        problem, book = self.problem, self.book
        target, cover = (problem.fix_target, self.fix_cover) if fix_share else (problem.target, self.cover)
        candidates = pool & self.available
        candidates[[i for i, units in self.units.items() if units == book.steps[i]]] = False
        ranking, took = _Ranking(problem, self._capped), False
        while candidates.any():
            gap = target - cover
            is_open = gap > problem.tolerance
            if not is_open.any() or (index := ranking.best(candidates, gap, is_open)) is None:
                break
            effect = self.effect(index)
            wanted = left = int(book.steps[index]) - self.units.get(index, 0)
            if left > 1:  # only up to the next limit that closes, since the order changes there
                helped = is_open & (effect > 0)
                closing = ((gap - problem.tolerance)[helped] / effect[helped]).min(initial=left)
                wanted = max(1, math.ceil(closing), int(book.least[index]) - self.units.get(index, 0))
            units, obstacle = self._fitting(index, wanted, effect)
            if units:
                self.move(index, units)
                self._takes[index] += 1
                self.available[index] = self._takes[index] < _MAX_TAKES
                took = True
            if obstacle:
                self.reasons[index] = obstacle
            if obstacle or units == left or not self.available[index]:
                candidates[index] = False
                ranking.remove(index)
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
            free = (i for i in reversed(self.units) if i not in self.problem.bounds.forced)
            index = next((i for i in free if (self.effect(i)[broken] < 0).any()), None)
            if index is None:
                break
            self.move(index, -self.units[index])
            self.reasons[index], evicted = Reason.WOULD_VIOLATE, True
        return evicted

    def _dearness(self, index: int) -> tuple[bool, Decimal | float]:
        book, offer = self.book, self.book.offers[index]
        if book.divisible or (book.steps[index] == 1 and offer.priority == book.priority[index]):
            return bool(book.priority[index]), offer.cost_eur
        return bool(book.priority[index]), float(
            book.unit_price[index] * self.units[index]
        )  # weighted, or a part

    def drop_spare(self) -> bool:
        """Drop what the cover can do without: priority feed-in first, then the dearest. True if any went."""
        problem, book = self.problem, self.book
        order = sorted(self.units, key=self._dearness)
        dropped = False
        for index in reversed(order):  # of equals, the last taken
            effect, slack = self.effect(index), self._slack(self.cover, problem.target)
            if self.book.fix[index]:
                slack = np.minimum(slack, self._slack(self.fix_cover, problem.fix_target))
            helped = effect > 1e-200
            spare = math.floor((slack[helped] / effect[helped]).min(initial=self.units[index]))
            left = self.units[index] - spare
            if left or index in problem.bounds.forced:
                spare = min(spare, self.units[index] - int(book.least[index]))
            if spare:
                self.move(index, -spare)
                self.available[index], dropped = False, True
                self.reasons[index] = Reason.NOT_NEEDED
        return dropped


def merit_order(problem: Problem, capped: bool = False) -> Selection:
    """With `capped`, an offer's effect counts only up to what is still open."""
    award, ordinary = _Award(problem, capped), ~problem.book.priority
    for _ in range(_MAX_PASSES):
        award.cover_with(ordinary)
        if award.is_open().any():
            award.cover_with(np.ones_like(ordinary))
        # What a dropped offer frees of the budget, a cap or a group can buy further relief.
        if not award.drop_spare():
            break
    return Selection(award.units, award.reasons)


def in_rank_order(problem: Problem, indexes: Iterable[int]) -> list[int]:
    """These offers as the merit order ranks them while every violation is open."""
    book, violated = problem.book, problem.excess > 0
    effects = book.per_unit((1 / problem.excess[violated]) @ problem.slopes[violated])
    ratios = without_noise(book.unit_price / np.maximum(effects, 1e-200))
    order = np.lexsort((ratios, ~book.fix, book.priority))
    return list(order[np.isin(order, list(indexes))].tolist())


def without_spare(problem: Problem, indexes: list[int] | Mapping[int, int]) -> Selection:
    """These whole offers, or these units by offer, less what the cover can do without."""
    award = _Award(problem)
    for index in indexes:
        units = indexes[index] if isinstance(indexes, Mapping) else 1
        award.move(index, units - award.units.get(index, 0))
    while award.drop_spare():
        pass
    return Selection({index: award.units[index] for index in indexes if index in award.units})

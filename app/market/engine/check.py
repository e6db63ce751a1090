"""Holds a selection against the grid's best model, and corrects the linear problem until it holds."""

import math
from dataclasses import dataclass

import numpy as np

from app.market.engine.grid import Complexes, Floats, NoSolution, Target
from app.market.engine.merit import merit_order
from app.market.engine.offers import Book, Bounds, Cause, Problem, Reason, Selection

MAX_CORRECTIONS = 60
_SAME_TURN = 0.05  # rad: a current that has turned less than this needs no tangent of its own


def tolerance(target: Target) -> Floats:
    """So that 0.1 + 0.7 covers 0.8."""
    return 1e-9 * np.abs(target.excess) + target.noise


def aims(target: Target, margin_percent: float, *, fix_share: bool = True) -> tuple[Floats, Floats]:
    """The relief to aim at, and the relief that is enough. Each has a row for all offers and one for the fix
    ones, with −inf where there is no fix share.

    The aim lies a guard inside the limit. Halfway into the guard is enough, or divisible offers would creep
    up on it for ever.
    """
    wanted, fix_wanted = target.wanted(margin_percent)
    total = np.where(wanted > 0, wanted + target.guard, np.minimum(wanted + target.guard, 0))
    fix_guard = target.fix_share * target.guard
    required = np.stack([total, np.where((fix_wanted > 0) & fix_share, fix_wanted + fix_guard, -np.inf)])
    return required, required - np.stack([total - wanted, fix_guard]) / 2


@dataclass
class _Row:
    """A linear stand-in for a limit: relief ≈ base + slopes · power.

    A line's limit is a circle around the origin, so it gets a tangent wherever its current turns.
    """

    limit: int
    slopes: Complexes
    turn: float
    base: float
    aim: Floats  # what slopes · power must reach
    active: bool = True


class Check:
    """One need's targets. Pairs of values are for all offers, and for the fix ones alone.

    A selector sees only the active rows; a limit gets one when a selection falls short of it.
    """

    def __init__(self, target: Target, book: Book, margin_percent: float) -> None:
        self.target, self.book = target, book
        self.barred: dict[int, Cause] = {
            i: offer.barred for i, offer in enumerate(book.offers) if offer.barred
        }
        self._tolerance = tolerance(target)
        self._lowerings_left = 3 if book.divisible or (book.steps > 1).any() else 0
        violated = target.excess > 0
        self._required, self._enough = aims(target, margin_percent, fix_share=not book.divisible)
        self._rows = [
            _Row(k, slopes, 0, 0, self._required[:, k].copy())
            for k, slopes in zip(np.flatnonzero(violated).tolist(), target.violation_slopes, strict=True)
        ]

    def _is_watched(self, row: _Row) -> bool:
        return bool(
            self.target.excess[row.limit] <= 0 or (row.turn and self._required[0, row.limit] <= row.base)
        )

    def by_merit(self, bounds: Bounds, capped: bool = False) -> Selection:
        """The merit order's selection, corrected until it holds."""
        tried = [merit_order(self.problem(bounds), capped)]
        while not self.holds(tried[-1]) and len(tried) < MAX_CORRECTIONS:
            tried.append(merit_order(self.problem(bounds), capped))
        last = tried[-1]
        if self.merit(last) == (0, 0):
            return last
        # Short of full relief, an earlier try may have been better, or even buying nothing.
        nothing = Selection({}, last.reasons | dict.fromkeys(last.units, Reason.WOULD_VIOLATE))
        candidates = [self.cut_back(last), *reversed(tried[:-1]), nothing]
        return self.cut_back(max(candidates, key=lambda selection: self.merit(selection) or (-math.inf,)))

    def problem(self, bounds: Bounds) -> Problem:
        rows = [row for row in self._rows if row.active]
        limits = [row.limit for row in rows]
        total, fix = np.array([row.aim for row in rows]).T
        excess = np.where([self._is_watched(row) for row in rows], 0, self.target.excess[limits])
        slopes = np.array([row.slopes for row in rows])
        return Problem(self.book, bounds, self.barred, slopes, excess, total, fix, self._tolerance[limits])

    def _power(self, selection: Selection, *, whole: bool) -> Complexes:
        """By node: in whole W and var as it is ordered, or as the selector reckoned it."""
        book, nodes = self.book, self.target.violation_slopes.shape[1]
        if whole:
            return book.power(selection.units, nodes)
        power = np.zeros((2, nodes), complex)
        for index, units in selection.units.items():
            power[: 1 + book.fix[index], book.column[index]] += book.unit_power[index] * units
        return power

    def _achieved(self, selection: Selection) -> Floats:
        everything, fix = self._power(selection, whole=True)
        total = self.target.relief(everything)
        same = (everything == fix).all() or not np.isfinite(self._required[1]).any()
        return np.stack([total, total if same else self.target.relief(fix)])

    def merit(self, selection: Selection) -> tuple[float, float] | None:
        """What it lacks of total and of fix cover, as negative shares; None if it breaks a limit."""
        try:
            achieved = self._achieved(selection)
        except NoSolution:
            return None
        excess, violated = self.target.excess, self.target.excess > 0
        if (achieved[0] < excess - self._tolerance)[~violated].any():
            return None
        lack = np.maximum(self._enough - self._tolerance - achieved, 0)[:, violated] / excess[violated]
        total, fix = -lack.sum(axis=1)
        return total, fix

    def holds(self, selection: Selection, *, must_reach: bool = False) -> bool:
        """True if the selection stands. If not, the next `problem` is corrected for what went wrong.

        Falling short is fine where the selector knew that it did, unless `must_reach` is set.
        """
        try:
            achieved = self._achieved(selection)
        except NoSolution:
            self._bar_largest(selection)
            return False
        short = np.argwhere(achieved < self._enough - self._tolerance).tolist()
        if (rows := self._rows_for(short, selection)) is None:
            return False
        power = self._power(selection, whole=False).conj()
        wrong = raised = False
        for (part, k), row in zip(short, rows, strict=True):
            planned = (power[part] @ row.slopes).real
            if must_reach or self._is_watched(row) or planned >= row.aim[part] - self._tolerance[k]:
                wrong = True
                raised |= self._raise_aim(row, part, planned, achieved[part, k])
        if wrong and not raised:
            self._bar_largest(selection)
        return not wrong and not self._lower_aims(power, achieved)

    def _rows_for(self, short: list[list[int]], selection: Selection) -> list[_Row] | None:
        """The row of each shortfall. None if the selector has not seen them all: it will now."""
        if not short:
            return []
        power = self._power(selection, whole=True)
        turns = {part: self.target.turns(power[part]) for part in {part for part, _ in short}}
        by_limit: dict[int, list[_Row]] = {k: [] for _, k in short}
        for row in self._rows:
            by_limit.get(row.limit, []).append(row)
        rows, new = [], dict[int, float]()
        for part, k in short:
            turn = turns[part][k]
            apart = [abs(math.remainder(row.turn - turn, math.tau)) for row in by_limit[k]]
            if min(apart, default=math.pi) < _SAME_TURN:
                rows.append(by_limit[k][apart.index(min(apart))])
            else:
                new.setdefault(k, turn)
        if new:
            slopes, bases = self.target.tangents(np.array(list(new)), np.array(list(new.values())))
            for (k, turn), slope, base in zip(new.items(), slopes, bases, strict=True):
                self._rows.append(_Row(k, slope, turn, base, self._required[:, k] - base))
        unseen = [row for row in rows if not row.active]
        for row in unseen:
            row.active = True
        return None if new or unseen else rows

    def _raise_aim(self, row: _Row, part: int, planned: float, achieved: float) -> bool:
        """Ask the row for more, by what the linear model got wrong. False if that cannot help."""
        k, before = row.limit, row.aim[part]
        required, achieved = self._required[part, k] - row.base, achieved - row.base
        least_step = 1e-6 * abs(self.target.excess[k]) + 2 * self._tolerance[k]
        if not self._is_watched(row):
            row.aim[part] = max(planned, before) + max(required - achieved, least_step)
        elif planned < 0 and achieved < 0:  # headroom shrinks in proportion, so buying nothing stays allowed
            row.aim[part] = min(max(required * planned / achieved, planned + least_step, before), 0)
        return bool(row.aim[part] > before)

    def _lower_aims(self, power: Complexes, achieved: Floats) -> bool:
        """Where the linear model orders too much of divisible offers, order less. True if it does."""
        lowered = False
        for row in self._rows if self._lowerings_left else ():
            k = row.limit
            for part in np.flatnonzero(np.isfinite(self._required[:, k])):
                aim = self._required[part, k] + (power[part] @ row.slopes).real - achieved[part, k]
                too_much = row.aim[part] - aim > self.target.guard[k] + self._tolerance[k]
                if too_much and not self._is_watched(row):
                    row.aim[part], lowered = aim, True
        self._lowerings_left -= lowered
        return lowered

    def _bar_largest(self, selection: Selection) -> None:
        """Bar the offer that strays furthest from the linear model, and its like at the same node."""
        book = self.book
        size = np.abs(book.unit_power) * book.steps
        if selection.units:
            worst = max(selection.units, key=lambda i: abs(book.unit_power[i]) * selection.units[i])
            alike = np.flatnonzero((book.column == book.column[worst]) & (size >= size[worst]))
            self.barred = dict.fromkeys(alike.tolist(), Reason.WOULD_VIOLATE) | self.barred

    def aim_at(self, selection: Selection, most_active: int) -> None:
        """From now on ask for just what this selection reaches, starting with its tightest rows."""
        achieved, power = self._achieved(selection), self._power(selection, whole=False).conj()
        self._required = np.minimum(self._required, achieved)
        self._enough = np.minimum(self._enough, achieved)
        self.barred = {i: reason for i, reason in self.barred.items() if i not in selection.units}
        spare_w = []
        for row in self._rows:
            planned = (power @ row.slopes).real
            row.aim = np.minimum(self._required[:, row.limit] - row.base, planned)
            spare_w.append((planned - row.aim).min() / np.abs(row.slopes).max(initial=1e-200))
        for place, index in enumerate(np.argsort(spare_w, kind="stable")):
            self._rows[index].active = place < most_active

    def cut_back(self, selection: Selection) -> Selection:
        """Give up the last ranks while a limit is broken, or while that brings more relief."""
        units, reasons, merit = dict(selection.units), dict(selection.reasons), self.merit(selection)
        while units:
            index, count = units.popitem()
            shorter = self.merit(Selection(units))
            if merit is not None and (shorter is None or shorter <= merit):
                units[index] = count
                break
            reasons[index], merit = Reason.WOULD_VIOLATE, shorter
        return Selection(units, reasons)

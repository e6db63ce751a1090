"""Holds a selection against the grid's best model, and corrects the linear targets until it holds."""

from dataclasses import replace

import numpy as np

from app.market.engine.grid import Complexes, Floats, Ints, NoSolution, Target
from app.market.engine.offers import Book, Bounds, Problem, Reason, Selection


def tolerance(target: Target) -> Floats:
    """So that 0.1 + 0.7 covers 0.8."""
    return 1e-9 * np.abs(target.excess) + target.noise


class Check:
    """One need's targets. Rows 0 and 1 of its arrays are for all offers and for the fix ones alone.

    A selector sees only the *active* limits; another joins them when a selection breaks it.
    """

    def __init__(self, target: Target, book: Book, margin_percent: float) -> None:
        self.target, self.book = target, book
        self.barred = {i: offer.barred for i, offer in enumerate(book.offers) if offer.barred}
        self._tolerance = tolerance(target)
        excess, violated = target.excess, target.excess > 0
        wanted = np.where(violated, excess * (1 + margin_percent / 100), excess)
        total = np.where(violated, wanted + target.guard, np.minimum(excess + target.guard, 0))
        fix_share = target.fix_share * (not book.divisible)
        self.required = np.stack([total, np.where(fix_share > 0, fix_share * total, -np.inf)])
        # Halfway into the guard is enough, or divisible offers would creep up on it for ever.
        self.enough = self.required - np.stack([total - wanted, fix_share * target.guard]) / 2
        self.aim = self.required.copy()
        self._lowerings_left = 3 if book.divisible else 0
        self.active = np.flatnonzero(violated)
        self._slopes = dict(zip(self.active.tolist(), target.violation_slopes, strict=True))

    def slopes(self, limits: Ints) -> Complexes:
        if missing := [k for k in limits.tolist() if k not in self._slopes]:
            self._slopes |= zip(missing, self.target.slopes(np.array(missing)), strict=True)
        return np.array([self._slopes[k] for k in limits.tolist()])

    def problem(self, bounds: Bounds) -> Problem:
        active = self.active
        total, fix = self.aim[:, active]
        excess, margin = self.target.excess[active], self._tolerance[active]
        return Problem(self.book, bounds, self.barred, self.slopes(active), excess, total, fix, margin)

    def _power(self, selection: Selection) -> Complexes:
        power = np.zeros((2, self.target.violation_slopes.shape[1]), complex)
        for index, units in selection.units.items():
            offer = self.book.ordered(index, units)
            power[: 1 + self.book.fix[index], self.book.column[index]] += complex(offer.p_w, offer.q_var)
        return power

    def achieved(self, selection: Selection) -> Floats:
        everything, fix = self._power(selection)
        total = self.target.relief(everything)
        same = (everything == fix).all() or not np.isfinite(self.required[1]).any()
        return np.stack([total, total if same else self.target.relief(fix)])

    def planned(self, selection: Selection) -> Floats:
        """The active limits' relief as the selector reckoned it."""
        power = np.zeros((2, self.target.violation_slopes.shape[1]), complex)
        for index, units in selection.units.items():
            power[: 1 + self.book.fix[index], self.book.column[index]] += self.book.unit_power[index] * units
        return (power.conj() @ self.slopes(self.active).T).real

    def breaks_nothing(self, selection: Selection) -> bool:
        try:
            short = self.achieved(selection)[0] < self.target.excess - self._tolerance
        except NoSolution:
            return False
        return not (short & (self.target.excess <= 0)).any()

    def holds(self, selection: Selection, *, must_reach: bool = False) -> bool:
        """True if the selection stands. If not, the next `problem` is corrected for what went wrong.

        Falling short is fine where the selector knew that it did, unless `must_reach` is set.
        """
        try:
            achieved = self.achieved(selection)
        except NoSolution:
            self._bar_largest(selection)
            return False
        short = achieved < self.enough - self._tolerance
        active = self.active
        if len(unseen := np.setdiff1d(np.flatnonzero(short.any(axis=0)), active)):
            self.active = np.concatenate([active, unseen])
            return False
        planned, aim, excess = self.planned(selection), self.aim[:, active], self.target.excess[active]
        wrong = short[:, active] & (must_reach | (excess <= 0) | (planned >= aim - self._tolerance[active]))
        if not wrong.any():
            return not self._lower_aim(planned[0] - achieved[0, active])
        least_step = 1e-6 * np.abs(excess) + 2 * self._tolerance[active]
        lack = np.maximum((self.required - achieved)[:, active], least_step)
        raised = np.where(wrong, np.maximum(planned, aim) + lack, aim)
        raised[0, excess <= 0] = np.minimum(raised[0, excess <= 0], 0)  # buying nothing must stay allowed
        if (raised == aim).all():
            self._bar_largest(selection)
        self.aim[:, active] = raised
        return False

    def _lower_aim(self, error: Floats) -> bool:
        """Where the linear model orders too much of divisible offers, order less. True if it does."""
        active = self.active
        lower = np.where(self.target.excess[active] > 0, self.required[0, active] + error, np.inf)
        surplus = self.aim[0, active] - lower > (self.target.guard + self._tolerance)[active]
        if not (self._lowerings_left and surplus.any()):
            return False
        self._lowerings_left -= 1
        self.aim[0, active[surplus]] = lower[surplus]
        return True

    def _bar_largest(self, selection: Selection) -> None:
        """Bar the offer that strays furthest from the linear model, and its like at the same node."""
        book = self.book
        size = np.abs(book.unit_power) * book.steps
        worst = max(selection.units, key=lambda i: abs(book.unit_power[i]) * selection.units[i])
        alike = np.flatnonzero((book.column == book.column[worst]) & (size >= size[worst]))
        self.barred = dict.fromkeys(alike.tolist(), Reason.WOULD_VIOLATE) | self.barred

    def aim_at(self, selection: Selection, most_active: int) -> None:
        """From now on ask for just what this selection reaches, starting with its tightest limits."""
        achieved, planned, active = self.achieved(selection), self.planned(selection), self.active
        self.required = np.minimum(self.required, achieved)
        self.enough = np.minimum(self.enough, achieved)
        self.aim = self.required.copy()
        self.aim[:, active] = np.minimum(self.aim[:, active], planned)
        spare = (planned - self.aim[:, active]).min(axis=0) / np.abs(self.slopes(active)).max(
            axis=1, initial=1e-200
        )
        self.active = active[np.argsort(spare, kind="stable")[:most_active]]

    def made_safe(self, selection: Selection) -> Selection:
        """The last resort when corrections do not settle: give up the last ranks until nothing breaks."""
        units, reasons = dict(selection.units), dict(selection.reasons)
        while units and not self.breaks_nothing(Selection(units)):
            reasons[units.popitem()[0]] = Reason.WOULD_VIOLATE
        return replace(selection, units=units, reasons=reasons)

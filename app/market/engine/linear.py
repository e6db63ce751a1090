"""A need's limits as linear rows in its offers' units, taken around an award and corrected by later ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from app.market.engine.grid import NEGLIGIBLE, Complexes, Floats, Ints
from app.market.engine.market import Need

_MOST_FACTORS = 20_000  # rows × offers with which a model starts
_MOST_NEW = 32  # limits that one correction adds; neighbouring nodes' limits are nearly the same row


@dataclass(frozen=True)
class Tangents:
    """The relief of some limits, by all offers or by the fix ones: base + effects · units."""

    part: int
    limits: Ints
    slopes: Complexes  # limits × nodes
    effects: Floats  # limits × offers
    base: Floats

    def only(self, rows: Ints) -> "Tangents":
        return Tangents(self.part, self.limits[rows], self.slopes[rows], self.effects[rows], self.base[rows])


class LinearModel:
    """It has the limits that have mattered so far. Where it has promised too much for an award, it keeps
    the tangent at that award for good, so that no search comes back to it."""

    def __init__(self, need: Need, units: Mapping[int, int]) -> None:
        self.need = need
        self.barred = np.array([offer.barred is not None for offer in need.book.offers])
        self._parts = sorted({goal.part for goal in need.goals if np.isfinite(goal.aim).any()})
        self._kept: list[Tangents] = []
        most = max(_MOST_NEW, _MOST_FACTORS // len(self.barred))
        shortfall = self._shortfall(need.achieved(units)).max(axis=0)
        order = np.lexsort((-shortfall, ~need.violated))
        is_small = len(order) <= _MOST_NEW
        self._limits = np.sort(order if is_small else order[: min(most, need.violated.sum())])
        self.centre_on(units)

    def _shortfall(self, achieved: Floats) -> Floats:
        """By part and limit, what the relief lacks, as a share of the limit's scale."""
        need, lacking = self.need, np.full(achieved.shape, -np.inf)
        for goal in need.goals:
            least = np.where(need.violated | (goal.part == 1), goal.enough, need.target.excess)
            lack = (least - need.tolerance - achieved[goal.part]) / need.target.scale
            lacking[goal.part] = np.maximum(lacking[goal.part], lack)
        return lacking

    def as_array(self, units: Mapping[int, int]) -> Floats:
        counts = np.zeros(len(self.barred))
        counts[list(units)] = list(units.values())
        return counts

    def _tangents(self, counts: Floats, power: Complexes, achieved: Floats) -> Iterator[Tangents]:
        need, book, limits = self.need, self.need.book, self._limits
        unlisted = (book.per_unit(need.target.violation_slopes) == 0).all(axis=0)
        slopes = need.target.slopes_at(power[0], limits)
        for part in self._parts:
            if part and (power[0] != power[1]).any():
                slopes = need.target.slopes_at(power[1], limits)
            effects = book.per_unit(slopes) * (book.fix if part else 1)
            # No offer is bought for a negligible effect on a violation, but its harm counts.
            negligible = np.broadcast_to(unlisted, effects.shape)
            if not need.target.guard.any():  # with an operating point, small effects add up to real relief
                strongest = np.maximum(abs(slopes.real), abs(slopes.imag)).max(axis=1, keepdims=True)
                least = NEGLIGIBLE * strongest
                cut = np.where(abs(slopes.real) < least, 0, slopes.real)
                negligible = book.per_unit(cut + 1j * np.where(abs(slopes.imag) < least, 0, slopes.imag)) == 0
            effects[negligible & need.violated[limits, None] & (effects > 0)] = 0
            # Cut to single precision, the factors are the same whatever library has worked them out.
            if need.target.guard.any():
                effects = effects.astype(np.float32).astype(float)
            yield Tangents(part, limits, slopes, effects, achieved[part, limits] - effects @ counts)

    def centre_on(self, units: Mapping[int, int]) -> None:
        need = self.need
        power = need.book.power(units, need.nodes)
        self.centre = list(self._tangents(self.as_array(units), power, need.achieved(units)))

    @property
    def rows(self) -> list[Tangents]:
        return self.centre + self._kept

    def _promised(self, counts: Floats) -> Floats:
        """By part and limit; infinite for the limits that the model lacks."""
        promised = np.full((2, len(self.need.violated)), np.inf)
        for row in self.rows:
            relief = row.base + row.effects @ counts
            promised[row.part, row.limits] = np.minimum(promised[row.part, row.limits], relief)
        return promised

    def learn(self, units: Mapping[int, int]) -> bool:
        """Linearise again around these units. True if the model was right about all that matters for them."""
        need = self.need
        return self._correct(self.as_array(units), need.book.power(units, need.nodes), need.achieved(units))

    def learn_fractions(self, counts: Floats) -> bool:
        """Like `learn`, for any share of each offer."""
        need, power = self.need, np.zeros((2, self.need.nodes), complex)
        for part, counted in enumerate((counts, counts * need.book.fix)):
            np.add.at(power[part], need.book.column, counted * need.book.unit_power)
        return self._correct(
            counts, power, np.stack([need.target.relief(part_power) for part_power in power]), keep=False
        )

    def _correct(self, counts: Floats, power: Complexes, achieved: Floats, keep: bool = True) -> bool:
        need, promised = self.need, self._promised(counts)
        shortfall = self._shortfall(achieved)
        error, noise = promised - achieved, need.tolerance + 0.01 * need.target.guard
        too_much = (shortfall > 0) & ((error > noise) | (self._shortfall(promised) <= 0))
        too_little = (self._shortfall(promised) > 0) & (-error > noise)
        unseen = np.setdiff1d(np.flatnonzero(too_much.any(axis=0)), self._limits)
        worst = unseen[np.argsort(-shortfall.max(axis=0)[unseen], kind="stable")[:_MOST_NEW]]
        self._limits = np.union1d(self._limits, worst)
        self.centre = list(self._tangents(counts, power, achieved))
        for rows in self.centre if keep else ():
            wrong = too_much[rows.part, rows.limits] & np.isfinite(promised[rows.part, rows.limits])
            if wrong.any():
                self._kept.append(rows.only(np.flatnonzero(wrong)))
        return not (too_much.any() or too_little.any())

    def bar_largest(self, units: Mapping[int, float]) -> None:
        """For units whose power flow has no solution: bar the largest offer, and its like at its node."""
        book = self.need.book
        size = np.abs(book.unit_power) * book.steps
        worst = max(units, key=lambda i: abs(book.unit_power[i]) * units[i])
        self.barred |= (book.column == book.column[worst]) & (size >= size[worst])

    def can_gain(self, units: Mapping[int, int]) -> bool:
        """The quick bound: false if no offer, taken or given back, helps a limit that is still open."""
        need, counts = self.need, self.as_array(units)
        open_limits = np.flatnonzero(need.lack(need.goals[-2], need.achieved(units)))
        if not np.isin(open_limits, self._limits).all():
            return True
        effects = self.centre[0].effects[np.isin(self._limits, open_limits)]
        untaken = (need.book.steps - counts) * ~self.barred
        gains = np.maximum(effects, 0) @ untaken + np.maximum(-effects, 0) @ counts
        return bool((gains > need.tolerance[open_limits]).any())

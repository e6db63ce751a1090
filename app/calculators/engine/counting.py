"""Counts the scenarios with a positive result exactly, without listing them.

Amounts are whole multiples of one small unit, so a tie at 0 is a tie. The independent terms are convolved
into two halves, merging equal sums, and the halves meet in a sorted search.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.calculators.engine.corridors import Corridor, Venture, Volume

Whole = NDArray[Any]  # int64, or Python's integers where that could overflow
MOST_VALUES = 4_000_000  # in one array
_MOST_WORK = 40_000_000  # values sorted, for a whole curve
_DENSE_GAIN, _BIG_COST = 20, 15  # how much cheaper a plain addition is, and how much dearer a big integer


class TooMany(Exception):
    """Counting would take too long."""


class Tally(NamedTuple):
    """Rising values, and how many scenarios have each."""

    values: Whole
    counts: Whole


def _merged(values: Whole, counts: Whole) -> Tally:
    order = np.argsort(values, axis=None, kind="stable")
    values = values.ravel()[order]
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return Tally(values[starts], np.add.reduceat(counts.ravel()[order], starts))


def _denominator(corridors: Iterable[Corridor]) -> int:
    return math.lcm(
        *(value.denominator for corridor in corridors for value in (corridor.first, corridor.stride))
    )


def _largest(corridors: Iterable[Corridor]) -> Fraction:
    return sum((max(abs(corridor.low), abs(corridor.high)) for corridor in corridors), Fraction())


class Counter:
    """Counts one venture under several cuts, within one budget of work."""

    def __init__(self, venture: Venture) -> None:
        self._venture, self._work = venture, 0
        self._count_type = np.int64 if venture.scenarios < 2**63 else object
        self._value_type: Any = np.int64
        self._last: tuple[object, Tally, Tally] | None = None

    def positive(self, x: Fraction) -> int:
        """The scenarios above 0 EUR after cutting the part x off the bad ends (x < 0: the good ends)."""
        yearly = [corridor.cut(x) for corridor in self._venture.yearly]
        volumes = [Volume(v.mwh, tuple(price.cut(x) for price in v.prices)) for v in self._venture.volumes]
        per_mwh = [_denominator((v.mwh.cut(x), v.mwh.cut(-x))) for v in volumes]
        per_eur = math.lcm(
            _denominator(yearly), *(n * _denominator(v.prices) for n, v in zip(per_mwh, volumes, strict=True))
        )
        most_eur = _largest(yearly) + sum((v.mwh.high + 1) * (_largest(v.prices) + 1) for v in volumes)
        self._value_type = np.int64 if most_eur * per_eur < 2**61 else object
        terms = [self._steps(corridor, per_eur) for corridor in yearly]
        terms += [self._product(v, x, n, per_eur // n) for n, v in zip(per_mwh, volumes, strict=True)]

        worst = sum(int(term.values[0]) for term in terms)
        unit = math.gcd(*(int(np.gcd.reduce(term.values - term.values[0])) for term in terms)) or 1
        left, right = self._halves([Tally((v - v[0]) // unit, counts) for v, counts in terms])
        self._spend(len(left.values) // 4)
        from_here = np.append(np.cumsum(right.counts[::-1])[::-1], np.zeros(1, self._count_type))
        enough = np.searchsorted(right.values, -worst // unit - left.values[::-1], side="right")
        return int(left.counts[::-1] @ from_here[enough])

    def _spend(self, work: int) -> None:
        self._work += work * (_BIG_COST if object in (self._value_type, self._count_type) else 1)
        if self._work > _MOST_WORK:
            raise TooMany

    def _pairs(self, size: int) -> None:
        if size > MOST_VALUES:
            raise TooMany
        self._spend(size)

    def _values(self, corridor: Corridor, scale: int) -> Whole:
        steps = np.arange(corridor.steps).astype(self._value_type)
        return int(corridor.first * scale) + int(corridor.stride * scale) * steps

    def _steps(self, corridor: Corridor, scale: int) -> Tally:
        return _merged(self._values(corridor, scale), np.ones(corridor.steps, self._count_type))

    def _product(self, volume: Volume, x: Fraction, per_mwh: int, per_price: int) -> Tally:
        margin, *others = (self._steps(price, per_price) for price in volume.prices)
        for other in others:
            margin = self._sum(margin, other)
        self._pairs(len(margin.values) * volume.mwh.steps)
        gaining, losing = (self._values(volume.mwh.cut(side), per_mwh)[:, None] for side in (x, -x))
        values = np.where(margin.values > 0, gaining, losing) * margin.values
        return _merged(values, np.broadcast_to(margin.counts, values.shape))

    def _halves(self, terms: Sequence[Tally]) -> tuple[Tally, Tally]:
        """The smaller first. Without volumes a cut only shifts and scales the terms, so they are reused."""
        key = None if self._venture.volumes else [self._value_type, *(t.values.tolist() for t in terms)]
        if key and self._last and self._last[0] == key:
            return self._last[1:]
        halves = [Tally(np.zeros(1, self._value_type), np.ones(1, self._count_type))] * 2
        for term in sorted(terms, key=lambda term: (-len(term.values), term.values[-1])):
            halves[0] = self._sum(halves[0], term)
            halves.sort(key=lambda half: len(half.values))
        self._last = key, halves[0], halves[1]
        return halves[0], halves[1]

    def _sum(self, a: Tally, b: Tally) -> Tally:
        """The convolution: on a dense grid if that is narrower than the list of all pairs."""
        few, many = sorted((a, b), key=lambda tally: len(tally.values))
        pairs, least = len(few.values) * len(many.values), few.values[0] + many.values[0]
        span = int(few.values[-1] + many.values[-1] - least) + 1
        if span > min(pairs, MOST_VALUES) or self._value_type is object:
            self._pairs(pairs)
            return _merged(np.add.outer(few.values, many.values), np.multiply.outer(few.counts, many.counts))
        self._spend(span + span * len(few.values) // _DENSE_GAIN)
        dense = np.zeros(many.values[-1] - many.values[0] + 1, self._count_type)
        dense[many.values - many.values[0]] = many.counts
        counts = np.zeros(span, self._count_type)
        for shift, count in zip(few.values - few.values[0], few.counts, strict=True):
            counts[shift : shift + len(dense)] += dense if count == 1 else count * dense
        present = np.flatnonzero(counts)
        return Tally(present + least, counts[present])

"""The share of scenarios with a positive result: counted where that is quick, and sampled otherwise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from app.arrays import Floats
from app.calculators.engine.corridors import Corridor, Venture
from app.calculators.engine.counting import Counter, TooMany

SAMPLES = 1_000_000
SAMPLING_ERROR = 1.96 * 0.5 / math.sqrt(SAMPLES)  # at 95 % confidence, for the worst case of a share of 1/2
_BATCH = 20_000
_TIE = 1e-14  # a float sum this close to 0, relative to its terms, is a tie


@dataclass(frozen=True)
class Curve:
    shares: list[Fraction]  # one per cut
    exact: bool


def curve(venture: Venture, cuts: Sequence[Fraction], seed: int) -> Curve:
    """A cut x in −1…1 takes that part off every corridor's bad end (x > 0) or good end (x < 0)."""
    counter = Counter(venture)
    try:
        return Curve([Fraction(counter.positive(x), venture.scenarios) for x in cuts], True)
    except TooMany:
        return Curve(sampled(venture, cuts, seed), False)


@dataclass(frozen=True)
class _Draws:
    """Drawn sums of corridors. A cut moves each drawn value the part |x| of its way to one end."""

    values: Floats
    low: float
    high: float

    def cut(self, x: float) -> Floats:
        return (1 - abs(x)) * self.values + abs(x) * (self.high if x > 0 else self.low)


def _draw(corridors: Sequence[Corridor], random: np.random.Generator) -> _Draws:
    values = np.full(_BATCH, float(sum(corridor.first for corridor in corridors)))
    for corridor in corridors:
        values += float(corridor.stride) * random.integers(corridor.steps, size=_BATCH)
    return _Draws(
        values,
        float(sum(corridor.low for corridor in corridors)),
        float(sum(corridor.high for corridor in corridors)),
    )


def sampled(venture: Venture, cuts: Sequence[Fraction], seed: int) -> list[Fraction]:
    """All cuts see the same scenarios, so the curve never falls."""
    random, positive = np.random.default_rng(seed), [0] * len(cuts)
    for _ in range(SAMPLES // _BATCH):
        yearly = _draw(venture.yearly, random)
        volumes = [(_draw([v.mwh], random), _draw(v.prices, random)) for v in venture.volumes]
        most_eur = max(-yearly.low, yearly.high) + sum(v.high * max(-p.low, p.high) for v, p in volumes)
        for i, x in enumerate(map(float, cuts)):
            result = yearly.cut(x)
            for mwh, prices in volumes:
                margin = prices.cut(x)
                result += np.maximum(margin, 0) * mwh.cut(x) + np.minimum(margin, 0) * mwh.cut(-x)
            positive[i] += int(np.count_nonzero(result > _TIE * most_eur))
    return [Fraction(count, SAMPLES) for count in positive]

"""The tendency's model: result = Σ yearly items + Σ volume · Σ its items' prices, in EUR a year."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction


@dataclass(frozen=True)
class Corridor:
    """Costs are negative, so `low` is an item's bad end. The steps include both ends; one is the middle."""

    low: Fraction
    high: Fraction
    steps: int

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2

    @property
    def first(self) -> Fraction:
        return self.low if self.steps > 1 else self.middle

    @property
    def last(self) -> Fraction:
        return self.high if self.steps > 1 else self.middle

    @property
    def stride(self) -> Fraction:
        return (self.last - self.first) / max(self.steps - 1, 1)

    def cut(self, x: Fraction) -> "Corridor":
        """Without the part x of its width at the low end, or for x < 0 at the high end."""
        shift = x * (self.high - self.low)
        return replace(self, low=self.low + shift) if x > 0 else replace(self, high=self.high + shift)


@dataclass(frozen=True)
class Volume:
    """MWh a year, not negative, with the prices in EUR/MWh that share it.

    Its bad end is the low one in scenarios whose prices add up to a gain, and the high one in the others.
    """

    mwh: Corridor
    prices: tuple[Corridor, ...]


@dataclass(frozen=True)
class Venture:
    yearly: tuple[Corridor, ...]
    volumes: tuple[Volume, ...]

    @property
    def scenarios(self) -> int:
        by_volume = (corridor for volume in self.volumes for corridor in (volume.mwh, *volume.prices))
        return math.prod(corridor.steps for corridor in (*self.yearly, *by_volume))

    def results_eur(self) -> tuple[Fraction, Fraction, Fraction]:
        """The worst scenario's result, the mean and the best's."""
        worst = sum((corridor.first for corridor in self.yearly), Fraction())
        mean = sum((corridor.middle for corridor in self.yearly), Fraction())
        best = sum((corridor.last for corridor in self.yearly), Fraction())
        for volume in self.volumes:
            ends = (volume.mwh.first, volume.mwh.last)
            worst += min(mwh * sum(price.first for price in volume.prices) for mwh in ends)
            mean += volume.mwh.middle * sum(price.middle for price in volume.prices)
            best += max(mwh * sum(price.last for price in volume.prices) for mwh in ends)
        return worst, mean, best

"""Simultaneity factors g. A load factor m is the hours of use over 8,760 h; g, m, p and c have no unit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from app.arrays import Floats

YEAR_H = 8760
QUANTILES = {90: 1.28, 95: 1.65, 99: 2.33}  # t, by the confidence in percent
MEAN_PER_MODE = math.sqrt(math.pi / 2)  # 1.253


@dataclass(frozen=True)
class Measurement:
    """`total_kw` has a value per step, and the other arrays one per customer."""

    peak_kw: Floats
    mean_kw: Floats
    at_joint_peak_kw: Floats
    total_kw: Floats

    @property
    def factor(self) -> float:
        """g = peak of the sum / sum of the peaks."""
        return float(self.total_kw.max() / self.peak_kw.sum())


def measure(customers: int, pieces: Iterable[Floats]) -> Measurement:
    """Each piece is customers × steps in kW, with NaN where there is no value. The first peak counts."""
    peak, summed, known, at_peak = np.zeros((4, customers))
    totals, highest = [], 0.0
    for piece in pieces:
        load = np.nan_to_num(piece)
        peak = np.maximum(peak, load.max(axis=1))
        summed += load.sum(axis=1)
        known += (~np.isnan(piece)).sum(axis=1)
        totals.append(total := load.sum(axis=0))
        if total.max() > highest:
            highest, at_peak = total.max(), load[:, total.argmax()].copy()
    return Measurement(peak, summed / np.maximum(known, 1), at_peak, np.concatenate(totals))


def limit(p: ArrayLike, t: float) -> Floats:
    """g∞ = 1 / (1 + t √(1/p − 1)), written so that p = 0 gives 0."""
    on = np.asarray(p, float)
    return np.sqrt(on) / (np.sqrt(on) + t * np.sqrt(1 - on))


def of_group(limit: ArrayLike, n: ArrayLike) -> Floats:
    """g(n) = g∞ + (1 − g∞) / √n."""
    least = np.asarray(limit, float)
    return least + (1 - least) / np.sqrt(n)


def of_feeders(m: float, n: ArrayLike) -> Floats:
    """g(N) = √m + (1 − √m) / √N."""
    return of_group(math.sqrt(m), n)


def mixed_probability(m: ArrayLike, c: float) -> Floats:
    """p = F(m) = 1 − exp(−(m/c)² / 2), the Rayleigh distribution with the mode c."""
    return -np.expm1(-np.square(np.asarray(m, float) / c) / 2)


def fit_mode(m: Floats, counts: Floats) -> float:
    """c = mean(m) / √(π/2): the distribution gets the customers' mean load factor."""
    return float(np.average(m, weights=counts)) / MEAN_PER_MODE


def fit_exponent(c: float, t: float) -> float:
    """The alpha with the least ∫ (m^alpha − g∞(F(m)))² dm over 0…1, by the midpoint rule."""
    m = (np.arange(2000) + 0.5) / 2000
    g = limit(mixed_probability(m, c), t)
    best = minimize_scalar(
        lambda alpha: np.square(m**alpha - g).sum(), bounds=(0, 20), options={"xatol": 1e-9}
    )
    return float(best.x)

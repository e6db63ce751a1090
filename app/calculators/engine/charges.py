"""Network charges after StromNEV, annex 4, in exact fractions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from app.calculators.engine.simultaneity import YEAR_H

KNEE_H = 2500
MOST_START, USUAL_START = Fraction(1, 5), Fraction(1, 10)
LEAST_KNEE = Fraction(KNEE_H, YEAR_H)  # below it, the upper line's capacity price is negative


@dataclass(frozen=True)
class Load:
    """`count` equal customers, each with this peak and yearly energy."""

    peak_kw: Fraction
    energy_kwh: Fraction
    count: int = 1

    @property
    def hours(self) -> Fraction:
        return self.energy_kwh / self.peak_kw


@dataclass(frozen=True)
class Line:
    """g(T) = intercept + slope · T with T in h. Times a cost in EUR/kW, they are EUR/kW and EUR/kWh."""

    intercept: Fraction
    slope: Fraction

    def times(self, factor: Fraction) -> "Line":
        return Line(self.intercept * factor, self.slope * factor)


Lines = tuple[Line, Line]  # below 2,500 h, and from there on


def lines_through(start: Fraction, knee: Fraction) -> Lines:
    """Through (0 h, start), (2,500 h, knee) and (8,760 h, 1)."""
    slope = (1 - knee) / (YEAR_H - KNEE_H)
    return Line(start, (knee - start) / KNEE_H), Line(1 - slope * YEAR_H, slope)


def applied(lines: Lines, load: Load) -> Fraction:
    """intercept · P + slope · W for one customer: g · P in kW, or with prices its charge in EUR."""
    line = lines[load.energy_kwh >= KNEE_H * load.peak_kw]
    return line.intercept * load.peak_kw + line.slope * load.energy_kwh


def total(lines: Lines, loads: Sequence[Load]) -> Fraction:
    """Σ g_i · P_i in kW, or with prices the revenue in EUR."""
    return sum((load.count * applied(lines, load) for load in loads), Fraction())


def reach_kw(loads: Sequence[Load], start: Fraction | None) -> tuple[Fraction, Fraction]:
    """The least and the greatest Σ g_i · P_i that fitted lines can have."""
    least, most = (Fraction(), MOST_START) if start is None else (start, start)
    return total(lines_through(least, LEAST_KNEE), loads), total(lines_through(most, Fraction(1)), loads)


def fit(loads: Sequence[Load], joint_peak_kw: Fraction, start: Fraction | None) -> Lines | None:
    """Lines with Σ g_i · P_i = the joint peak, or None if there are none.

    The sum is linear in start and knee. One equation leaves one of them free, so the knee is solved for, and
    a start that is not given leaves 0.1 only as far as it must.
    """
    zero, one = Fraction(), Fraction(1)
    base = total(lines_through(zero, zero), loads)
    per_start = total(lines_through(one, zero), loads) - base
    per_knee = total(lines_through(zero, one), loads) - base
    wanted, chosen = joint_peak_kw - base, USUAL_START if start is None else start
    knee = min(max((wanted - per_start * chosen) / per_knee, LEAST_KNEE), one) if per_knee else LEAST_KNEE
    if start is None and per_start:
        chosen = min(max((wanted - per_knee * knee) / per_start, zero), MOST_START)
    return lines_through(chosen, knee) if per_start * chosen + per_knee * knee == wanted else None


def rounded(value: Fraction, decimals: int) -> Fraction:
    """Half away from zero."""
    whole = math.floor(abs(value) * 10**decimals + Fraction(1, 2))
    return Fraction(whole if value >= 0 else -whole, 10**decimals)


def published(prices: Line, decimals: int) -> Line:
    """The capacity price rounded in EUR/kW, and the energy price in ct/kWh."""
    return Line(rounded(prices.intercept, decimals), rounded(prices.slope, decimals + 2))

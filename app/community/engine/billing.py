"""A statement's arithmetic: what is printed multiplies and adds up."""

from datetime import date
from decimal import Decimal

import numpy as np

from app.amounts import rounded
from app.community.engine.timeline import DAY, Floats


def cents(euro: Decimal) -> Decimal:
    return rounded(euro)


def to_cents(euro: float) -> Decimal:
    """Cutting to 8 decimals first keeps binary noise from deciding a half cent."""
    return cents(Decimal(f"{euro:.8f}"))


def quantity(amount: float) -> Decimal:
    return rounded(Decimal(f"{amount:.6f}"), 3)


def mean_price(euro: float, kwh: float) -> Decimal:
    return Decimal(f"{euro / kwh if kwh else 0:.6f}") + 0


def months_of(days: set[date]) -> Decimal:
    """Each day counts as its part of its month."""

    def length(day: date) -> int:
        return ((day.replace(day=28) + 4 * DAY).replace(day=1) - DAY).day

    return quantity(sum(1 / length(day) for day in days))


def apportioned(amounts_eur: Floats, total_eur: float) -> list[Decimal]:
    """Whole cents that add up to the rounded total: those that rounding cut the most get the odd cents."""
    exact = np.round(amounts_eur * 100, 6)
    whole = np.floor(exact)
    odd = int(to_cents(total_eur) * 100) - int(whole.sum())
    each, rest = divmod(odd, max(len(whole), 1))
    whole[np.argsort(whole - exact, kind="stable")[:rest]] += 1
    return [Decimal(int(whole_cents) + each).scaleb(-2) for whole_cents in whole]

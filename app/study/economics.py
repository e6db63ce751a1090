"""When building becomes cheaper than buying flexibility."""

from collections.abc import Sequence
from itertools import accumulate


def annuity_eur(investment_eur: float, interest: float, lifetime_years: int, upkeep: float) -> float:
    """I × (i ÷ (1 − (1 + i)^−n) + upkeep): what an investment costs in each year of its life."""
    repayment = interest / (1 - (1 + interest) ** -lifetime_years) if interest else 1 / lifetime_years
    return investment_eur * (repayment + upkeep)


def best_year(
    annuity: float, flexibility_eur: Sequence[float], interest: float, first_needed: int = 0
) -> tuple[int, float]:
    """The year Y to build in, and what waiting until then saves, in today's money.

    Y gives the largest Σ over y < Y of (annuity − flexibility's cost) ÷ (1 + i)^(y+1). Nobody would build
    before the year `first_needed`, so the years before it save nothing.
    """
    gains = [(annuity - cost) / (1 + interest) ** (year + 1) for year, cost in enumerate(flexibility_eur)]
    savings = list(accumulate(gains[first_needed:], initial=0.0))
    return first_needed + savings.index(max(savings)), max(savings)

"""From the engines' fractions to the wire's decimals."""

from decimal import Decimal
from fractions import Fraction

from app.calculators.engine.charges import rounded


def decimal(value: Fraction, decimals: int = 2) -> Decimal:
    return Decimal(f"{int(rounded(value, decimals) * 10**decimals)}e-{decimals}")

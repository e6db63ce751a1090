"""Arithmetic on signed powers and on money, in which the platform and the tools must agree."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import TypeVar

Amount = TypeVar("Amount", int, float)

_WIDE = Context(prec=400, rounding=ROUND_HALF_UP)


def fitting(wanted: Amount, available: Amount) -> Amount:
    """As much of `wanted` as `available` holds in the same direction."""
    return min(max(wanted, min(available, 0)), max(available, 0))


def reach(sizes: Sequence[int]) -> tuple[int, int]:
    """The least and the most that parts of these sizes can add up to."""
    return sum(min(size, 0) for size in sizes), sum(max(size, 0) for size in sizes)


def rounded(value: Decimal, places: int = 2) -> Decimal:
    """Half away from zero."""
    return value.quantize(Decimal(1).scaleb(-places), context=_WIDE) + 0  # adding 0 mends −0.00

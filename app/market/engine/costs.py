"""What a bid costs, in exact decimals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import ROUND_DOWN, Context, Decimal, localcontext

WIDE = Context(prec=80)
_FINEST, _CENT = Decimal("1e-12"), Decimal("0.01")


def _tidy(euro: Decimal) -> Decimal:
    """At most twelve decimals and at least two."""
    cents = euro.quantize(_CENT, context=WIDE)
    return cents if cents == euro else euro.quantize(_FINEST, context=WIDE).normalize(WIDE)


def flex_cost_eur(p_w: int, q_var: int, eur_per_w: Decimal, eur_per_wh: Decimal, span: timedelta) -> Decimal:
    """capacity price × power + energy price × power × hours, with the apparent power."""
    with localcontext(WIDE):
        power = Decimal(p_w**2 + q_var**2).sqrt() if q_var else abs(p_w)
        return _tidy(power * (eur_per_w + eur_per_wh * (span // timedelta(milliseconds=1)) / 3_600_000))


def with_arbitrage(cost_eur: Decimal, percent: float) -> Decimal:
    with localcontext(WIDE):
        return _tidy(cost_eur * (1 + Decimal(repr(percent)) / 100))


def pro_rata(price_eur: Decimal, part: int, whole: int) -> Decimal:
    """The price of a part of a bid. It is rounded down, so that a part which fits a budget stays in it."""
    if part == whole or not price_eur:
        return price_eur
    with localcontext(WIDE):
        return _tidy((price_eur * part / whole).quantize(_FINEST, ROUND_DOWN))


def total_eur(costs: Iterable[Decimal]) -> Decimal:
    with localcontext(WIDE):
        return _tidy(sum(costs, Decimal(0)))


@dataclass(frozen=True, slots=True)
class Terms:
    """What a cell pays for an award. A fix bid has only the first price, a flex bid the other two."""

    price_eur: Decimal = Decimal(0)
    eur_per_w: Decimal = Decimal(0)
    eur_per_wh: Decimal = Decimal(0)
    penalty_percent: float = 0
    # The W and the var that have the same effect at the node, by which the delivered P and Q are weighted.
    # Only an award with reactive power has them, and none that was made under rule version 1.
    equal_effect: tuple[int, int] | None = None

    def with_penalty(self, percent: float) -> "Terms":
        return replace(self, penalty_percent=percent)

    def with_arbitrage(self, percent: float) -> "Terms":
        with localcontext(WIDE):
            factor = (1 + Decimal(repr(percent)) / 100).normalize()
            return Terms(self.price_eur * factor, self.eur_per_w * factor, self.eur_per_wh * factor)

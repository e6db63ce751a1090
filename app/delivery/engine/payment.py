"""Pay-as-bid: what an award earns for what was delivered."""

from dataclasses import dataclass
from decimal import Decimal, localcontext

from app.amounts import rounded
from app.delivery.engine.credit import Delivery, Power
from app.market.engine.costs import WIDE, Terms

_MS_PER_HOUR = 3_600_000


@dataclass(frozen=True)
class Payment:
    ordered_kwh: Decimal  # apparent energy
    delivered_kwh: Decimal
    percent: Decimal
    full_eur: Decimal  # if all that was ordered is delivered
    earned_eur: Decimal
    penalty_eur: Decimal


def payment(power: Power, terms: Terms, delivery: Delivery) -> Payment:
    """The delivered share is the credited energy, projected on the ordered; with no order it is 1."""
    (p, q), (credited_p, credited_q) = delivery.ordered, delivery.credited
    with localcontext(WIDE):
        part, whole = (p * credited_p + q * credited_q, p * p + q * q) if p or q else (1, 1)
        va_ms = Decimal(delivery.ordered_va_ms if p and q else abs(p + q))
        size_va = Decimal(power[0] ** 2 + power[1] ** 2).sqrt()
        # Dividing last keeps a half cent exact.
        eur_ms = (terms.price_eur + terms.eur_per_w * size_va) * _MS_PER_HOUR + terms.eur_per_wh * va_ms
        penalty_percent = Decimal(repr(terms.penalty_percent))
        return Payment(
            ordered_kwh=rounded(va_ms / _MS_PER_HOUR / 1000, 6),
            delivered_kwh=rounded(va_ms * part / (whole * _MS_PER_HOUR * 1000), 6),
            percent=rounded(Decimal(100 * part) / whole, 4),
            full_eur=rounded(eur_ms / _MS_PER_HOUR),
            earned_eur=rounded(eur_ms * part / (whole * _MS_PER_HOUR)),
            penalty_eur=rounded(eur_ms * (whole - part) * penalty_percent / (whole * _MS_PER_HOUR * 100)),
        )

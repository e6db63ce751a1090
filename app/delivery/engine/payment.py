"""Pay-as-bid: what an award earns for what was delivered."""

from collections.abc import Sequence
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
    shortfall_kwh: Decimal = Decimal(0)  # as active energy of the same effect, with what went the wrong way


def _sign(amount: int) -> int:
    return (amount > 0) - (amount < 0)


def _weights(terms: Terms, ordered: Sequence[int]) -> tuple[int, int]:
    """What a W·ms and a var·ms count for: their effect at the node.

    An order without any effect, and an award from before that rule, is weighted by its own direction.
    """
    p, q = ordered
    need_w, need_var = terms.equal_effect or (0, 0)
    if need_w and need_var:  # 1 / need_w and 1 / need_var, times the sizes of both needs
        per_w, per_var = abs(need_var) * _sign(need_w), abs(need_w) * _sign(need_var)
    else:
        per_w, per_var = _sign(need_w), _sign(need_var)
    return (per_w, per_var) if p * per_w + q * per_var > 0 else (p, q)


def counts_var(terms: Terms, power: Power) -> bool:
    return bool(_weights(terms, power)[1])


def payment(
    power: Power, terms: Terms, delivery: Delivery, penalty_eur_per_mwh: Decimal = Decimal(0)
) -> Payment:
    """The delivered share is the credited energy's part of the ordered effect; with no order it is 1."""
    (p, q), (per_w, per_var) = delivery.ordered, _weights(terms, delivery.ordered)
    whole = p * per_w + q * per_var or 1

    def effect_of(energies: Sequence[int]) -> int:
        return min(max(energies[0] * per_w + energies[1] * per_var, 0), whole)

    part = effect_of(delivery.credited) if p or q else 1
    with localcontext(WIDE):
        va_ms = Decimal(delivery.ordered_va_ms if p and q else abs(p + q))
        capacity_eur = terms.eur_per_w * Decimal(power[0] ** 2 + power[1] ** 2).sqrt()
        # Dividing last keeps a half cent exact.
        eur_ms = (terms.price_eur + capacity_eur) * _MS_PER_HOUR + terms.eur_per_wh * va_ms
        earned_eur = eur_ms * part / (whole * _MS_PER_HOUR)
        if delivery.evidence:  # capacity is paid only as far as it was there
            unready = Decimal(part) / whole - Decimal(repr(delivery.evidence.ready))
            earned_eur -= capacity_eur * max(unready, Decimal(0))
        missed = whole - part + effect_of(delivery.wrong_way)
        shortfall_mwh = Decimal(missed) / (abs(per_w or per_var or 1) * _MS_PER_HOUR * 10**6)
        penalty_percent = Decimal(repr(terms.penalty_percent))
        penalty_eur = eur_ms * (whole - part) * penalty_percent / (whole * _MS_PER_HOUR * 100)
        penalty_eur += shortfall_mwh * penalty_eur_per_mwh
        if delivery.penalty_below_eur is not None:
            penalty_eur = delivery.penalty_below_eur
        return Payment(
            ordered_kwh=rounded(va_ms / _MS_PER_HOUR / 1000, 6),
            delivered_kwh=rounded(va_ms * part / (whole * _MS_PER_HOUR * 1000), 6),
            percent=rounded(Decimal(100 * part) / whole, 4),
            full_eur=rounded(eur_ms / _MS_PER_HOUR),
            earned_eur=rounded(earned_eur),
            penalty_eur=rounded(penalty_eur),
            shortfall_kwh=rounded(shortfall_mwh * 1000, 6),
        )

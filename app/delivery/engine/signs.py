"""What stands out in a connection's conduct. No sign is a proof: they show a VNB where to look."""

from collections.abc import Iterator
from enum import StrEnum

from app.delivery.engine.conduct import Conduct
from app.messages import Message

DEARER_THAN_ITSELF, DEARER_THAN_OTHERS, DEAR_ALONE_EUR_PER_MWH = 1.5, 3, 1000
LEAST_MARKUP_EUR_PER_MWH = 20
LEAST_DELIVERED = 0.7
MOST_OFF_METER, MOST_OFF_LIVE = 0.1, 0.25  # of the ordered power
MOST_RISE, MOST_SINGLE_RISE = 0.2, 0.5  # of the baseline; the second for a single run of awards


class Sign(StrEnum):
    PRICE = "PREIS"
    DELIVERY = "LIEFERUNG"
    SILENCE = "NACHWEIS_FEHLT"
    METER = "ZAEHLER"
    LIVE = "MOMENTANWERTE"
    BASELINE = "BASISLINIE"


def _price_reason(conduct: Conduct, others_eur_per_mwh: float | None) -> str | None:
    if (price := conduct.pivotal_price.value) is None:
        return None

    def is_dearer(usual: float, factor: float) -> bool:
        return price > max(usual * factor, usual + LEAST_MARKUP_EUR_PER_MWH)

    own = conduct.other_price.value
    if own is not None and is_dearer(own, DEARER_THAN_ITSELF):
        return Message("dearer-than-otherwise", usual=own, price=price)
    if others_eur_per_mwh is None:
        return Message("dear-and-alone", price=price) if price > DEAR_ALONE_EUR_PER_MWH else None
    if is_dearer(others_eur_per_mwh, DEARER_THAN_OTHERS):
        return Message("dearer-than-others", usual=others_eur_per_mwh, price=price)
    return None


def signs(conduct: Conduct, others_eur_per_mwh: float | None) -> Iterator[tuple[Sign, str]]:
    """Each with its reason. The price is the median of the cell's other connections."""
    if reason := _price_reason(conduct, others_eur_per_mwh):
        yield Sign.PRICE, reason
    if (share := conduct.followed) is not None and share < LEAST_DELIVERED:
        yield Sign.DELIVERY, Message("delivered-little", share=conduct.delivered.value)
    if conduct.unproven:
        yield Sign.SILENCE, Message("awards-unproven", count=conduct.unproven)
    if (share := conduct.off_meter.value or 0) > MOST_OFF_METER:
        yield Sign.METER, Message("proofs-above-meter", share=share)
    if (share := conduct.off_live.value or 0) > MOST_OFF_LIVE:
        yield Sign.LIVE, Message("proofs-above-live-values", share=share)
    if (share := conduct.rise.value or 0) > (MOST_RISE if conduct.runs > 1 else MOST_SINGLE_RISE):
        yield Sign.BASELINE, Message("baseline-raised", share=share)

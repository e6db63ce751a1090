"""What one plant offers for one need: how much power, in which slices, at what prices."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import accumulate, pairwise

from app.actors.bidder.config import Plant
from app.actors.bidder.notes import Block
from app.actors.client import Json
from app.amounts import rounded

SMALLEST_SLICE_W = 1000
HOUR = timedelta(hours=1)


def peak_w(blocks: Sequence[Block], start: datetime, end: datetime) -> int:
    """The most that the blocks hold at one moment of the interval."""
    within = [block for block in blocks if block.overlaps(start, end)]
    moments = {max(start, block.start) for block in within}
    return max((sum(abs(b.power_w) for b in within if b.start <= at < b.end) for at in moments), default=0)


def energy_wh(blocks: Sequence[Block], since: datetime) -> float:
    """The most that blocks of one direction can deliver from then on."""
    by_tender: dict[str | None, list[Block]] = {}
    for block in blocks:
        if block.end > since:
            by_tender.setdefault(block.tender_id, []).append(block)
    total_wh = 0.0
    for tender_bids in by_tender.values():
        offered_wh = sum(abs(b.power_w) * ((b.end - max(b.start, since)) / HOUR) for b in tender_bids)
        total_wh += min([offered_wh, *(b.limit_wh for b in tender_bids if b.limit_wh is not None)])
    return total_wh


def shares(
    free_w: int, need_w: int, fix_percent: float, headroom_percent: int, slices: int, least_w: int = 0
) -> Iterator[tuple[bool, list[int]]]:
    """Fix or not, and its slices: the flex share first, then the fix share, then a slice more for each.

    No slice is smaller than `least_w`.
    """
    flex_w = int(need_w * (100 - Decimal(str(fix_percent))) / 100)
    wanted = [(False, flex_w, slices), (True, need_w - flex_w, slices)]
    wanted += [(fix, share_w * headroom_percent // 100, 1) for fix, share_w, _ in wanted]
    for fix, wanted_w, most in wanted:
        if wanted_w and (power_w := min(max(wanted_w, least_w), free_w)) >= max(least_w, 1):
            free_w -= power_w
            count = max(1, min(most, power_w // max(SMALLEST_SLICE_W, least_w)))
            yield fix, [power_w // count + (i < power_w % count) for i in range(count)]


def _hours(length: timedelta) -> Decimal:
    return Decimal(length // timedelta(milliseconds=1)) / 3_600_000


def energy_price(plant: Plant, sign: int) -> Decimal:
    """EUR/MWh, as a flex bid asks it."""
    return rounded(plant.eur_per_mwh(sign))


def fix_prices(eur_per_mwh: Decimal, slices_w: Sequence[int], length: timedelta) -> list[Decimal]:
    """The whole is rounded once, to cents but at least four digits; the slices' prices add up to it."""
    exact = eur_per_mwh * sum(slices_w) * _hours(length) / 10**6
    places = max(2, 3 - exact.adjusted()) if exact else 2
    whole = rounded(exact, places)
    sums = [rounded(whole * w / sum(slices_w), places + 4) for w in accumulate(slices_w, initial=0)]
    return [(after - before).normalize() for before, after in pairwise(sums)]


def prices(
    plant: Plant,
    sign: int,
    fix: bool,
    slices_w: Sequence[int],
    length: timedelta,
    eur_per_mwh: Decimal | None = None,
) -> list[Json]:
    """Each slice's price fields. `eur_per_mwh` replaces the plant's constant price."""
    eur_per_mwh = plant.eur_per_mwh(sign) if eur_per_mwh is None else eur_per_mwh
    if fix:
        return [{"festpreisEuro": f"{price:f}"} for price in fix_prices(eur_per_mwh, slices_w, length)]
    eur_per_mw = rounded(plant.capacity_eur_per_mw_h * _hours(length), 4)
    fields = {
        "leistungspreisEuroProWatt": f"{eur_per_mw.scaleb(-6).normalize():f}",
        "arbeitspreisEuroProWattstunde": f"{rounded(eur_per_mwh).scaleb(-6):f}",
    }
    return [fields] * len(slices_w)

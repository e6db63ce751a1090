"""When bids and verdicts are due."""

from datetime import datetime, timedelta

from app.accounts.model import VnbSettings
from app.core.clock import whole_ms
from app.market.rows import CongestionRow, StageRow

CASCADE_STAGE = timedelta(minutes=12)
_RESERVE = timedelta(seconds=30)  # between the last verdict and the time by which the result must be out


def for_bids(
    cascade: bool, settings: VnbSettings, posted_at: datetime, start: datetime, end: datetime
) -> datetime:
    if cascade:  # a silent bidder must not use up the time in which the others could help
        return whole_ms(
            posted_at + min(settings.cascade_period, CASCADE_STAGE - 2 * _RESERVE, (end - posted_at) / 2)
        )
    return whole_ms(start - settings.lead_time)


def for_result(congestion: CongestionRow) -> datetime:
    """After this nothing is awarded: a market's delivery has begun, or a cascade's is over."""
    return congestion.end if congestion.cascade else congestion.start


def for_verdict(congestion: CongestionRow, stage: StageRow, deepest: int, now: datetime) -> datetime:
    """The VNB's own period, cut so that every level of the tree has an equal part of the time left."""
    assert congestion.closed_at  # there is no verdict before the tender has closed
    last = congestion.start - _RESERVE
    if congestion.cascade:
        posted_at = congestion.created_at
        last = posted_at + min(CASCADE_STAGE - _RESERVE, (congestion.end - posted_at) * 3 / 4)
    level_end = last - (last - congestion.closed_at) * stage.depth / (deepest + 1)
    if level_end <= now:  # the worker was away; the remaining levels share what is left
        level_end = now + (last - now) / (stage.depth + 1)
    return whole_ms(max(now, min(now + stage.settings.verdict_period, level_end)))

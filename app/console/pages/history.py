"""A bidder's price history: at what prices its own bids have won and lost. Others' prices stay secret."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from uuid import UUID

from fastapi import Response

from app.console import charts, routing
from app.console.visits import AsBidder, Visit
from app.core.database import Tx
from app.market.engine.costs import flex_cost_eur
from app.market.engine.offers import Reason
from app.market.schemas.bids import NodeBidOut
from app.market.schemas.common import TenderFilter
from app.market.schemas.results import ResultEntryOut, ResultPage
from app.market.schemas.tenders import TenderPage
from app.market.services import bids, results, tenders

router = routing.router()
_DAYS = 90
_BY_PRICE = (Reason.AWARDED, Reason.NOT_NEEDED)  # the other reasons say nothing about a price


@dataclass(frozen=True)
class PastBid:
    tender_id: UUID
    cell_id: UUID
    connection_id: str
    start: datetime
    end: datetime
    p_w: int
    eur_per_mwh: float  # if it is delivered in full
    outcome: ResultEntryOut


def _past_bids(tx: Tx, visit: Visit) -> Iterator[PastBid]:
    since, account = {"afterCreationTime": tx.now() - timedelta(days=_DAYS)}, visit.account
    priced = (one for one in tenders.list_tenders(tx, account, TenderPage.whole(since)) if not one.cascade)
    needs = {need.id: (tender, need) for tender in priced for need in tender.needs}
    ended = results.list_results(tx, account, ResultPage.whole(since))
    outcomes = {entry.node_bid_id: entry for result in ended for entry in result.entries}
    for bid in bids.list_bids(tx, account, TenderFilter.whole(since)):
        if bid.tender_need_id not in needs:
            continue
        tender, need = needs[bid.tender_need_id]
        length = need.end - need.start
        costs: list[tuple[NodeBidOut, Decimal]] = [(one, one.price_eur or Decimal(0)) for one in bid.fix]
        costs += [
            (
                one,
                flex_cost_eur(
                    one.p_w, one.q_var, one.eur_per_w or Decimal(0), one.eur_per_wh or Decimal(0), length
                ),
            )
            for one in bid.flex
        ]
        for one, cost_eur in costs:
            mwh = math.hypot(one.p_w, one.q_var) / 1e6 * (length / timedelta(hours=1))
            if one.id in outcomes and mwh:
                price = float(cost_eur) / mwh
                yield PastBid(
                    tender.id,
                    tender.cell_id,
                    one.connection_id,
                    need.start,
                    need.end,
                    one.p_w,
                    price,
                    outcomes[one.id],
                )


def _chart(visit: Visit, past: list[PastBid]) -> charts.Chart:
    f, t = visit.locale, visit.t
    won: dict[str, float] = {}
    lost: dict[str, float] = {}
    for bid in past:
        day = f.day(bid.start.astimezone(f.zone).date())
        if bid.outcome.reason is Reason.AWARDED:
            won[day] = max(bid.eur_per_mwh, won.get(day, 0))
        elif bid.outcome.reason is Reason.NOT_NEEDED:
            lost[day] = min(bid.eur_per_mwh, lost.get(day, math.inf))
    days = [
        day
        for day in dict.fromkeys(f.day(bid.start.astimezone(f.zone).date()) for bid in past)
        if day in won | lost
    ]
    series = [
        charts.Series(name, [prices.get(day, math.nan) for day in days], colour, "dots")
        for name, prices, colour in (
            (t("highest that won", "höchster mit Zuschlag"), won, 1),
            (t("lowest that was not needed", "niedrigster, der nicht benötigt wurde"), lost, 4),
        )
    ]
    return charts.bars(f, t("Your prices by day", "Ihre Preise je Tag"), "EUR/MWh", days, series)


@router.get("/prices")
def prices_page(visit: AsBidder) -> Response:
    with visit.database.read() as tx:
        past = sorted(_past_bids(tx, visit), key=lambda bid: bid.start)
    has_prices = any(bid.outcome.reason in _BY_PRICE for bid in past)
    chart = _chart(visit, past) if has_prices else None
    return visit.page("bidder/prices.html", days=_DAYS, chart=chart, past=visit.slice(past[::-1], 50))

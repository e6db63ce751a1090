"""Final awards, as the contracts that are called and settled: one per node bid and cell on its way up."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from app.core.database import Row, Tx
from app.market.engine.costs import Terms
from app.market.engine.offers import Offer
from app.market.model import NodeBid
from app.market.tables import awards

_a = awards.c
# Over several congestions too: priority feed-in last, otherwise the earlier result first.
MERIT_ORDER = (_a.priority, _a.created_at, _a.start, _a.rank, _a.node_bid_id)
_AS_OFFERED = ("connection_id", "node_id", "start", "end", "p_w", "q_var", "fix", "priority")


def _terms(node_bid: NodeBid) -> Terms:
    zero = Decimal(0)
    return Terms(node_bid.price_eur or zero, node_bid.eur_per_w or zero, node_bid.eur_per_wh or zero)


def record(
    tx: Tx,
    stages: Sequence[Row],
    won: Mapping[UUID, Sequence[Offer]],
    bids: Sequence[Row],
    stamps: Mapping[UUID, datetime],
    fee_eur_per_mwh: Decimal | None,
) -> None:
    """`stages` come deepest first. Without a fee it is a cascade, in which nothing is paid."""
    winners = {offer.id for offer in won.get(stages[-1].id, ())}
    sellers: dict[UUID, tuple[UUID, UUID | None, Terms]] = {
        node_bid.id: (bid.bidder_id, None, Terms() if fee_eur_per_mwh is None else _terms(node_bid))
        for bid in bids
        for node_bid in bid.node_bids
        if node_bid.id in winners
    }
    rows = []
    for stage in stages:
        ranks: Counter[int] = Counter()
        for offer in won.get(stage.id, ()):
            ranks[offer.need] += 1
            holder_id, source_id, terms = sellers[offer.id]
            rows.append(
                {name: getattr(offer, name) for name in _AS_OFFERED}
                | {"stage_id": stage.id, "node_bid_id": offer.id, "congestion_id": stage.congestion_id}
                | {"cell_id": stage.cell_id, "vnb_id": stage.vnb_id, "holder_id": holder_id}
                | {"source_id": source_id, "rank": ranks[offer.need], "created_at": stamps[stage.id]}
                | {"terms": terms.with_penalty(stage.settings.penalty_percent)}
                | {"fee_eur_per_mwh": None if stage.depth else fee_eur_per_mwh or None}
            )
            sellers[offer.id] = (stage.vnb_id, stage.id, terms.with_arbitrage(stage.arbitrage_percent))
    tx.insert(awards, *rows)

"""Final awards, as the contracts that are called and settled: one per node bid and cell on its way up."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from uuid import UUID

import sqlalchemy as sa

from app.accounts.tables import connections
from app.core.database import Row, Tx
from app.market.engine.costs import Terms, pro_rata
from app.market.engine.offers import Offer
from app.market.model import Checking, NodeBid
from app.market.rows import StageRow
from app.market.tables import awards, needs, tender_needs

_a = awards.c
# Over several congestions too: priority feed-in last unless a factor has ranked it, then the earlier result.
MERIT_ORDER = (_a.priority & ~_a.weighted, _a.created_at, _a.start, _a.rank, _a.node_bid_id)
_AS_OFFERED = ("connection_id", "node_id", "start", "end", "p_w", "q_var", "fix", "priority")


@dataclass(frozen=True)
class _Seller:
    """Who is paid for a winner in one cell, and at what prices."""

    holder_id: UUID
    source_id: UUID | None  # the stage below, if it is a neighbour
    terms: Terms


def _terms(node_bid: NodeBid, award: Offer) -> Terms:
    zero, size = Decimal(0), max(abs(node_bid.p_w), abs(node_bid.q_var))
    price_eur = pro_rata(node_bid.price_eur or zero, award.size, size)
    return Terms(price_eur, node_bid.eur_per_w or zero, node_bid.eur_per_wh or zero)


def _equal_effects(tx: Tx, root: StageRow, winners: Iterable[Offer]) -> dict[UUID, tuple[int, int]]:
    """For each winner with reactive power, its node's needs in the congested cell: they have equal effect."""
    if not (reactive := [winner for winner in winners if winner.q_var]):
        return {}
    published = sa.select(needs.c.position, tender_needs.c.nodes).join_from(needs, tender_needs)
    amounts = {
        (row.position, node.node_id): (node.p_w, node.q_var)
        for row in tx.all(published.where(needs.c.stage_id == root.id))
        for node in row.nodes
    }
    return {w.id: amounts[w.need, w.node_id] for w in reactive if any(amounts.get((w.need, w.node_id), ()))}


def _checkings(tx: Tx, stage: StageRow, cascade: bool) -> dict[str, Checking]:
    """By connection; empty unless the stage's tenders had verified delivery."""
    if not (verification := stage.settings.verification):
        return {}
    return {
        connection.id: Checking(
            proof_period=verification.proof_period,
            penalty_eur_per_mwh=Decimal(0) if cascade else verification.penalty_eur_per_mwh,
            baseline=connection.baseline,
            filed_before=stage.first_tendered_at or stage.created_at,
            least_w=connection.least_w,
            most_w=connection.most_w,
        )
        for connection in tx.all(sa.select(connections).where(connections.c.cell_id == stage.cell_id))
    }


def record(
    tx: Tx,
    stages: Sequence[StageRow],
    won: Mapping[UUID, Sequence[Offer]],
    bids: Sequence[Row],
    stamps: Mapping[UUID, datetime],
    fee_eur_per_mwh: Decimal | None,
) -> None:
    """`stages` come deepest first. Without a fee it is a cascade, in which nothing is paid."""
    winners = {offer.id: offer for offer in won.get(stages[-1].id, ())}
    cascade, equal_effects = fee_eur_per_mwh is None, _equal_effects(tx, stages[-1], winners.values())
    sellers = {
        node_bid.id: _Seller(
            bid.bidder_id, None, Terms() if cascade else _terms(node_bid, winners[node_bid.id])
        )
        for bid in bids
        for node_bid in bid.node_bids
        if node_bid.id in winners
    }
    rows = []
    for stage in (stage for stage in stages if won.get(stage.id)):
        ranks: Counter[int] = Counter()
        settings, checkings = stage.settings, _checkings(tx, stage, cascade)
        for offer in won[stage.id]:
            ranks[offer.need] += 1
            seller = sellers[offer.id]
            terms = seller.terms.with_penalty(settings.penalty_percent)
            row = {
                "stage_id": stage.id,
                "node_bid_id": offer.id,
                "congestion_id": stage.congestion_id,
                "cell_id": stage.cell_id,
                "vnb_id": stage.vnb_id,
                "holder_id": seller.holder_id,
                "source_id": seller.source_id,
                "rank": ranks[offer.need],
                "created_at": stamps[stage.id],
                "terms": replace(terms, equal_effect=equal_effects.get(offer.id)),
                "fee_eur_per_mwh": None if stage.depth else fee_eur_per_mwh or None,
                "weighted": settings.priority_factor is not None and not cascade,
                "checking": checkings.get(offer.connection_id),
            }
            rows.append(row | {name: getattr(offer, name) for name in _AS_OFFERED})
            sellers[offer.id] = _Seller(stage.vnb_id, stage.id, terms.with_arbitrage(stage.arbitrage_percent))
    tx.insert(awards, *rows)

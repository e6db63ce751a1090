"""Blocks and energy groups. Their names hold per bidder and congestion, so they can reach across cells."""

from collections import Counter
from dataclasses import replace
from uuid import UUID, uuid5

from app.core.database import Tx
from app.market.engine.offers import Detail, Offer
from app.market.services import bids as bid_service
from app.market.tables import stages


def name_of(bidder_id: UUID, name: str | None) -> str | None:
    """A bidder's name for a group, made its own."""
    return name and uuid5(bidder_id, name).hex


def completed(tx: Tx, congestion_id: UUID, stage_ids: set[UUID], offers: list[Offer]) -> list[Offer]:
    """Give each offer its energy group's limit, and bar the blocks that have lost a bid in a cell below.

    `stage_ids` are the stage that clears and all stages below it.
    """
    if not any(offer.block or offer.energy_group for offer in offers):
        return offers
    sizes: Counter[str | None] = Counter()
    limits_wh: dict[tuple[str | None, bool | None], float] = {}  # by group and direction; None for either
    for bid in tx.all(bid_service.standing.where(stages.c.congestion_id == congestion_id)):
        for node_bid in bid.node_bids:
            sizes[name_of(bid.bidder_id, node_bid.block)] += bid.stage_id in stage_ids
            if (limit_wh := node_bid.energy_limit_wh) is not None:
                group = name_of(bid.bidder_id, node_bid.energy_group)
                for key in ((group, node_bid.p_w > 0), (group, None)):
                    limits_wh[key] = min(limits_wh.get(key, limit_wh), limit_wh)
    present = Counter(offer.block for offer in offers)
    own = []
    for offer in offers:
        if group := offer.energy_group:
            limit_wh = limits_wh.get((group, offer.p_w > 0), limits_wh.get((group, None)))
            offer = replace(offer, energy_limit_wh=limit_wh)
        if offer.block and present[offer.block] < sizes[offer.block]:
            offer = replace(offer, barred=offer.barred or Detail.BLOCK)
        own.append(offer)
    return own

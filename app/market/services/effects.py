"""Each offer's effect, and its price per effect: the figures by which the merit order ranks it."""

from collections.abc import Sequence
from dataclasses import dataclass
from uuid import UUID

import numpy as np
import sqlalchemy as sa

from app.core.database import Tx
from app.market.engine.grid import Coupling
from app.market.engine.offers import Offer
from app.market.model import Inputs
from app.market.tables import grids, needs


@dataclass(frozen=True)
class OfferEffect:
    percent: float  # of the interval's excess, as the mean over its violations; by the linear model
    eur_per_percent: float | None  # with the priority factor; None if the offer does not help


def _shares_in_cell(tx: Tx, congestion_id: UUID, offers: Sequence[Offer]) -> dict[UUID, float]:
    query = sa.select(grids.c.position, grids.c.layout, grids.c.slopes).filter_by(congestion_id=congestion_id)
    slopes: dict[int, dict[str, complex]] = {}
    for row in tx.all(query):
        excess = np.array([limit.excess for limit in row.layout.limits if limit.excess > 0])
        mean = (1 / excess) @ row.slopes / max(len(excess), 1)
        slopes[row.position] = dict(zip(row.layout.node_ids, mean.tolist(), strict=True))
    return {offer.id: _share(slopes[offer.need].get(offer.node_id, 0), offer) for offer in offers}


def _shares_at_couplings(tx: Tx, stage_id: UUID, offers: Sequence[Offer]) -> dict[UUID, float]:
    slopes = {
        need.position: complex(Coupling(need.p_w, need.q_var, 0, {}).violation_slopes[0, 0])
        for need in tx.all(sa.select(needs).filter_by(stage_id=stage_id))
    }
    return {offer.id: _share(slopes[offer.need], offer) for offer in offers}


def _share(slope: complex, offer: Offer) -> float:
    return slope.real * offer.p_w + slope.imag * offer.q_var


def of_round(tx: Tx, stage_id: UUID, inputs: Inputs, *, is_forwarding: bool) -> dict[UUID, OfferEffect]:
    shares = (_shares_at_couplings if is_forwarding else _shares_in_cell)(tx, stage_id, inputs.offers)
    effects = {}
    for offer in inputs.offers:
        percent = round(100 * shares[offer.id], 6) + 0.0
        factor = float(inputs.rules.priority_factor or 1) if offer.priority else 1
        price = round(factor * float(offer.cost_eur) / percent, 8) if percent > 0 else None
        effects[offer.id] = OfferEffect(percent, price)
    return effects

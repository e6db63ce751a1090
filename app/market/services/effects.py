"""Each offer's effect, and its price per effect: the figures by which the merit order ranks it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from uuid import UUID

import numpy as np
import sqlalchemy as sa

from app.arrays import Floats
from app.core.database import Tx
from app.market.engine.offers import Offer
from app.market.model import Inputs
from app.market.tables import grids, needs


@dataclass(frozen=True)
class OfferEffect:
    percent: float  # of the interval's excess, as the mean over its violations; by the linear model
    eur_per_percent: float | None  # with the priority factor; None if the offer does not help


def shares(tx: Tx, stage_id: UUID, position: int, offers: Sequence[Offer], *, is_forwarding: bool) -> Floats:
    """Violations × offers: the share of what was to be bought that each offer brings.

    The offers are for the stage's need at `position`. In a revision, the awards that stand are taken off
    first.
    """
    power = np.array([complex(offer.p_w, offer.q_var) for offer in offers])
    if is_forwarding:
        need = tx.one(sa.select(needs).where(needs.c.stage_id == stage_id, needs.c.position == position))
        return np.array(
            [power.real * (need.p_w and 1 / need.p_w) + power.imag * (need.q_var and 1 / need.q_var)]
        )
    g = grids.c
    grid = tx.one(
        sa.select(g.layout, g.slopes, g.standing).where(g.congestion_id == stage_id, g.position == position)
    )
    excess = np.array([limit.excess for limit in grid.layout.limits if limit.excess > 0])
    if grid.standing is not None:
        excess = excess - (grid.slopes @ grid.standing[0].conj()).real
    column = {node_id: i for i, node_id in enumerate(grid.layout.node_ids)}
    slopes = grid.slopes[excess > 0][:, [column[offer.node_id] for offer in offers]]
    return (slopes * power.conj()).real / excess[excess > 0, None]


def of_round(tx: Tx, stage_id: UUID, inputs: Inputs, *, is_forwarding: bool) -> dict[UUID, OfferEffect]:
    by_need, effects = defaultdict(list), {}
    for offer in inputs.offers:
        by_need[offer.need].append(offer)
    for position, offers in by_need.items():
        by_violation = shares(tx, stage_id, position, offers, is_forwarding=is_forwarding)
        percents = (100 * by_violation.sum(axis=0) / max(len(by_violation), 1)).round(6) + 0.0
        for offer, percent in zip(offers, percents.tolist(), strict=True):
            factor = float(inputs.rules.priority_factor or 1) if offer.priority else 1
            price = round(factor * float(offer.cost_eur) / percent, 8) if percent > 0 else None
            effects[offer.id] = OfferEffect(percent, price)
    return effects

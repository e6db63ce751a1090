"""A forwarding passes up no bid that is sure to lose above, since it would take the place of a better one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from uuid import UUID

import sqlalchemy as sa

from app.core.database import Row, Tx
from app.market.engine.ceiling import is_too_dear
from app.market.engine.needs import NodeNeed
from app.market.engine.offers import Cause, Detail, Offer, Reason
from app.market.rows import StageRow
from app.market.services.tree import Tree
from app.market.tables import needs, tender_needs

_LENIENCY = 1 + 1e-9  # at the very limit, the cell above decides with exact amounts


@dataclass(frozen=True)
class _Level:
    """A cell above, as it bears on one forwarded need."""

    stage: StageRow
    need: NodeNeed  # at the coupling's node
    markup: float  # the factor by which the arbitrages on the way raise a cost


def _levels(tx: Tx, tree: Tree, stage: StageRow) -> dict[int, list[_Level]]:
    """By the position of each of the stage's needs, from its parent up to the congested cell."""
    by_id: dict[UUID | None, StageRow] = {stage.id: stage for stage in tree.stages}
    n = needs.c
    query = sa.select(n.id, n.stage_id, n.position, n.node_id, tender_needs.c.need_id, tender_needs.c.nodes)
    query = query.join_from(needs, tender_needs, tender_needs.c.id == n.tender_need_id)
    forwarded = {row.id: row for row in tx.all(query.where(n.stage_id.in_(by_id)))}

    def upwards(need: Row | None) -> Iterator[_Level]:
        markup = 1.0
        while need:
            markup *= 1 + by_id[need.stage_id].arbitrage_percent / 100
            at_coupling = next(node for node in need.nodes if node.node_id == need.node_id)
            yield _Level(by_id[by_id[need.stage_id].parent_id], at_coupling, markup)
            need = forwarded.get(need.need_id)

    return {need.position: list(upwards(need)) for need in forwarded.values() if need.stage_id == stage.id}


def _obstacle(tree: Tree, offer: Offer, levels: list[_Level]) -> Cause | None:
    for level in levels:
        ceiling = level.stage.settings.ceiling_eur_per_mwh
        if ceiling is not None and is_too_dear(offer, level.need, float(ceiling) / level.markup * _LENIENCY):
            return Detail.PRICE_CEILING
    budget_eur = tree.congestion.budget_eur
    share = 1 if offer.least_w is None else offer.least_size / offer.size
    least_eur = float(offer.cost_eur) * share * levels[-1].markup
    return Reason.BUDGET if budget_eur is not None and least_eur > float(budget_eur) * _LENIENCY else None


def bar_hopeless(tx: Tx, tree: Tree, stage: StageRow, offers: list[Offer]) -> list[Offer]:
    """Bar each offer that is above a higher cell's price ceiling, or that alone exceeds the budget."""
    levels = _levels(tx, tree, stage)
    return [
        offer if offer.barred else replace(offer, barred=_obstacle(tree, offer, levels[offer.need]))
        for offer in offers
    ]

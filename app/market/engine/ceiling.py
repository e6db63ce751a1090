"""The price ceiling: no award at any price."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.market.engine.grid import Coupling, Grid, Target
from app.market.engine.needs import NodeNeed, node_needs
from app.market.engine.offers import Detail, Offer
from app.market.engine.rules import Rules

MOST_NEEDS = 10  # an offer's power counts up to so many times its node's need


def counted_w(p_w: float, q_var: float, need: NodeNeed) -> float:
    """The active power that has the same effect at the node, or the reactive power where only that helps.

    At a node without any effect an offer can still keep a watched limit, so there its own power counts.
    """
    if not (need.p_w or need.q_var):
        return abs(p_w or q_var)
    needs_met = (need.p_w and p_w / need.p_w) + (need.q_var and q_var / need.q_var)
    return abs(need.p_w or need.q_var) * min(max(needs_met, 0), MOST_NEEDS)


def is_too_dear(offer: Offer, need: NodeNeed, eur_per_mwh: float) -> bool:
    """A divisible offer may be much larger than the need: what it asks for a small part is what counts."""
    share = 1 if offer.least_w is None else offer.least_size / offer.size
    power_w = counted_w(offer.p_w * share, offer.q_var * share, need)
    eur_per_wh = eur_per_mwh / 1e6 * (1 + 1e-12)  # a price at the ceiling is allowed
    return float(offer.cost_eur) * share > eur_per_wh * power_w * offer.hours


def _needs_of(target: Target, margin_percent: float, node_ids: list[str]) -> dict[str, NodeNeed]:
    if isinstance(target, Coupling):
        return {node_id: NodeNeed(node_id, target.p_w, target.q_var) for node_id in node_ids}
    assert isinstance(target, Grid)
    return node_needs(target, margin_percent, node_ids)


def bar_too_dear(targets: Sequence[Target], offers: Sequence[Offer], rules: Rules) -> Iterator[Offer]:
    """The offers, with those barred whose cost per MWh is above the ceiling."""
    if rules.ceiling_eur_per_mwh is None:
        yield from offers
        return
    ceiling = float(rules.ceiling_eur_per_mwh)
    nodes: dict[int, set[str]] = defaultdict(set)
    for offer in offers:
        nodes[offer.need].add(offer.node_id)
    needs = {
        need: _needs_of(targets[need], rules.margin_percent, list(node_ids))
        for need, node_ids in nodes.items()
    }
    for offer in offers:
        too_dear = is_too_dear(offer, needs[offer.need][offer.node_id], ceiling)
        yield replace(offer, barred=Detail.PRICE_CEILING) if too_dear and not offer.barred else offer

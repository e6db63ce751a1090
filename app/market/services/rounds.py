"""One clearing round of one stage: its inputs, its computation, and its row."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Method
from app.accounts.tables import accounts
from app.accounts.tables import connections as connections_table
from app.core import stamps
from app.core.database import Row, Tx
from app.market.engine import costs
from app.market.engine.clearing import Rules, clear
from app.market.engine.grid import Coupling
from app.market.engine.offers import Cause, Detail, Offer, Reason
from app.market.engine.relief import reliefs
from app.market.engine.rules import VERSION
from app.market.model import Effect, Inputs, Judge, NodeBid, Proposal
from app.market.rows import CongestionRow, StageRow
from app.market.services import above, caps, deadlines, displacing, grids, terms, verdicts
from app.market.services import bids as bid_service
from app.market.services.grids import Interval
from app.market.services.tree import Tree
from app.market.tables import bids, clearings, needs, tender_needs


@dataclass(frozen=True)
class Round:
    inputs: Inputs
    proposal: Proposal
    reasons: dict[UUID, Cause]


_c = connections_table.c
_live = (
    sa.select(_c.id, _c.node_id, _c.holder_id, _c.controllable, _c.priority, accounts.c.suspended)
    .outerjoin_from(connections_table, accounts)
    .where(~_c.revoked)
)


def _cost_eur(node_bid: NodeBid, bid: Row) -> Decimal:
    if node_bid.price_eur is not None:
        return node_bid.price_eur
    prices = node_bid.eur_per_w or Decimal(0), node_bid.eur_per_wh or Decimal(0)
    return costs.flex_cost_eur(node_bid.p_w, node_bid.q_var, *prices, bid.end - bid.start)


class _Connections:
    """A cell's connections as they are now, which may differ from when the bids came."""

    def __init__(self, tx: Tx, cell_id: UUID) -> None:
        rows = tx.all(_live.where(_c.cell_id == cell_id))
        self.priority = {row.id for row in rows if row.priority}
        self._usable = {(row.id, row.node_id, row.holder_id): row.controllable for row in rows}
        self._suspended = {row.holder_id for row in rows if row.suspended}

    def bar(self, connection_id: str, node_id: str, holder_id: UUID, fix: bool) -> Cause | None:
        if holder_id in self._suspended:  # it could neither see its award nor follow a call
            return Detail.SUSPENDED
        controllable = self._usable.get((connection_id, node_id, holder_id))
        return None if controllable or (fix and controllable is not None) else Reason.CONNECTION_REVOKED


def _own_offers(tx: Tx, stage: StageRow, connections: _Connections, cascade: bool) -> Iterator[Offer]:
    for bid in tx.all(bid_service.standing.where(bids.c.stage_id == stage.id)):
        need, start, end, bidder_id = bid.position, bid.start, bid.end, bid.bidder_id
        for arrival, b in enumerate(bid.node_bids, bid.arrival):
            yield Offer(
                id=b.id,
                need=need,
                start=start,
                end=end,
                node_id=b.node_id,
                connection_id=b.connection_id,
                p_w=b.p_w,
                q_var=b.q_var,
                fix=b.fix,
                cost_eur=Decimal("0.00") if cascade else _cost_eur(b, bid),
                priority=b.p_w < 0 and b.connection_id in connections.priority,
                group=terms.name_of(bidder_id, b.group),
                arrival=arrival,
                barred=connections.bar(b.connection_id, b.node_id, bidder_id, b.fix),
                least_w=(b.least_w or 0) if b.divisible else b.least_w,
                block=terms.name_of(bidder_id, b.block),
                energy_group=terms.name_of(bidder_id, b.energy_group),
            )


def _forwarded_offers(tx: Tx, tree: Tree, child: StageRow, connections: _Connections) -> Iterator[Offer]:
    """A forwarding's winners, as they compete at the coupling."""
    higher = needs.alias()
    couplings = tx.all(
        sa.select(needs.c.coupling_id, needs.c.node_id, higher.c.position)
        .join(tender_needs, tender_needs.c.id == needs.c.tender_need_id)
        .join(higher, higher.c.id == tender_needs.c.need_id)
        .where(needs.c.stage_id == child.id)
        .order_by(needs.c.position)
    )
    for winner in tree.winners(child):
        coupling_id, node_id, position = couplings[winner.need]
        yield replace(
            winner,
            need=position,
            node_id=node_id,
            connection_id=coupling_id,
            cost_eur=costs.with_arbitrage(winner.cost_eur, child.arbitrage_percent),
            room_w=None,
            searched=False,
            barred=connections.bar(coupling_id, node_id, child.vnb_id, winner.fix),
        )


def _needs_of(tx: Tx, stage: StageRow) -> Sequence[Row]:
    return tx.all(sa.select(needs).where(needs.c.stage_id == stage.id).order_by(needs.c.position))


def _without_unwanted_parts(offers: list[Offer], forwarded: Sequence[Row]) -> list[Offer]:
    """A divisible offer's P can be ordered without its Q, where the coupling takes none; and the reverse."""
    cut = []
    for offer in offers:
        need = forwarded[offer.need]
        p_w, q_var = offer.p_w * (offer.p_w * need.p_w > 0), offer.q_var * (offer.q_var * need.q_var > 0)
        cut.append(replace(offer, p_w=p_w, q_var=q_var) if p_w or q_var else offer)
    return cut


def _rules(congestion: CongestionRow, stage: StageRow, optimal_seconds: float) -> Rules:
    """The margin, the budget and the method are for the congested cell alone. A cascade has no prices."""
    settings, is_root = stage.settings, not stage.depth
    rules = Rules(version=VERSION, margin_percent=settings.margin_percent if is_root else 0)
    if congestion.cascade:
        return replace(rules, divisible=True)
    return replace(
        rules,
        budget_eur=congestion.budget_eur if is_root else None,
        optimal_seconds=optimal_seconds if is_root and settings.method is Method.OPTIMAL else None,
        ceiling_eur_per_mwh=settings.ceiling_eur_per_mwh,
        priority_factor=settings.priority_factor,
    )


def gather(tx: Tx, tree: Tree, stage: StageRow, optimal_seconds: float) -> Inputs:
    congestion = tree.congestion
    connections = _Connections(tx, stage.cell_id)
    offers = list(_own_offers(tx, stage, connections, congestion.cascade))
    for child in tree.children[stage.id]:
        offers += _forwarded_offers(tx, tree, child, connections)
    if congestion.cascade and stage.depth:
        offers = _without_unwanted_parts(offers, _needs_of(tx, stage))
    excluded = tree.excluded(stage)
    offers = [replace(o, barred=excluded[o.id]) if o.id in excluded else o for o in offers]
    if stage.depth and not congestion.cascade:
        offers = above.bar_hopeless(tx, tree, stage, offers)
    offers.sort(key=lambda offer: offer.arrival)
    offers = terms.completed(tx, congestion.id, tree.ids_from(stage), offers)
    return Inputs(_rules(congestion, stage, optimal_seconds), caps.with_rooms(tx, stage, offers))


def effect_on(intervals: Sequence[Interval], awards: Sequence[Offer]) -> Effect:
    by_need = defaultdict(list)
    for award in awards:
        by_need[award.need].append(award)
    relieved = []
    for need, posted in enumerate(intervals):
        standing = None if posted.standing is None else posted.standing[0]
        relieved += reliefs(posted.grid, posted.start, posted.end, by_need[need], standing)
    return Effect(
        cost_eur=costs.total_eur(award.cost_eur for award in awards),
        ac_checked=bool(intervals) and all(interval.grid.injection is not None for interval in intervals),
        reliefs=relieved,
    )


def compute(tx: Tx, stage: StageRow, inputs: Inputs) -> Round:
    """Depends only on the inputs and on rows that never change, so a replay is the same call."""
    if stage.depth:
        column = dict.fromkeys((offer.node_id for offer in inputs.offers), 0)
        couplings = [Coupling(n.p_w, n.q_var, n.fix_percent, column) for n in _needs_of(tx, stage)]
        choice = clear(couplings, inputs.offers, inputs.rules)
        effect = Effect(costs.total_eur(award.cost_eur for award in choice.awards))
    else:
        intervals = grids.load(tx, stage.congestion_id)
        targets = [interval.to_relieve(inputs.rules.margin_percent) for interval in intervals]
        choice = clear(targets, inputs.offers, inputs.rules)
        effect = effect_on(intervals, choice.awards)
    return Round(inputs, Proposal(choice.awards, effect, choice.proven_optimal), choice.reasons)


def store(tx: Tx, tree: Tree, stage: StageRow, round_: Round) -> None:
    """Put the round before its VNB, unless a cap has filled up meanwhile: then it is computed again."""
    awards = round_.proposal.awards
    rivals = displacing.lock_rivals(tx, stage, awards) if tree.congestion.cascade else set()
    if not caps.still_fit(tx, stage, awards):
        return
    if tree.congestion.cascade and not displacing.displace(tx, stage, awards, rivals):
        return
    caps.release(tx, [stage.id])
    caps.reserve(tx, stage, awards)
    due_at = None
    if awards and not stage.settings.auto_approve:
        due_at = deadlines.for_verdict(tree.congestion, stage, tree.stages[0].depth, tx.now())
    clearing_id = uuid4()
    row = {
        "id": clearing_id,
        "stage_id": stage.id,
        "vnb_id": stage.vnb_id,
        "round": len(tree.rounds[stage.id]) + 1,
    }
    tx.insert(
        clearings,
        row | vars(round_) | {"verdict_due_at": due_at, "created_at": stamps.take(tx, [stage.vnb_id])[0]},
    )
    if stage.settings.auto_approve:
        verdicts.record(tx, stage.id, clearing_id, Judge.AUTOMATIC, accepted=True)

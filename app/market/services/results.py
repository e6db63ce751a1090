"""Ending a congestion: all its results in one transaction, and the list that everyone polls."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services.bidders import require_own
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import NotAllowed, NotFound
from app.market.engine.offers import Cause, Detail, Offer, Reason
from app.market.model import Effect, ResultEntry, Status
from app.market.rows import StageRow
from app.market.schemas.common import reason_fields
from app.market.schemas.results import ResultOut, ResultPage
from app.market.services import awards, caps, schedule, tree
from app.market.services import bids as bid_service
from app.market.tables import bids, congestions, results, stages, tenders
from app.messages import Message


@dataclass(frozen=True)
class Outcome:
    status: Status
    awards: dict[UUID, list[Offer]] = field(default_factory=dict)  # the final ones, as each stage sees them
    reasons: dict[UUID, Cause] = field(default_factory=dict)
    effect: Effect | None = None
    failure: str | None = None
    fee_eur_per_mwh: Decimal | None = None  # None in a cascade
    replaced: bool = False  # it is cancelled by a revision


def _entry(outcome: Outcome, node_bid_id: UUID, award: Offer | None) -> ResultEntry:
    if award:
        shown = ("p_w", "q_var", "cost_eur", "start", "end", "node_id", "connection_id", "kind")
        return ResultEntry(node_bid_id, Reason.AWARDED, **{name: getattr(award, name) for name in shown})
    cause: Cause
    if outcome.status is Status.DONE:
        cause = outcome.reasons[node_bid_id]
    elif outcome.status is Status.FAILED:
        cause = Reason.FAILED
    else:
        cause = Detail.REPLACED if outcome.replaced else Reason.CANCELLED
    return ResultEntry(node_bid_id, **reason_fields(cause))


def _entries(outcome: Outcome, node_bid_ids: Sequence[UUID], won: dict[UUID, Offer]) -> list[ResultEntry]:
    return [_entry(outcome, node_bid_id, won.get(node_bid_id)) for node_bid_id in node_bid_ids]


def recipients(tx: Tx, congestion_id: UUID) -> set[UUID]:
    """Everyone who could get a result of the congestion."""
    query = sa.select(stages.c.vnb_id, tenders.c.bidder_id).outerjoin_from(stages, tenders)
    return {id_ for row in tx.all(query.where(stages.c.congestion_id == congestion_id)) for id_ in row if id_}


def _rows(
    tx: Tx, tree_stages: Sequence[StageRow], standing: Sequence[Row], outcome: Outcome
) -> list[dict[str, Any]]:
    """One result per stage with all bids below it, and one per tender that was bid on.

    If nothing was cleared, everyone who got a tender is told.
    """
    in_tree = stages.c.congestion_id == tree_stages[0].congestion_id
    parent = {stage.id: stage.parent_id for stage in tree_stages}
    by_tender: dict[UUID, list[UUID]] = defaultdict(list)
    by_stage: dict[UUID, list[UUID]] = defaultdict(list)
    for bid in standing:
        ids, stage_id = [node_bid.id for node_bid in bid.node_bids], bid.stage_id
        by_tender[bid.tender_id] += ids
        while stage_id:
            by_stage[stage_id] += ids
            stage_id = parent[stage_id]
    won = {stage.id: {a.id: a for a in outcome.awards.get(stage.id, ())} for stage in tree_stages}
    rows = [
        {"recipient_id": stage.vnb_id, "tender_id": stage.parent_tender_id, "stage_id": stage.id}
        | {"entries": _entries(outcome, by_stage[stage.id], won[stage.id])}
        for stage in reversed(tree_stages)
    ]
    forwarded = {stage.parent_tender_id for stage in tree_stages}
    for tender in tx.all(sa.select(tenders).join(stages).where(in_tree).order_by(tenders.c.created_at)):
        if tender.id not in forwarded and (tender.id in by_tender or outcome.status is not Status.DONE):
            entries = _entries(outcome, by_tender[tender.id], won[tender.stage_id])
            rows.append(
                {
                    "recipient_id": tender.bidder_id,
                    "tender_id": tender.id,
                    "stage_id": None,
                    "entries": entries,
                }
            )
    return rows


def publish(tx: Tx, congestion_id: UUID, outcome: Outcome) -> None:
    """The caller holds the congestion's lock, and has seen that it is still running."""
    tree_stages = tree.stages_of(tx, congestion_id)
    standing = tx.all(
        bid_service.standing.where(stages.c.congestion_id == congestion_id).order_by(bids.c.arrival)
    )
    rows = _rows(tx, tree_stages, standing, outcome)
    caps.release(tx, [stage.id for stage in tree_stages])
    for stage in tree_stages:
        caps.reserve(tx, stage, outcome.awards.get(stage.id, ()))
    for row, stamp in zip(rows, stamps.take(tx, [row["recipient_id"] for row in rows]), strict=True):
        row |= {"id": uuid4(), "congestion_id": congestion_id, "status": outcome.status, "created_at": stamp}
    tx.insert(results, *rows)
    published_at = {row["stage_id"]: row["created_at"] for row in rows}
    awards.record(tx, tree_stages, outcome.awards, standing, published_at, outcome.fee_eur_per_mwh)
    state = {"status": outcome.status, "effect": outcome.effect, "failure": outcome.failure}
    causes = [outcome.failure] if outcome.failure else None
    closed_at = sa.func.coalesce(congestions.c.closed_at, sa.literal(tx.now(), congestions.c.closed_at.type))
    schedule.update(tx, congestion_id, **state, causes=causes, closed_at=closed_at, due_at=None, claim=None)


def own_stage(tx: Tx, vnb: Account, stage_id: UUID, *, forwarding: bool) -> StageRow:
    stage = tx.first_as(StageRow, sa.select(stages).where(stages.c.id == stage_id, stages.c.vnb_id == vnb.id))
    if stage is None or bool(stage.depth) != forwarding:
        raise NotFound("forwarding" if forwarding else "congestion", stage_id)
    return stage


def list_results(tx: Tx, account: Account, page: ResultPage) -> list[ResultOut]:
    require_own(account, page.bidder_id)
    in_stage = stages.c.id == sa.func.coalesce(results.c.stage_id, tenders.c.stage_id)
    query = sa.select(results, stages.c.cell_id).where(results.c.recipient_id == account.id)
    query = query.select_from(results.outerjoin(tenders).join(stages, in_stage))
    if page.tender_id:
        query = query.where(results.c.tender_id == page.tender_id)
    if page.cell_id:
        query = query.where(stages.c.cell_id == page.cell_id)
    if page.bidder_id:
        query = query.where(results.c.tender_id.is_not(None))
    elif stage_id := page.forwarding_id or page.congestion_id:
        if account.role is not Role.VNB:
            raise NotAllowed(Message("congestions-need-vnb"))
        own_stage(tx, account, stage_id, forwarding=page.forwarding_id is not None)
        query = query.where(results.c.stage_id == stage_id)
    if page.congestion_id:
        query = query.where(results.c.congestion_id == page.congestion_id)
    if page.forwarding_id:
        query = query.where(stages.c.id == page.forwarding_id, stages.c.depth > 0)
    return [_shown(row) for row in stamps.read_page(tx, query, results.c.created_at, page)]


def _shown(result: Row) -> ResultOut:
    """The congestion's own VNB has no tender, so the congestion's id stands in its place."""
    tender_id: UUID = result.tender_id or result.congestion_id
    return ResultOut(
        id=result.id,
        created_at=result.created_at,
        tender_id=tender_id,
        same_tender_id=tender_id,
        bidder_id=result.recipient_id if result.tender_id else None,
        congestion_id=result.congestion_id,
        cell_id=result.cell_id,
        forwarding_id=result.stage_id if result.tender_id else None,
        status=result.status,
        entries=result.entries,
    )

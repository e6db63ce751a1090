"""Posting, revising, reading and cancelling a congestion."""

from collections.abc import Sequence
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.services import cells
from app.core import stamps
from app.core.database import Tx, typed
from app.core.errors import Conflict, NotFound
from app.core.wire import Page
from app.market.model import RUNNING, Remarks, Status
from app.market.rows import CongestionRow
from app.market.schemas.common import effect_on_grid
from app.market.schemas.congestions import (
    CongestionIn,
    CongestionState,
    CongestionSummary,
    congestion_json,
)
from app.market.services import deadlines, grids, planning, results, revisions, rounds, schedule, tenders
from app.market.services.planning import Plan as Plan
from app.market.services.planning import Span
from app.market.tables import congestion_data, congestions, needs
from app.messages import Message


def plan(tx: Tx, vnb: Account, body: CongestionIn) -> Plan:
    cell = cells.own_cell(tx, vnb, body.cell_id)
    if body.replaces_id is None:
        return planning.make(tx, cell, body)
    earlier = own_congestion(tx, vnb, body.replaces_id)
    revisions.require_revisable(earlier, cell.id)
    return planning.make(tx, cell, body, revisions.standing_awards(tx, earlier))


def _overlapping(tx: Tx, cell_id: UUID, spans: Sequence[Span], origin_id: UUID | None) -> list[UUID]:
    c = congestions.c
    query = (
        sa.select(c.id, needs.c.start, needs.c.end)
        .join(needs, needs.c.stage_id == c.id)
        .where(c.cell_id == cell_id, c.end > spans[0][0], c.start < spans[-1][1])
        .where(c.status.in_([*RUNNING, Status.DONE]))
        .order_by(c.created_at)
    )
    rows = tx.all(
        query.where(c.id.not_in(revisions.chain(origin_id).correlate(None))) if origin_id else query
    )
    return list({r.id: None for r in rows if any(r.start < end and start < r.end for start, end in spans)})


def _replace(tx: Tx, vnb: Account, body: CongestionIn, made: Plan, new_id: UUID) -> tuple[Plan, UUID]:
    """End the congestion that a revision replaces. Gives the plan that holds now, and the chain's origin."""
    assert body.replaces_id
    earlier = schedule.lock(tx, body.replaces_id)
    revisions.require_revisable(earlier, body.cell_id)
    if revisions.standing_awards(tx, earlier) != made.standing:  # its result has come out meanwhile
        made = plan(tx, vnb, body)
    if earlier.status in RUNNING:
        stamps.hold(tx, [*results.recipients(tx, earlier.id), *(a.bidder_id for a in made.addressed)])
        results.publish(tx, earlier.id, results.Outcome(Status.CANCELLED, replaced=True))
    schedule.update(tx, earlier.id, replaced_by_id=new_id)
    return made, revisions.origin_of(earlier)


def post(tx: Tx, vnb: Account, body: CongestionIn, plan: Plan) -> bytes:
    """Store the congestion together with its tenders."""
    congestion_id, origin_id = uuid4(), None
    if body.replaces_id:
        plan, origin_id = _replace(tx, vnb, body, plan, congestion_id)
    stamp, *tender_stamps = stamps.take(tx, [vnb.id, *(a.bidder_id for a in plan.addressed)])
    spans = [(interval.start, interval.end) for interval in plan.intervals] or [
        plan.posted_span or (stamp, stamp)
    ]
    start, end = (plan.tendered or spans)[0][0], spans[-1][1]
    deadline = (
        deadlines.for_bids(body.cascade, plan.settings, stamp, start, end) if plan.tendered else tx.now()
    )
    row = CongestionRow(
        id=congestion_id,
        vnb_id=vnb.id,
        cell_id=body.cell_id,
        cascade=body.cascade,
        budget_eur=body.budget_eur,
        start=start,
        end=end,
        deadline=deadline,
        remarks=Remarks(plan.warnings, _overlapping(tx, body.cell_id, spans, origin_id), plan.posted_span),
        due_at=tx.now() if body.cascade and not plan.addressed else deadline,
        created_at=stamp,
        replaces_id=body.replaces_id,
        origin_id=origin_id,
    )
    tx.insert(congestions, row._asdict())
    tx.insert(congestion_data, {"congestion_id": congestion_id, "document": plan.document})
    grids.store(tx, congestion_id, plan.intervals)
    stage = {
        "id": congestion_id,
        "vnb_id": vnb.id,
        "cell_id": body.cell_id,
        "created_at": stamp,
        "congestion_id": congestion_id,
        "depth": 0,
        "arbitrage_percent": 0,
        "settings": plan.settings,
    }
    before = revisions.forerunners(tx, origin_id, congestion_id, body.cell_id)
    tenders.issue(tx, stage, plan.drafts, plan.addressed, tender_stamps, plan.leeway, before)
    if not plan.tendered:
        effect = rounds.effect_on(plan.intervals, [])
        results.publish(tx, congestion_id, results.Outcome(Status.DONE, effect=effect))
        return get(tx, vnb, congestion_id)
    return congestion_json(_state(row), plan.document)


def _state(row: CongestionRow) -> CongestionState:
    return CongestionState(
        id=row.id,
        created_at=row.created_at,
        status=row.status,
        deadline=None if row.cascade else row.deadline,
        cost_eur=row.effect.cost_eur if row.effect else None,
        failure=row.failure,
        causes=row.causes,
        warnings=row.remarks.warnings,
        overlaps=row.remarks.overlaps,
        replaced_by_id=row.replaced_by_id,
        **dict(effect_on_grid(row.effect)),
    )


def _summary(row: CongestionRow) -> CongestionSummary:
    return CongestionSummary(
        **dict(_state(row)),
        cell_id=row.cell_id,
        cascade=row.cascade,
        replaces_id=row.replaces_id,
        start=row.start,
        end=row.end,
    )


def own_congestion(tx: Tx, vnb: Account, congestion_id: UUID) -> CongestionRow:
    row = tx.first_as(CongestionRow, sa.select(congestions).where(congestions.c.id == congestion_id))
    if row is None or row.vnb_id != vnb.id:
        raise NotFound("congestion", congestion_id)
    return row


def get(tx: Tx, vnb: Account, congestion_id: UUID) -> bytes:
    state = _state(own_congestion(tx, vnb, congestion_id))
    document = sa.select(congestion_data.c.document).where(congestion_data.c.congestion_id == congestion_id)
    return congestion_json(state, tx.scalar(document))


def list_congestions(tx: Tx, vnb: Account, page: Page) -> list[CongestionSummary]:
    query = sa.select(congestions).where(congestions.c.vnb_id == vnb.id)
    rows = stamps.read_page(tx, query, congestions.c.created_at, page)
    return [_summary(typed(CongestionRow, row)) for row in rows]


def cancel(tx: Tx, vnb: Account, congestion_id: UUID) -> bytes:
    own_congestion(tx, vnb, congestion_id)
    congestion = schedule.lock(tx, congestion_id)
    if congestion.status not in RUNNING:
        raise Conflict(Message("congestion-ended", status=congestion.status))
    results.publish(tx, congestion_id, results.Outcome(Status.CANCELLED))
    return get(tx, vnb, congestion_id)

"""The clearing rounds that a VNB polls, and its verdicts on them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.services import cells
from app.core import stamps
from app.core.clock import iso
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound
from app.market.engine.offers import Offer
from app.market.model import Exclusion, Judge, Status
from app.market.schemas.clearings import ClearingOut, ClearingPage, VerdictIn, VerdictOut
from app.market.schemas.common import effect_fields
from app.market.services import caps, schedule
from app.market.services.tree import with_block
from app.market.tables import clearings, displacements, stages, verdicts
from app.messages import Message

_c = clearings.c
rounds = (
    sa.select(_c.id, _c.stage_id, _c.round, _c.verdict_due_at, _c.created_at, _c.proposal)
    .add_columns(stages.c.cell_id, stages.c.congestion_id, stages.c.depth)
    .join_from(clearings, stages)
)


def offer_fields(offer: Offer) -> dict[str, Any]:
    return {name: getattr(offer, name) for name in (*Offer.__slots__, "kind")}


def ranked(awards: Sequence[Offer]) -> list[dict[str, Any]]:
    ranks: Counter[int] = Counter()
    entries = []
    for award in awards:
        ranks[award.need] += 1
        entries.append(offer_fields(award) | {"rank": ranks[award.need]})
    return entries


def round_fields(row: Row) -> dict[str, Any]:
    return {
        **row._asdict(),
        **effect_fields(row.proposal.effect),
        "forwarding_id": row.stage_id if row.depth else None,
        "proven_optimal": row.proposal.proven_optimal,
        "entries": ranked(row.proposal.awards),
    }


def list_clearings(tx: Tx, vnb: Account, page: ClearingPage) -> list[ClearingOut]:
    query = rounds.where(_c.vnb_id == vnb.id)
    if page.cell_id:
        query = query.where(stages.c.cell_id == cells.own_cell(tx, vnb, page.cell_id).id)
    if page.congestion_id:
        in_tree = stages.c.congestion_id == page.congestion_id
        if not tx.first(sa.select(stages.c.id).where(in_tree, stages.c.vnb_id == vnb.id)):
            raise NotFound("congestion", page.congestion_id)
        query = query.where(in_tree)
    return [
        ClearingOut.model_validate(round_fields(r)) for r in stamps.read_page(tx, query, _c.created_at, page)
    ]


def own_round(tx: Tx, vnb: Account, clearing_id: UUID) -> Row:
    row = tx.first(rounds.where(_c.id == clearing_id, _c.vnb_id == vnb.id))
    if row is None:
        raise NotFound("clearing", clearing_id)
    return row


def record(
    tx: Tx,
    stage_id: UUID,
    clearing_id: UUID,
    judge: Judge,
    *,
    accepted: bool,
    exclusions: Sequence[Exclusion] = (),
) -> VerdictOut:
    row = {"id": uuid4(), "clearing_id": clearing_id, "judge": judge, "created_at": tx.now()}
    row |= {"accepted": accepted, "exclusions": list(exclusions)}
    tx.insert(verdicts, row)
    if not accepted:
        caps.release(tx, [stage_id])
    elif exclusions:
        awards = tx.scalar(sa.select(_c.proposal).where(_c.id == clearing_id)).awards
        caps.release(tx, [stage_id], {id_ for e in exclusions for id_ in with_block(awards, e.node_bid_id)})
    return VerdictOut.model_validate(row)


def judge(tx: Tx, vnb: Account, body: VerdictIn) -> VerdictOut:
    """A round without entries awaits no verdict, but takes one: a tool may confirm all that it sees."""
    round_ = own_round(tx, vnb, body.clearing_id)
    congestion = schedule.lock(tx, round_.congestion_id)
    earlier = tx.scalar(sa.select(verdicts.c.judge).where(verdicts.c.clearing_id == round_.id))
    if earlier is Judge.AUTOMATIC:
        raise Conflict(Message("approved-automatically"))
    if earlier is Judge.VNB:
        raise Conflict(Message("verdict-exists"))
    if tx.first(sa.select(displacements).where(displacements.c.clearing_id == round_.id)):
        raise Conflict(Message("clearing-displaced"))
    if round_.verdict_due_at:
        if earlier or tx.now() >= round_.verdict_due_at:
            raise Conflict(Message("verdict-too-late", deadline=iso(round_.verdict_due_at)))
        if congestion.status is not Status.IN_REVIEW:
            raise Conflict(Message("congestion-ended", status=congestion.status))
    awarded = {award.id for award in round_.proposal.awards}
    if faults := [
        Fault(("exclusions", i, "node_bid_id"), exclusion.node_bid_id, Message("not-in-clearing"))
        for i, exclusion in enumerate(body.exclusions)
        if exclusion.node_bid_id not in awarded
    ]:
        raise BadInput(*faults)
    if round_.verdict_due_at:
        schedule.look_again(tx, congestion.id, tx.now())
    exclusions = [Exclusion(e.node_bid_id, e.follow_up) for e in body.exclusions]
    return record(tx, round_.stage_id, round_.id, Judge.VNB, accepted=body.accepted, exclusions=exclusions)

"""What a connection's holder reports: live values, and proofs of delivery."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services import cells
from app.accounts.tables import connections
from app.core import ledger
from app.core.clock import iso
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault, TooLarge
from app.delivery.engine.series import QUARTER, Spans
from app.delivery.model import Reading, Step
from app.delivery.schemas.messages import LiveValueIn, LiveValueOut, MessagePage, ProofIn, ProofOut
from app.delivery.services import messages, settlement
from app.delivery.services.messages import CLOCK_SKEW as CLOCK_SKEW
from app.delivery.tables import live_values, proofs
from app.market.tables import awards
from app.messages import Message

UNAWARDED_STEPS, UNAWARDED_STEPS_PER_CONNECTION = 100_000, 1500  # of an account, in one day


def report(tx: Tx, account: Account, body: LiveValueIn) -> LiveValueOut:
    row = messages.from_holder(tx, account, body)
    measured_at = body.measured_at or tx.now()
    if measured_at > tx.now() + CLOCK_SKEW:
        raise BadInput(
            Fault(("measured_at",), iso(measured_at), Message("time-in-future", now=iso(tx.now())))
        )
    row |= {"measured_at": measured_at, "reading": Reading(**vars(body.reading))}
    tx.insert(live_values, row)
    return LiveValueOut.model_validate(row)


def list_live_values(tx: Tx, account: Account, page: MessagePage) -> list[LiveValueOut]:
    return [LiveValueOut.model_validate(row) for row in messages.read_page(tx, live_values, account, page)]


def latest_live_values(tx: Tx, vnb: Account, cell_id: UUID) -> list[LiveValueOut]:
    """The last to arrive from each connection, if that was within an hour."""
    cells.own_cell(tx, vnb, cell_id)
    c = live_values.c
    recent = (c.vnb_id == vnb.id) & (c.cell_id == cell_id) & (c.created_at > tx.now() - timedelta(hours=1))
    last = sa.select(sa.func.max(c.created_at)).where(recent).group_by(c.connection_id).correlate(None)
    query = sa.select(live_values).where(c.vnb_id == vnb.id, c.created_at.in_(last))
    return [LiveValueOut.model_validate(row) for row in tx.all(query.order_by(c.connection_id))]


def prune(tx: Tx, days: float) -> int:
    return tx.delete_some(live_values, 500, live_values.c.created_at < tx.now() - timedelta(days=days))


def _repeats(step: Step, old: Step) -> bool:
    return step.reading == old.reading and old.start <= step.start and step.end <= old.end


def _news(steps: Sequence[Step], earlier: Sequence[Row]) -> tuple[list[Step], int]:
    """The steps that differ from what is proven so far, and the version of a proof with these steps."""
    standing: dict[int, Step] = {}  # by the place of a step: the latest earlier one that overlaps it
    versions = {0}
    in_order = sorted(range(len(steps)), key=lambda i: steps[i].start)
    starts, ends = [steps[i].start for i in in_order], [steps[i].end for i in in_order]
    for proof in earlier:
        for old in proof.steps:
            if overlapped := in_order[bisect_right(ends, old.start) : bisect_left(starts, old.end)]:
                standing |= dict.fromkeys(overlapped, old)
                versions.add(proof.version)
    news = [i for i, step in enumerate(steps) if not (i in standing and _repeats(step, standing[i]))]
    corrects = any(i in standing for i in news)
    return [steps[i] for i in news], max(versions) + 1 if corrects else max(*versions, 1)


def _require_verifiable(steps: Sequence[Step], won: Sequence[Row], sent_at: datetime) -> None:
    """Under verified delivery a step is a quarter hour at most, and comes before its award's deadline."""
    verified = [award for award in won if settlement.is_verified(award)]
    checked = Spans((award.start, award.end) for award in verified)
    late = [award for award in verified if sent_at >= award.end + award.checking.proof_period]
    closed = Spans((award.start, award.end) for award in late)
    too_long, too_late = list[Fault](), list[Fault]()
    for i, step in enumerate(steps):
        if step.end - step.start > QUARTER and checked.within(step.start, step.end):
            detail = Message("step-too-long")
            too_long.append(Fault(("steps", i, "end"), iso(step.end), detail))
        if closed.within(step.start, step.end) and len(too_late) < 10:
            award = next(a for a in late if a.start < step.end and step.start < a.end)
            deadline = iso(award.end + award.checking.proof_period)
            detail = Message("proof-too-late", deadline=deadline)
            too_late.append(Fault(("steps", i, "start"), iso(step.start), detail))
    if too_long:
        raise BadInput(*too_long)
    if too_late:
        raise Conflict(*too_late)


def _first_inside(steps: Sequence[Step], times: Sequence[datetime]) -> datetime | None:
    """`times` are sorted."""
    inside = (times[bisect_right(times, step.start) : bisect_left(times, step.end)] for step in steps)
    return next((times_inside[0] for times_inside in inside if times_inside), None)


def _warnings(account: Account, steps: Sequence[Step], won: Sequence[Row]) -> list[str]:
    if account.role is Role.VNB:
        return [Message("proof-of-coupling")]
    if not won:
        return [Message("proof-without-award")]
    if inside := _first_inside(steps, sorted({time for award in won for time in (award.start, award.end)})):
        return [Message("award-inside-step", moment=iso(inside))]
    return []


def _count_unawarded(tx: Tx, account: Account, steps: Sequence[Step], won: Sequence[Row]) -> None:
    """Proofs are kept for good, and a step outside every award proves nothing."""
    awarded = Spans((award.start, award.end) for award in won)
    if not (count := sum(not awarded.within(step.start, step.end) for step in steps)):
        return
    today = ledger.add(tx, account.id, unawarded_steps=count).unawarded_steps
    if today > UNAWARDED_STEPS:
        held = tx.scalar(sa.select(sa.func.count()).where(connections.c.holder_id == account.id))
        if today > (most := UNAWARDED_STEPS + UNAWARDED_STEPS_PER_CONNECTION * held):
            raise TooLarge(Message("too-many-unawarded-steps", most=most))


def prove(tx: Tx, account: Account, body: ProofIn) -> ProofOut:
    """Where its steps overlap earlier ones, they replace them."""
    row = messages.from_holder(tx, account, body, former=True)
    steps = [Step(step.start, step.end, Reading(**vars(step.reading))) for step in body.steps]
    if faults := [
        *messages.future_faults(body.steps, tx.now()),
        *messages.overlap_faults(body.steps),
    ]:
        raise BadInput(*faults)
    start, end = min(step.start for step in steps), max(step.end for step in steps)

    def meanwhile(table: sa.Table) -> Sequence[Row]:
        c = table.c
        own = sa.select(table).where(messages.at(table, body), c.holder_id == account.id)
        return tx.all(own.where(c.end > start, c.start < end).order_by(c.created_at))

    won = meanwhile(awards)
    _require_verifiable(steps, won, row["created_at"])
    news, version = _news(steps, meanwhile(proofs))
    row |= {"start": start, "end": end, "version": version, "steps": steps}
    tx.insert(proofs, row | {"news": None if len(news) == len(steps) else [(s.start, s.end) for s in news]})
    _count_unawarded(tx, account, steps, won)
    return ProofOut.model_validate(row | {"warnings": _warnings(account, steps, won)})


def list_proofs(tx: Tx, account: Account, page: MessagePage) -> list[ProofOut]:
    return [ProofOut.model_validate(row) for row in messages.read_page(tx, proofs, account, page)]

"""What a connection's holder reports: live values, and proofs of delivery."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services import cells
from app.core.clock import iso
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.delivery.model import Reading, Step
from app.delivery.schemas.messages import LiveValueIn, LiveValueOut, MessagePage, ProofIn, ProofOut
from app.delivery.services import messages
from app.delivery.tables import live_values, proofs
from app.market.tables import awards

CLOCK_SKEW = timedelta(minutes=1)  # by which a sender's clock may be ahead


def report(tx: Tx, account: Account, body: LiveValueIn) -> LiveValueOut:
    row = messages.from_holder(tx, account, body)
    measured_at = body.measured_at or tx.now()
    if measured_at > tx.now() + CLOCK_SKEW:
        raise BadInput(Fault(("measured_at",), iso(measured_at), f"is in the future; it is {iso(tx.now())}"))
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


def _step_faults(steps: Sequence[Step], now: datetime) -> Iterator[Fault]:
    for i, step in enumerate(steps):
        if step.end > now + CLOCK_SKEW:
            detail = f"is in the future (it is {iso(now)}): prove a step when it is over"
            yield Fault(("steps", i, "end"), iso(step.end), detail)
    for (i, first), (j, second) in pairwise(sorted(enumerate(steps), key=lambda entry: entry[1].start)):
        if second.start < first.end:
            yield Fault(("steps", j, "start"), iso(second.start), f"overlaps zeitschritte[{i}]")


def _overlap(some: Sequence[Step], others: Sequence[Step]) -> bool:
    """Neither list overlaps itself."""
    return any(b.start < a.end for a, b in pairwise(sorted((*some, *others), key=lambda step: step.start)))


def _first_inside(steps: Sequence[Step], times: Sequence[datetime]) -> datetime | None:
    """`times` are sorted."""
    inside = (times[bisect_right(times, step.start) : bisect_left(times, step.end)] for step in steps)
    return next((own[0] for own in inside if own), None)


def prove(tx: Tx, account: Account, body: ProofIn) -> ProofOut:
    """Where its steps overlap earlier ones, they replace them."""
    row = messages.from_holder(tx, account, body, former=True)
    steps = [Step(step.start, step.end, Reading(**vars(step.reading))) for step in body.steps]
    if faults := list(_step_faults(steps, tx.now())):
        raise BadInput(*faults)
    start, end = min(step.start for step in steps), max(step.end for step in steps)

    def meanwhile(table: sa.Table) -> sa.ColumnElement[bool]:
        c = table.c
        return messages.at(table, body) & (c.holder_id == account.id) & (c.end > start) & (c.start < end)

    earlier = tx.all(sa.select(proofs.c.version, proofs.c.steps).where(meanwhile(proofs)))
    version = 1 + max((proof.version for proof in earlier if _overlap(steps, proof.steps)), default=0)
    row |= {"start": start, "end": end, "version": version, "steps": steps}
    tx.insert(proofs, row)
    warnings = []
    if account.role is Role.VNB:
        warnings.append("A coupling is settled by the proofs of the plants behind it; this one only informs.")
    elif not (won := tx.all(sa.select(awards.c.start, awards.c.end).where(meanwhile(awards)))):
        warnings.append("Nothing is awarded at this connection in these steps. Are their times in UTC?")
    elif inside := _first_inside(steps, sorted({time for award in won for time in award})):
        warnings.append(
            f"An award begins or ends inside a step, at {iso(inside)}. The step's mean counts on both sides"
            " of that moment; cut the step there to be credited exactly."
        )
    return ProofOut.model_validate(row | {"warnings": warnings})


def list_proofs(tx: Tx, account: Account, page: MessagePage) -> list[ProofOut]:
    return [ProofOut.model_validate(row) for row in messages.read_page(tx, proofs, account, page)]

"""The schedules that holders file in advance."""

import sqlalchemy as sa

from app.accounts.model import Account
from app.core.clock import iso
from app.core.database import Tx
from app.core.errors import BadInput
from app.delivery.engine.series import Spans
from app.delivery.schemas.messages import MessagePage
from app.delivery.schemas.series import FiledScheduleIn, FiledScheduleOut
from app.delivery.services import messages
from app.market.model import RUNNING, PowerStep, Status
from app.market.tables import congestions, needs, schedules, stages, tender_needs, tenders
from app.messages import Message


def _warnings(tx: Tx, account: Account, body: FiledScheduleIn, steps: list[PowerStep]) -> list[str]:
    own_needs = tenders.join(tender_needs).join(needs).join(stages, stages.c.id == needs.c.stage_id)
    tendered = tx.all(
        sa.select(needs.c.start, needs.c.end)
        .select_from(own_needs.join(congestions))
        .where(tenders.c.bidder_id == account.id, stages.c.cell_id == body.cell_id)
        .where(congestions.c.status.in_([*RUNNING, Status.DONE]), congestions.c.end > steps[0].start)
        .order_by(needs.c.start)
    )
    filed = Spans((step.start, step.end) for step in steps)
    if first := next((need for need in tendered if filed.within(need.start, need.end)), None):
        return [Message("schedule-after-tender", start=iso(first.start))]
    return []


def file(tx: Tx, account: Account, body: FiledScheduleIn) -> FiledScheduleOut:
    """Where its steps overlap earlier ones, they replace them for the tenders that are still to come."""
    row = messages.from_holder(tx, account, body)
    if faults := list(messages.overlap_faults(body.steps)):
        raise BadInput(*faults)
    steps = sorted((PowerStep(**vars(step)) for step in body.steps), key=lambda step: step.start)
    row |= {"start": steps[0].start, "end": steps[-1].end, "steps": steps}
    tx.insert(schedules, row)
    return FiledScheduleOut.model_validate(row | {"warnings": _warnings(tx, account, body, steps)})


def list_schedules(tx: Tx, account: Account, page: MessagePage) -> list[FiledScheduleOut]:
    return [FiledScheduleOut.model_validate(row) for row in messages.read_page(tx, schedules, account, page)]


def latest(tx: Tx, holder: Account, count: int) -> list[FiledScheduleOut]:
    """The holder's last ones, the newest first."""
    query = sa.select(schedules).where(schedules.c.holder_id == holder.id)
    rows = tx.all(query.order_by(schedules.c.created_at.desc()).limit(count))
    return [FiledScheduleOut.model_validate(row) for row in rows]

"""The VNB's meter values, as steps."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from app.accounts.model import Account
from app.core.clock import iso
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.delivery.engine.series import QUARTER, Spans
from app.delivery.engine.verifying import METER_PERIOD
from app.delivery.schemas.messages import MessagePage
from app.delivery.schemas.series import MeterValuesIn, MeterValuesOut
from app.delivery.services import messages
from app.delivery.services.records import Site
from app.delivery.tables import meter_values
from app.market.model import PowerStep
from app.market.tables import awards
from app.messages import Message


def unused_warnings(tx: Tx, site: Site, steps: Sequence[PowerStep], now: datetime) -> list[str]:
    """Of the awards in these steps' time that they will not change."""
    a, covered = awards.c, Spans((step.start, step.end) for step in steps)
    query = sa.select(a.start, a.end, a.checking.is_(None).label("on_trust")).where(
        a.cell_id == site[0], a.connection_id == site[1], a.end > steps[0].start, a.start < steps[-1].end
    )
    first_of_kind = {}
    for award in tx.all(query.order_by(a.start.desc())):
        if not covered.within(award.start, award.end):
            continue
        if award.on_trust:
            first_of_kind["on trust"] = Message(
                "award-not-verified", connection=site[1], start=iso(award.start)
            )
        elif now >= award.end + METER_PERIOD:
            first_of_kind["too old"] = Message("award-too-old", connection=site[1], start=iso(award.start))
    return list(first_of_kind.values())


def send(tx: Tx, vnb: Account, body: MeterValuesIn) -> MeterValuesOut:
    """Where its steps overlap earlier ones, they replace them."""
    connection = messages.connection_of(tx, body)
    if connection is None or connection.vnb_id != vnb.id:
        raise messages.not_found(body)
    faults = [
        *messages.future_faults(body.steps, tx.now()),
        *messages.overlap_faults(body.steps),
    ]
    for i, step in enumerate(body.steps):
        if step.end - step.start > QUARTER:
            detail = Message("step-too-long")
            faults.append(Fault(("steps", i, "end"), iso(step.end), detail))
    if faults:
        raise BadInput(*faults)
    steps = sorted((PowerStep(**vars(step)) for step in body.steps), key=lambda step: step.start)
    row = messages.stamped(tx, body, vnb.id, connection.holder_id or vnb.id)
    row |= {"start": steps[0].start, "end": steps[-1].end, "steps": steps, "sent_at": row["created_at"]}
    tx.insert(meter_values, row)
    warnings = unused_warnings(tx, (body.cell_id, body.connection_id), steps, row["created_at"])
    return MeterValuesOut.model_validate(row | {"warnings": warnings})


def list_meter_values(tx: Tx, account: Account, page: MessagePage) -> list[MeterValuesOut]:
    return [MeterValuesOut.model_validate(row) for row in messages.read_page(tx, meter_values, account, page)]

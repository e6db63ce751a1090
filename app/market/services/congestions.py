"""Posting, reading and cancelling a congestion."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

import numpy as np
import sqlalchemy as sa

from app.accounts.model import Account, VnbSettings
from app.accounts.services import accounts, cells
from app.core import stamps
from app.core.clock import iso
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound
from app.core.wire import Page, clock_duration
from app.market.engine.grid import NoSolution
from app.market.engine.needs import fix_percent, node_needs
from app.market.model import RUNNING, Remarks, Status
from app.market.schemas.common import effect_fields
from app.market.schemas.congestions import (
    CongestionIn,
    CongestionState,
    CongestionSummary,
    CurrentViolation,
    VoltageViolation,
    congestion_json,
)
from app.market.services import deadlines, grids, results, schedule, tenders
from app.market.services.grids import Interval
from app.market.services.intervals import Cutter
from app.market.tables import congestion_data, congestions, needs


@dataclass(frozen=True)
class Plan:
    """All that is worked out before the transaction."""

    settings: VnbSettings
    intervals: list[Interval]
    drafts: list[tenders.Draft]
    addressed: list[tenders.Addressee]
    warnings: list[str]
    document: bytes


def _draft(interval: Interval, settings: VnbSettings) -> tenders.Draft:
    try:
        amounts = node_needs(interval.grid, settings.margin_percent)
    except NoSolution:
        raise BadInput(
            f"The operating point at {iso(interval.start)} does not fit the sensitivities: the power flow "
            "has no solution. Are they in ohm, the voltages in V and the powers in W and var?"
        ) from None
    row = {"start": interval.start, "end": interval.end, "fix_percent": fix_percent(interval.grid)}
    return tenders.Draft(row | {"flex_allowed": True}, amounts)


def _timing_faults(body: CongestionIn, settings: VnbSettings, now: datetime) -> list[Fault]:
    posted: dict[str, Sequence[VoltageViolation | CurrentViolation]]
    posted = {"voltages": body.voltages, "currents": body.currents}
    violations = [
        ((name, i), entry)
        for name, entries in posted.items()
        for i, entry in enumerate(entries)
        if entry.violated
    ]
    if not violations:
        return []
    if body.cascade:
        path, last = max(violations, key=lambda violation: violation[1].end)
        return [Fault((*path, "end"), iso(last.end), "is already past")] if last.end <= now else []
    path, first = min(violations, key=lambda violation: violation[1].start)
    if first.start - settings.lead_time > now:
        return []
    detail = (
        f"the tender would end at {iso(first.start - settings.lead_time)}, which is past "
        f"(ausschreibungsendeVorlaufzeit is {clock_duration(settings.lead_time)}). "
        "For a congestion this close, set vdeArN4140 to true"
    )
    return [Fault((*path, "start"), iso(first.start), detail)]


def plan(tx: Tx, vnb: Account, body: CongestionIn) -> Plan:
    cell = cells.own_cell(tx, vnb, body.cell_id)
    settings = accounts.settings_of(tx, vnb.id)
    connections = cells.live_connections(tx, cell.id)
    held = dict.fromkeys(c.node_id for c in connections if c.holder_id)
    cutter = Cutter(body, held, dict.fromkeys(c.node_id for c in connections if c.node_id not in held))
    now = tx.now()
    faults = _timing_faults(body, settings, now)
    try:
        intervals = [interval for interval in cutter.intervals() if interval.end > now]
        drafts = [_draft(interval, settings) for interval in intervals]
    except BadInput as refusal:
        faults += refusal.faults
    if faults:
        raise BadInput(*faults)
    addressed = tenders.address(connections, drafts)
    warnings = list(cutter.warnings)
    if any((np.abs(np.abs(i.grid.voltage) / (1000 * cell.voltage_kv) - 1) > 0.5).any() for i in intervals):
        warnings.append(f"Some voltages are far from the cell's {cell.voltage_kv:g} kV. Are they in V?")
    if not addressed:
        warnings.append("No bidder has a connection with an effect on this congestion.")
    return Plan(settings, intervals, drafts, addressed, warnings, body.to_json())


def _overlapping(tx: Tx, cell_id: UUID, spans: Sequence[tuple[datetime, datetime]]) -> list[UUID]:
    c = congestions.c
    rows = tx.all(
        sa.select(c.id, needs.c.start, needs.c.end)
        .join(needs, needs.c.stage_id == c.id)
        .where(c.cell_id == cell_id, c.end > spans[0][0], c.start < spans[-1][1])
        .where(c.status.in_([*RUNNING, Status.DONE]))
        .order_by(c.created_at)
    )
    return list({r.id: None for r in rows if any(r.start < end and start < r.end for start, end in spans)})


def post(tx: Tx, vnb: Account, body: CongestionIn, plan: Plan) -> bytes:
    """Store the congestion together with its tenders."""
    stamp, *tender_stamps = stamps.take(tx, [vnb.id, *(a.bidder_id for a in plan.addressed)])
    spans = [(draft.row["start"], draft.row["end"]) for draft in plan.drafts]
    deadline = deadlines.for_bids(body.cascade, plan.settings, stamp, spans[0][0], spans[-1][1])
    congestion_id = uuid4()
    shared = {"id": congestion_id, "vnb_id": vnb.id, "cell_id": body.cell_id, "created_at": stamp}
    row = shared | {
        "cascade": body.cascade,
        "budget_eur": body.budget_eur,
        "start": spans[0][0],
        "end": spans[-1][1],
        "deadline": deadline,
        "remarks": Remarks(plan.warnings, _overlapping(tx, body.cell_id, spans)),
        "status": Status.OPEN,
        "effect": None,
        "node_bid_count": 0,
        "due_at": tx.now() if body.cascade and not plan.addressed else deadline,
        "attempts": 0,
    }
    tx.insert(congestions, row)
    tx.insert(congestion_data, {"congestion_id": congestion_id, "document": plan.document})
    grids.store(tx, congestion_id, plan.intervals)
    stage = shared | {
        "congestion_id": congestion_id,
        "depth": 0,
        "arbitrage_percent": 0,
        "settings": plan.settings,
    }
    tenders.issue(tx, stage, plan.drafts, plan.addressed, tender_stamps)
    return congestion_json(CongestionState.model_validate(_shown(row)), plan.document)


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    deadline = None if row["cascade"] else row["deadline"]
    return row | vars(row["remarks"]) | effect_fields(row["effect"]) | {"deadline": deadline}


def own_congestion(tx: Tx, vnb: Account, congestion_id: UUID) -> Row:
    row = tx.first(sa.select(congestions).where(congestions.c.id == congestion_id))
    if row is None or row.vnb_id != vnb.id:
        raise NotFound("congestion", congestion_id)
    return row


def get(tx: Tx, vnb: Account, congestion_id: UUID) -> bytes:
    state = CongestionState.model_validate(_shown(own_congestion(tx, vnb, congestion_id)._asdict()))
    document = sa.select(congestion_data.c.document).where(congestion_data.c.congestion_id == congestion_id)
    return congestion_json(state, tx.scalar(document))


def list_congestions(tx: Tx, vnb: Account, page: Page) -> list[CongestionSummary]:
    query = sa.select(congestions).where(congestions.c.vnb_id == vnb.id)
    rows = stamps.read_page(tx, query, congestions.c.created_at, page)
    return [CongestionSummary.model_validate(_shown(row._asdict())) for row in rows]


def cancel(tx: Tx, vnb: Account, congestion_id: UUID) -> bytes:
    own_congestion(tx, vnb, congestion_id)
    congestion = schedule.lock(tx, congestion_id)
    if congestion.status not in RUNNING:
        raise Conflict(f"The congestion is already {congestion.status}, and its result is out.")
    results.publish(tx, congestion_id, results.Outcome(Status.CANCELLED))
    return get(tx, vnb, congestion_id)

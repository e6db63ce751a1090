"""All that is worked out for a posted congestion before its transaction: intervals, needs and leeway."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from app.accounts.model import VnbSettings
from app.accounts.services import accounts, cells
from app.core.clock import iso
from app.core.database import Row, Tx
from app.core.errors import BadInput, Fault, Path
from app.core.wire import clock_duration
from app.market.engine.grid import Grid, NoSolution
from app.market.engine.leeway import NodeLeeway, checking_work, leeway
from app.market.engine.needs import NodeNeed, fix_percent, node_needs
from app.market.model import Leeway
from app.market.schemas.congestions import CongestionIn, CurrentViolation, VoltageViolation
from app.market.services import revisions, tenders
from app.market.services.grids import Interval
from app.market.services.intervals import Cutter
from app.messages import Message

_MOST_LEEWAY_WORK = 100_000_000  # a few seconds; beyond it, leeway is estimated without the power flow
Span = tuple[datetime, datetime]


@dataclass(frozen=True)
class Plan:
    settings: VnbSettings
    intervals: list[Interval]
    drafts: list[tenders.Draft]
    addressed: list[tenders.Addressee]
    warnings: list[str]
    document: bytes
    leeway: list[Leeway] = field(default_factory=list)
    # Of a revision. An interval that its standing awards cover has a need without amounts.
    standing: list[Row] = field(default_factory=list)
    covered: list[Span] = field(default_factory=list)
    posted_span: Span | None = None

    @property
    def tendered(self) -> list[Span]:
        return [(i.start, i.end) for i in self.intervals if (i.start, i.end) not in self.covered]


def _entries(body: CongestionIn) -> list[tuple[Path, VoltageViolation | CurrentViolation]]:
    posted: dict[str, Sequence[VoltageViolation | CurrentViolation]]
    posted = {"voltages": body.voltages, "currents": body.currents}
    return [((name, i), entry) for name, entries in posted.items() for i, entry in enumerate(entries)]


def _too_close(path: Path, start: datetime, settings: VnbSettings, now: datetime) -> list[Fault]:
    if start - settings.lead_time > now:
        return []
    detail = Message(
        "too-late-for-a-tender",
        tender_end=iso(start - settings.lead_time),
        lead_time=clock_duration(settings.lead_time),
    )
    return [Fault((*path, "start"), iso(start), detail)]


def _timing_faults(body: CongestionIn, settings: VnbSettings, now: datetime) -> list[Fault]:
    violations = [(path, entry) for path, entry in _entries(body) if entry.violated]
    if not violations:
        return []
    if body.cascade:
        path, last = max(violations, key=lambda violation: violation[1].end)
        return (
            [Fault((*path, "end"), iso(last.end), Message("congestion-is-past"))] if last.end <= now else []
        )
    path, first = min(violations, key=lambda violation: violation[1].start)
    return _too_close(path, first.start, settings, now)


def _require_time_for_rest(body: CongestionIn, plan: Plan, now: datetime) -> None:
    """Only what a revision has left to buy needs the lead time."""
    if plan.tendered and not body.cascade:
        start = plan.tendered[0][0]
        path = next(path for path, entry in _entries(body) if entry.start <= start < entry.end)
        if faults := _too_close(path, start, plan.settings, now):
            raise BadInput(*faults)


def _no_solution(interval: Interval) -> BadInput:
    return BadInput(Message("power-flow-unsolvable", start=iso(interval.start)))


def _is_violated(grid: Grid) -> bool:
    return bool((grid.excess > 0).any())


def _draft(interval: Interval, grid: Grid, settings: VnbSettings) -> tenders.Draft:
    row = {"start": interval.start, "end": interval.end, "flex_allowed": True}
    if not _is_violated(grid):
        return tenders.Draft(row | {"fix_percent": 0}, {n: NodeNeed(n, 0, 0) for n in grid.node_ids})
    return tenders.Draft(row | {"fix_percent": fix_percent(grid)}, node_needs(grid, settings.margin_percent))


def _leeway(interval: Interval, grid: Grid, node_ids: Sequence[str], check: bool) -> list[NodeLeeway]:
    """`grid` has the standing flex awards called. What is harmless must be so without that call too."""
    called = leeway(grid, node_ids, check=check)
    if interval.standing is None or (interval.standing[0] == interval.standing[1]).all():
        return called
    uncalled = leeway(interval.grid.after(interval.standing[1]), node_ids, check=check)
    return [
        NodeLeeway(one.node_id, max(one.down_w, other.down_w), min(one.up_w, other.up_w))
        for one, other in zip(called, uncalled, strict=True)
    ]


def _sorted_out(
    plan: Plan, posted: Sequence[Interval], node_ids: Sequence[str], calm_starts: set[datetime]
) -> None:
    """Put each interval into the plan, as a need or as leeway. Standing awards can cause a need."""
    margin_percent, work = plan.settings.margin_percent, 0
    for interval in posted:
        try:
            interval = revisions.with_standing(interval, plan.standing, margin_percent)
            grid = interval.to_relieve(margin_percent)
            if _is_violated(grid) or interval.start not in calm_starts:
                plan.intervals.append(interval)
                plan.drafts.append(_draft(interval, grid, plan.settings))
                interval.grid.violation_slopes  # noqa: B018 (they are stored, and can fail)
                if not _is_violated(grid):
                    plan.covered.append((interval.start, interval.end))
            elif node_ids and len(node_ids) * len(plan.leeway) < tenders.MAX_NODE_NEEDS:
                work += checking_work(grid, len(node_ids))
                nodes = _leeway(interval, grid, node_ids, check=work <= _MOST_LEEWAY_WORK)
                plan.leeway.append(Leeway(interval.start, interval.end, nodes))
        except NoSolution:
            raise _no_solution(interval) from None


def make(tx: Tx, cell: Row, body: CongestionIn, standing: Sequence[Row] = ()) -> Plan:
    settings = accounts.settings_of(tx, cell.vnb_id)
    if body.ceiling_eur_per_mwh is not None:
        settings = replace(settings, ceiling_eur_per_mwh=body.ceiling_eur_per_mwh)
    connections = cells.live_connections(tx, cell.id)
    held = dict.fromkeys(c.node_id for c in connections if c.holder_id)
    unheld = dict.fromkeys(c.node_id for c in connections if c.node_id not in held)
    cutter = Cutter(body, held, unheld, {time for award in standing for time in (award.start, award.end)})
    now = tx.now()
    plan = Plan(settings, [], [], [], [], b"", standing=list(standing))
    faults = [] if body.replaces_id else _timing_faults(body, settings, now)
    try:
        violated, calm = cutter.intervals(), cutter.calm_intervals()
        coming = sorted((i for i in (*violated, *calm) if i.end > now), key=lambda interval: interval.start)
        _sorted_out(plan, coming, list(held), {interval.start for interval in calm})
    except BadInput as refusal:
        faults += refusal.faults
    if faults:
        raise BadInput(*faults)
    if body.replaces_id:
        _require_time_for_rest(body, plan, now)
        plan = replace(plan, posted_span=cutter.posted_span)
    addressed = tenders.address(connections, plan.drafts)
    warnings = list(cutter.warnings)
    nominal_v = 1000 * cell.voltage_kv
    if any((np.abs(np.abs(i.grid.voltage) / nominal_v - 1) > 0.5).any() for i in plan.intervals):
        warnings.append(Message("voltages-far-from-nominal", voltage_kv=cell.voltage_kv))
    if plan.tendered and not addressed:
        warnings.append(Message("nobody-has-an-effect"))
    return replace(plan, addressed=addressed, warnings=warnings, document=body.to_json())

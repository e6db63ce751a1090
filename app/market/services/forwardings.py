"""A neighbour passes its tender on into its own cell."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services import accounts, cells
from app.accounts.tables import cells as cell_table
from app.accounts.tables import connections
from app.core import stamps
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotFound, Path
from app.core.wire import Page
from app.market.engine.leeway import NodeLeeway
from app.market.engine.needs import NodeNeed
from app.market.model import Leeway
from app.market.rows import TenderRow
from app.market.schemas.tenders import CouplingNeedIn, ForwardingIn, ForwardingOut
from app.market.services import revisions, schedule
from app.market.services import tenders as tender_service
from app.market.services.bids import connection_at
from app.market.tables import needs, stages, tender_needs, tenders
from app.messages import Message

MAX_DEPTH = 10


def _amount_faults(path: Path, entry: CouplingNeedIn, need: NodeNeed) -> Iterator[Fault]:
    if not entry.p_w and not entry.q_var:
        yield Fault((*path, "p_w"), 0, Message("nothing-forwarded"))
    for field in ("p_w", "q_var"):
        amount, most = getattr(entry, field), getattr(need, field)
        if not min(0, most) <= amount <= max(0, most):
            detail = Message("forwarded-amount-raised", most=most)
            yield Fault((*path, field), amount, detail)


def _need_rows(tx: Tx, vnb: Account, tender: TenderRow, body: ForwardingIn) -> list[dict[str, Any]]:
    offered = {
        need.id: need for need in tender_service.needs_where(tx, tender_needs.c.tender_id == tender.id)
    }
    own = cells.live_connections(tx, tender.cell_id, vnb.id)
    rows: dict[tuple[UUID, str], dict[str, Any]] = {}
    faults = []
    for i, entry in enumerate(body.needs):
        path = ("needs", i)
        if not (need := offered.get(entry.tender_need_id)):
            faults.append(
                Fault((*path, "tender_need_id"), entry.tender_need_id, Message("need-not-in-tender"))
            )
            continue
        published = next((node for node in need.nodes if node.node_id == entry.node_id), None)
        at_node = [c for c in own if published and c.node_id == entry.node_id]
        if entry.coupling_id is None:
            at_node = [c for c in at_node if c.coupled_cell_id == body.cell_id] or at_node
        coupling = connection_at(at_node, path, "coupling_id", entry.node_id, entry.coupling_id)
        faults += _amount_faults(path, entry, published) if published else ()
        if isinstance(coupling, Fault):
            faults.append(coupling)
        elif (need.id, coupling.id) in rows:
            faults.append(Fault((*path, "node_id"), entry.node_id, Message("need-listed-twice")))
        else:
            rows[need.id, coupling.id] = vars(entry) | {
                "coupling_id": coupling.id,
                "start": need.start,
                "end": need.end,
                "fix_percent": need.fix_percent if entry.fix_percent is None else entry.fix_percent,
                "flex_allowed": need.flex_allowed and coupling.controllable,
            }
    if faults:
        raise BadInput(*faults)
    return list(rows.values())


def _check_tree(tx: Tx, tender: TenderRow, cell: Row, rows: Sequence[dict[str, Any]]) -> int:
    """The new stage's depth. A cell may return only for further intervals of the same tender."""
    tree = tx.all(
        sa.select(stages.c.id, stages.c.cell_id, stages.c.parent_tender_id, stages.c.depth)
        .add_columns(needs.c.start, needs.c.tender_need_id, needs.c.coupling_id)
        .join(needs)
        .where(stages.c.congestion_id == tender.congestion_id)
    )
    forwarded = {(need.tender_need_id, need.coupling_id) for need in tree}
    for i, row in enumerate(rows):
        if (row["tender_need_id"], row["coupling_id"]) in forwarded:
            detail = Message("already-forwarded", coupling=row["coupling_id"])
            raise Conflict(Fault(("needs", i, "tender_need_id"), row["tender_need_id"], detail))
    starts = {row["start"] for row in rows}
    if any(n.cell_id == cell.id and (n.parent_tender_id != tender.id or n.start in starts) for n in tree):
        raise Conflict(Fault(("cell_id",), cell.id, Message("cell-already-tendering")))
    above_kv = tx.scalar(sa.select(cell_table.c.voltage_kv).where(cell_table.c.id == tender.cell_id))
    if cell.voltage_kv > above_kv:
        detail = Message("forwarding-upwards", voltage_kv=cell.voltage_kv)
        raise BadInput(Fault(("cell_id",), cell.id, detail))
    depth: int = 1 + next(need.depth for need in tree if need.id == tender.stage_id)
    if depth > MAX_DEPTH:
        raise BadInput(Message("forwarded-too-often", most=MAX_DEPTH))
    return depth


def _bind(tx: Tx, tender: TenderRow, cell_id: UUID, coupling_ids: set[str]) -> None:
    c = connections.c
    these = (c.cell_id == tender.cell_id) & c.id.in_(coupling_ids)
    for coupling in tx.all(locked(sa.select(c.id, c.coupled_cell_id).where(these).order_by(c.id))):
        if coupling.coupled_cell_id not in (None, cell_id):
            detail = Message("coupling-bound", coupling=coupling.id)
            raise Conflict(Fault(("cell_id",), cell_id, detail))
    tx.change(connections.update().where(these).values(coupled_cell_id=cell_id))


def _dead_ends(tx: Tx, congestion_id: UUID, cell: Row, held: Sequence[Row]) -> set[str]:
    """The cell's couplings from which the tender can go nowhere: they lead back into the tree, or up."""
    couplings = [connection for connection in held if connection.role is Role.VNB]
    c, in_tree = cell_table.c, sa.select(stages.c.cell_id).where(stages.c.congestion_id == congestion_id)
    open_cells = sa.select(c.id, c.vnb_id).where(
        c.id != cell.id, c.id.not_in(in_tree), c.voltage_kv <= cell.voltage_kv
    )
    ways = tx.all(open_cells.where(c.vnb_id.in_({coupling.holder_id for coupling in couplings})))
    return {
        coupling.id
        for coupling in couplings
        if not any(
            way.vnb_id == coupling.holder_id and coupling.coupled_cell_id in (None, way.id) for way in ways
        )
    }


def _leeway_below(tender: TenderRow, coupling_nodes: set[str], node_ids: set[str]) -> list[Leeway]:
    """Every node behind the couplings gets the smallest of their leeways."""
    below = []
    for interval in tender.leeway or ():
        above = [node for node in interval.nodes if node.node_id in coupling_nodes]
        down_w, up_w = max(node.down_w for node in above), min(node.up_w for node in above)
        below.append(Leeway(interval.start, interval.end, [NodeLeeway(n, down_w, up_w) for n in node_ids]))
    return below


def forward(tx: Tx, vnb: Account, body: ForwardingIn) -> ForwardingOut:
    tender = tender_service.own_tender(tx, vnb, tenders.c.id == body.tender_id)
    if tender is None:
        raise NotFound("tender", body.tender_id)
    cell = cells.own_cell(tx, vnb, body.cell_id)
    congestion = schedule.lock_open(tx, tender.congestion_id)
    rows = _need_rows(tx, vnb, tender, body)
    depth = _check_tree(tx, tender, cell, rows)
    _bind(tx, tender, cell.id, {row["coupling_id"] for row in rows})
    held = [connection for connection in cells.live_connections(tx, cell.id) if connection.holder_id]
    drafts = [
        tender_service.Draft(row, {c.node_id: NodeNeed(c.node_id, row["p_w"], row["q_var"]) for c in held})
        for row in rows
    ]
    addressed = tender_service.address(held, drafts, _dead_ends(tx, congestion.id, cell, held))
    stamp, *tender_stamps = stamps.take(tx, [vnb.id, *(addressee.bidder_id for addressee in addressed)])
    stage = {
        "id": uuid4(),
        "congestion_id": congestion.id,
        "vnb_id": vnb.id,
        "cell_id": cell.id,
        "parent_id": tender.stage_id,
        "parent_tender_id": tender.id,
        "depth": depth,
        "arbitrage_percent": body.arbitrage_percent,
        "settings": accounts.settings_of(tx, vnb.id),
        "created_at": stamp,
    }
    leeway = _leeway_below(tender, {row["node_id"] for row in rows}, {c.node_id for c in held})
    before = revisions.forerunners(tx, congestion.origin_id, congestion.id, cell.id)
    tender_service.issue(tx, stage, drafts, addressed, tender_stamps, leeway, before)
    if congestion.cascade:
        for row in rows:
            schedule.set_awaited(tx, row["tender_need_id"], tender_needs.c.awaited - 1)
        schedule.review_cascade(tx, congestion)
    return _with_needs(tx, [stage])[0]


def _with_needs(tx: Tx, forwardings: Sequence[dict[str, Any]]) -> list[ForwardingOut]:
    by_stage = defaultdict(list)
    query = sa.select(needs).where(needs.c.stage_id.in_([stage["id"] for stage in forwardings]))
    for need in tx.all(query.order_by(needs.c.position)) if forwardings else ():
        by_stage[need.stage_id].append(need._asdict())
    return [ForwardingOut.model_validate(stage | {"needs": by_stage[stage["id"]]}) for stage in forwardings]


def list_forwardings(tx: Tx, vnb: Account, page: Page) -> list[ForwardingOut]:
    query = sa.select(stages).where(stages.c.vnb_id == vnb.id, stages.c.depth > 0)
    return _with_needs(tx, [row._asdict() for row in stamps.read_page(tx, query, stages.c.created_at, page)])


def of_tender(tx: Tx, vnb: Account, tender_id: UUID) -> list[ForwardingOut]:
    query = (
        sa.select(stages).filter_by(vnb_id=vnb.id, parent_tender_id=tender_id).order_by(stages.c.created_at)
    )
    return _with_needs(tx, [row._asdict() for row in tx.all(query)])

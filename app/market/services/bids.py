"""Placing, listing and withdrawing bids."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Baseline, Role
from app.accounts.services import cells
from app.accounts.services.bidders import require_own
from app.core import stamps
from app.core.clock import iso
from app.core.database import Row, Tx
from app.core.errors import BadInput, Fault, NotAllowed, NotFound, Path
from app.market.engine.needs import NodeNeed, is_harmful
from app.market.model import NodeBid
from app.market.rows import TenderRow
from app.market.schemas.bids import (
    MAX_EUR_PER_W,
    MAX_EUR_PER_WH,
    MAX_NODE_BIDS,
    MAX_PRICE_EUR,
    BidIn,
    BidOut,
    FixBidIn,
    NodeBidIn,
)
from app.market.schemas.common import TenderFilter
from app.market.services import filed, schedule
from app.market.services import tenders as tender_service
from app.market.tables import bids, needs, stages, tender_needs, tenders, withdrawals
from app.messages import Message

_PRICE_LIMITS = {  # with what the price is per
    "price_eur": (MAX_PRICE_EUR, None),
    "eur_per_w": (MAX_EUR_PER_W, "W"),
    "eur_per_wh": (MAX_EUR_PER_WH, "Wh"),
}

_with_needs = (
    sa.select(bids, tender_needs.c.tender_id, needs.c.position, needs.c.start, needs.c.end)
    .add_columns(stages.c.cell_id, stages.c.congestion_id, withdrawals.c.created_at.label("withdrawn_at"))
    .select_from(
        bids.join(tender_needs)
        .join(needs)
        .join(stages, stages.c.id == bids.c.stage_id)
        .outerjoin(withdrawals)
    )
)
standing = _with_needs.where(withdrawals.c.bid_id.is_(None))


def _price_faults(path: Path, node_bid: NodeBidIn, cascade: bool) -> Iterator[Fault]:
    for name in ("price_eur",) if isinstance(node_bid, FixBidIn) else ("eur_per_w", "eur_per_wh"):
        price: Decimal | None = getattr(node_bid, name)
        most, unit = _PRICE_LIMITS[name]
        if price is None:
            if not cascade:
                yield Fault((*path, name), None, Message("required"))
        elif price < 0:
            yield Fault((*path, name), f"{price:f}", Message("negative"))
        elif price > most:
            detail = Message("price-too-high", most=most)
            if unit:
                detail = Message("price-perhaps-per-mega", most=most, unit=unit, corrected=price.scaleb(-6))
            yield Fault((*path, name), f"{price:f}", detail)


def connection_at(
    at_node: Sequence[Row], path: Path, field: str, node_id: str, named: str | None
) -> Row | Fault:
    """The connection that a bid or a forwarding means, of the account's own at that node."""
    if not at_node:
        return Fault((*path, "node_id"), node_id, Message("node-not-yours"))
    meant = [connection for connection in at_node if named in (None, connection.id)]
    if len(meant) == 1:
        return meant[0]
    return Fault(
        (*path, field),
        named,
        Message("connection-not-named", node=node_id, connections=[connection.id for connection in at_node]),
    )


def _power_faults(path: Path, node_bid: NodeBidIn, need: NodeNeed | None) -> Iterator[Fault]:
    if not node_bid.p_w and not node_bid.q_var:
        yield Fault((*path, "p_w"), 0, Message("node-bid-without-power"))
    elif need and is_harmful(need, node_bid.p_w, node_bid.q_var):
        field = "p_w" if node_bid.p_w * need.p_w < 0 else "q_var"
        detail = Message("harmful-direction", node=need.node_id, power_w=need.p_w, power_var=need.q_var)
        yield Fault((*path, field), getattr(node_bid, field), detail)


def _term_faults(path: Path, node_bid: NodeBidIn, cascade: bool) -> Iterator[Fault]:
    size = abs(node_bid.p_w or node_bid.q_var)
    if node_bid.least_w is not None and not (node_bid.divisible or cascade):
        yield Fault((*path, "least_w"), node_bid.least_w, Message("least-size-needs-divisible"))
    elif size and (node_bid.least_w or 0) > size:
        yield Fault((*path, "least_w"), node_bid.least_w, Message("least-size-above-bid", size=size))
    if node_bid.energy_limit_wh is not None and node_bid.energy_group is None:
        detail = Message("energy-limit-needs-group")
        yield Fault((*path, "energy_limit_wh"), node_bid.energy_limit_wh, detail)


def _without_schedule(tx: Tx, need: Row, own: Sequence[Row], tender: TenderRow) -> set[str]:
    """The connections that must have filed a schedule for the need's interval, and have not."""
    if tender.cascade or not tender.settings.verification:
        return set()
    wanted = {connection.id for connection in own if connection.baseline is Baseline.SCHEDULE}
    return wanted and wanted - filed.covering(tx, tender, wanted, need.start, need.end)


def _node_bids(tx: Tx, body: BidIn, need: Row, tender: TenderRow) -> list[NodeBid]:
    own = cells.live_connections(tx, tender.cell_id, tender.bidder_id)
    unscheduled = _without_schedule(tx, need, own, tender)
    published = {node.node_id: node for node in need.nodes}
    by_node = defaultdict(list)
    for connection in own:
        if connection.node_id in published:
            by_node[connection.node_id].append(connection)
    node_bids, faults = [], []
    if body.cell_id not in (None, tender.cell_id):
        faults.append(Fault(("cell_id",), body.cell_id, Message("wrong-cell", cell=tender.cell_id)))
    if not (body.fix or body.flex or tender.cascade):
        faults.append(Fault(("fix",), None, Message("bid-without-power")))
    for kind, entries in (("fix", body.fix), ("flex", body.flex)):
        for i, entry in enumerate(entries):
            path = (kind, i)
            faults += _power_faults(path, entry, published.get(entry.node_id))
            faults += _price_faults(path, entry, tender.cascade)
            faults += _term_faults(path, entry, tender.cascade)
            found = connection_at(
                by_node[entry.node_id], path, "connection_id", entry.node_id, entry.connection_id
            )
            if isinstance(found, Fault):
                faults.append(found)
            elif kind == "flex" and not (found.controllable and need.flex_allowed):
                lacking = (
                    Message("part-coupling")
                    if found.controllable
                    else Message("part-connection", connection=found.id)
                )
                detail = Message("flex-not-allowed", lacking=lacking)
                faults.append(Fault((*path, "node_id"), entry.node_id, detail))
            elif found.id in unscheduled:
                detail = Message(
                    "schedule-not-filed",
                    connection=found.id,
                    start=iso(need.start),
                    end=iso(need.end),
                    filed_before=iso(tender.filed_before),
                )
                faults.append(Fault((*path, "node_id"), entry.node_id, detail))
            else:
                node_bids.append(
                    NodeBid(uuid4(), fix=kind == "fix", **vars(entry) | {"connection_id": found.id})
                )
    if faults:
        raise BadInput(*faults)
    return node_bids


def _count_in_tender(tx: Tx, tender_id: UUID) -> int:
    rows = tx.all(sa.select(bids.c.node_bids).join(tender_needs).where(tender_needs.c.tender_id == tender_id))
    return sum(len(row.node_bids) for row in rows)


def place(tx: Tx, account: Account, body: BidIn) -> BidOut:
    require_own(account, body.bidder_id)
    if account.role is Role.VNB and (body.fix or body.flex):
        raise NotAllowed(Message("vnb-cannot-bid"))
    need = next(iter(tender_service.needs_where(tx, tender_needs.c.id == body.tender_need_id)), None)
    tender = need and tender_service.own_tender(tx, account, tenders.c.id == need.tender_id)
    if not need or not tender:
        raise NotFound("flexibilitaetsbedarfUuid", body.tender_need_id)
    congestion = schedule.lock_open(tx, tender.congestion_id)
    node_bids = _node_bids(tx, body, need, tender)
    count = congestion.node_bid_count + len(node_bids)
    if count > MAX_NODE_BIDS and _count_in_tender(tx, tender.id) + len(node_bids) > MAX_NODE_BIDS:
        raise BadInput(Message("too-many-node-bids", most=MAX_NODE_BIDS))
    row = {
        "id": uuid4(),
        "stage_id": tender.stage_id,
        "tender_need_id": need.id,
        "bidder_id": account.id,
        "arrival": congestion.node_bid_count,
        "node_bids": node_bids,
        "created_at": stamps.take(tx, [account.id])[0],
    }
    tx.insert(bids, row)
    schedule.update(tx, congestion.id, node_bid_count=count)
    if congestion.cascade:
        schedule.set_awaited(tx, need.id, 0)
        schedule.review_cascade(tx, congestion)
    where = {"cell_id": tender.cell_id, "tender_id": tender.id}
    return BidOut.model_validate(by_kind(row | where))


def by_kind(bid: dict[str, Any]) -> dict[str, Any]:
    node_bids = bid["node_bids"]
    return bid | {"fix": [b for b in node_bids if b.fix], "flex": [b for b in node_bids if not b.fix]}


def list_bids(tx: Tx, account: Account, page: TenderFilter) -> list[BidOut]:
    require_own(account, page.bidder_id)
    query = standing.where(bids.c.bidder_id == account.id)
    if page.tender_id:
        query = query.where(tender_needs.c.tender_id == page.tender_id)
    rows = stamps.read_page(tx, query, bids.c.created_at, page)
    return [BidOut.model_validate(by_kind(row._asdict())) for row in rows]


def withdraw(tx: Tx, account: Account, bid_id: UUID) -> BidOut:
    """Withdrawing a bid twice is fine, so that the request can be retried."""
    own = _with_needs.where(bids.c.id == bid_id, bids.c.bidder_id == account.id)
    bid = tx.first(own)
    if bid is None:
        raise NotFound("bid", bid_id)
    if not bid.withdrawn_at:
        congestion = schedule.lock_open(tx, bid.congestion_id)
        tx.insert_new(withdrawals, {"bid_id": bid_id, "created_at": tx.now()})
        if congestion.cascade and not tx.first(standing.where(bids.c.tender_need_id == bid.tender_need_id)):
            schedule.set_awaited(tx, bid.tender_need_id, 1)
            schedule.review_cascade(tx, congestion)
    return BidOut.model_validate(by_kind(tx.one(own)._asdict()))

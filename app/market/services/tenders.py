"""A tender for each bidder that can help, and the list that bidders poll."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.schemas.accounts import VerificationOut
from app.accounts.services.bidders import require_own
from app.core import stamps
from app.core.database import Row, Tx, typed
from app.core.errors import BadInput
from app.market.engine.needs import NodeNeed
from app.market.model import Leeway, Status
from app.market.rows import TenderRow
from app.market.schemas.tenders import LeewayOut, NeedOut, TenderOut, TenderPage
from app.market.services.revisions import Forerunners
from app.market.tables import congestions, needs, stages, tender_needs, tenders
from app.messages import Message

MAX_NODE_NEEDS = 200_000  # connections × intervals of one cell


@dataclass(frozen=True)
class Draft:
    """A need of a cell: its row, and the amounts by node."""

    row: dict[str, Any]
    amounts: Mapping[str, NodeNeed]


@dataclass(frozen=True)
class Addressee:
    bidder_id: UUID
    needs: list[dict[str, Any]]  # rows of tender_needs, with a draft's position for its id
    node_ids: Collection[str] = ()


def address(
    connections: Sequence[Row], drafts: Sequence[Draft], dead_ends: Collection[str] = ()
) -> list[Addressee]:
    """Each holder sees all its own nodes and no other, in the needs where one of them has an effect.

    A cascade does not wait for the couplings in `dead_ends`.
    """
    held = defaultdict(list)
    for connection in connections:
        if connection.holder_id and not connection.suspended:
            held[connection.holder_id].append(connection)
    if sum(map(len, held.values())) * len(drafts) > MAX_NODE_NEEDS:
        raise BadInput(Message("too-many-node-needs", most=MAX_NODE_NEEDS))
    addressed = []
    for bidder_id, its_connections in held.items():
        rows = []
        for position, draft in enumerate(drafts):
            amounts = [draft.amounts[connection.node_id] for connection in its_connections]
            if helping := [
                c.id for c, need in zip(its_connections, amounts, strict=True) if need.p_w or need.q_var
            ]:
                awaited = (
                    sum(id_ not in dead_ends for id_ in helping) if its_connections[0].role is Role.VNB else 1
                )
                rows.append({"position": position, "nodes": list(dict.fromkeys(amounts)), "awaited": awaited})
        if rows:
            addressed.append(Addressee(bidder_id, rows, dict.fromkeys(c.node_id for c in its_connections)))
    return addressed


def issue(
    tx: Tx,
    stage: dict[str, Any],
    drafts: Sequence[Draft],
    addressed: Sequence[Addressee],
    tender_stamps: Sequence[datetime],
    leeway: Sequence[Leeway] = (),
    before: Forerunners | None = None,
) -> None:
    """Store a stage with its needs and tenders. `before` is given for a revision."""
    before = before or Forerunners({}, None)
    leeway_by_node = [{node.node_id: node for node in interval.nodes} for interval in leeway]
    need_rows = [
        d.row | {"id": uuid4(), "stage_id": stage["id"], "position": i} for i, d in enumerate(drafts)
    ]
    tender_rows, own_rows = [], []
    for addressee, stamp in zip(addressed, tender_stamps, strict=True):
        tender = {
            "id": uuid4(),
            "stage_id": stage["id"],
            "bidder_id": addressee.bidder_id,
            "created_at": stamp,
            "replaces_id": before.tenders.get(addressee.bidder_id),
            "leeway": [
                replace(interval, nodes=[by_node[node_id] for node_id in addressee.node_ids])
                for interval, by_node in zip(leeway, leeway_by_node, strict=True)
            ]
            or None,
        }
        tender_rows.append(tender)
        for need in addressee.needs:
            ids = {"id": uuid4(), "tender_id": tender["id"], "need_id": need_rows[need["position"]]["id"]}
            own_rows.append(ids | {"nodes": need["nodes"], "awaited": need["awaited"]})
    tx.insert(stages, stage | {"first_tendered_at": before.first_tendered_at})
    tx.insert(needs, *need_rows)
    tx.insert(tenders, *tender_rows)
    tx.insert(tender_needs, *own_rows)


# A schedule counts for a tender if it was filed before this. A cell's tenders have their stage's stamp.
filed_before = sa.func.coalesce(stages.c.first_tendered_at, stages.c.created_at)
_tenders = (
    sa.select(tenders, stages.c.cell_id, stages.c.congestion_id, stages.c.parent_tender_id)
    .add_columns(
        congestions.c.cascade, congestions.c.deadline, stages.c.settings, filed_before.label("filed_before")
    )
    .select_from(tenders.join(stages).join(congestions, congestions.c.id == stages.c.congestion_id))
)
_needs = (
    sa.select(tender_needs, needs.c.start, needs.c.end, needs.c.fix_percent, needs.c.flex_allowed)
    .join(needs)
    .order_by(needs.c.position)
)


# A new tender is read by all its bidders at once, so the usual queries are built only once.
_plain_page = (
    _tenders.where(
        tenders.c.bidder_id == sa.bindparam("bidder"), tenders.c.created_at > sa.bindparam("after")
    )
    .order_by(tenders.c.created_at)
    .limit(sa.bindparam("most"))
)
_needs_of_one = _needs.where(tender_needs.c.tender_id == sa.bindparam("tender"))


def own_tender(tx: Tx, account: Account, which: sa.ColumnElement[bool]) -> TenderRow | None:
    return tx.first_as(TenderRow, _tenders.where(which, tenders.c.bidder_id == account.id))


def needs_where(tx: Tx, which: sa.ColumnElement[bool]) -> Sequence[Row]:
    return tx.all(_needs.where(which))


def _is_open(tx: Tx) -> sa.ColumnElement[bool]:
    return (congestions.c.status == Status.OPEN) & (congestions.c.deadline > tx.now())


def takes_bids(tx: Tx, congestion_id: UUID) -> bool:
    return bool(tx.first(sa.select(congestions.c.id).where(congestions.c.id == congestion_id, _is_open(tx))))


def _page_rows(tx: Tx, account: Account, page: TenderPage) -> Sequence[Row]:
    if page.after and not page.tender_id and page.is_open is None:
        values = {"bidder": account.id, "after": page.after, "most": page.limit + 1}
        return tx.connection.execute(_plain_page, values).all()
    query = _tenders.where(tenders.c.bidder_id == account.id)
    if page.tender_id:
        query = query.where(tenders.c.id == page.tender_id)
    if page.is_open is not None:
        query = query.where(_is_open(tx) if page.is_open else ~_is_open(tx))
    return stamps.read_page(tx, query, tenders.c.created_at, page)


def _needs_of(tx: Tx, tender_ids: Sequence[UUID]) -> Sequence[Row]:
    if len(tender_ids) == 1:
        return tx.connection.execute(_needs_of_one, {"tender": tender_ids[0]}).all()
    return needs_where(tx, tender_needs.c.tender_id.in_(tender_ids)) if tender_ids else ()


def list_tenders(tx: Tx, account: Account, page: TenderPage) -> list[TenderOut]:
    require_own(account, page.bidder_id)
    return _with_needs(tx, _page_rows(tx, account, page))


def open_cascades(tx: Tx, account: Account) -> list[TenderOut]:
    c = congestions.c
    query = _tenders.where(_is_open(tx), c.end > tx.now(), c.cascade)
    return _with_needs(
        tx, tx.all(query.where(tenders.c.bidder_id == account.id).order_by(tenders.c.created_at))
    )


def _with_needs(tx: Tx, rows: Sequence[Row]) -> list[TenderOut]:
    by_tender = defaultdict(list)
    for need in _needs_of(tx, [row.id for row in rows]):
        by_tender[need.tender_id].append(NeedOut.model_validate(need))
    return [_shown(typed(TenderRow, row), by_tender[row.id]) for row in rows]


def _shown(tender: TenderRow, needs_: list[NeedOut]) -> TenderOut:
    verification = tender.settings.verification
    if verification and tender.cascade:
        verification = replace(verification, penalty_eur_per_mwh=Decimal(0))
    return TenderOut(
        id=tender.id,
        same_id=tender.id,
        created_at=tender.created_at,
        cell_id=tender.cell_id,
        bidder_id=tender.bidder_id,
        deadline=None if tender.cascade else tender.deadline,
        cascade=tender.cascade,
        congestion_id=tender.congestion_id,
        parent_tender_id=tender.parent_tender_id,
        replaces_id=tender.replaces_id,
        verification=VerificationOut.model_validate(verification) if verification else None,
        filed_before=tender.filed_before if verification else None,
        needs=needs_,
        leeway=[LeewayOut.model_validate(interval) for interval in tender.leeway or ()],
    )

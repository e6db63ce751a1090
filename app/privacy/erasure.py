"""Erases what may go, and says what must stay: the market's record, issued bills and the trail."""

import secrets
from collections.abc import Sequence
from uuid import UUID, uuid4

import orjson
import sqlalchemy as sa

from app.accounts.services import accounts as account_service
from app.accounts.tables import accounts, cells, connections, people, tokens
from app.community import tables
from app.community.model import BillingStatus
from app.community.services import communities, metering_points
from app.community.tables import (
    audits,
    billings,
    blocks,
    document_states,
    documents,
    members,
    participations,
    points,
)
from app.core.clock import iso
from app.core.coded import MessageOut
from app.core.database import Select, Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound
from app.core.idempotency import answers
from app.core.jobs import queue
from app.delivery.services import meter_files
from app.delivery.tables import calls, live_values, meter_values, proofs
from app.market.tables import awards, bids, congestions, schedules, stages
from app.messages import Message
from app.openadr.tables import reports
from app.outgoing.queue import remove_receivers
from app.outgoing.tables import receivers
from app.privacy import exports
from app.privacy.schemas import ErasureOut

# The routes whose kept answers can hold a member's or a point's data.
_COMMUNITY_ROUTES = (
    "/Dateien",
    "/Energiezuteilungen",
    "/Gemeinschaften",
    "/Gleichzeitigkeitsgrade",
    "/Lastgaenge",
    "/Netzentgelte",
    "/P2p",
    "/RegionaleZuordnungen",
    "/Zuteilungspruefungen",
    "/console/calculators",
    "/console/communities",
)
_is_final = billings.c.status == BillingStatus.FINAL


def _answer(erased: Sequence[Message], kept: Sequence[Message], member_id: str | None = None) -> ErasureOut:
    """Without the kinds of which there were none."""

    def shown(messages: Sequence[Message]) -> list[MessageOut]:
        return [MessageOut.model_validate(one) for one in messages if one.parameters.get("count") != 0]

    return ErasureOut(member_id=member_id, erased=shown(erased), kept=shown([*kept, Message("kept-trail")]))


def _count(tx: Tx, table: sa.Table, *where: sa.ColumnElement[bool]) -> int:
    return tx.scalar(sa.select(sa.func.count()).select_from(table).where(*where))


def _cancel_jobs(tx: Tx, owner_id: UUID) -> None:
    """A running job may have read the data already. One that stores the market's meter values has not."""
    queue.cancel_all(tx, owner_id, but=meter_files.UPLOAD.name)


def _erase_copies(tx: Tx, owner_id: UUID) -> Message:
    """Files and results cannot all be searched for a name, so all of them go."""
    of_community = sa.or_(*(answers.c.route.startswith(route) for route in _COMMUNITY_ROUTES))
    count = tx.change(answers.delete().where(answers.c.owner_id == owner_id, of_community))
    count += tx.change(queue.jobs.delete().filter_by(owner_id=owner_id, due_at=None))
    count += tx.change(tables.held_files.delete().filter_by(owner_id=owner_id))
    return Message("erased-copies", count=count)


def _rename_in_tariff(tx: Tx, owner_id: UUID, community_id: UUID, member_id: str, new_id: str) -> None:
    if tariff := communities.tariff_of(communities.own_community(tx, owner_id, community_id)):
        for change in tariff.changes:
            change.members = change.members and [
                new_id if name == member_id else name for name in change.members
            ]
        communities.update(tx, community_id, tariff=tariff.model_dump_json(exclude_none=True))


def member(tx: Tx, owner_id: UUID, community_id: UUID, member_id: str) -> ErasureOut:
    """Its id goes too, which an import makes from the name, unless a final statement has it."""
    _cancel_jobs(tx, owner_id)
    communities.own_community(tx, owner_id, community_id, lock=True)
    if member_id not in communities.members_of(tx, community_id):
        raise NotFound("member", member_id)
    theirs = sa.select(participations.c.point_id).filter_by(community_id=community_id, member_id=member_id)
    point_ids = sorted({row.point_id for row in tx.all(sa.select(points).where(points.c.id.in_(theirs)))})
    tx.change(points.update().where(points.c.id.in_(theirs)).values(reported_name=None))
    billed = list(exports.statements_of(tx, community_id, member_id))
    drafts = {one.id for one in billed if one.status is not BillingStatus.FINAL}
    tx.change(billings.delete().where(billings.c.id.in_(drafts)))
    erased = [
        Message("erased-member"),
        Message("erased-drafts", count=len(drafts)),
        _erase_copies(tx, owner_id),
    ]
    kept = [Message("kept-members-points", points=point_ids)] if point_ids else []
    this = members.c.community_id == community_id, members.c.id == member_id
    its_documents = sa.select(documents.c.id).filter_by(community_id=community_id, member_id=member_id)
    its_mails = sa.select(document_states.c.receiver_id).where(
        document_states.c.document_id.in_(its_documents)
    )
    remove_receivers(tx, receivers.c.id.in_(its_mails))
    if final_count := len(billed) - len(drafts):
        tx.change(members.update().where(*this).values(name=None, address=None, details=None))
        kept += [Message("kept-final-statements", count=final_count), Message("kept-member-id")]
        return _answer(erased, kept, member_id)
    new_id = f"geloescht-{secrets.token_hex(4)}"
    if point_ids:
        tx.insert(members, {"community_id": community_id, "id": new_id})
        moved = participations.update().filter_by(community_id=community_id, member_id=member_id)
        tx.change(moved.values(member_id=new_id))
    tx.change(members.delete().where(*this))
    _rename_in_tariff(tx, owner_id, community_id, member_id, new_id)
    return _answer([*erased, Message("erased-member-id", new_id=new_id)], kept, new_id)


def _erase_points(tx: Tx, which: Select) -> Message:
    for table in (blocks, tables.reported_blocks, participations):
        tx.change(table.delete().where(table.c.point_id.in_(which)))
    return Message("erased-points", count=tx.change(points.delete().where(points.c.id.in_(which))))


def _naming(tx: Tx, table: sa.Table, point_id: str, *where: sa.ColumnElement[bool]) -> list[UUID]:
    """The rows whose document names the point. They are read one by one, since each can be large."""
    wanted = orjson.dumps(point_id)
    return [
        row.id
        for row in tx.all(sa.select(table.c.id).where(*where))
        if wanted in tx.scalar(sa.select(table.c.document).where(table.c.id == row.id))
    ]


def point(tx: Tx, owner_id: UUID, point_id: str) -> ErasureOut:
    """In both directions. Whatever is calculated later, for any day, is without it."""
    _cancel_jobs(tx, owner_id)
    metering_points.lock_owner(tx, owner_id)
    metering_points.own_points(tx, owner_id, point_id)
    ours = sa.select(tables.communities.c.id).filter_by(owner_id=owner_id)
    drafts = _naming(tx, billings, point_id, billings.c.community_id.in_(ours), ~_is_final)
    audited = _naming(tx, audits, point_id, audits.c.community_id.in_(ours))
    erased = [
        _erase_points(
            tx, sa.select(points.c.id).filter_by(owner_id=owner_id, point_id=point_id).correlate(None)
        ),
        Message("erased-drafts", count=tx.change(billings.delete().where(billings.c.id.in_(drafts)))),
        Message("erased-audits", count=tx.change(audits.delete().where(audits.c.id.in_(audited)))),
        _erase_copies(tx, owner_id),
    ]
    # A point without a member has been made a member of its own, under its number.
    p = participations.c
    takes_part = sa.exists().where(p.community_id == members.c.community_id, p.member_id == members.c.id)
    tx.change(members.delete().where(members.c.community_id.in_(ours), members.c.id == point_id, ~takes_part))
    final = _naming(tx, billings, point_id, billings.c.community_id.in_(ours), _is_final)
    return _answer(erased, [Message("kept-final-statements", count=len(final))])


def _require_out_of_the_market(tx: Tx, account_id: UUID) -> None:
    running = sa.select(stages.c.id).join(congestions).where(congestions.c.due_at.is_not(None)).limit(1)
    has_bid = sa.exists().where(bids.c.stage_id == stages.c.id, bids.c.bidder_id == account_id)
    if tx.first(running.where((stages.c.vnb_id == account_id) | has_bid)):
        raise Conflict(Message("account-in-running-congestion"))
    last_end = tx.scalar(sa.select(sa.func.max(awards.c.end)).where(_is_party(awards, account_id)))
    if last_end and last_end > tx.now():
        raise Conflict(Message("account-has-coming-awards", end=iso(last_end)))


def _is_party(table: sa.Table, account_id: UUID) -> sa.ColumnElement[bool]:
    return (table.c.vnb_id == account_id) | (table.c.holder_id == account_id)


def _erase_communities(tx: Tx, owner_id: UUID) -> list[Message]:
    """A community with final statements keeps a nameless row, which they refer to."""
    c = tables.communities.c
    ours = sa.select(c.id).filter_by(owner_id=owner_id).correlate(None)
    erased = [
        _erase_points(tx, sa.select(points.c.id).filter_by(owner_id=owner_id).correlate(None)),
        Message(
            "erased-drafts",
            count=tx.change(billings.delete().where(billings.c.community_id.in_(ours), ~_is_final)),
        ),
        Message("erased-audits", count=tx.change(audits.delete().where(audits.c.community_id.in_(ours)))),
        Message("erased-communities", count=_count(tx, tables.communities, c.owner_id == owner_id)),
    ]
    tx.change(members.delete().where(members.c.community_id.in_(ours)))
    tx.change(tables.price_series.delete().filter_by(owner_id=owner_id))
    is_billed = sa.exists().where(billings.c.community_id == c.id)
    tx.change(tables.communities.delete().where(c.owner_id == owner_id, ~is_billed))
    nameless = {"name": sa.cast(c.id, sa.Text), "external_id": None, "tariff": None, "issuer": None}
    tx.change(tables.communities.update().filter_by(owner_id=owner_id).values(nameless))
    return erased


def _kept_of(tx: Tx, account_id: UUID) -> list[Message]:
    ours = sa.select(tables.communities.c.id).filter_by(owner_id=account_id)
    kept = [Message("kept-final-statements", count=_count(tx, billings, billings.c.community_id.in_(ours)))]
    record = Message(
        "kept-market-record",
        stages=_count(tx, stages, stages.c.vnb_id == account_id),
        bids=_count(tx, bids, bids.c.bidder_id == account_id),
        awards=_count(tx, awards, _is_party(awards, account_id)),
        messages=sum(
            _count(tx, t, _is_party(t, account_id)) for t in (calls, proofs, schedules, meter_values)
        ),
    )
    return [*kept, record] if any(record.parameters.values()) else kept


def account(tx: Tx, account_id: UUID, confirmed_name: str) -> ErasureOut:
    row = account_service.require_exists(tx, account_id)
    if confirmed_name != row.username and not row.erased:
        raise BadInput(Fault(("name",), confirmed_name, Message("erasure-not-confirmed", name=row.username)))
    queue.cancel_all(tx, account_id)
    metering_points.lock_owner(tx, account_id)
    own_cells = sa.select(cells.c.id).filter_by(vnb_id=account_id)
    tx.change(connections.update().where(connections.c.cell_id.in_(own_cells)).values(point_id=None))
    involved = connections.c.cell_id.in_(own_cells) | (connections.c.holder_id == account_id)
    revoked = tx.change(connections.update().where(involved, ~connections.c.revoked).values(revoked=True))
    account_service.set_suspended(tx, account_id, True)
    _require_out_of_the_market(tx, account_id)  # now that the account's stamp is locked, nothing is added
    tx.change(accounts.update().filter_by(id=account_id).values(erased=True, username=f"geloescht-{uuid4()}"))
    tx.change(tokens.delete().filter_by(account_id=account_id))
    tx.change(reports.delete().filter_by(account_id=account_id))
    nameless = dict.fromkeys(("username", "former_name", "password_hash", "code_hash", "code_expires_at"))
    erased = [
        Message(
            "erased-people",
            count=tx.change(people.update().filter_by(account_id=account_id).values(nameless)),
        ),
        Message("revoked-connections", count=revoked),
        Message("erased-live-values", count=tx.change(live_values.delete().filter_by(holder_id=account_id))),
        Message("erased-receivers", count=remove_receivers(tx, receivers.c.account_id == account_id)),
        *_erase_communities(tx, account_id),
        _erase_copies(tx, account_id),
    ]
    # A new bidder's answer, with its name, is kept under the permission that it has redeemed.
    permissions = sa.select(connections.c.permission_id).filter_by(holder_id=account_id)
    tx.change(
        answers.delete().where((answers.c.owner_id == account_id) | answers.c.owner_id.in_(permissions))
    )
    return _answer(erased, _kept_of(tx, account_id))

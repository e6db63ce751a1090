"""Issued invoices and credit notes: storing and reading them, and whether they are paid."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.community.model import DocumentKind, MailStatus
from app.community.rows import CommunityRow
from app.community.schemas.documents import Document, DocumentOut, DocumentPage, PaymentIn, PaymentOut
from app.community.services.communities import own_community
from app.community.tables import billings, document_states, documents
from app.core import stamps
from app.core.database import Row, Select, Tx, in_binary
from app.core.errors import BadInput, Fault, NotFound
from app.messages import Message
from app.outgoing.model import ReceiverStatus
from app.outgoing.tables import outgoing, receivers

_d, _s = documents.c, document_states.c


@dataclass(frozen=True)
class Printed:
    sequence: int
    document: Document
    pdf: bytes


def today(tx: Tx, community: CommunityRow) -> date:
    return tx.now().astimezone(ZoneInfo(community.zone)).date()


def last_sequences(tx: Tx, community_id: UUID, year: int) -> dict[DocumentKind, int]:
    query = sa.select(_d.kind, sa.func.max(_d.sequence)).filter_by(community_id=community_id, year=year)
    return {row[0]: row[1] for row in tx.all(query.group_by(_d.kind))}


def store(tx: Tx, community: CommunityRow, printed: Sequence[Printed]) -> None:
    """The caller holds the owner's lock."""
    rows = [
        {
            "id": one.document.id,
            "community_id": community.id,
            "billing_id": one.document.billing_id,
            "member_id": one.document.member.id,
            "kind": one.document.kind,
            "year": one.document.issued_on.year,
            "sequence": one.sequence,
            "created_at": stamp,
            "content": one.document.to_json(),
            "pdf": one.pdf,
        }
        for one, stamp in zip(printed, stamps.take(tx, [community.owner_id] * len(printed)), strict=True)
    ]
    tx.insert(documents, *rows)
    tx.insert(document_states, *({"document_id": row["id"]} for row in rows))


def contents(tx: Tx, *where: sa.ColumnElement[bool]) -> list[Document]:
    """In the order in which they were issued."""
    rows = tx.all(sa.select(_d.content).where(*where).order_by(_d.created_at))
    return [Document.from_json(row.content) for row in rows]


def last_for_days(tx: Tx, community_id: UUID, first_day: date) -> dict[tuple[str, DocumentKind], Document]:
    """Of the billings that begin on that day, each member's last invoice and credit note."""
    same_days = sa.select(billings.c.id).filter_by(community_id=community_id, first_day=first_day)
    return {(one.member.id, one.kind): one for one in contents(tx, _d.billing_id.in_(same_days))}


def pdfs(tx: Tx, billing_id: UUID) -> dict[UUID, bytes]:
    return {
        row.id: row.pdf
        for row in tx.all(in_binary(sa.select(_d.id, _d.pdf).filter_by(billing_id=billing_id)))
    }


def with_states(community_id: UUID) -> Select:
    is_waiting = sa.exists().where(outgoing.c.receiver_id == _s.receiver_id).label("is_waiting")
    query = sa.select(_d.content, _d.created_at, _s.paid_on, _s.receiver_id, receivers.c.status, is_waiting)
    query = query.join_from(documents, document_states).outerjoin(receivers, receivers.c.id == _s.receiver_id)
    return query.where(_d.community_id == community_id)


def _mail_status(row: Row) -> MailStatus | None:
    if row.receiver_id is None:
        return None
    if row.status in (ReceiverStatus.ENDED, ReceiverStatus.SUSPENDED):
        return MailStatus.FAILED
    return MailStatus.WAITING if row.is_waiting else MailStatus.DELIVERED


def shown(row: Row) -> DocumentOut:
    """`row` comes from `with_states`."""
    document = Document.from_json(row.content)
    member = {
        "member_id": document.member.id,
        "member_number": document.member.number,
        "name": document.member.name,
    }
    state = {"created_at": row.created_at, "paid_on": row.paid_on, "mail": _mail_status(row)}
    return DocumentOut.model_validate(dict(document) | member | state)


def list_documents(tx: Tx, owner_id: UUID, community_id: UUID, page: DocumentPage) -> list[DocumentOut]:
    query = with_states(own_community(tx, owner_id, community_id).id)
    if page.billing_id:
        query = query.where(_d.billing_id == page.billing_id)
    if page.member_id:
        query = query.where(_d.member_id == page.member_id)
    if page.is_open is not None:
        query = query.where(_s.paid_on.is_(None) if page.is_open else _s.paid_on.is_not(None))
    return [shown(row) for row in stamps.read_page(tx, query, _d.created_at, page)]


def get(tx: Tx, owner_id: UUID, community_id: UUID, document_id: UUID) -> tuple[Document, bytes]:
    """With its PDF."""
    query = sa.select(_d.content, _d.pdf).filter_by(
        id=document_id, community_id=own_community(tx, owner_id, community_id).id
    )
    if (row := tx.first(query)) is None:
        raise NotFound("document", document_id)
    return Document.from_json(row.content), row.pdf


def _named(tx: Tx, community_id: UUID, body: PaymentIn) -> list[Document]:
    if bool(body.ids) == bool(body.billing_id):
        raise BadInput(Fault(("ids",), None, Message("documents-or-billing")))
    which = tx.among(_d.id, body.ids) if body.ids else _d.billing_id == body.billing_id
    found = contents(tx, _d.community_id == community_id, which)
    for missing in set(body.ids) - {document.id for document in found}:
        raise NotFound("document", missing)
    if not found:
        raise NotFound("billing with documents", body.billing_id)
    return [document for document in found if body.way in (None, document.way)]


def mark_paid(tx: Tx, owner_id: UUID, community_id: UUID, body: PaymentIn) -> PaymentOut:
    """A document that is paid already keeps its day."""
    community = own_community(tx, owner_id, community_id, lock=True)
    these = tx.among(_s.document_id, [document.id for document in _named(tx, community_id, body)])
    to_change = document_states.update().where(
        these, _s.paid_on.is_(None) if body.is_paid else _s.paid_on.is_not(None)
    )
    changed = tx.change(
        to_change.values(paid_on=(body.paid_on or today(tx, community)) if body.is_paid else None)
    )
    unpaid = sa.exists().where(_s.document_id == _d.id, _s.paid_on.is_(None))
    amounts = [document.total_eur for document in contents(tx, _d.community_id == community_id, unpaid)]
    return PaymentOut(changed=changed, open_count=len(amounts), open_eur=sum(amounts, Decimal("0.00")))

"""What a final billing hands out: its PDFs, the bank's files, the booking list and the mails."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from uuid import UUID

import sqlalchemy as sa

from app.community.model import BillingStatus, MailStatus, PaymentWay
from app.community.paper import wording
from app.community.rows import CommunityRow
from app.community.schemas.documents import Document, MailingOut
from app.community.services import billings, documents
from app.community.services.communities import own_community
from app.community.tables import document_states
from app.community.tables import documents as document_table
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound
from app.core.jobs.calculation import Format
from app.core.settings import Settings
from app.formats.output import Table, to_csv
from app.messages import Message
from app.outgoing import mail, queue
from app.outgoing.model import Channel
from app.outgoing.tables import receivers

_d = document_table.c
_BOOKING_TITLES = (
    *("belegnummer", "art", "datum", "von", "bis", "mitgliedId", "mitgliedsnummer", "name", "nettoEuro"),
    *("umsatzsteuerProzent", "umsatzsteuerEuro", "summeEuro", "zahlweg", "faelligAm", "bezahltAm"),
    *("korrigiertBelegnummer", "steuerhinweis"),
)
_SEPA_NAMES = {PaymentWay.DEBIT: "lastschriften.xml", PaymentWay.TRANSFER: "ueberweisungen.xml"}


def _issued(tx: Tx, community: CommunityRow, billing_id: UUID) -> Sequence[Row]:
    """The rows of `documents.with_states`."""
    query = documents.with_states(community.id).where(_d.billing_id == billing_id).order_by(_d.created_at)
    if not (rows := tx.all(query)):
        is_draft = billings.stored(tx, community, billing_id).status is BillingStatus.DRAFT
        raise Conflict(Message("draft-has-no-documents") if is_draft else Message("billing-has-no-documents"))
    return rows


def _by_member(rows: Sequence[Row]) -> dict[str, list[Document]]:
    found = defaultdict(list)
    for document in (Document.from_json(row.content) for row in rows):
        found[document.member.id].append(document)
    return found


def _bookings(rows: Sequence[Row]) -> Iterator[list[object]]:
    for row in rows:
        one = Document.from_json(row.content)
        percents = sorted({tax.percent for tax in one.taxes or one.billed_taxes})
        yield [
            *(one.number, one.kind.value, one.issued_on, one.first_day, one.last_day),
            *(one.member.id, one.member.number, one.member.name, one.net_eur),
            percents[0] if len(percents) == 1 else " / ".join(f"{percent:f}" for percent in percents),
            *(one.vat_eur, one.total_eur, one.way.value, one.due_on, row.paid_on),
            one.corrected and (one.corrected.number or f"Abrechnung vom {one.corrected.issued_on:%d.%m.%Y}"),
            " ".join(one.notes),
        ]


def booking_list(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID) -> Table:
    """A row per document. What a member pays is positive."""
    rows = _issued(tx, own_community(tx, owner_id, community_id), billing_id)
    return Table("Buchungen", _BOOKING_TITLES, _bookings(rows))


def _sepa(rows: Sequence[Row], way: PaymentWay, today: date, day: date | None = None) -> bytes | None:
    """By default for the due date.

    Once that is too near, for the day after tomorrow, which banks still take.
    """
    from app.community.paper import sepa

    if not (netted := [of_member[0] for of_member in _by_member(rows).values() if of_member[0].way is way]):
        return None
    return sepa.write(
        netted, way, day or max(netted[0].due_on, today + timedelta(days=2)), rows[0].created_at
    )


def sepa_file(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, way: PaymentWay, day: date | None
) -> bytes:
    community = own_community(tx, owner_id, community_id)
    rows, today = _issued(tx, community, billing_id), documents.today(tx, community)
    if day and day < today:
        raise BadInput(Fault(("ausfuehrung",), day.isoformat(), Message("day-is-past", today=today)))
    if not (content := _sepa(rows, way, today, day)):
        raise Conflict(Message("no-debits") if way is PaymentWay.DEBIT else Message("no-transfers"))
    return content


def files(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, member_id: str | None = None
) -> dict[str, bytes]:
    """By their names, which hold nothing that a user has written but the numbers' prefix."""
    community = own_community(tx, owner_id, community_id)
    rows, pdfs = _issued(tx, community, billing_id), documents.pdfs(tx, billing_id)
    by_member = _by_member(rows)
    if member_id is not None:
        if member_id not in by_member:
            raise NotFound("document for the member", member_id)
        return {f"{one.number}.pdf": pdfs[one.id] for one in by_member[member_id]}
    found = {f"{one.number}.pdf": pdfs[one.id] for of_member in by_member.values() for one in of_member}
    for way, name in _SEPA_NAMES.items():
        if content := _sepa(rows, way, documents.today(tx, community)):
            found[name] = content
    return found | {"buchungen.csv": to_csv(Table("Buchungen", _BOOKING_TITLES, _bookings(rows)))}


def _zipped(named: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, one in named.items():
            archive.writestr(
                zipfile.ZipInfo(name),
                one,
                zipfile.ZIP_STORED if name.endswith(".pdf") else zipfile.ZIP_DEFLATED,
            )
    return content.getvalue()


def _member_pdf(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, member_id: str | None) -> bytes:
    """One member's documents in one file. Of a draft it is a preview, without numbers."""
    from app.community.paper import pdf

    community = own_community(tx, owner_id, community_id)
    billing = billings.stored(tx, community, billing_id)
    if member_id is None:
        raise BadInput(Fault(("mitgliedId",), None, Message("pdf-needs-member")))
    if billing.status is BillingStatus.FINAL:
        own = _by_member(_issued(tx, community, billing_id)).get(member_id, [])
    else:
        sheets = billings.current_sheets(tx, community, billing, lambda _: None)
        drafts, _, warnings = billings.documents_of(tx, community, billing, sheets)
        if not drafts and warnings:
            raise Conflict(*warnings)
        own = [one for one in drafts if one.member.id == member_id]
    if not own:
        raise NotFound("document for the member", member_id)
    return pdf.render(own)


def billing_as(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, format_: Format, member_id: str | None
) -> bytes:
    if format_ is Format.ZIP:
        return _zipped(files(tx, owner_id, community_id, billing_id, member_id))
    if format_ is Format.PDF:
        return _member_pdf(tx, owner_id, community_id, billing_id, member_id)
    return billings.get(tx, owner_id, community_id, billing_id, format_, member_id)


@dataclass(frozen=True)
class Letter:
    address: str
    parcel: queue.Parcel
    document_ids: list[UUID]


def _unsent(rows: Sequence[Row]) -> set[str]:
    """The members who have no mail yet, or one that has failed."""
    return {one.member_id for one in map(documents.shown, rows) if one.mail in (None, MailStatus.FAILED)}


def write_letters(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, settings: Settings
) -> dict[str, Letter]:
    """By member, to the address that it has now."""
    rows = _issued(tx, own_community(tx, owner_id, community_id), billing_id)
    mail.require_server(settings)
    members, pdfs, unsent = (
        billings.members_by_id(tx, community_id),
        documents.pdfs(tx, billing_id),
        _unsent(rows),
    )
    letters = {}
    for member_id, of_member in _by_member(rows).items():
        if member_id in unsent and member_id in members and (address := members[member_id].email):
            subject, text = wording.mail_for(of_member)
            attachments = [
                mail.Attachment(f"{one.number}.pdf", pdfs[one.id], "application/pdf") for one in of_member
            ]
            issuer = of_member[0].issuer
            letter = mail.Mail(address, subject, text, issuer.name or "", issuer.email, attachments)
            parcel = mail.parcel_of(letter, "Beleg", settings, tx.now())
            letters[member_id] = Letter(address, parcel, [one.id for one in of_member])
    return letters


def send_letters(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, letters: dict[str, Letter]
) -> MailingOut:
    """Who is unsent is read again under the lock, so two requests at once send nothing twice."""
    rows = _issued(tx, own_community(tx, owner_id, community_id, lock=True), billing_id)
    unsent, members = _unsent(rows), billings.members_by_id(tx, community_id)
    failed = {row.receiver_id for row in rows if documents.shown(row).mail is MailStatus.FAILED}
    sendable = {
        member_id: letter
        for member_id, letter in letters.items()
        if member_id in unsent and member_id in members and members[member_id].email == letter.address
    }
    for letter in sendable.values():
        receiver_id = queue.add_receiver(tx, owner_id, Channel.MAIL, letter.address)
        queue.enqueue(tx, receiver_id, letter.parcel)
        its = document_states.c.document_id.in_(letter.document_ids)
        tx.change(document_states.update().where(its).values(receiver_id=receiver_id))
    still_used = sa.exists().where(document_states.c.receiver_id == receivers.c.id)
    queue.remove_receivers(tx, tx.among(receivers.c.id, failed), ~still_used)
    return MailingOut(
        queued=len(sendable),
        already=len(_by_member(rows)) - len(unsent),
        without_address=sorted(unsent - sendable.keys()),
    )

"""Invoices and credit notes: their PDFs and bank files, sending them, and what is paid."""

from contextlib import suppress
from uuid import UUID

from fastapi import Response

from app.community.model import PaymentWay
from app.community.schemas.documents import DocumentPage, MailingIn, MailingOut, PaymentIn
from app.community.services import documents, handouts
from app.console import routing
from app.console.forms import Form
from app.console.pages.community.common import HOME, enter, page
from app.console.visits import AsManager, Visit
from app.core.errors import NotFound
from app.core.http import downloads
from app.core.jobs.calculation import Format
from app.formats.output import to_csv

router = routing.router(HOME)
_ALL = "/{community_id}/documents"
_BANK_FILES = {"lastschriften": PaymentWay.DEBIT, "ueberweisungen": PaymentWay.TRANSFER}


def _billing_id(query: Form) -> UUID:
    with suppress(ValueError):
        return UUID(query.raw("billing"))
    raise NotFound("billing", query.raw("billing"))


def _file(visit: Visit, community_id: UUID, name: str) -> Response:
    ids = visit.owner_id, community_id, _billing_id(visit.query)
    with visit.database.read() as tx:
        if name in _BANK_FILES:
            return downloads.answer(handouts.sepa_file(tx, *ids, _BANK_FILES[name], None), Format.XML, name)
        return downloads.answer(to_csv(handouts.booking_list(tx, *ids)), Format.CSV, "Buchungen")


@router.get(_ALL)
def documents_page(visit: AsManager, community_id: UUID) -> Response:
    """With `billing`, only that billing's, with its files. The newest come first."""
    community = enter(visit, community_id)
    if name := visit.query.raw("file"):
        return _file(visit, community_id, name)
    billing_id = _billing_id(visit.query) if visit.query.raw("billing") else None
    with visit.database.read() as tx:
        listed = documents.list_documents(
            tx, visit.owner_id, community_id, DocumentPage.whole({"abrechnungUuid": billing_id})
        )
    unpaid = [document for document in listed if not document.paid_on]
    shown = unpaid if visit.query.raw("open") else listed
    return page(
        visit,
        "documents",
        community=community,
        billing_id=billing_id,
        listed=listed,
        unpaid=unpaid,
        documents=visit.slice(shown if billing_id else shown[::-1]),
    )


@router.get(_ALL + "/{document_id}")
def pdf(visit: AsManager, community_id: UUID, document_id: UUID) -> Response:
    with visit.database.read() as tx:
        document, content = documents.get(tx, visit.owner_id, community_id, document_id)
    return downloads.answer(content, Format.PDF, document.number)


def _send(visit: Visit, community_id: UUID) -> str:
    ids = visit.owner_id, community_id, _billing_id(visit.query)
    answer = visit.create_planned(
        MailingIn(),
        lambda tx: handouts.write_letters(tx, *ids, visit.settings),
        lambda tx, letters: handouts.send_letters(tx, *ids, letters),
    )
    sent = MailingOut.from_json(bytes(answer.body))
    return visit.t(
        "Mails on their way: {}. Sent before: {}. Members without an email address: {}.",
        "E-Mails unterwegs: {}. Schon versandt: {}. Mitglieder ohne E-Mail-Adresse: {}.",
    ).format(sent.queued, sent.already, len(sent.without_address))


def _mark(visit: Visit, community_id: UUID) -> str:
    form = visit.form
    if "booked" in form:
        body = PaymentIn.model_validate(
            {"abrechnungUuid": _billing_id(visit.query), "zahlweg": form.raw("booked")}
        )
    else:
        body = PaymentIn.model_validate(
            {"belegUuids": form.all("paid") or form.all("unpaid"), "bezahlt": "paid" in form}
        )
    visit.write(lambda tx: documents.mark_paid(tx, visit.owner_id, community_id, body))
    return visit.t("Saved.", "Gespeichert.")


@router.post(_ALL)
def send_or_mark(visit: AsManager, community_id: UUID) -> Response:
    enter(visit, community_id)
    with visit.form.checked():
        notice = _send(visit, community_id) if "send" in visit.form else _mark(visit, community_id)
        return visit.redirect(visit.here(), notice)
    return documents_page(visit, community_id)

"""Invoices and credit notes, the bank's files, payments and mail."""

from typing import Annotated, Any

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsManager
from app.community.model import PaymentWay
from app.community.routes.common import COMMUNITY, NO_COMMUNITY, CommunityId
from app.community.routes.statements import BillingId
from app.community.schemas.common import Day
from app.community.schemas.documents import (
    Document,
    DocumentOut,
    DocumentPage,
    MailingIn,
    MailingOut,
    PaymentIn,
    PaymentOut,
)
from app.community.services import documents, handouts
from app.core.http import downloads, openapi
from app.core.http.openapi import errors
from app.core.jobs.calculation import Format
from app.core.wire import Uuid
from app.formats.output import to_csv

router = openapi.router("Invoices and payment")
DocumentId = Annotated[Uuid, Path(alias="belegUuid")]
ExecutionDay = Annotated[Day | None, Query(alias="ausfuehrung", description="By default the due date")]
_BILLING = COMMUNITY + "/Abrechnungen/{abrechnungUuid}"
_NOTHING_ISSUED = errors(
    e404="The account has no such community or billing.", e409="It has no such documents."
)


def _file(format_: Format) -> dict[str, Any]:
    """The arguments of a route that answers only with such a file."""
    content = {"responses": {"200": {"content": downloads.as_files(format_)}}}
    return {"response_class": Response, "responses": _NOTHING_ISSUED, "openapi_extra": content}


@router.get(
    COMMUNITY + "/Belege",
    summary="List invoices and credit notes",
    response_model=list[DocumentOut],
    responses=NO_COMMUNITY,
)
async def list_documents(
    call: AsManager, community_id: CommunityId, page: Annotated[DocumentPage, Query()]
) -> Response:
    """Each with whether it is paid and sent. `offen=true` shows what is not paid yet."""
    return await call.poll(page, lambda tx: documents.list_documents(tx, call.owner_id, community_id, page))


@router.get(
    COMMUNITY + "/Belege/{belegUuid}",
    summary="Read an invoice or credit note",
    response_model=Document,
    responses=errors(e404="The account has no such community or document."),
    openapi_extra=downloads.documented(Format.PDF),
)
def get_document(call: AsManager, community_id: CommunityId, document_id: DocumentId) -> Response:
    """`format=pdf` is the file as it was issued. It never changes."""
    format_ = downloads.chosen(call.request, Format.JSON, Format.PDF)
    with call.database.read() as tx:
        document, pdf = documents.get(tx, call.owner_id, community_id, document_id)
    return downloads.answer(pdf if format_ is Format.PDF else document.to_json(), format_, document.number)


@router.get(_BILLING + "/Lastschriften", summary="Fetch the SEPA direct debits", **_file(Format.XML))
def get_debits(
    call: AsManager, community_id: CommunityId, billing_id: BillingId, day: ExecutionDay = None
) -> Response:
    """pain.008, with the balance of each member who owes and has a mandate. Upload it to your bank once."""
    with call.database.read() as tx:
        content = handouts.sepa_file(tx, call.owner_id, community_id, billing_id, PaymentWay.DEBIT, day)
    return downloads.answer(content, Format.XML, "Lastschriften")


@router.get(_BILLING + "/Ueberweisungen", summary="Fetch the SEPA transfers", **_file(Format.XML))
def get_transfers(
    call: AsManager, community_id: CommunityId, billing_id: BillingId, day: ExecutionDay = None
) -> Response:
    """pain.001, with the balance of each member who gets money and has an IBAN.

    Upload it to your bank once.
    """
    with call.database.read() as tx:
        content = handouts.sepa_file(tx, call.owner_id, community_id, billing_id, PaymentWay.TRANSFER, day)
    return downloads.answer(content, Format.XML, "Ueberweisungen")


@router.get(_BILLING + "/Buchungen", summary="Fetch the booking list", **_file(Format.CSV))
def get_bookings(call: AsManager, community_id: CommunityId, billing_id: BillingId) -> Response:
    """A row per document, with how it is settled. What a member pays is positive."""
    with call.database.read() as tx:
        content = to_csv(handouts.booking_list(tx, call.owner_id, community_id, billing_id))
    return downloads.answer(content, Format.CSV, "Buchungen")


@router.post(
    _BILLING + "/Versand",
    summary="Send the documents by email",
    response_model=MailingOut,
    responses=errors(
        e404="The account has no such community or billing.",
        e409="It has no documents, or the platform no SMTP server.",
    ),
)
def send_documents(call: AsManager, community_id: CommunityId, billing_id: BillingId) -> Response:
    """Each member gets them once.

    Call it again for those whose mail has failed, or who now have an address.
    """
    ids = call.owner_id, community_id, billing_id
    return call.create_planned(
        MailingIn(),
        lambda tx: handouts.write_letters(tx, *ids, call.settings),
        lambda tx, letters: handouts.send_letters(tx, *ids, letters),
    )


@router.post(
    COMMUNITY + "/Zahlungen",
    summary="Mark documents as paid",
    response_model=PaymentOut,
    responses=errors(e404="The account has no such community, billing or document."),
)
def mark_paid(call: AsManager, community_id: CommunityId, body: PaymentIn) -> Response:
    """Once the bank has booked a SEPA file, name its billing and its `zahlweg`."""
    return call.create(body, lambda tx: documents.mark_paid(tx, call.owner_id, community_id, body))

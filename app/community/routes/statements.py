"""Statements."""

from typing import Annotated
from uuid import UUID

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsManager
from app.community.routes.common import COMMUNITY, NO_COMMUNITY, TABLES, CommunityId
from app.community.schemas.statements import BillingIn, BillingOut, BillingSummary, ClosingIn
from app.community.services import billings, closing, handouts
from app.core.http import downloads, openapi
from app.core.http.calls import Call
from app.core.http.openapi import calculated, errors
from app.core.jobs.calculation import Format
from app.core.wire import Name, Page, Uuid

router = openapi.router("Statements")
BillingId = Annotated[Uuid, Path(alias="abrechnungUuid")]
_ALL, _ONE = COMMUNITY + "/Abrechnungen", COMMUNITY + "/Abrechnungen/{abrechnungUuid}"
_FORMATS = (*TABLES, Format.HTML)
_NOT_OWN = errors(e404="The account has no such community or billing.")


@router.post(
    _ALL,
    summary="Draft a period's statements",
    response_model=BillingOut,
    responses=NO_COMMUNITY
    | errors(e400="A spot price is missing.", e409="Some of the days are already final."),
    openapi_extra=calculated(downloads.documented(*_FORMATS[1:])),
)
def draft(call: AsManager, community_id: CommunityId, body: BillingIn | None = None) -> Response:
    """One per member, in EUR. It replaces a draft of the same days, or corrects final ones."""
    return call.calculate(
        billings.BILLING, body or BillingIn.model_validate({}), *_FORMATS, subject_id=community_id
    )


@router.get(
    _ALL, summary="List a community's billings", response_model=list[BillingSummary], responses=NO_COMMUNITY
)
async def list_billings(
    call: AsManager, community_id: CommunityId, page: Annotated[Page, Query()]
) -> Response:
    """Drafts and final ones."""
    return await call.poll(page, lambda tx: billings.list_billings(tx, call.owner_id, community_id, page))


@router.get(
    _ONE,
    summary="Read statements",
    response_model=BillingOut,
    responses=_NOT_OWN | errors(e409="It has no documents."),
    openapi_extra=downloads.documented(*_FORMATS[1:], Format.PDF, Format.ZIP),
)
def get_billing(
    call: AsManager,
    community_id: CommunityId,
    billing_id: BillingId,
    member_id: Annotated[Name | None, Query(alias="mitgliedId", description="Only this member's")] = None,
) -> Response:
    """`format=html` is a page to print, in German, with a sheet per member.

    `zip` has a final billing's PDFs, SEPA files and booking list. `pdf` has one member's documents, and of a
    draft their preview.
    """
    format_ = downloads.chosen(call.request, *_FORMATS, Format.PDF, Format.ZIP)
    with call.database.read() as tx:
        content = handouts.billing_as(tx, call.owner_id, community_id, billing_id, format_, member_id)
    return downloads.answer(content, format_, "Abrechnung")


@router.post(
    _ONE + "/Abschluss",
    summary="Make statements final",
    response_model=BillingOut,
    responses=_NOT_OWN
    | errors(
        e409="Values are missing, provisional or changed, the days are final, or a member lacks details."
    ),
    openapi_extra=calculated(),
)
def close_billing(
    call: AsManager, community_id: CommunityId, billing_id: BillingId, body: ClosingIn | None = None
) -> Response:
    """The draft becomes final, and never changes again.

    With a `rechnungssteller`, its documents are issued.
    """
    return make_final(call, community_id, billing_id, body or ClosingIn.model_validate({}))


def make_final(call: Call, community_id: UUID, billing_id: UUID, body: ClosingIn) -> Response:
    """Without a job, a retry's key must match those that schema 0006 has stored, so `calculate` cannot do
    both.
    """
    call.require_may_act()
    ids = call.owner_id, community_id, billing_id
    with call.database.read() as tx:
        is_job = closing.is_long(tx, *ids) or call.wants_job
    if is_job:
        return call.calculate(closing.CLOSING, body, subject_id=billing_id)
    return call.create_planned(
        body,
        lambda tx: closing.plan(tx, *ids, body, lambda _: None),
        lambda tx, planned: closing.store(tx, *ids, body, planned),
    )


@router.delete(
    _ONE,
    summary="Discard a draft",
    response_model=BillingSummary,
    responses=_NOT_OWN | errors(e409="It is final."),
)
def discard_billing(call: AsManager, community_id: CommunityId, billing_id: BillingId) -> Response:
    """Final statements cannot be deleted."""
    return call.write(lambda tx: billings.discard(tx, call.owner_id, community_id, billing_id))

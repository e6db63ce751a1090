"""A stored period in short, and the audits of imported reports."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsManager
from app.community.routes.common import COMMUNITY, NO_COMMUNITY, CommunityId
from app.community.schemas.audit import AuditOut, AuditSummary
from app.community.schemas.views import GapsOut, OverviewOut, SuppliesOut, ViewIn
from app.community.services import kept_audits, views
from app.core.http import openapi
from app.core.http.openapi import calculated, errors
from app.core.wire import Page, Uuid

router = openapi.router("Communities")
_ERRORS = NO_COMMUNITY | errors(e400="No days are given and there are no values, or a limit is exceeded.")


@router.post(
    COMMUNITY + "/Uebersichten",
    summary="Sum up a period",
    response_model=OverviewOut,
    responses=_ERRORS,
    openapi_extra=calculated(),
)
def overview(call: AsManager, community_id: CommunityId, body: ViewIn) -> Response:
    """A run's kWh in short: the community's by day and by month, and each member's total."""
    return call.calculate(views.OVERVIEW, body, subject_id=community_id)


@router.post(
    COMMUNITY + "/Luecken",
    summary="Find missing and provisional values",
    response_model=GapsOut,
    responses=_ERRORS,
    openapi_extra=calculated(),
)
def gaps(call: AsManager, community_id: CommunityId, body: ViewIn) -> Response:
    """Quarter hours, by day and by point."""
    return call.calculate(views.GAPS, body, subject_id=community_id)


@router.post(
    COMMUNITY + "/Lieferungen",
    summary="See who supplied whom",
    response_model=SuppliesOut,
    responses=_ERRORS,
    openapi_extra=calculated(),
)
def supplies(call: AsManager, community_id: CommunityId, body: ViewIn) -> Response:
    """kWh under the stored keys. In each quarter hour, an own cover comes from all plants pro rata."""
    return call.calculate(views.SUPPLIES, body, subject_id=community_id)


@router.get(
    COMMUNITY + "/Pruefungen",
    summary="List the audits of imported reports",
    response_model=list[AuditSummary],
    responses=NO_COMMUNITY,
)
async def list_audits(call: AsManager, community_id: CommunityId, page: Annotated[Page, Query()]) -> Response:
    """A report's audit replaces those within its days."""
    return await call.poll(page, lambda tx: kept_audits.list_audits(tx, call.owner_id, community_id, page))


@router.get(
    COMMUNITY + "/Pruefungen/{pruefungUuid}",
    summary="Read an imported report's audit",
    response_model=AuditOut,
    responses=errors(e404="The account has no such community or audit."),
)
def get_audit(
    call: AsManager, community_id: CommunityId, audit_id: Annotated[Uuid, Path(alias="pruefungUuid")]
) -> Response:
    """As the import answered it, in kWh."""
    return call.read(lambda tx: kept_audits.get(tx, call.owner_id, community_id, audit_id))

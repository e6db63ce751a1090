"""Calculations that store nothing."""

from typing import Annotated

from fastapi import Response

from app.accounts.routes.access import AsAccount
from app.community.routes.common import TABLES, UPLOAD, Upload
from app.community.schemas.allocation import AllocationIn, AllocationOut
from app.community.schemas.audit import AuditOut
from app.community.schemas.uploads import FileIn
from app.community.services import allocations, audits, workbooks
from app.core.http import downloads, openapi
from app.core.http.bodies import MB, UploadRoute, body_limit
from app.core.http.openapi import calculated, errors
from app.core.jobs.calculation import Format

router = openapi.router("Allocation and audit")
_PATH = "/Energiezuteilungen"
_WORKBOOK = {
    "type": "object",
    "required": ["datei"],
    "properties": {"datei": {"type": "string", "format": "binary"}},
}


def allocate_workbook(call: AsAccount, body: Annotated[FileIn, Upload]) -> Response:
    return call.calculate(workbooks.ALLOCATION, body, Format.XLSX, Format.JSON, Format.CSV)


router.add_api_route(
    _PATH,
    allocate_workbook,
    methods=["POST"],
    route_class_override=UploadRoute,
    include_in_schema=False,
    openapi_extra=UPLOAD,
)


@router.post(
    _PATH,
    summary="Allocate quarter hours",
    response_model=AllocationOut,
    responses=errors(e400="The procedure cannot be applied: the answer names the point or the circle."),
    openapi_extra=calculated(
        body_limit(64 * MB),
        downloads.documented(*TABLES[1:]),
        {"requestBody": {"content": {"multipart/form-data": {"schema": _WORKBOOK}}}},
    ),
)
def allocate(call: AsAccount, body: AllocationIn) -> Response:
    """Shares the generation of one or more communities, in kWh per quarter hour. Nothing is stored.

    In place of JSON, send the filled-in `GET /Energiezuteilungen/Vorlage` as `datei`, and get a workbook.
    """
    return call.calculate(allocations.ALLOCATION, body, *TABLES)


@router.get(
    _PATH + "/Vorlage",
    summary="Get the workbook to fill in",
    response_class=Response,
    responses={
        200: {"content": {Format.XLSX.media_type: {"schema": {"type": "string", "format": "binary"}}}}
    },
)
def get_template(call: AsAccount) -> Response:
    """It holds a small example."""
    return downloads.answer(workbooks.template(), Format.XLSX, "Vorlage")


@router.post(
    "/Zuteilungspruefungen",
    summary="Audit an EDA report",
    response_model=AuditOut,
    responses=errors(e400="The file cannot be read, or is no EDA report."),
    openapi_extra=calculated(UPLOAD, downloads.documented(*TABLES[1:])),
)
def audit(call: AsAccount, body: Annotated[FileIn, Upload]) -> Response:
    """Finds the key from the shares, recomputes every quarter hour, and lists what deviates in kWh."""
    return call.calculate(audits.AUDIT, body, *TABLES)

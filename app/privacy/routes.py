"""Export and erasure."""

from typing import Annotated

from fastapi import Path, Query, Response
from fastapi.responses import StreamingResponse

from app.accounts.model import Role
from app.accounts.routes.access import AccountCall, AsAccount, AsAccountOrOperator, AsManager
from app.accounts.services import people
from app.community.routes.common import COMMUNITY, CommunityId
from app.community.schemas.common import PointId
from app.core.errors import NotFound
from app.core.http import openapi
from app.core.http.openapi import errors
from app.core.http.turns import LARGE_ANSWER, STREAMED_ANSWER
from app.core.wire import Name, Uuid
from app.privacy import archive, erasure, exports
from app.privacy.schemas import Confirmation, ErasureOut, MemberExportOut, PointExportOut

router = openapi.router("Export and erasure")
MemberId = Annotated[Name, Path(alias="mitgliedId")]
PointIdInPath = Annotated[PointId, Path(alias="zaehlpunktId")]
_MEMBER, _POINT = COMMUNITY + "/Mitglieder/{mitgliedId:path}", "/Zaehlpunkte/{zaehlpunktId:path}"
_NO_MEMBER = errors(e404="The account has no such community or member.")
_NO_POINT = errors(e404="The account has no such point.")
_ZIP = "application/zip"


@router.get(
    _MEMBER,
    summary="Export a member's data",
    response_model=MemberExportOut,
    responses=_NO_MEMBER,
    dependencies=LARGE_ANSWER,
)
def export_member(call: AsManager, community_id: CommunityId, member_id: MemberId) -> Response:
    """Name and address, participations, the meter values of those days, and statements."""
    return call.read(lambda tx: exports.member(tx, call.owner_id, community_id, member_id))


@router.delete(
    _MEMBER, summary="Erase a member's personal data", response_model=ErasureOut, responses=_NO_MEMBER
)
def erase_member(call: AsManager, community_id: CommunityId, member_id: MemberId) -> Response:
    """It cannot be undone. The answer says what has gone, and what stays."""
    return call.write(lambda tx: erasure.member(tx, call.owner_id, community_id, member_id))


@router.get(
    _POINT,
    summary="Export a metering point",
    response_model=PointExportOut,
    responses=_NO_POINT,
    dependencies=LARGE_ANSWER,
)
def export_point(call: AsManager, point_id: PointIdInPath) -> Response:
    """Its participations, and all its values in kWh."""
    return call.read(lambda tx: exports.point(tx, call.owner_id, point_id))


@router.delete(_POINT, summary="Erase a metering point", response_model=ErasureOut, responses=_NO_POINT)
def erase_point(call: AsManager, point_id: PointIdInPath) -> Response:
    """With its values and participations. Later runs and corrections, even of past days, are without it."""
    return call.write(lambda tx: erasure.point(tx, call.owner_id, point_id))


def archive_of(call: AccountCall) -> Response:
    headers = {"Content-Disposition": 'attachment; filename="konto.zip"', "Cache-Control": "no-store"}
    return StreamingResponse(archive.stream(call.database, call.account), headers=headers, media_type=_ZIP)


@router.get(
    "/Konto/Export",
    summary="Export the account",
    response_class=StreamingResponse,
    responses={200: {"content": {_ZIP: {"schema": {"type": "string", "format": "binary"}}}}},
    dependencies=STREAMED_ANSWER,
)
def export_account(call: AsAccount) -> Response:
    """A ZIP archive with a file per kind of data. Each line is a JSON object, as its route answers it."""
    return archive_of(call)


@router.delete(
    "/Konten/{kontoUuid}",
    summary="Erase an account",
    response_model=ErasureOut,
    responses=errors(
        e403="An API token cannot erase an account.",
        e404="It is another account, or none.",
        e409="It is erased, takes part in a running congestion, or has an award that is not over.",
    ),
)
def erase_account(
    call: AsAccountOrOperator,
    account_id: Annotated[Uuid, Path(alias="kontoUuid")],
    confirmation: Annotated[Confirmation, Query()],
) -> Response:
    """Your own, or any for the platform operator. It cannot be undone. The answer says what stays."""
    if call.account.role is not Role.OPERATOR and account_id != call.owner_id:
        raise NotFound("kontoUuid", account_id)
    people.require_login(call.account)
    call.concerns(account_id)
    return call.write(lambda tx: erasure.account(tx, account_id, confirmation.name))

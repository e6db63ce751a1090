"""Files that are held until their preview is confirmed."""

from typing import Annotated

from fastapi import Path, Response

from app.accounts.routes.access import AsManager
from app.community.routes.common import UPLOAD, Upload
from app.community.schemas.files import ChoicesIn, HeldFileIn, HeldFileOut, TakenOut
from app.community.services import files
from app.core.http import openapi
from app.core.http.openapi import calculated, errors
from app.core.wire import Uuid

router = openapi.router("Meter values and prices")
FileId = Annotated[Uuid, Path(alias="dateiUuid")]
_ONE = "/Dateien/{dateiUuid}"
_ERRORS = errors(
    e400="The file cannot be read or is ambiguous; the answer names the row, the column or the hint.",
    e404="The account holds no such file, or has no such community.",
    e409="A point would be in over 5 communities or above 100 %.",
)


@router.post("/Dateien", summary="Hold a file", response_model=HeldFileOut, openapi_extra=UPLOAD)
def hold_file(call: AsManager, body: Annotated[HeldFileIn, Upload]) -> Response:
    """For a day, without reading it. An account's five newest are held."""
    return call.create(body, lambda tx: files.hold(tx, call.owner_id, body))


@router.post(
    _ONE + "/Vorschau",
    summary="See what taking a held file would do",
    response_model=TakenOut,
    responses=_ERRORS,
    openapi_extra=calculated(),
)
def preview_file(call: AsManager, file_id: FileId, body: ChoicesIn) -> Response:
    """It recognises a report, a member list, meter values or prices. Nothing is stored."""
    return call.calculate(files.PREVIEW, body, subject_id=file_id)


@router.post(
    _ONE + "/Uebernahme",
    summary="Take a held file",
    response_model=TakenOut,
    responses=_ERRORS,
    openapi_extra=calculated(),
)
def take_file(call: AsManager, file_id: FileId, body: ChoicesIn) -> Response:
    """It is then held no longer. A meter file's points join the community that you name, if any."""
    return call.calculate(files.TAKING, body, subject_id=file_id)


@router.delete(
    _ONE,
    summary="Discard a held file",
    response_model=HeldFileOut,
    responses=errors(e404="The account holds no such file."),
)
def discard_file(call: AsManager, file_id: FileId) -> Response:
    """Nothing of it stays."""
    return call.write(lambda tx: files.discard(tx, call.owner_id, file_id))

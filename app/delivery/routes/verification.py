"""Filed schedules, meter values, and the watch for gaming."""

from typing import Annotated

from fastapi import Query, Response

from app.accounts.routes.access import AsParticipant, AsVnb
from app.community.routes.common import UPLOAD, Upload
from app.core.http import downloads, openapi
from app.core.http.bodies import UploadRoute
from app.core.http.openapi import calculated, errors
from app.core.jobs.calculation import Format
from app.delivery.routes.delivery import Messages
from app.delivery.schemas.series import (
    FiledScheduleIn,
    FiledScheduleOut,
    MeterValueFileIn,
    MeterValueFileOut,
    MeterValuesIn,
    MeterValuesOut,
)
from app.delivery.schemas.watch import ConductOut, WatchQuery
from app.delivery.services import meter_files, meters, schedules, watch
from app.formats import answers

router = openapi.router("Delivery and settlement")
_FORMATS = (Format.JSON, Format.CSV, Format.XLSX)
_NOT_OWN = errors(e403="The `bieterUuid` is another account's.", e404="The account has no such cell.")


@router.post(
    "/Fahrplaene",
    summary="File a schedule",
    response_model=FiledScheduleOut,
    responses=_NOT_OWN | errors(e400="Steps overlap.", e404="The account holds no such connection."),
)
def file_schedule(call: AsParticipant, body: FiledScheduleIn) -> Response:
    """What the connection will do without an order. With the `basislinie` `FAHRPLAN` you can bid only for
    times that have one, and what counts for a tender is the last one that was filed before it.
    """
    return call.create(body, lambda tx: schedules.file(tx, call.account, body))


@router.get(
    "/Fahrplaene", summary="Poll filed schedules", response_model=list[FiledScheduleOut], responses=_NOT_OWN
)
async def list_schedules(call: AsParticipant, page: Messages) -> Response:
    """Those that you got or filed."""
    return await call.poll(page, lambda tx: schedules.list_schedules(tx, call.account, page))


@router.post(
    "/Zaehlwerte/Datei",
    summary="Upload a file of meter values",
    response_model=MeterValueFileOut,
    responses=errors(
        e400="The file cannot be read, or matches none of your connections.",
        e404="The account has no such cell.",
    ),
    openapi_extra=calculated(UPLOAD),
)
def upload_meter_values(call: AsVnb, body: Annotated[MeterValueFileIn, Upload]) -> Response:
    """MSCONS, ebUtilities XML, a portal's export or a plain table of quarter hours. Each series goes to your
    connection with that `zaehlpunktId`. `POST /Zaehlwerte` takes the same form.
    """
    return call.calculate(meter_files.UPLOAD, body)


router.add_api_route(
    "/Zaehlwerte",
    upload_meter_values,
    methods=["POST"],
    route_class_override=UploadRoute,
    include_in_schema=False,
    openapi_extra=UPLOAD,
)


@router.post(
    "/Zaehlwerte",
    summary="Send meter values",
    response_model=MeterValuesOut,
    responses=errors(
        e400="Steps overlap, are not over yet, or are longer than 15 minutes.",
        e404="The account has no such connection.",
    ),
)
def send_meter_values(call: AsVnb, body: MeterValuesIn) -> Response:
    """The meter's mean powers at one connection. Under verified delivery they count before the proof, and
    later ones correct a line for 90 days.
    """
    return call.create(body, lambda tx: meters.send(tx, call.account, body))


@router.get(
    "/Zaehlwerte", summary="Poll meter values", response_model=list[MeterValuesOut], responses=_NOT_OWN
)
async def list_meter_values(call: AsParticipant, page: Messages) -> Response:
    """A VNB gets those that it has sent, and a bidder those of its own connections."""
    return await call.poll(page, lambda tx: meters.list_meter_values(tx, call.account, page))


@router.get(
    "/Marktbeobachtung",
    summary="Watch your connections for gaming",
    response_model=list[ConductOut],
    responses=errors(e404="The account has no such cell."),
    openapi_extra=downloads.documented(*_FORMATS[1:]),
)
def watch_market(call: AsVnb, query: Annotated[WatchQuery, Query()]) -> Response:
    """Per connection: how often it was pivotal and at what price, what it delivered, and how its proofs and
    its baseline compare. What stands out is flagged, with the reason. A flag is no proof.
    """
    format_ = downloads.chosen(call.request, *_FORMATS)
    with call.database.read() as tx:
        conducts = watch.conducts_of(tx, call.account, query, call.settings.calendar)
    rows = answers.Rows("Marktbeobachtung", ConductOut, conducts)
    return downloads.answer(answers.written(rows, format_, call.settings.time_zone), format_, rows.name)

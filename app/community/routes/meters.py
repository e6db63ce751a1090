"""Meter values, metering points and spot prices."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsAccount, AsManager
from app.community.routes.common import UPLOAD, Upload
from app.community.schemas.common import PointId
from app.community.schemas.uploads import (
    FileIn,
    MeterFileIn,
    PointChange,
    PointOut,
    PreviewOut,
    PriceFileIn,
    PricesOut,
    UploadOut,
    ValuesOut,
    ValuesQuery,
)
from app.community.services import metering_points, meters, prices
from app.core.http import openapi
from app.core.http.openapi import calculated, errors
from app.core.wire import Page

router = openapi.router("Meter values and prices")
_UNREADABLE = errors(e400="The file cannot be read or is ambiguous; the answer names the row or column.")
_NO_POINT = errors(e404="The account has no such point.")


@router.post(
    "/Lastgaenge/Vorschau",
    summary="Read a file without storing it",
    response_model=PreviewOut,
    responses=_UNREADABLE,
    openapi_extra=calculated(UPLOAD),
)
def preview(call: AsAccount, body: Annotated[FileIn, Upload]) -> Response:
    """An EDA report, ebUtilities XML, MSCONS, a portal's export or a plain table. Sums are in kWh."""
    return call.calculate(meters.PREVIEW, body)


@router.post(
    "/Lastgaenge",
    summary="Upload meter values",
    response_model=UploadOut,
    responses=_UNREADABLE,
    openapi_extra=calculated(UPLOAD),
)
def upload(call: AsManager, body: Annotated[MeterFileIn, Upload]) -> Response:
    """A later file corrects an earlier one, but no provisional value replaces a reliable one."""
    return call.calculate(meters.UPLOAD, body)


@router.get("/Lastgaenge", summary="Read a point's values", response_model=ValuesOut, responses=_NO_POINT)
def read_values(call: AsManager, query: Annotated[ValuesQuery, Query()]) -> Response:
    """kWh per quarter hour, each with its quality."""
    return call.read(lambda tx: meters.read_values(tx, call.owner_id, query))


@router.get("/Zaehlpunkte", summary="List your metering points", response_model=list[PointOut])
async def list_points(call: AsManager, page: Annotated[Page, Query()]) -> Response:
    """A point is made by its first values or its first participation."""
    return await call.poll(page, lambda tx: metering_points.list_points(tx, call.owner_id, page))


@router.patch(
    "/Zaehlpunkte/{zaehlpunktId:path}",
    summary="Change a metering point",
    response_model=list[PointOut],
    responses=_NO_POINT | errors(e409="A plant in an EEG must be renewable."),
)
def change_point(
    call: AsManager, point_id: Annotated[PointId, Path(alias="zaehlpunktId")], body: PointChange
) -> Response:
    """Answers the point once for each direction that it has."""
    return call.write(lambda tx: metering_points.change_point(tx, call.owner_id, point_id, body))


@router.post(
    "/Boersenpreise",
    summary="Upload spot prices",
    response_model=PricesOut,
    responses=_UNREADABLE,
    openapi_extra=calculated(UPLOAD),
)
def upload_prices(call: AsManager, body: Annotated[PriceFileIn, Upload]) -> Response:
    """aWATTar JSON, a SMARD export or a plain table, in EUR/MWh. A tariff names its `preisreiheUuid`."""
    return call.calculate(prices.UPLOAD, body)


@router.get("/Boersenpreise", summary="List your price series", response_model=list[PricesOut])
async def list_prices(call: AsManager, page: Annotated[Page, Query()]) -> Response:
    """Each with its period and gaps."""
    return await call.poll(page, lambda tx: prices.list_prices(tx, call.owner_id, page))

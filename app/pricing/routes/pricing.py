"""Each path takes JSON, or a multipart form with a table."""

from typing import Annotated, Any

from fastapi import Response

from app.accounts.routes.access import AsAccount
from app.community.routes.common import TABLES, UPLOAD, Upload
from app.core.http import downloads, openapi
from app.core.http.bodies import MB, UploadRoute, body_limit
from app.core.http.openapi import calculated, errors
from app.core.jobs.calculation import Calculation
from app.pricing.schemas.common import PeersFileIn
from app.pricing.schemas.matching import MatchingIn, MatchingOut
from app.pricing.schemas.mechanisms import PricingIn, PricingOut
from app.pricing.schemas.trading import TradingIn, TradingOut
from app.pricing.services import matching, mechanisms, trading

router = openapi.router("Prices and trading")
_ERRORS = errors(
    e400="Series differ in length, or a value is out of range; the answer names the member and the field.",
    e404="The account has no such community or price series.",
)
_FORM = {
    "type": "object",
    "required": ["datei"],
    "properties": {
        "datei": {"type": "string", "format": "binary"},
        "anfrage": {"type": "string", "description": "The JSON request, without its series", "default": ""},
    },
}


def _with_upload(path: str, on_file: Calculation[PeersFileIn]) -> dict[str, Any]:
    """Adds the path's route for files, and returns the options of its route for JSON."""

    def upload(call: AsAccount, body: Annotated[PeersFileIn, Upload]) -> Response:
        return call.calculate(on_file, body, *TABLES)

    hidden: dict[str, Any] = {"route_class_override": UploadRoute, "include_in_schema": False}
    router.add_api_route(path, upload, methods=["POST"], openapi_extra=UPLOAD, **hidden)
    form = {"requestBody": {"content": {"multipart/form-data": {"schema": _FORM}}}}
    extra = calculated(body_limit(64 * MB), downloads.documented(*TABLES[1:]), form)
    return {"path": path, "responses": _ERRORS, "openapi_extra": extra}


@router.post(
    summary="Price by SDR, MMR or bill sharing",
    response_model=PricingOut,
    **_with_upload("/P2pPreise", mechanisms.ON_FILE),
)
def price(call: AsAccount, body: PricingIn) -> Response:
    """Prices in EUR per kWh, and each member's bill with and without the community. Nothing is stored."""
    return call.calculate(mechanisms.ON_REQUEST, body, *TABLES)


@router.post(
    summary="Trade for the most welfare (FRESH:COM)",
    response_model=TradingOut,
    **_with_upload("/P2pHandel", trading.ON_FILE),
)
def trade(call: AsAccount, body: TradingIn) -> Response:
    """Sellers sell pro rata, equal bidders share pro rata, and buyers pay R + w · e per kWh."""
    return call.calculate(trading.ON_REQUEST, body, *TABLES)


@router.post(
    summary="Match by distance",
    response_model=MatchingOut,
    **_with_upload("/RegionaleZuordnungen", matching.ON_FILE),
)
def match(call: AsAccount, body: MatchingIn) -> Response:
    """Per step it shares as many kWh as possible, at the least kWh × km. Each member first uses its own."""
    return call.calculate(matching.ON_REQUEST, body, *TABLES)

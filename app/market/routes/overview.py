"""A VNB's overview."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsVnb
from app.core.http import openapi
from app.core.http.openapi import errors
from app.core.wire import Uuid
from app.market.schemas.overview import CellLightsOut, LightQuery, StageDetailOut, StageOut, StageQuery
from app.market.services import lights, overview

router = openapi.router("Congestions")


@router.get(
    "/Netzampel",
    summary="Read the traffic light of your cells",
    response_model=list[CellLightsOut],
    responses=errors(e400="The time is empty, or longer than 31 days."),
)
def list_lights(call: AsVnb, query: Annotated[LightQuery, Query()]) -> Response:
    """`GELB` is a violation that is tendered, or that the market has relieved. `ROT` is a cascade, a failure,
    or partial or no relief. A cancelled congestion does not count.
    """
    return call.read(lambda tx: lights.list_lights(tx, call.account, query.start, query.end))


@router.get("/Vorgaenge", summary="List your congestions and forwardings", response_model=list[StageOut])
def list_stages(call: AsVnb, query: Annotated[StageQuery, Query()]) -> Response:
    """The newest first. To miss none, poll `/NetzengpassDaten` and `/AusschreibungsWeitergaben` instead."""
    return call.read(lambda tx: overview.list_stages(tx, call.account, query))


@router.get(
    "/Vorgaenge/{vorgangUuid}",
    summary="Read how a congestion or forwarding stands",
    response_model=StageDetailOut,
    responses=errors(e404="The account has no such congestion or forwarding."),
)
def get_stage(call: AsVnb, stage_id: Annotated[Uuid, Path(alias="vorgangUuid")]) -> Response:
    """With its intervals and the tree of forwardings below it, but without the posted grid data."""
    return call.read(lambda tx: overview.get(tx, call.account, stage_id))

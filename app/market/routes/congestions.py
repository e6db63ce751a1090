"""A VNB's congestions."""

from typing import Annotated

from fastapi import Body, Path, Query, Response

from app.accounts.routes.access import AsVnb
from app.core.http import openapi
from app.core.http.bodies import MB, body_limit
from app.core.http.openapi import errors
from app.core.http.turns import LARGE_ANSWER
from app.core.wire import Page, Uuid
from app.market.schemas.clearings import RecordOut
from app.market.schemas.congestions import EXAMPLE, CongestionIn, CongestionOut, CongestionSummary
from app.market.services import congestions, record

router = openapi.router("Congestions")
CongestionId = Annotated[Uuid, Path(alias="netzengpassUuid")]
_ONE = "/NetzengpassDaten/{netzengpassUuid}"
_NOT_OWN = errors(e404="The account has no such congestion.")
_EXAMPLES = Body(
    openapi_examples={
        "cascade": {
            "summary": "A cascade: it clears as soon as everyone has answered",
            "value": {key: value for key, value in EXAMPLE.items() if key != "maximalpreisEuro"}
            | {"vdeArN4140": True},
        },
        "market": {
            "summary": "A market tender: it clears your lead time before startzeit",
            "description": "To try it, set each `startzeit` to 35 minutes from now, in UTC.",
            "value": EXAMPLE,
        },
    }
)


@router.post(
    "/NetzengpassDaten",
    summary="Post a congestion",
    response_model=CongestionOut,
    openapi_extra=body_limit(64 * MB),
    responses=errors(
        e400="The tender's end would be past, or the data lacks a voltage or a matrix entry.",
        e404="The account has no such cell, or no such congestion to revise.",
        e409="The congestion to revise is already replaced.",
    ),
)
def post_congestion(call: AsVnb, body: Annotated[CongestionIn, _EXAMPLES]) -> Response:
    """Works out the need at each node and sends each bidder its tender, all before it answers.

    Units are V (line to line), A, ohm, siemens, W and var. With an operating point in `knotenspannungen`,
    the award is checked by an AC power flow.

    With `ersetztNetzengpassUuid` it revises a forecast. Before that one's result, it is cancelled. After it,
    its awards stand, and only the rest is tendered.
    """
    call.is_essential = True
    return call.create_planned(
        body,
        lambda tx: congestions.plan(tx, call.account, body),
        lambda tx, plan: congestions.post(tx, call.account, body, plan),
    )


@router.get("/NetzengpassDaten", summary="List your congestions", response_model=list[CongestionSummary])
async def list_congestions(call: AsVnb, page: Annotated[Page, Query()]) -> Response:
    """Their states, without the grid data."""
    return await call.poll(page, lambda tx: congestions.list_congestions(tx, call.account, page))


@router.get(
    _ONE,
    summary="Read a congestion",
    dependencies=LARGE_ANSWER,
    response_model=CongestionOut,
    responses=_NOT_OWN,
)
def get_congestion(call: AsVnb, congestion_id: CongestionId) -> Response:
    """Once it is cleared, with its cost in EUR and each violation before and after."""
    return call.read(lambda tx: congestions.get(tx, call.account, congestion_id))


@router.delete(
    _ONE,
    summary="Cancel a congestion",
    dependencies=LARGE_ANSWER,
    response_model=CongestionOut,
    responses=_NOT_OWN | errors(e409="Its result is already out."),
)
def cancel_congestion(call: AsVnb, congestion_id: CongestionId) -> Response:
    """Everyone who got a tender gets a result with the status `ABGEBROCHEN`."""
    return call.write(lambda tx: congestions.cancel(tx, call.account, congestion_id))


@router.get(
    _ONE + "/Protokoll",
    summary="Read a congestion's record",
    dependencies=LARGE_ANSWER,
    response_model=RecordOut,
    responses=_NOT_OWN,
)
def get_congestion_record(call: AsVnb, congestion_id: CongestionId) -> Response:
    """Your cell's bids (after the deadline, without names), and every round's inputs, reasons and verdict."""
    return call.read(lambda tx: record.get(tx, call.account, congestion_id, forwarding=False))

"""Grid cells, their connections, and the bidders that hold them."""

from typing import Annotated

from fastapi import Path, Query, Request, Response

from app.accounts.routes.access import AsParticipant, AsParticipantOrStranger, AsVnb
from app.accounts.schemas.cells import (
    BidderIn,
    BidderOut,
    CellChange,
    CellIn,
    CellOut,
    ConnectionChange,
    ConnectionIn,
    ConnectionOut,
)
from app.accounts.services import bidders, cells
from app.core.database import Tx
from app.core.http import openapi
from app.core.http.calls import Call
from app.core.http.openapi import errors
from app.core.trail import Actor
from app.core.wire import Name, Page, Uuid

router = openapi.router("Cells and bidders")
CellId = Annotated[Uuid, Path(alias="netzzelleUuid")]
ConnectionId = Annotated[Name, Path(alias="anschlussId")]
_CELL = "/NetzzellenDaten/{netzzelleUuid}"
_CONNECTION = _CELL + "/Anschluesse/{anschlussId:path}"
_NO_CELL = errors(e404="The account has no such cell.")
_NO_CONNECTION = errors(e404="The account has no such cell or connection.")


@router.post("/NetzzellenDaten", summary="Create a grid cell", response_model=CellOut)
def create_cell(call: AsVnb, body: CellIn) -> Response:
    """Answers a single-use `berechtigungUuid` per connection, in the order sent."""
    return call.create(body, lambda tx: cells.create(tx, call.account, body))


@router.get("/NetzzellenDaten", summary="List your cells", response_model=list[CellOut])
async def list_cells(call: AsVnb, page: Annotated[Page, Query()]) -> Response:
    """Each with its connections."""
    return await call.poll(page, lambda tx: cells.list_cells(tx, call.account, page))


@router.get(_CELL, summary="Read a cell", response_model=CellOut, responses=_NO_CELL)
def get_cell(call: AsVnb, cell_id: CellId) -> Response:
    """Shows which permissions are redeemed, but not by whom."""
    return call.read(lambda tx: cells.get(tx, call.account, cell_id))


@router.patch(_CELL, summary="Name a cell", response_model=CellOut, responses=_NO_CELL)
def change_cell(call: AsVnb, cell_id: CellId, body: CellChange) -> Response:
    """The console shows the name in place of the id."""
    return call.write(lambda tx: cells.change(tx, call.account, cell_id, body))


@router.post(
    _CELL + "/Anschluesse",
    summary="Add a connection",
    response_model=ConnectionOut,
    responses=_NO_CELL | errors(e409="The cell already has that `anschlussId`."),
)
def add_connection(call: AsVnb, cell_id: CellId, body: ConnectionIn) -> Response:
    """Adding a revoked `anschlussId` again gives it a new permission, for a new holder."""
    return call.create(body, lambda tx: cells.add_connection(tx, call.account, cell_id, body))


@router.patch(
    _CONNECTION, summary="Change a connection", response_model=ConnectionOut, responses=_NO_CONNECTION
)
def change_connection(
    call: AsVnb, cell_id: CellId, connection_id: ConnectionId, body: ConnectionChange
) -> Response:
    """Counts for every clearing from now on. It also frees a coupling from the cell that it is bound to."""
    return call.write(lambda tx: cells.change_connection(tx, call.account, cell_id, connection_id, body))


@router.delete(
    _CONNECTION, summary="Revoke a connection", response_model=ConnectionOut, responses=_NO_CONNECTION
)
def revoke_connection(call: AsVnb, cell_id: CellId, connection_id: ConnectionId) -> Response:
    """Its holder gets no more tenders for it, and its bids lose every clearing from now on."""
    return call.write(lambda tx: cells.revoke_connection(tx, call.account, cell_id, connection_id))


@router.post(
    "/BieterDaten",
    summary="Redeem a connection's permission",
    response_model=BidderOut,
    openapi_extra={"security": [{}, {"login": []}, {"token": []}, {"basic": []}]},
    responses=errors(
        e400="The permission is unknown.",
        e403="A VNB tried its own and only cell.",
        e409="The permission is used or revoked, or the name is taken.",
    ),
)
def redeem(request: Request, call: AsParticipantOrStranger, body: BidderIn) -> Response:
    """Logged out and with `anmeldeDaten`, it makes a bidder's account. Logged in, it adds the connection.

    A VNB that redeems a permission becomes the neighbour at that node: it can forward, but not bid.
    """
    account = call.account if call else None
    redeeming = call or Call(request, next(iter(body.permissions)))

    def action(tx: Tx, password_hash: str | None) -> BidderOut:
        bidder = bidders.redeem(tx, account, body, password_hash)
        if call is None:
            redeeming.actor = Actor(bidder.id, bidder.id)  # the new account, and its first person
        return bidder

    return redeeming.create_planned(body, lambda tx: bidders.plan_redemption(tx, account, body), action)


@router.get(
    "/BieterDaten/{bieterUuid}",
    summary="Read your connections",
    response_model=BidderOut,
    responses=errors(e403="The `bieterUuid` is another account's."),
)
def get_bidder(call: AsParticipant, bidder_id: Annotated[Uuid, Path(alias="bieterUuid")]) -> Response:
    """The connections that the account holds, in all cells."""
    return call.read(lambda tx: bidders.get(tx, call.account, bidder_id))

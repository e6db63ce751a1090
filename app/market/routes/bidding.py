"""Tenders, bids and forwardings."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsParticipant, AsVnb
from app.core.http import openapi
from app.core.http.openapi import errors
from app.core.wire import Page, Uuid
from app.market import tables
from app.market.schemas.bids import BidIn, BidOut
from app.market.schemas.clearings import RecordOut
from app.market.schemas.common import TenderFilter
from app.market.schemas.tenders import ForwardingIn, ForwardingOut, TenderOut, TenderPage
from app.market.services import bids, forwardings, record, tenders

router = openapi.router("Tenders, bids and forwardings")
_NOT_OWN = errors(e403="The `bieterUuid` is another account's.")


@router.get(
    "/Ausschreibungen", summary="Poll your tenders", response_model=list[TenderOut], responses=_NOT_OWN
)
async def list_tenders(call: AsParticipant, page: Annotated[TenderPage, Query()]) -> Response:
    """One need per interval, with the W or var that would remove the congestion at each of your nodes."""
    return await call.poll(page, lambda tx: tenders.list_tenders(tx, call.account, page), tables.tenders)


@router.post(
    "/Gebote",
    summary="Bid on a need",
    response_model=BidOut,
    responses=errors(
        e400="A node is not yours, or a bid's power, direction, price or schedule is wrong.",
        e403="The `bieterUuid` is another account's, or a VNB tried to bid.",
        e404="The need is in none of your tenders.",
        e409="The tender is closed.",
    ),
)
def place_bid(call: AsParticipant, body: BidIn) -> Response:
    """Node bids, in W and var, add up. Each is taken whole or not at all, unless it is `teilbar`.

    In a cascade, send all that you can do, without prices; any part of it can be ordered. There an empty
    bid says that you have nothing, and a neighbour can send one too.
    """
    call.is_essential = True
    return call.create(body, lambda tx: bids.place(tx, call.account, body))


@router.get("/Gebote", summary="List your bids", response_model=list[BidOut], responses=_NOT_OWN)
async def list_bids(call: AsParticipant, page: Annotated[TenderFilter, Query()]) -> Response:
    """Without those that you withdrew."""
    return await call.poll(page, lambda tx: bids.list_bids(tx, call.account, page), tables.bids)


@router.delete(
    "/Gebote/{gebotUuid}",
    summary="Withdraw a bid",
    response_model=BidOut,
    responses=errors(e404="The account has no such bid.", e409="The tender is closed."),
)
def withdraw_bid(call: AsParticipant, bid_id: Annotated[Uuid, Path(alias="gebotUuid")]) -> Response:
    """Possible until the deadline."""
    return call.write(lambda tx: bids.withdraw(tx, call.account, bid_id))


@router.post(
    "/AusschreibungsWeitergaben",
    summary="Forward a tender into your cell",
    response_model=ForwardingOut,
    responses=errors(
        e400="An amount is raised or turned, or the cell has a higher voltage level.",
        e404="The account has no such tender or cell.",
        e409="The tender is closed, the need or cell is in the tree, or the coupling is bound elsewhere.",
    ),
)
def forward(call: AsVnb, body: ForwardingIn) -> Response:
    """Every bidder in your cell gets a tender with these amounts, in W and var, and the same deadline."""
    call.is_essential = True
    return call.create(body, lambda tx: forwardings.forward(tx, call.account, body))


@router.get("/AusschreibungsWeitergaben", summary="List your forwardings", response_model=list[ForwardingOut])
async def list_forwardings(call: AsVnb, page: Annotated[Page, Query()]) -> Response:
    """Each with its needs."""
    return await call.poll(page, lambda tx: forwardings.list_forwardings(tx, call.account, page))


@router.get(
    "/AusschreibungsWeitergaben/{ausschreibungsWeitergabeUuid}/Protokoll",
    summary="Read a forwarding's record",
    response_model=RecordOut,
    responses=errors(e404="The account has no such forwarding."),
)
def get_forwarding_record(
    call: AsVnb, forwarding_id: Annotated[Uuid, Path(alias="ausschreibungsWeitergabeUuid")]
) -> Response:
    """Your cell's bids (after the deadline, without names), and every round's inputs, reasons and verdict."""
    return call.read(lambda tx: record.get(tx, call.account, forwarding_id, forwarding=True))

"""Live values, calls, proofs and statements."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsMarketParty, AsParticipant, AsVnb
from app.core.http import downloads, openapi
from app.core.http.openapi import errors
from app.core.jobs.calculation import Format
from app.core.wire import Uuid
from app.delivery import tables
from app.delivery.schemas.messages import (
    CallIn,
    CallOut,
    LiveValueIn,
    LiveValueOut,
    MessagePage,
    PriorityEntryOut,
    PriorityQuery,
    ProofIn,
    ProofOut,
)
from app.delivery.schemas.statements import StatementOut, StatementQuery
from app.delivery.services import calls, readings, statements
from app.formats import answers

router = openapi.router("Delivery and settlement")
Messages = Annotated[MessagePage, Query()]
_FORMATS = (Format.JSON, Format.CSV, Format.XLSX)
_NOT_OWN = errors(e403="The `bieterUuid` is another account's.", e404="The account has no such cell.")
_NOT_HELD = _NOT_OWN | errors(e404="The account holds no such connection.")


@router.get(
    "/Aktorpriorisierung",
    summary="List the flex bids that you can call",
    response_model=list[PriorityEntryOut],
    responses=errors(e404="The account has no such cell."),
    openapi_extra=downloads.documented(*_FORMATS[1:]),
)
def get_priority_list(call: AsVnb, query: Annotated[PriorityQuery, Query()]) -> Response:
    """The awarded flex bids of now, or of a given time, in merit order, with what is called of each."""
    format_ = downloads.chosen(call.request, *_FORMATS)
    with call.database.read() as tx:
        entries = answers.Rows(
            "Aktorpriorisierung", PriorityEntryOut, calls.priority_list(tx, call.account, query)
        )
    return downloads.answer(answers.written(entries, format_, call.settings.time_zone), format_, entries.name)


@router.post(
    "/FlexibilitaetsAbrufe",
    summary="Call awarded flex bids",
    response_model=CallOut,
    responses=errors(
        e400="No flex bid is awarded there now, or not that much.", e404="The account has no such connection."
    ),
)
def place_call(call: AsVnb, body: CallIn) -> Response:
    """The whole change that is wanted at the connection from now on, in W and var, besides its fix bids.

    It replaces the call before it, so 0 releases. A call on a coupling goes to the neighbour.
    """
    call.is_essential = True
    return call.create(body, lambda tx: calls.place(tx, call.account, body))


@router.get("/FlexibilitaetsAbrufe", summary="Poll calls", response_model=list[CallOut], responses=_NOT_OWN)
async def list_calls(call: AsParticipant, page: Messages) -> Response:
    """Those that you got or sent. A neighbour gives its `bieterUuid` to poll only those that it got."""
    return await call.poll(page, lambda tx: calls.list_calls(tx, call.account, page), tables.calls)


@router.post("/MomentanDaten", summary="Send a live value", response_model=LiveValueOut, responses=_NOT_HELD)
def send_live_value(call: AsParticipant, body: LiveValueIn) -> Response:
    """The schedule and the actual power at one of your connections, for its VNB. It is not settled."""
    return call.create(body, lambda tx: readings.report(tx, call.account, body))


@router.get(
    "/MomentanDaten", summary="Poll live values", response_model=list[LiveValueOut], responses=_NOT_OWN
)
async def list_live_values(call: AsParticipant, page: Messages) -> Response:
    """Those that you got or sent. They are kept for 7 days, unless the platform's operator sets otherwise."""
    return await call.poll(page, lambda tx: readings.list_live_values(tx, call.account, page))


@router.get(
    "/NetzzellenDaten/{netzzelleUuid}/MomentanDaten",
    summary="Read a cell's latest live values",
    response_model=list[LiveValueOut],
    responses=errors(e404="The account has no such cell."),
)
def latest_live_values(call: AsVnb, cell_id: Annotated[Uuid, Path(alias="netzzelleUuid")]) -> Response:
    """The last to arrive from each connection that has sent one within an hour."""
    return call.read(lambda tx: readings.latest_live_values(tx, call.account, cell_id))


@router.post(
    "/Erfuellungsnachweise",
    summary="Prove a delivery",
    response_model=ProofOut,
    responses=_NOT_HELD
    | errors(
        e400="Steps overlap, are not over yet, or are too long for verified delivery.",
        e409="Under verified delivery: the `nachweisfrist` is over.",
    ),
)
def send_proof(call: AsParticipant, body: ProofIn) -> Response:
    """Mean powers per step. To correct a proof, send those steps again: a change makes a new version."""
    call.is_essential = True
    return call.create(body, lambda tx: readings.prove(tx, call.account, body))


@router.get("/Erfuellungsnachweise", summary="Poll proofs", response_model=list[ProofOut], responses=_NOT_OWN)
async def list_proofs(call: AsParticipant, page: Messages) -> Response:
    """Those that you got or sent, in every version."""
    return await call.poll(page, lambda tx: readings.list_proofs(tx, call.account, page), tables.proofs)


@router.get(
    "/Abrechnungen",
    summary="Read your market statement",
    response_model=StatementOut,
    responses=_NOT_OWN | errors(e404="The account has no such cell, or the statement no such version."),
    openapi_extra=downloads.documented(*_FORMATS[1:]),
)
def get_statement(call: AsMarketParty, query: Annotated[StatementQuery, Query()]) -> Response:
    """What you earn and pay for the awards that start in the period, in EUR. The operator gets its fees."""
    format_ = downloads.chosen(call.request, *_FORMATS)
    with call.database.read() as tx:
        statement = statements.statement(tx, call.account, query, call.settings.calendar)
    return downloads.answer(
        answers.written(statement, format_, call.settings.time_zone), format_, "Abrechnung"
    )

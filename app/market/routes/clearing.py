"""Clearings, verdicts and results."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsParticipant, AsVnb
from app.core.http import openapi
from app.core.http.openapi import errors
from app.core.wire import Uuid
from app.market import tables
from app.market.schemas.clearings import ClearingOut, ClearingPage, ReplayOut, VerdictIn, VerdictOut
from app.market.schemas.results import ResultOut, ResultPage
from app.market.services import record, results, verdicts

router = openapi.router("Clearings and results")
_NO_CLEARING = errors(e404="The account has no such clearing.")


@router.get(
    "/ClearingErgebnisse",
    summary="Poll the clearings of your cells",
    response_model=list[ClearingOut],
    responses=errors(e404="The account has no such cell or congestion."),
)
async def list_clearings(call: AsVnb, page: Annotated[ClearingPage, Query()]) -> Response:
    """Each round proposes awards, in W, var and EUR. One with a `bewertungsende` awaits your verdict."""
    return await call.poll(page, lambda tx: verdicts.list_clearings(tx, call.account, page), tables.clearings)


@router.post(
    "/ClearingBewertungen",
    summary="Accept or reject a clearing",
    response_model=VerdictOut,
    responses=_NO_CLEARING
    | errors(
        e400="An exclusion is no entry of the clearing.",
        e409="It has a verdict, is displaced by a cascade, or its time is over.",
    ),
)
def judge(call: AsVnb, body: VerdictIn) -> Response:
    """Accepted: final, less the exclusions. Rejected with exclusions: a new round follows without them.

    Rejected without exclusions, or no verdict in time: nothing is awarded from this cell. In a cascade, a
    missing verdict approves.
    """
    call.is_essential = True
    return call.create(body, lambda tx: verdicts.judge(tx, call.account, body))


@router.get(
    "/ClearingErgebnisse/{clearingUuid}/Nachrechnung",
    summary="Replay a clearing",
    response_model=ReplayOut,
    responses=_NO_CLEARING,
)
def replay(call: AsVnb, clearing_id: Annotated[Uuid, Path(alias="clearingUuid")]) -> Response:
    """Computes the round again from its recorded inputs, and compares. It changes nothing."""
    return call.read(lambda tx: record.replay(tx, call.account, clearing_id))


@router.get(
    "/AusschreibungsErgebnisse",
    summary="Poll your results",
    response_model=list[ResultOut],
    responses=errors(
        e403="The `bieterUuid` is another account's.",
        e404="The account has no such congestion or forwarding.",
    ),
)
async def list_results(call: AsParticipant, page: Annotated[ResultPage, Query()]) -> Response:
    """A bidder gets one per tender that it bid on; a VNB one per congestion or forwarding, with all its bids.

    Without a filter, the list has all of the account's. Several filters must all match.
    """
    return await call.poll(page, lambda tx: results.list_results(tx, call.account, page), tables.results)

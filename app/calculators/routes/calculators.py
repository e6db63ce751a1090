"""The calculators store nothing."""

from fastapi import Response

from app.accounts.routes.access import AsAccount, AsManager
from app.calculators.schemas.charges import ChargesIn, ChargesOut
from app.calculators.schemas.simultaneity import SimultaneityIn, SimultaneityOut
from app.calculators.schemas.tendency import TendencyIn, TendencyOut
from app.calculators.services import charges, simultaneity, tendency
from app.core.http import openapi
from app.core.http.bodies import MB, body_limit
from app.core.http.openapi import calculated, errors

router = openapi.router("Calculators")
_NO_COMMUNITY = "The account has no such community."


@router.post(
    "/Gleichzeitigkeitsgrade",
    summary="Measure or estimate simultaneity factors",
    response_model=SimultaneityOut,
    responses=errors(e404=_NO_COMMUNITY),
    openapi_extra=calculated(body_limit(64 * MB)),
)
def simultaneity_factors(call: AsManager, body: SimultaneityIn) -> Response:
    """A group's factor and joint peak, and g(n) for similar customers, mixed customers and feeders."""
    return call.calculate(simultaneity.SIMULTANEITY, body)


@router.post(
    "/Netzentgelte",
    summary="Turn the levels' costs into network charges",
    response_model=ChargesOut,
    responses=errors(e400="A value is out of range, or no lines reach the joint peak.", e404=_NO_COMMUNITY),
    openapi_extra=calculated(body_limit(64 * MB)),
)
def network_charges(call: AsManager, body: ChargesIn) -> Response:
    """Capacity and energy prices after StromNEV, annex 4, with the check that they recover the cost."""
    return call.calculate(charges.CHARGES, body)


@router.post(
    "/Wirtschaftlichkeitstendenzen",
    summary="Find the share of scenarios that pay",
    response_model=TendencyOut,
    responses=errors(e400="A corridor is out of order, or an item lacks its volume."),
    openapi_extra=calculated(),
)
def profitability_tendency(call: AsAccount, body: TendencyIn) -> Response:
    """Every combination of the corridors' steps is a scenario. `verfahren` tells if they were sampled."""
    return call.calculate(tendency.TENDENCY, body)

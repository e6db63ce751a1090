"""The price mechanisms for a whole town, from typical years in place of meter data."""

from fastapi import Response

from app.console import routing
from app.console.visits import AsManager, Visit
from app.pricing.schemas.common import USUAL_WIND_M_S, USUAL_YEAR
from app.pricing.schemas.mechanisms import PricingIn, PricingOut
from app.pricing.services import mechanisms
from app.pricing.services.town import USUAL_EXPORT, USUAL_RETAIL, Town

router = routing.router()
_SUGGESTED = {
    "households": 150,
    "household_kwh": Town.household_kwh,
    "pv_kw": 400,
    "retail": 100 * USUAL_RETAIL,
    "export": 100 * USUAL_EXPORT,
    "jahr": USUAL_YEAR,
    "wind_speed": USUAL_WIND_M_S,
}


def _order(visit: Visit) -> PricingIn:
    form = visit.form

    def size(name: str, most: float = 1e7) -> float:
        return float(form.optional_number(name, 0, most) or 0)

    town = Town(
        households=int(size("households")),
        household_kwh=size("household_kwh") or Town.household_kwh,
        business_kwh=size("business_kwh", 1e10),
        pv_kw=size("pv_kw"),
        wind_kw=size("wind_kw"),
        biomass_kw=size("biomass_kw"),
    )
    fields = {
        "bezugspreisEuroProKwh": float(form.number("retail", most=200)) / 100,
        "einspeisepreisEuroProKwh": float(form.number("export", most=200)) / 100,
        "jahr": int(form.optional_number("jahr", 1971, 2199) or USUAL_YEAR),
        "wetterregion": int(form.optional_number("wetterregion", 1, 15) or 7),
        "windgeschwindigkeitMeterProSekunde": float(
            form.optional_number("wind_speed", 1, 15) or USUAL_WIND_M_S
        ),
    }
    form.require_right()
    return PricingIn.model_validate(fields | {"teilnehmer": town.members()})


@router.get("/calculators/town")
def town_page(visit: AsManager) -> Response:
    result = None
    if "households" in visit.form:
        with visit.form.checked():
            result = PricingOut.from_json(bytes(visit.calculate(mechanisms.ON_REQUEST, _order(visit)).body))
    return visit.page("calculators/town.html", suggested=_SUGGESTED, result=result)

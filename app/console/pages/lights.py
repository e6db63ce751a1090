"""The traffic light of a VNB's cells on one day."""

from datetime import UTC, datetime, time, timedelta

from fastapi import Response

from app.console import routing
from app.console.visits import AsVnb
from app.market.services import lights

router = routing.router()


@router.get("/lights")
def lights_page(visit: AsVnb) -> Response:
    zone = visit.locale.zone
    today = visit.database.now().astimezone(zone).date()
    day = visit.form.day("day") or today
    start, end = (datetime.combine(day + timedelta(n), time(), zone).astimezone(UTC) for n in (0, 1))
    with visit.database.read() as tx:
        cells = lights.list_lights(tx, visit.account, start, end)
    return visit.page("vnb/lights.html", cells=cells)

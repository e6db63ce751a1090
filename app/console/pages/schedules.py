"""A bidder's schedules, which some connections must file before they can bid."""

from datetime import datetime, timedelta
from typing import Any

from fastapi import Response

from app.accounts.schemas.cells import MAX_POWER_W, HeldConnectionOut
from app.accounts.services import bidders
from app.console import causes, routing
from app.console.visits import AsBidder, Visit
from app.delivery.schemas.series import FiledScheduleIn, FiledScheduleOut
from app.delivery.services import schedules

router = routing.router()
_LISTED = 50


def _held(visit: Visit) -> dict[str, HeldConnectionOut]:
    with visit.database.read() as tx:
        connections = bidders.get(tx, visit.account, visit.account.id).connections
    return {f"{one.cell_id} {one.id}": one for one in connections}


@router.get("/schedules")
def schedules_page(visit: AsBidder) -> Response:
    with visit.database.read() as tx:
        filed, today = schedules.latest(tx, visit.account, _LISTED), tx.now().astimezone(visit.locale.zone)
    places = [
        (key, f"{visit.names.connection(one.cell_id, one.id)}, {visit.names.cell(one.cell_id)}")
        for key, one in _held(visit).items()
    ]
    return visit.page("bidder/schedules.html", filed=filed, places=places, today=today.date())


def _step(visit: Visit) -> dict[str, Any]:
    """An end that is not after the start is on the next day."""
    form, zone = visit.form, visit.locale.zone
    form.text("day")
    day, first, last = form.day("day"), form.time_of_day("from"), form.time_of_day("to")
    kw = form.number("kw", most=MAX_POWER_W / 1000)
    form.require_right()
    assert day
    last_day = day + timedelta(days=1) if last <= first else day
    start, end = datetime.combine(day, first, zone), datetime.combine(last_day, last, zone)
    return {"startzeit": start.isoformat(), "endzeit": end.isoformat(), "leistungPWatt": round(kw * 1000)}


@router.post("/schedules")
def file_schedule(visit: AsBidder) -> Response:
    form, held = visit.form, _held(visit)
    with form.checked(startzeit="from", endzeit="to", leistungPWatt="kw"):
        key, step = form.choice("connection", held), _step(visit)
        place = {"netzzelleUuid": held[key].cell_id, "anschlussId": held[key].id}
        body = FiledScheduleIn.model_validate(place | {"zeitschritte": [step]})
        answer = FiledScheduleOut.from_json(
            bytes(visit.create(body, lambda tx: schedules.file(tx, visit.account, body)).body)
        )
        notices = [visit.t("The schedule is filed.", "Der Fahrplan ist gemeldet.")]
        notices += [causes.sentence(visit.locale, warning) for warning in answer.warnings or ()]
        return visit.redirect(visit.url("/console/schedules"), " ".join(notices))
    return schedules_page(visit)

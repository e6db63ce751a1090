"""A VNB's checks on delivery: its meter files, and the watch for gaming."""

from datetime import datetime, time, timedelta

from fastapi import Response

from app.console import routing
from app.console.pages.community.common import Unfinished, job_result
from app.console.visits import AsVnb, Visit
from app.core.jobs import queue
from app.delivery.schemas.series import MeterValueFileIn, MeterValueFileOut
from app.delivery.schemas.watch import MAX_DAYS, WatchQuery
from app.delivery.services import meter_files, watch

router = routing.router()
_DAY = timedelta(days=1)
_HINTS = {
    "point_id": "zaehlpunktId",
    "direction": "richtung",
    "unit": "einheit",
    "stamps": "zeitstempel",
    "date_order": "datumsfolge",
    "decimal_mark": "dezimalzeichen",
    "zone": "zeitzone",
}


def _meters_page(visit: Visit, answer: bytes | None = None) -> Response:
    stored = MeterValueFileOut.from_json(answer) if answer else None
    return visit.page("vnb/meters.html", stored=stored)


@router.get("/cells/meters")
def meters_page(visit: AsVnb) -> Response:
    """A large file is read by a job, whose id is then in the query."""
    if job_id := visit.query.raw("job"):
        try:
            with visit.form.checked():
                return _meters_page(visit, job_result(visit, job_id, meter_files.UPLOAD.name)[1])
        except Unfinished as unfinished:
            return unfinished.response
    return _meters_page(visit)


@router.post("/cells/meters")
def upload(visit: AsVnb) -> Response:
    form = visit.form
    with form.checked(content="file", datei="file", **_HINTS):
        content, hints = (
            form.file("file"),
            {name: form.text(name, required=False) for name in _HINTS.values()},
        )
        form.require_right()
        hints["zeitzone"] = hints["zeitzone"] or visit.settings.time_zone.key
        order = MeterValueFileIn.model_validate(hints | {"datei": content})
        answer = bytes(visit.calculate(meter_files.UPLOAD, order).body)
        if job_id := queue.job_in(answer):
            return visit.redirect(visit.url("/console/cells/meters", job=job_id))
        return _meters_page(visit, answer)
    return _meters_page(visit)


@router.get("/cells/watch")
def watch_page(visit: AsVnb) -> Response:
    form, zone = visit.form, visit.locale.zone
    today = visit.database.now().astimezone(zone).date()
    first, last = form.day("from") or today - 30 * _DAY, form.day("to") or today
    if not 0 <= (last - first).days < MAX_DAYS - 1:
        english = "Must be within three months after the first day."
        form.fail("to", visit.t(english, "Muss in den drei Monaten nach dem ersten Tag liegen."))
    conducts = []
    with form.checked():
        form.require_right()
        start, end = (datetime.combine(day, time(), zone) for day in (first, last + _DAY))
        query = WatchQuery.model_validate({"startzeit": start, "endzeit": end})
        with visit.database.read() as tx:
            conducts = watch.conducts_of(tx, visit.account, query, visit.settings.calendar)
    conducts.sort(key=lambda conduct: not conduct.flagged)
    return visit.page("vnb/watch.html", first=first, last=last, conducts=visit.slice(conducts, 50))

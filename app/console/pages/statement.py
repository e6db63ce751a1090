"""The market's statement: a bidder's earnings, a VNB's costs, the operator's fees."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from fastapi import Response

from app.console import charts, routing
from app.console.visits import AsMarketParty, Visit
from app.core.http import downloads
from app.core.jobs.calculation import Format
from app.delivery.schemas.statements import MAX_DAYS, StatementOut, StatementQuery
from app.delivery.services import statements
from app.formats import answers

router = routing.router()
_DAY = timedelta(days=1)


def _by_day(visit: Visit, statement: StatementOut, first: date, last: date) -> charts.Chart:
    f, sums = visit.locale, defaultdict[tuple[str, date], Decimal](Decimal)
    for line in statement.lines:
        if line.node_bid_id:
            sums[line.direction, line.start.astimezone(f.zone).date()] += line.amount_eur
    days = [first + n * _DAY for n in range((last - first).days + 1)]
    series = [
        charts.Series(f.word(direction), [float(sums[direction, day]) for day in days], colour)
        for direction, colour in (("EINNAHME", 3), ("AUSGABE", 1))
        if any(sums[direction, day] for day in days)
    ]
    return charts.bars(
        f, visit.t("Awards by day", "Zuschläge je Tag"), "EUR", [*map(f.day, days)], series, False
    )


@router.get("/statement")
def statement_page(visit: AsMarketParty) -> Response:
    form, zone = visit.form, visit.locale.zone
    today = visit.database.now().astimezone(zone).date()
    first, last = form.day("from") or today - 30 * _DAY, form.day("to") or today + _DAY
    if not 0 <= (last - first).days < MAX_DAYS - 1:
        form.fail(
            "to",
            visit.t("Must be within a year after the first day.", "Muss im Jahr nach dem ersten Tag liegen."),
        )
    shown = {"first": first, "last": last, "statement": None}
    with form.checked():
        form.require_right()
        start, end = (datetime.combine(day, time(), zone) for day in (first, last + _DAY))
        query = {"startzeit": start, "endzeit": end, "version": form.text("version", required=False) or None}
        with visit.database.read() as tx:
            statement = statements.statement(
                tx, visit.account, StatementQuery.model_validate(query), visit.settings.calendar
            )
        if (format_ := form.raw("format")) in (Format.CSV, Format.XLSX):
            return downloads.answer(
                answers.written(statement, Format(format_), zone), Format(format_), "Abrechnung"
            )
        chart, lines = _by_day(visit, statement, first, last), visit.slice(statement.lines[::-1])
        return visit.page(
            "statement.html", None, **shown | {"statement": statement}, chart=chart, lines=lines
        )
    return visit.page("statement.html", None, **shown)

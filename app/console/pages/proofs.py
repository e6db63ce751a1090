"""A bidder's proof for one award: what its connection would have done, and what it did."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any
from uuid import UUID

from fastapi import Response

from app.accounts.schemas.cells import MAX_POWER_W
from app.console import causes, routing
from app.console.visits import AsBidder, Visit
from app.core.errors import NotFound
from app.delivery.schemas.messages import ProofIn, ProofOut
from app.delivery.schemas.statements import LineOut, StatementQuery
from app.delivery.services import readings, statements
from app.formats.dates import QUARTER_S

router = routing.router()
_PATH = "/awards/{node_bid_id}"
_POWERS = {"schedule": "fahrplanwertPWatt", "actual": "istwertPWatt"}
_REACTIVE_POWERS = {"schedule_var": "fahrplanwertQVar", "actual_var": "istwertQVar"}


def _award(visit: Visit, node_bid_id: UUID) -> LineOut:
    """The parameter `at` is its start in seconds. Without it, only the last month is searched."""
    at, period = visit.query.raw("at"), {}
    if at.isascii() and at.isdecimal() and len(at) == 10:
        start = datetime.fromtimestamp(int(at), UTC)
        period = {"startzeit": start, "endzeit": start + timedelta(seconds=1)}
    with visit.database.read() as tx:
        statement = statements.statement(
            tx, visit.account, StatementQuery.model_validate(period), visit.settings.calendar
        )
    for line in statement.lines:
        if line.node_bid_id == node_bid_id:
            return line
    raise NotFound("award", node_bid_id)


def _steps(award: LineOut) -> list[tuple[datetime, datetime]]:
    """Its interval, cut at each quarter hour."""
    first_cut_s = (int(award.start.timestamp()) // QUARTER_S + 1) * QUARTER_S
    cuts = (datetime.fromtimestamp(s, UTC) for s in range(first_cut_s, int(award.end.timestamp()), QUARTER_S))
    return list(pairwise([award.start, *cuts, award.end]))


@router.get(_PATH)
def proof_page(visit: AsBidder, node_bid_id: UUID) -> Response:
    award = _award(visit, node_bid_id)
    return visit.page("bidder/proof.html", award=award, steps=_steps(award))


def _reading(visit: Visit, step: int, award: LineOut) -> dict[str, Any]:
    fields = _POWERS | _REACTIVE_POWERS if award.q_var else _POWERS
    return {
        field: round(1000 * visit.form.number(f"{name}_{step}", most=MAX_POWER_W / 1000))
        for name, field in fields.items()
    }


@router.post(_PATH)
def send_proof(visit: AsBidder, node_bid_id: UUID) -> Response:
    award, form = _award(visit, node_bid_id), visit.form
    with form.checked():
        steps = [
            {"startzeit": start, "endzeit": end, "leistungsDaten": _reading(visit, i, award)}
            for i, (start, end) in enumerate(_steps(award))
        ]
        form.require_right()
        place = {"netzzelleUuid": award.cell_id, "anschlussId": award.connection_id}
        body = ProofIn.model_validate(place | {"zeitschritte": steps})
        answer = visit.create(body, lambda tx: readings.prove(tx, visit.account, body))
        notices = [visit.t("The proof is stored.", "Der Nachweis ist gespeichert.")]
        notices += [
            causes.sentence(visit.locale, one)
            for one in ProofOut.from_json(bytes(answer.body)).warnings or ()
        ]
        return visit.redirect(visit.url("/console/awards"), " ".join(notices))
    return proof_page(visit, node_bid_id)

"""A report's intervals become proofs and live values, through the services of the JSON API."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID, uuid4

import orjson
import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.schemas.cells import MAX_POWER_W
from app.core import stamps
from app.core.clock import iso
from app.core.database import Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound, Path, TooLarge
from app.delivery.schemas.messages import MAX_STEPS, LiveValueIn, ProofIn
from app.delivery.services import messages, readings
from app.messages import Message
from app.openadr import events
from app.openadr.objects import ACTUAL, SCHEDULE, UNIT, Json, head
from app.openadr.schemas import Period, ReportIn, Resource, Search
from app.openadr.tables import reports

MAX_LIVE_VALUES = 200  # in one report
_LONGEST = timedelta(days=366)
_FIELDS = {ACTUAL: "istwertPWatt", SCHEDULE: "fahrplanwertPWatt"}


@dataclass
class _Reading:
    """The powers of one resource in one interval. They can come from several entries of the report."""

    path: Path
    start: datetime
    end: datetime
    watts: dict[str, float] = field(default_factory=dict)  # by payload type, with the generator sign

    @property
    def fields(self) -> Json:
        return {"leistungsDaten": {name: self.watts[kind] for kind, name in _FIELDS.items()}}


def _spans(resource: Resource, path: Path) -> Iterator[tuple[datetime, datetime]]:
    """An interval without a start follows the one before. Without a duration it has the resource's."""
    usual = resource.period or Period()
    start = usual.start
    for i, interval in enumerate(resource.intervals):
        own = interval.period or Period()
        start = own.start or start
        length = (usual.duration if own.duration is None else own.duration) or timedelta(0)
        if start is None or length > _LONGEST or start.year > 2990:
            raise BadInput(Fault((*path, "intervals", i, "period"), None, Message("openadr-period-needed")))
        yield start, start + length
        start += length


def _watts(values: list[Any], path: Path) -> float:
    if len(values) != 1 or type(values[0]) not in (int, float) or not abs(values[0]) <= MAX_POWER_W / 1000:
        raise BadInput(Fault(path, values, Message("openadr-one-number", most=MAX_POWER_W // 1000)))
    return round(-1000 * values[0], 3) + 0  # adding 0 turns −0.0 into 0.0


def _readings(body: ReportIn) -> dict[str, list[_Reading]]:
    """By connection."""
    for i, descriptor in enumerate(body.descriptors):
        if descriptor.payload_type in _FIELDS and (descriptor.units or UNIT).upper() != UNIT:
            raise BadInput(Fault(("descriptors", i, "units"), descriptor.units, Message("openadr-unit")))
    found: dict[str, dict[tuple[datetime, datetime], _Reading]] = defaultdict(dict)
    for r, resource in enumerate(body.resources):
        for i, span in enumerate(_spans(resource, ("resources", r))):
            path = ("resources", r, "intervals", i)
            reading = found[resource.name].setdefault(span, _Reading(path, *span))
            for p, payload in enumerate(resource.intervals[i].payloads):
                if payload.type in reading.watts:
                    raise BadInput(Fault(path, None, Message("openadr-value-twice", type=payload.type)))
                if payload.type in _FIELDS:
                    reading.watts[payload.type] = _watts(payload.values, (*path, "payloads", p, "values"))
    if faults := [
        Fault((*reading.path, "payloads"), None, Message("openadr-value-missing", type=kind))
        for by_span in found.values()
        for reading in by_span.values()
        for kind in _FIELDS
        if kind not in reading.watts
    ]:
        raise BadInput(*faults)
    return {name: list(by_span.values()) for name, by_span in found.items()}


def _store(tx: Tx, account: Account, place: Json, own: list[_Reading]) -> None:
    for reading in own:
        if reading.end > tx.now() + messages.CLOCK_SKEW:
            raise BadInput(
                Fault(reading.path, iso(reading.end), Message("step-in-future", now=iso(tx.now())))
            )
        if reading.start == reading.end:
            live_value = LiveValueIn.model_validate(place | reading.fields | {"zeitpunkt": reading.start})
            readings.report(tx, account, live_value)
    if steps := [reading for reading in own if reading.start < reading.end]:
        listed = [{"startzeit": step.start, "endzeit": step.end} | step.fields for step in steps]
        try:
            readings.prove(tx, account, ProofIn.model_validate(place | {"zeitschritte": listed}))
        except (BadInput, Conflict) as refusal:  # each of its faults names a step, as ("steps", number, …)
            faults = (Fault(steps[int(one.path[1])].path, one.value, one.detail) for one in refusal.faults)
            raise type(refusal)(*faults) from None


def take(tx: Tx, account: Account, body: ReportIn) -> bytes:
    if (event := events.find(tx, account.id, body.event_id)) is None:
        raise NotFound("event", body.event_id)
    by_connection = _readings(body)
    is_live = [
        reading.start == reading.end for of_connection in by_connection.values() for reading in of_connection
    ]
    if is_live.count(True) > MAX_LIVE_VALUES or is_live.count(False) > MAX_STEPS:
        raise TooLarge(Message("openadr-report-too-large", live=MAX_LIVE_VALUES, steps=MAX_STEPS))
    for connection_id, of_connection in by_connection.items():
        _store(tx, account, {"netzzelleUuid": event.cell_id, "anschlussId": connection_id}, of_connection)
    [stamp], report_id = stamps.take(tx, [account.id]), uuid4()
    shown = head("REPORT", report_id, stamp) | {"programID": str(event.cell_id), "clientID": account.username}
    document = orjson.dumps(shown | body.model_dump(mode="json", exclude_none=True))
    row = {"id": report_id, "account_id": account.id, "cell_id": event.cell_id, "event_id": body.event_id}
    tx.insert(reports, row | {"client_name": body.client_name, "document": document, "created_at": stamp})
    return document


def search(tx: Tx, account: Account, wanted: Search) -> bytes:
    """The latest first."""
    c = reports.c
    query = sa.select(c.document).where(c.account_id == account.id).order_by(c.created_at.desc())
    if wanted.program_id:
        query = query.where(c.cell_id == _uuid(wanted.program_id))
    if wanted.event_id:
        query = query.where(c.event_id == wanted.event_id)
    if wanted.client_name:
        query = query.where(c.client_name == wanted.client_name)
    return (
        b"[" + b",".join(row.document for row in tx.all(query.offset(wanted.skip).limit(wanted.limit))) + b"]"
    )


def get(tx: Tx, account: Account, report_id: str) -> bytes:
    query = sa.select(reports.c.document).filter_by(id=_uuid(report_id), account_id=account.id)
    if (document := tx.scalar(query)) is None:
        raise NotFound("report", report_id)
    return document


def _uuid(text: str) -> UUID:
    """Any other text gives an id that nothing has."""
    try:
        return UUID(text)
    except ValueError:
        return UUID(int=0)


def prune(tx: Tx, days: float) -> int:
    return tx.delete_some(reports, 500, reports.c.created_at < tx.now() - timedelta(days=days))

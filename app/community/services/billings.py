"""A period's statements as a draft, made final, and corrected."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.community.engine.timeline import DAY
from app.community.model import BillingStatus
from app.community.schemas.statements import BillingIn, BillingOut, BillingSummary, StatementOut
from app.community.schemas.tariffs import Price, Tariff
from app.community.services import meters, prices, statements
from app.community.services import scope as scope_service
from app.community.services.communities import members_of, own_community, tariff_of
from app.community.services.scope import Scope
from app.community.tables import billings
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import Conflict, Fault, NotFound
from app.core.jobs.calculation import Calculation, Format, Progress, Task
from app.core.wire import Page
from app.formats import answers
from app.messages import Message

_c = billings.c
_ZERO = Decimal("0.00")
_FREE = Tariff.model_construct(consumption=Price.model_construct(), generation=Price.model_construct())
_pages = Environment(loader=PackageLoader("app.community"), autoescape=True, undefined=StrictUndefined)
_pages.filters["german"] = lambda number: f"{number:,f}".translate(str.maketrans(",.", ".,"))


def written(billing: BillingOut, format_: Format, zone: ZoneInfo) -> bytes:
    if format_ is Format.HTML:
        return _pages.get_template("statements.html").render(billing=billing).encode()
    return answers.written(billing, format_, zone)


def _last_final(tx: Tx, community_id: UUID, first_day: date, last_day: date) -> UUID | None:
    """The final billing that one for these days would correct. No day is billed in two periods."""
    final = sa.select(_c.id, _c.first_day, _c.last_day).where(
        _c.community_id == community_id, _c.status == BillingStatus.FINAL
    )
    row = tx.first(
        final.where(_c.first_day <= last_day, _c.last_day >= first_day).order_by(_c.created_at.desc())
    )
    if row and (row.first_day, row.last_day) != (first_day, last_day):
        raise Conflict(Message("days-already-billed", first_day=row.first_day, last_day=row.last_day))
    return row.id if row else None


def _as_correction(new: Sequence[StatementOut], billed: Sequence[StatementOut]) -> list[StatementOut]:
    """A member who no longer takes part gets back what was billed."""
    before, now = {s.member_id: s for s in billed}, {s.member_id: s for s in new}
    empty: dict[str, Any] = dict.fromkeys(("net_eur", "vat_eur", "total_eur", "reduction_eur"), _ZERO)
    empty |= {"saving_eur": None, "missing": 0, "provisional": 0, "lines": []}
    corrected = []
    for member_id in now | before:
        statement = now.get(member_id) or before[member_id].model_copy(update=empty)
        billed_eur = before[member_id].total_eur if member_id in before else _ZERO
        corrected.append(
            statement.model_copy(
                update={"billed_eur": billed_eur, "difference_eur": statement.total_eur - billed_eur}
            )
        )
    return corrected


def _scope(tx: Tx, task: Task[BillingIn]) -> Scope:
    """Without `von`: the days after the last final billing, or if there are none, that billing's own."""
    community, order = own_community(tx, task.owner_id, task.subject_id), task.order
    final = sa.select(_c.first_day, _c.last_day).filter_by(
        community_id=community.id, status=BillingStatus.FINAL
    )
    if not order.first_day and (last := tx.first(final.order_by(_c.last_day.desc()))):
        everything = task.model_copy(update={"order": order.model_copy(update={"first_day": last.first_day})})
        goes_on = scope_service.load(tx, everything).period_fields()["last_day"] > last.last_day
        days = {"first_day": last.last_day + DAY} if goes_on else last._asdict()
        task = task.model_copy(update={"order": order.model_copy(update=days)})
    return scope_service.load(tx, task)


def _is_long(tx: Tx, task: Task[BillingIn]) -> bool:
    scope = task.once(_scope, tx)
    period = scope.period_fields()
    if task.order.tariff:
        prices.require_own(tx, task.owner_id, task.order.tariff)
    _last_final(tx, period["community_id"], period["first_day"], period["last_day"])
    return scope.size > scope_service.DIRECT_VALUES


def _draft(tx: Tx, task: Task[BillingIn], progress: Progress) -> dict[str, Any]:
    scope = task.once(_scope, tx)
    community = scope.terms[0].row
    tariff = task.order.tariff or tariff_of(community)
    own, warnings = statements.draw_up(tx, scope, tariff or _FREE, progress)
    if not tariff:
        warnings.append(Message("no-tariff"))
    fields = {"community_name": community.name, "tariff": tariff, "warnings": warnings, "statements": own}
    totals = {"total_eur": sum((statement.total_eur for statement in own), _ZERO)}
    counts = {name: sum(getattr(statement, name) for statement in own) for name in ("missing", "provisional")}
    return scope.period_fields() | fields | totals | counts


def _require_same_people_and_points(tx: Tx, community: Row, drafted: Sequence[StatementOut]) -> None:
    """What was erased while the draft was calculated must not come back with it."""
    members = {(row.id, row.name, row.address) for row in members_of(tx, community.id).values()}
    point_ids = {point_id for point_id, _ in meters.known_points(tx, community.owner_id)}
    for statement in drafted:
        has_gone = any(line.point_id and line.point_id not in point_ids for line in statement.lines)
        if has_gone or (statement.member_id, statement.name, statement.address) not in members:
            raise Conflict(Message("draft-outdated"))


def _store(tx: Tx, task: Task[BillingIn], draft: dict[str, Any]) -> bytes:
    """It replaces an earlier draft of the same days."""
    community = own_community(tx, task.owner_id, task.subject_id, lock=True)
    _require_same_people_and_points(tx, community, draft["statements"])
    days = {name: draft[name] for name in ("first_day", "last_day")}
    if corrects_id := _last_final(tx, community.id, **days):
        billed = BillingOut.from_json(_own(tx, community, corrects_id).document).statements
        draft = draft | {
            "corrects_id": corrects_id,
            "statements": _as_correction(draft["statements"], billed),
        }
    same = {"community_id": community.id, "status": BillingStatus.DRAFT} | days
    tx.change(billings.delete().filter_by(**same))
    row = same | {"id": uuid4(), "created_at": stamps.take(tx, [task.owner_id])[0]}
    billing = BillingOut.model_validate(draft | row)
    tx.insert(billings, row | {"document": billing.to_json()})
    return written(billing, task.format, ZoneInfo(community.zone))


BILLING = Calculation("ABRECHNUNG", BillingIn, _is_long, _draft, _store)


def _own(tx: Tx, community: Row, billing_id: UUID) -> Row:
    row = tx.first(sa.select(billings).where(_c.id == billing_id, _c.community_id == community.id))
    if row is None:
        raise NotFound("billing", billing_id)
    return row


def list_billings(tx: Tx, owner_id: UUID, community_id: UUID, page: Page) -> list[BillingSummary]:
    query = sa.select(*(column for column in _c if column is not _c.document))
    query = query.where(_c.community_id == own_community(tx, owner_id, community_id).id)
    return [BillingSummary.model_validate(row) for row in stamps.read_page(tx, query, _c.created_at, page)]


def get(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, format_: Format, member_id: str | None
) -> bytes:
    community = own_community(tx, owner_id, community_id)
    billing = BillingOut.from_json(_own(tx, community, billing_id).document)
    if member_id is not None:
        if not (own := [statement for statement in billing.statements if statement.member_id == member_id]):
            raise NotFound("statement for the member", member_id)
        sums = {name: getattr(own[0], name) for name in ("total_eur", "missing", "provisional")}
        billing = billing.model_copy(update=sums | {"statements": own})
    return written(billing, format_, ZoneInfo(community.zone))


def require_current(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID) -> None:
    """A draft must still be what the stored values and participations give."""
    billing = BillingOut.from_json(_own(tx, own_community(tx, owner_id, community_id), billing_id).document)
    if billing.status is BillingStatus.FINAL:
        return
    order = BillingIn.model_construct(first_day=billing.first_day, last_day=billing.last_day)
    scope = scope_service.load(tx, Task[BillingIn](owner_id=owner_id, order=order, subject_id=community_id))
    now, _ = statements.draw_up(tx, scope, billing.tariff or _FREE, lambda _: None)
    figures = [
        [(s.member_id, s.lines, s.missing, s.provisional) for s in own if s.lines]
        for own in (now, billing.statements)
    ]
    if figures[0] != figures[1]:
        raise Conflict(Message("draft-outdated"))


def close(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, despite_gaps: bool) -> bytes:
    billing = BillingOut.from_json(
        _own(tx, own_community(tx, owner_id, community_id, lock=True), billing_id).document
    )
    if billing.status is BillingStatus.FINAL:
        raise Conflict(Message("statements-final"))
    _last_final(tx, community_id, billing.first_day, billing.last_day)
    if billing.tariff is None:
        raise Conflict(Message("draft-without-tariff"))
    if (billing.missing or billing.provisional) and not despite_gaps:
        detail = Message("draft-has-gaps", missing=billing.missing, provisional=billing.provisional)
        raise Conflict(Fault(("despite_gaps",), False, detail))
    document = billing.model_copy(update={"status": BillingStatus.FINAL, "closed_at": tx.now()}).to_json()
    tx.change(
        billings.update().where(_c.id == billing_id).values(status=BillingStatus.FINAL, document=document)
    )
    return document


def discard(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID) -> BillingSummary:
    row = _own(tx, own_community(tx, owner_id, community_id, lock=True), billing_id)
    if row.status is BillingStatus.FINAL:
        raise Conflict(Message("final-statements-kept"))
    tx.change(billings.delete().where(_c.id == billing_id))
    return BillingSummary.model_validate(row)

"""A period's statements as a draft, made final, and corrected."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from operator import attrgetter
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.community.engine.timeline import DAY
from app.community.model import BillingStatus, Quantities
from app.community.paper import wording
from app.community.rows import BillingRow, CommunityRow
from app.community.schemas.communities import MemberOut
from app.community.schemas.documents import Document
from app.community.schemas.statements import BillingIn, BillingOut, BillingSummary, StatementOut
from app.community.schemas.tariffs import Price, Tariff
from app.community.services import documents, invoicing, metering_points, prices, statements
from app.community.services import scope as scope_service
from app.community.services.communities import issuer_of, member_out, members_of, own_community, tariff_of
from app.community.services.scope import Scope
from app.community.tables import audits, billings
from app.core import stamps
from app.core.database import Tx
from app.core.errors import Conflict, Fault, NotFound
from app.core.jobs.calculation import Calculation, Format, Progress, Task
from app.core.wire import Page
from app.formats import answers
from app.messages import Message

_c = billings.c
_ZERO = Decimal("0.00")
_FREE = Tariff.model_construct(consumption=Price.model_construct(), generation=Price.model_construct())
_pages = Environment(loader=PackageLoader("app.community"), autoescape=True, undefined=StrictUndefined)
_pages.filters["german"] = wording.number


def written(billing: BillingOut, format_: Format, zone: ZoneInfo) -> bytes:
    if format_ is Format.HTML:
        return (
            _pages.get_template("statements.html").render(billing=billing, kinds=wording.LINE_NAMES).encode()
        )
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
    empty |= dict.fromkeys(("reported_kwh", "own_kwh", "notes"))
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


def stored(tx: Tx, community: CommunityRow, billing_id: UUID) -> BillingOut:
    return BillingOut.from_json(_own(tx, community, billing_id).document)


def _corrected_by(tx: Tx, community: CommunityRow, first_day: date, last_day: date) -> BillingOut | None:
    corrects_id = _last_final(tx, community.id, first_day, last_day)
    return stored(tx, community, corrects_id) if corrects_id else None


def members_by_id(tx: Tx, community_id: UUID) -> dict[str, MemberOut]:
    return {member_id: member_out(row) for member_id, row in members_of(tx, community_id).items()}


def documents_of(
    tx: Tx, community: CommunityRow, billing: BillingOut, sheets: statements.Sheets
) -> tuple[list[Document], list[str], list[str]]:
    """What a draft would issue today, still without numbers; what prevents that; and other warnings."""
    issuer = issuer_of(community)
    if (missing := invoicing.missing_of(issuer)) or not issuer:
        return [], [], [Message("issuer-incomplete", fields=missing)]
    earlier = None
    if billing.corrects_id:
        corrected = stored(tx, community, billing.corrects_id)
        closed_on = (corrected.closed_at or corrected.created_at).astimezone(ZoneInfo(community.zone)).date()
        earlier = invoicing.Earlier(
            corrected, closed_on, documents.last_for_days(tx, community.id, billing.first_day)
        )
    drafter = invoicing.Drafter(billing, sheets, members_by_id(tx, community.id), earlier)
    drafts = drafter.documents(issuer, documents.today(tx, community))
    return drafts, invoicing.obstacles(drafts), invoicing.advice(drafts)


def _has_unkept_deviations(tx: Tx, billing: BillingOut) -> bool:
    """Reports that were imported under schema 0006 have left their audit, but not their figures."""
    a = audits.c
    overlapping = sa.select(a.id).where(a.first_day <= billing.last_day, a.last_day >= billing.first_day)
    deviating = overlapping.where(a.community_id == billing.community_id, a.deviating > 0)
    return (
        billing.quantities is Quantities.OPERATORS and not billing.reported_kwh and bool(tx.first(deviating))
    )


def _draft(tx: Tx, task: Task[BillingIn], progress: Progress) -> BillingOut:
    scope, order = task.once(_scope, tx), task.order
    community, period = scope.terms[0].row, scope.period_fields()
    corrected = _corrected_by(tx, community, period["first_day"], period["last_day"])
    tariff = order.tariff or tariff_of(community) or (corrected.tariff if corrected else None)
    quantities = order.quantities or (corrected.quantities if corrected else None) or Quantities.OPERATORS
    sheets = statements.work_out(tx, scope, tariff or _FREE, quantities, progress)
    own = _as_correction(sheets.statements, corrected.statements) if corrected else sheets.statements
    billing = BillingOut(
        id=uuid4(),
        created_at=tx.now(),
        status=BillingStatus.DRAFT,
        community_id=community.id,
        community_name=community.name,
        first_day=period["first_day"],
        last_day=period["last_day"],
        corrects_id=corrected.id if corrected else None,
        tariff=tariff,
        quantities=quantities,
        warnings=sheets.warnings,
        **_totals(own),
    )
    _, obstacles, advice = documents_of(tx, community, billing, sheets)
    if not tariff:
        billing.warnings.append(Message("no-tariff"))
    if _has_unkept_deviations(tx, billing):
        billing.warnings.append(Message("reported-figures-not-kept"))
    billing.warnings += obstacles + advice
    return billing


def _totals(own: Sequence[StatementOut]) -> dict[str, Any]:
    """A billing's fields for these statements. One that they lack, such as a difference, stays None."""
    totals: dict[str, Any] = {"statements": own, "total_eur": sum((one.total_eur for one in own), _ZERO)}
    totals |= {name: sum(getattr(one, name) for one in own) for name in ("missing", "provisional")}
    for name in ("difference_eur", "reported_kwh", "own_kwh"):
        values = [value for one in own if (value := getattr(one, name)) is not None]
        totals[name] = sum(values) if values else None
    return totals


def _require_same_people_and_points(tx: Tx, community: CommunityRow, drafted: Sequence[StatementOut]) -> None:
    """What was erased while the draft was calculated must not come back with it."""
    members = {(row.id, row.name, row.address) for row in members_of(tx, community.id).values()}
    point_ids = {point_id for point_id, _ in metering_points.known_points(tx, community.owner_id)}
    for statement in drafted:
        has_gone = any(line.point_id and line.point_id not in point_ids for line in statement.lines)
        if has_gone or (statement.member_id, statement.name, statement.address) not in members:
            raise Conflict(Message("draft-outdated"))


def _store(tx: Tx, task: Task[BillingIn], draft: BillingOut) -> bytes:
    """It replaces an earlier draft of the same days."""
    community = own_community(tx, task.owner_id, task.subject_id, lock=True)
    _require_same_people_and_points(tx, community, [one for one in draft.statements if one.lines])
    if _last_final(tx, community.id, draft.first_day, draft.last_day) != draft.corrects_id:
        raise Conflict(Message("draft-outdated"))
    same = {
        "community_id": community.id,
        "status": draft.status,
        "first_day": draft.first_day,
        "last_day": draft.last_day,
    }
    tx.change(billings.delete().filter_by(**same))
    new = {"id": uuid4(), "created_at": stamps.take(tx, [task.owner_id])[0]}
    billing = draft.model_copy(update=new)
    tx.insert(billings, same | new | {"document": billing.to_json()})
    return written(billing, task.format, ZoneInfo(community.zone))


BILLING = Calculation("ABRECHNUNG", BillingIn, _is_long, _draft, _store)


def _own(tx: Tx, community: CommunityRow, billing_id: UUID) -> BillingRow:
    row = tx.first_as(
        BillingRow, sa.select(billings).where(_c.id == billing_id, _c.community_id == community.id)
    )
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
    billing = stored(tx, community, billing_id)
    if member_id is not None:
        if not (own := [statement for statement in billing.statements if statement.member_id == member_id]):
            raise NotFound("statement for the member", member_id)
        billing = billing.model_copy(update=_totals(own))
    return written(billing, format_, ZoneInfo(community.zone))


def _figures(own: Sequence[StatementOut]) -> list[object]:
    """What must not have changed since a draft was made."""
    of_line = attrgetter("kind", "point_id", "window", "quantity", "price_eur", "amount_eur")
    return [
        (one.member_id, one.missing, one.provisional, [*map(of_line, one.lines)]) for one in own if one.lines
    ]


def current_sheets(
    tx: Tx, community: CommunityRow, draft: BillingOut, progress: Progress
) -> statements.Sheets:
    """Works the draft out again. It must still be what the stored values, members and participations give."""
    order = BillingIn.model_construct(first_day=draft.first_day, last_day=draft.last_day)
    task = Task[BillingIn](owner_id=community.owner_id, order=order, subject_id=community.id)
    quantities = draft.quantities or Quantities.OPERATORS
    sheets = statements.work_out(
        tx, scope_service.load(tx, task), draft.tariff or _FREE, quantities, progress
    )
    if _figures(sheets.statements) != _figures(draft.statements):
        raise Conflict(Message("draft-outdated"))
    return sheets


def require_current(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID) -> None:
    community = own_community(tx, owner_id, community_id)
    if (billing := stored(tx, community, billing_id)).status is BillingStatus.DRAFT:
        current_sheets(tx, community, billing, lambda _: None)


def require_draft(tx: Tx, billing: BillingOut) -> None:
    if billing.status is BillingStatus.FINAL:
        raise Conflict(Message("statements-final"))
    _last_final(tx, billing.community_id, billing.first_day, billing.last_day)


def require_complete(draft: BillingOut, despite_gaps: bool) -> None:
    if draft.tariff is None:
        raise Conflict(Message("draft-without-tariff"))
    if (draft.missing or draft.provisional) and not despite_gaps:
        detail = Message("draft-has-gaps", missing=draft.missing, provisional=draft.provisional)
        raise Conflict(Fault(("despite_gaps",), False, detail))


def make_final(tx: Tx, draft: BillingOut) -> bytes:
    """The caller holds the owner's lock, and has checked the draft."""
    document = draft.model_copy(update={"status": BillingStatus.FINAL, "closed_at": tx.now()}).to_json()
    tx.change(
        billings.update().where(_c.id == draft.id).values(status=BillingStatus.FINAL, document=document)
    )
    return document


def close(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, despite_gaps: bool) -> bytes:
    """Final statements without documents. `closing` issues those too."""
    draft = stored(tx, own_community(tx, owner_id, community_id, lock=True), billing_id)
    require_draft(tx, draft)
    require_complete(draft, despite_gaps)
    return make_final(tx, draft)


def discard(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID) -> BillingSummary:
    row = _own(tx, own_community(tx, owner_id, community_id, lock=True), billing_id)
    if row.status is BillingStatus.FINAL:
        raise Conflict(Message("final-statements-kept"))
    tx.change(billings.delete().where(_c.id == billing_id))
    return BillingSummary.model_validate(row)

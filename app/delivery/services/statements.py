"""A party's statement for a period. Payer and payee get each line from the same computation."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services.bidders import require_own
from app.amounts import rounded
from app.core.calendar import Calendar
from app.core.clock import iso
from app.core.database import Row, Select, Tx
from app.core.errors import BadInput, Fault, NotFound
from app.delivery.engine.credit import Evidence
from app.delivery.engine.payment import Payment
from app.delivery.schemas.statements import (
    MAX_DAYS,
    MAX_LINES,
    LineOut,
    Standing,
    StatementOut,
    StatementQuery,
)
from app.delivery.services import messages, settlement
from app.market.tables import awards
from app.messages import Message

_ZERO = Decimal("0.00")
_INCOME, _EXPENSE = "EINNAHME", "AUSGABE"
_FELL_BACK = Message("baseline-from-proof")
_UNPROVEN = Message("unproven-at-deadline")


@dataclass(frozen=True)
class _Item:
    award: Row
    payment: Payment
    settled: bool
    corrections: set[datetime]
    evidence: Evidence | None


def period_of(
    start: datetime | None, end: datetime | None, now: datetime, most_days: int
) -> tuple[datetime, datetime]:
    start = start or (end or now) - timedelta(days=31)
    end = end or start + timedelta(days=most_days)
    if not timedelta() < end - start <= timedelta(days=most_days, hours=1):  # a day can have 25 hours
        detail = Message("period-out-of-range", start=iso(start), most_days=most_days)
        raise BadInput(Fault(("endzeit",), iso(end), detail))
    return start, end


def require_few(tx: Tx, wanted: Select) -> None:
    if tx.first(wanted.with_only_columns(awards.c.rank).offset(MAX_LINES).limit(1)):
        raise BadInput(Message("too-many-awards", most=MAX_LINES))


def _wanted(tx: Tx, account: Account, query: StatementQuery, start: datetime, end: datetime) -> Select:
    a = awards.c
    own: sa.ColumnElement[bool]
    if account.role is Role.OPERATOR:
        own = a.fee_eur_per_mwh.is_not(None)
    elif account.role is Role.VNB and not query.bidder_id:
        own = (a.holder_id == account.id) | (a.vnb_id == account.id)
    else:
        own = a.holder_id == account.id
    wanted = sa.select(awards).where(own, a.start >= start, a.start < end)
    if query.cell_id:
        if account.role is not Role.OPERATOR:
            messages.require_cell(tx, account, query.cell_id)
        wanted = wanted.where(a.cell_id == query.cell_id)
    require_few(tx, wanted)
    return wanted


def _items(tx: Tx, wanted: Select, calendar: Calendar | None, before: datetime | None = None) -> list[_Item]:
    return [
        _Item(
            award,
            settlement.payment_of(award, delivery),
            delivery.proven and award.end <= (before or tx.now()),
            delivery.corrections,
            delivery.evidence,
        )
        for award, delivery in settlement.deliveries(tx, wanted, before, calendar)
    ]


def _corrections(items: Iterable[_Item]) -> list[datetime]:
    return sorted({time for item in items for time in item.corrections})


def _money(settled: bool, earned_eur: Decimal, penalty_eur: Decimal, open_eur: Decimal) -> dict[str, Any]:
    return {
        "status": Standing.SETTLED if settled else Standing.OPEN,
        "earned_eur": earned_eur,
        "penalty_eur": penalty_eur,
        "amount_eur": earned_eur - penalty_eur,
        "open_eur": open_eur,
    }


def _mean_w(values: Sequence[tuple[timedelta, float | None]]) -> float | None:
    known = [(length.total_seconds(), value) for length, value in values if value is not None]
    return round(sum(s * value for s, value in known) / sum(s for s, _ in known), 3) if known else None


def _verified_fields(item: _Item) -> dict[str, Any]:
    """Where the line's baseline and actual value come from."""
    award, evidence = item.award, item.evidence
    if evidence is None:
        return {}
    remarks = [_FELL_BACK] * evidence.fell_back + [_UNPROVEN] * evidence.unproven
    fields: dict[str, Any] = {
        "proof_deadline": evidence.deadline,
        "baseline_source": "+".join(evidence.baseline_sources) or None,
        "actual_source": "+".join(evidence.actual_sources) or None,
        "baseline_w": _mean_w([(w.end - w.start, w.baseline_w) for w in evidence.windows]),
        "actual_w": _mean_w([(w.end - w.start, w.actual_w) for w in evidence.windows]),
        "remark": " ".join(remarks) or None,
        "remark_details": remarks or None,
    }
    if item.settled and not award.fix:
        fields["ready_percent"] = round(100 * evidence.ready, 4)
    if not award.source_id:
        fields["penalty_eur_per_mwh"] = award.checking.penalty_eur_per_mwh
        fields["shortfall_kwh"] = item.payment.shortfall_kwh if item.settled else None
    return fields


def _line(item: _Item, direction: str) -> LineOut:
    award, paid = item.award, item.payment
    prices = ("price_eur",) if award.fix else ("eur_per_w", "eur_per_wh")
    fields = award._asdict() | {name: getattr(award.terms, name) for name in prices}
    fields |= {"kind": "FIX" if award.fix else "FLEX", "direction": direction, "fee_eur_per_mwh": None}
    fields |= {"version": 1 + len(item.corrections), "ordered_kwh": paid.ordered_kwh}
    fields |= _verified_fields(item)
    if not item.settled:
        return LineOut.model_validate(fields | _money(False, _ZERO, _ZERO, paid.full_eur))
    delivered = {"delivered_kwh": paid.delivered_kwh, "percent": paid.percent}
    return LineOut.model_validate(fields | delivered | _money(True, paid.earned_eur, paid.penalty_eur, _ZERO))


def _fee_lines(items: Sequence[_Item], direction: str, start: datetime, end: datetime) -> Iterator[LineOut]:
    """One per cell and rate: an award's own fee is mostly less than a cent."""
    groups = defaultdict(list)
    for item in items:
        if item.award.fee_eur_per_mwh:
            groups[item.award.vnb_id, item.award.cell_id, item.award.fee_eur_per_mwh].append(item)
    for (vnb_id, cell_id, rate), fee_items in groups.items():
        kwh = sum(item.payment.delivered_kwh for item in fee_items if item.settled)
        open_kwh = sum(item.payment.ordered_kwh for item in fee_items if not item.settled)
        euro = rounded(kwh * rate / 1000), _ZERO, rounded(open_kwh * rate / 1000)
        yield LineOut.model_validate(
            {"kind": "PLATTFORMGEBUEHR", "direction": direction, "start": start, "end": end}
            | {"vnb_id": vnb_id, "cell_id": cell_id, "fee_eur_per_mwh": rate, "delivered_kwh": kwh}
            | {"version": 1 + len(_corrections(fee_items))}
            | _money(all(item.settled for item in fee_items), *euro)
        )


def statement(
    tx: Tx, account: Account, query: StatementQuery, calendar: Calendar | None = None
) -> StatementOut:
    require_own(account, query.bidder_id)
    start, end = period_of(query.start, query.end, tx.now(), MAX_DAYS)
    wanted = _wanted(tx, account, query, start, end)
    items = _items(tx, wanted, calendar)
    corrections = _corrections(items)
    version = query.version or len(corrections) + 1
    if version > len(corrections) + 1:
        raise NotFound("statement in version", version)
    if version <= len(corrections):
        items = _items(tx, wanted, calendar, corrections[version - 1])
    if account.role is Role.OPERATOR:
        lines = list(_fee_lines(items, _INCOME, start, end))
    else:
        bought = [item for item in items if item.award.vnb_id == account.id and not query.bidder_id]
        lines = [_line(item, _INCOME) for item in items if item.award.holder_id == account.id]
        lines += [*(_line(item, _EXPENSE) for item in bought), *_fee_lines(bought, _EXPENSE, start, end)]

    def total(name: str, direction: str) -> Decimal:
        return sum((getattr(line, name) for line in lines if line.direction == direction), _ZERO)

    return StatementOut(
        start=start,
        end=end,
        version=version,
        status=Standing.OPEN if any(line.status is Standing.OPEN for line in lines) else Standing.SETTLED,
        income_eur=total("amount_eur", _INCOME),
        expense_eur=total("amount_eur", _EXPENSE),
        balance_eur=total("amount_eur", _INCOME) - total("amount_eur", _EXPENSE),
        open_eur=total("open_eur", _INCOME) - total("open_eur", _EXPENSE),
        lines=lines,
    )

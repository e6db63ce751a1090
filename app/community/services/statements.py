"""Each member's statement for a period: its energy under the tariff."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import numpy as np

from app.community.engine.billing import cents, mean_price, months_of, quantity
from app.community.engine.timeline import DAY, Floats, Ints, day_of, midnight, time_of
from app.community.schemas.allocation import ProcedureIn
from app.community.schemas.statements import LineKind, LineOut, StatementOut
from app.community.schemas.tariffs import Price, Tariff
from app.community.services import prices
from app.community.services.communities import members_of
from app.community.services.mechanism_lines import MechanismUsage
from app.community.services.ordering import Ordering
from app.community.services.scope import Scope
from app.core.database import Row, Tx
from app.core.errors import BadInput
from app.core.jobs.calculation import Progress
from app.formats.model import Quality
from app.messages import Message


def _classes(price: Price, scope: Scope) -> Ints:
    """Per quarter hour, the place of the first window that it falls in; one more than the last if none."""
    classes = np.full(scope.end - scope.start, len(price.windows))
    if price.windows:
        times = [time_of(step, scope.zone) for step in range(scope.start, scope.end)]
        minute, weekday = np.array([(60 * time.hour + time.minute, time.isoweekday()) for time in times]).T
        for place, window in reversed(list(enumerate(price.windows))):
            begins, ends = (60 * int(text[:2]) + int(text[3:]) for text in (window.begins, window.ends))
            inside = (
                (begins <= minute) & (minute < ends)
                if begins < ends
                else (begins <= minute) | (minute < ends)
            )
            classes[inside & np.isin(weekday, window.weekdays or weekday)] = place
    return classes


class _Side:
    """The consumers' or the producers' price, and what each participation has under it, by window."""

    def __init__(self, tx: Tx, scope: Scope, price: Price) -> None:
        self.price, self._scope = price, scope
        self._fixed = [*(window.eur_per_kwh for window in price.windows), price.eur_per_kwh]
        self._classes = _classes(price, scope)
        self._eur_per_kwh = np.array(self._fixed, float)[self._classes]
        if price.prices_id:
            spot = prices.eur_per_kwh(
                tx, scope.terms[0].row.owner_id, price.prices_id, scope.start, scope.end
            )
            least = -np.inf if price.least_eur_per_kwh is None else float(price.least_eur_per_kwh)
            most = np.inf if price.most_eur_per_kwh is None else float(price.most_eur_per_kwh)
            self._eur_per_kwh = (self._eur_per_kwh + price.spot_factor * spot).clip(least, most)
        self._kwh, self._eur = np.zeros((2, len(scope.terms[0].points), len(self._fixed)))

    def add(self, rows: Ints, shared: Floats, steps: slice) -> None:
        rates = self._eur_per_kwh[steps]
        if len(unpriced := np.flatnonzero(np.isnan(rates) & shared.any(axis=0))):
            when = time_of(self._scope.start + steps.start + unpriced[0], self._scope.zone).isoformat()
            raise BadInput(
                Message("price-missing-for-shared-energy", prices=self.price.prices_id, moment=when)
            )
        in_class = np.eye(len(self._fixed))[self._classes[steps]]
        self._kwh[rows] += shared @ in_class
        self._eur[rows] += shared @ (in_class * np.nan_to_num(rates)[:, None])

    def lines(self, kind: LineKind, point_id: str, rows: list[int], sign: int) -> Iterator[LineOut]:
        labels = [*(f"{window.begins}–{window.ends}" for window in self.price.windows), None]
        kwh, eur = self._kwh[rows].sum(axis=0), self._eur[rows].sum(axis=0)
        for i, label in enumerate(labels):
            if kwh[i] or (label is None and not kwh.any()):
                rate = mean_price(eur[i], kwh[i]) if self.price.prices_id else self._fixed[i]
                yield _line(kind, quantity(kwh[i]), "kWh", sign * rate + 0, point_id=point_id, window=label)


def _line(kind: LineKind, amount: Decimal, unit: str, price_eur: Decimal, **more: str | None) -> LineOut:
    line = {"kind": kind, "quantity": amount, "unit": unit, "price_eur": price_eur}
    return LineOut.model_validate(line | more | {"amount_eur": cents(amount * price_eur)})


def _sum(lines: list[LineOut], field: str = "amount_eur") -> Decimal:
    return sum((getattr(line, field) for line in lines), Decimal("0.00"))


@dataclass(frozen=True)
class _Usage:
    """By participation."""

    bought: _Side
    sold: _Side
    reduction_eur: Floats
    missing: Ints
    provisional: Ints
    mechanism: MechanismUsage | None


def _usage(tx: Tx, scope: Scope, tariff: Tariff, ordering: Ordering, progress: Progress) -> _Usage:
    points = scope.terms[0].points
    usage = _Usage(
        bought=_Side(tx, scope, tariff.consumption),
        sold=_Side(tx, scope, tariff.generation),
        reduction_eur=np.zeros(len(points)),
        missing=np.zeros(len(points), np.int64),
        provisional=np.zeros(len(points), np.int64),
        mechanism=MechanismUsage(tx, scope, tariff.mechanism) if tariff.mechanism else None,
    )
    reduction = np.zeros(scope.end - scope.start)
    for entry in sorted(tariff.reductions, key=lambda entry: entry.first_day):
        reduction[max(midnight(entry.first_day, scope.zone) - scope.start, 0) :] = float(entry.eur_per_kwh)
    for window in scope.windows(tx, ordering, progress):
        steps, sharing = slice(window.start - scope.start, window.end - scope.start), window.sharings[0]
        usage.bought.add(window.consumers, sharing.cover, steps)
        usage.sold.add(window.producers, sharing.delivered, steps)
        if usage.mechanism:
            usage.mechanism.add(window)
        usage.reduction_eur[window.consumers] += sharing.cover @ reduction[steps]
        rows = np.concatenate([window.consumers, window.producers])
        usage.missing[rows] += np.count_nonzero(window.quality[points[rows]] == Quality.MISSING.value, axis=1)
        usage.provisional[rows] += np.count_nonzero(
            window.quality[points[rows]] == Quality.PROVISIONAL.value, axis=1
        )
    return usage


def _days(scope: Scope, rows: list[int]) -> set[date]:
    terms, days = scope.terms[0], set[date]()
    for start, end in {
        (max(terms.starts[row], scope.start), min(terms.ends[row], scope.end)) for row in rows
    }:
        first, last = day_of(start, scope.zone), day_of(end - 1, scope.zone)
        days.update(first + i * DAY for i in range((last - first).days + 1))
    return days


def _with_supplier_eur(tariff: Tariff, bought: list[LineOut], sold: list[LineOut]) -> Decimal | None:
    """What the shared energy would have cost, less what it would have earned; None without those prices."""
    total = Decimal(0)
    for lines, price, sign in ((bought, tariff.consumption, 1), (sold, tariff.generation, -1)):
        if lines and price.supplier_eur_per_kwh is None:
            return None
        total += cents(_sum(lines, "quantity") * (price.supplier_eur_per_kwh or 0) * sign)
    return total


def _mechanism_lines(usage: MechanismUsage, member_id: str, selling: bool) -> list[LineOut]:
    positions = usage.positions(member_id, selling=selling)
    return [
        _line(kind, quantity(kwh), "kWh", mean_price(euro, kwh))
        for kind, kwh, euro in positions
        if quantity(kwh)
    ]


def _statement(scope: Scope, tariff: Tariff, usage: _Usage, member: Row, rows: list[int]) -> StatementOut:
    by_point = defaultdict(list)
    for row in rows:
        by_point[scope.terms[0].points[row]].append(row)
    bought: list[LineOut] = []
    sold: list[LineOut] = []
    for point, own in by_point.items():
        if scope.points.produces[point]:
            sold += usage.sold.lines("LIEFERUNG", scope.points.ids[point], own, -1)
        else:
            bought += usage.bought.lines("EIGENDECKUNG", scope.points.ids[point], own, 1)
    fees = []
    if tariff.fee_eur_per_month:
        fees.append(_line("GRUNDGEBUEHR", months_of(_days(scope, rows)), "Monat", tariff.fee_eur_per_month))
    if tariff.fee_eur_per_kwh:
        fees.append(_line("GEBUEHR", _sum(bought + sold, "quantity"), "kWh", tariff.fee_eur_per_kwh))
    otherwise_eur = _with_supplier_eur(tariff, bought, sold)
    if usage.mechanism:
        bought, sold = (_mechanism_lines(usage.mechanism, member.id, selling) for selling in (False, True))
        if odd_eur := usage.mechanism.due_eur(member.id) - _sum(bought + sold):
            (bought or sold).append(_line("RUNDUNG", odd_eur, "EUR", Decimal(1)))
        amounts = zip(
            usage.mechanism.otherwise_eur(member.id), (tariff.consumption, tariff.generation), strict=True
        )
        otherwise_eur = sum(
            (cents(Decimal(f"{e:.8f}") * (1 + p.vat_percent / 100)) for e, p in amounts), Decimal(0)
        )
    taxed = ((bought + fees, tariff.consumption), (sold, tariff.generation))
    vat = [
        _line("UMSATZSTEUER", _sum(own), "EUR", p.vat_percent / 100)
        for own, p in taxed
        if own and p.vat_percent
    ]
    lines, reduction_eur = (
        [*bought, *sold, *fees, *vat],
        cents(Decimal(f"{usage.reduction_eur[rows].sum():.6f}")),
    )
    return StatementOut(
        member_id=member.id,
        name=member.name,
        address=member.address,
        net_eur=_sum(lines) - _sum(vat),
        vat_eur=_sum(vat),
        total_eur=_sum(lines),
        reduction_eur=reduction_eur,
        saving_eur=None if otherwise_eur is None else otherwise_eur + reduction_eur - _sum(lines),
        missing=int(usage.missing[rows].sum()),
        provisional=int(usage.provisional[rows].sum()),
        lines=lines,
    )


def draw_up(tx: Tx, scope: Scope, tariff: Tariff, progress: Progress) -> tuple[list[StatementOut], list[str]]:
    """The statements of all who took part, and warnings."""
    ordering, rows_of = Ordering(ProcedureIn.model_construct(), scope.names), defaultdict(list)
    usage = _usage(tx, scope, tariff, ordering, progress)
    if usage.mechanism:
        ordering.warnings |= dict.fromkeys(usage.mechanism.warnings())
    for row, member_id in enumerate(scope.terms[0].member_ids):
        rows_of[member_id].append(row)
    members = members_of(tx, scope.terms[0].row.id).values()
    return [_statement(scope, tariff, usage, m, rows_of[m.id]) for m in members if m.id in rows_of], list(
        ordering.warnings
    )

"""Each member's statement for a period: its energy under the tariff."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from app.community.engine.billing import cents, mean_price, months_of, quantity
from app.community.engine.timeline import DAY, day_of
from app.community.model import Quantities
from app.community.schemas.allocation import ProcedureIn
from app.community.schemas.communities import MemberOut
from app.community.schemas.documents import BarOut
from app.community.schemas.statements import LineKind, LineOut, StatementOut
from app.community.schemas.tariffs import Tariff
from app.community.services import reported, vat
from app.community.services.communities import country_of, issuer_of, member_out, members_of
from app.community.services.mechanism_lines import MechanismUsage
from app.community.services.ordering import Ordering
from app.community.services.rates import Rates, Schedule, joined
from app.community.services.scope import Scope
from app.community.services.usage import Usage
from app.core.database import Tx
from app.core.jobs.calculation import Progress
from app.formats.model import Direction
from app.messages import Message

DRAWN, DELIVERED = Direction.CONSUMPTION, Direction.GENERATION
_LEAST_DIFFERENCE_KWH = 0.001


def _line(kind: LineKind, amount: Decimal, unit: str, price_eur: Decimal, **more: object) -> LineOut:
    line = {"kind": kind, "quantity": amount, "unit": unit, "price_eur": price_eur}
    return LineOut.model_validate(line | more | {"amount_eur": cents(amount * price_eur)})


def _sum(lines: list[LineOut], field: str = "amount_eur") -> Decimal:
    return sum((getattr(line, field) for line in lines), Decimal("0.00"))


def _vat_lines(lines: list[LineOut]) -> list[LineOut]:
    """One per side and rate, on the sum of its lines."""
    taxed = defaultdict(list)
    for line in sorted(lines, key=lambda line: line.side is DELIVERED):
        taxed[line.side, line.vat_percent].append(line)
    return [
        _line("UMSATZSTEUER", _sum(taxed_lines), "EUR", percent / 100, side=side)
        for (side, percent), taxed_lines in taxed.items()
        if percent
    ]


@dataclass(frozen=True)
class Payer:
    """A member with what decides its statement."""

    member: MemberOut
    scope: Scope
    rows: dict[Direction, list[int]]  # its participations
    rates: list[Rates]
    treatments: dict[Direction, vat.Treatment]

    @property
    def all_rows(self) -> list[int]:
        return self.rows[DRAWN] + self.rows[DELIVERED]

    def _tags(self, side: Direction, rates: Rates) -> dict[str, object]:
        """What every line says besides its amounts. It has days only if they are not the whole period."""
        price = rates.consumption if side is DRAWN else rates.generation
        tags: dict[str, object] = {"side": side, "vat_percent": self.treatments[side].rate(price.vat_percent)}
        if (rates.first_day, rates.last_day) != (self.rates[0].first_day, self.rates[-1].last_day):
            tags |= {"first_day": rates.first_day, "last_day": rates.last_day}
        return tags

    def _energy_lines(self, usage: Usage, side: Direction) -> tuple[list[LineOut], Decimal | None]:
        """Also what the supplier would have charged or paid for that energy; None without its price."""
        by_point, lines, otherwise = defaultdict(list), [], []
        for row in self.rows[side]:
            by_point[self.scope.points.ids[self.scope.terms[0].points[row]]].append(row)
        kind: LineKind = "EIGENDECKUNG" if side is DRAWN else "LIEFERUNG"
        sign = 1 if side is DRAWN else -1
        for point_id, rows in by_point.items():
            for position in usage.positions(rows):
                tags = self._tags(side, position.rates) | {"point_id": point_id, "window": position.window}
                lines.append(
                    _line(kind, quantity(position.kwh), "kWh", sign * position.eur_per_kwh + 0, **tags)
                )
                price = position.rates.consumption if side is DRAWN else position.rates.generation
                if price.supplier_eur_per_kwh is not None:
                    otherwise.append(lines[-1].quantity * price.supplier_eur_per_kwh * sign)
        return lines, cents(sum(otherwise, Decimal(0))) if len(otherwise) == len(lines) else None

    def _days(self) -> set[date]:
        """On which it takes part."""
        scope, terms, days = self.scope, self.scope.terms[0], set[date]()
        for start, end in {
            (max(terms.starts[r], scope.start), min(terms.ends[r], scope.end)) for r in self.all_rows
        }:
            first, last = day_of(start, scope.zone), day_of(end - 1, scope.zone)
            days.update(first + i * DAY for i in range((last - first).days + 1))
        return days

    def _fee_lines(self, usage: Usage, energy: list[LineOut]) -> list[LineOut]:
        """Fees carry the VAT of consumption, so a change of that rate cuts them too."""
        lines = []
        for rates in joined(self.rates, lambda one: (one.fee_eur_per_month, one.consumption.vat_percent)):
            if rates.fee_eur_per_month:
                days = {day for day in self._days() if rates.first_day <= day <= rates.last_day}
                tags = self._tags(DRAWN, rates)
                lines += (
                    [_line("GRUNDGEBUEHR", months_of(days), "Monat", rates.fee_eur_per_month, **tags)]
                    if days
                    else []
                )
        stretches = joined(self.rates, lambda one: (one.fee_eur_per_kwh, one.consumption.vat_percent))
        for rates in stretches:
            if rates.fee_eur_per_kwh:
                is_whole = len(stretches) == 1
                kwh = (
                    _sum(energy, "quantity") if is_whole else quantity(usage.shared_kwh(self.all_rows, rates))
                )
                lines.append(_line("GEBUEHR", kwh, "kWh", rates.fee_eur_per_kwh, **self._tags(DRAWN, rates)))
        return lines

    def _mechanism_lines(self, usage: MechanismUsage) -> tuple[list[LineOut], Decimal]:
        """Like `_energy_lines`, for both sides. A mechanism's prices and VAT hold for the whole period."""
        [whole], member_id = joined(self.rates, lambda _: True), self.member.id
        by_side = {
            side: [
                _line(kind, quantity(kwh), "kWh", mean_price(euro, kwh), **self._tags(side, whole))
                for kind, kwh, euro in usage.positions(member_id, selling=side is DELIVERED)
                if quantity(kwh)
            ]
            for side in (DRAWN, DELIVERED)
        }
        if odd_eur := usage.due_eur(member_id) - _sum(by_side[DRAWN] + by_side[DELIVERED]):
            side = DRAWN if by_side[DRAWN] else DELIVERED
            by_side[side].append(_line("RUNDUNG", odd_eur, "EUR", Decimal(1), **self._tags(side, whole)))
        percents = (
            self.treatments[DRAWN].rate(whole.consumption.vat_percent),
            self.treatments[DELIVERED].rate(whole.generation.vat_percent),
        )
        amounts = zip(usage.otherwise_eur(member_id), percents, strict=True)
        otherwise_eur = sum(
            (cents(Decimal(f"{eur:.8f}") * (1 + percent / 100)) for eur, percent in amounts), Decimal(0)
        )
        return by_side[DRAWN] + by_side[DELIVERED], otherwise_eur

    def statement(self, usage: Usage) -> StatementOut:
        (drawn, paid_eur), (delivered, earned_eur) = (
            self._energy_lines(usage, side) for side in (DRAWN, DELIVERED)
        )
        energy, rows = drawn + delivered, self.all_rows
        fees = self._fee_lines(usage, energy)
        otherwise_eur = None if paid_eur is None or earned_eur is None else paid_eur + earned_eur
        if usage.mechanism:
            energy, otherwise_eur = self._mechanism_lines(usage.mechanism)
        taxes = _vat_lines(energy + fees)
        lines, reduction_eur = (
            [*energy, *fees, *taxes],
            cents(Decimal(f"{usage.reduction_eur[rows].sum():.6f}")),
        )
        reported_kwh = float(usage.reported_kwh[rows].sum())
        notes = (
            treatment.note
            for side, treatment in self.treatments.items()
            if any(line.side is side for line in lines)
        )
        return StatementOut(
            member_id=self.member.id,
            name=self.member.name,
            address=self.member.address,
            net_eur=_sum(energy + fees),
            vat_eur=_sum(taxes),
            total_eur=_sum(lines),
            reduction_eur=reduction_eur,
            saving_eur=None if otherwise_eur is None else otherwise_eur + reduction_eur - _sum(lines),
            missing=int(usage.missing[rows].sum()),
            provisional=int(usage.provisional[rows].sum()),
            lines=lines,
            reported_kwh=quantity(reported_kwh),
            own_kwh=quantity(max(usage.shared_kwh(rows) - reported_kwh, 0)),
            notes=list(dict.fromkeys(filter(None, notes))) or None,
        )

    def bars(self, usage: Usage, side: Direction) -> list[BarOut]:
        if not self.rows[side]:
            return []
        return [
            BarOut(
                first_day=day_of(step, self.scope.zone), shared_kwh=round(shared, 3), grid_kwh=round(grid, 3)
            )
            for step, shared, grid in zip(usage.bar_edges, *usage.bars(self.rows[side]), strict=False)
        ]


@dataclass(frozen=True)
class Sheets:
    """The statements of all who took part, with what they were made from."""

    statements: list[StatementOut]
    payers: dict[str, Payer]
    usage: Usage
    warnings: list[str]


def _payers(tx: Tx, scope: Scope, schedule: Schedule) -> tuple[dict[str, Payer], list[str]]:
    community, terms = scope.terms[0].row, scope.terms[0]
    issuer, country = issuer_of(community), country_of(community)
    rows: dict[str, dict[Direction, list[int]]] = defaultdict(lambda: {DRAWN: [], DELIVERED: []})
    for row, member_id in enumerate(terms.member_ids):
        rows[member_id][DELIVERED if scope.points.produces[terms.points[row]] else DRAWN].append(row)
    members = [member_out(row) for row in members_of(tx, community.id).values()]
    payers = {
        member.id: Payer(
            member,
            scope,
            rows[member.id],
            schedule.of(member),
            {
                DRAWN: vat.on_consumption(member, issuer, country),
                DELIVERED: vat.on_generation(member, country),
            },
        )
        for member in members
        if member.id in rows
    }
    return payers, schedule.warnings(members)


def _differences(payers: dict[str, Payer], operators: Usage, own: Usage, quantities: Quantities) -> list[str]:
    """A warning for each member to whom the grid operator has allocated something else than we would."""
    found: list[str] = []
    for payer in payers.values():
        kwh = {
            side: [usage.shared_kwh(payer.rows[side]) for usage in (operators, own)] for side in payer.rows
        }
        theirs_eur, ours_eur = (payer.statement(usage).total_eur for usage in (operators, own))
        sides = [
            Message("part-drawn", reported_kwh=quantity(theirs), own_kwh=quantity(ours))
            if side is DRAWN
            else Message("part-delivered", reported_kwh=quantity(theirs), own_kwh=quantity(ours))
            for side, (theirs, ours) in kwh.items()
            if abs(theirs - ours) >= _LEAST_DIFFERENCE_KWH
        ]
        if sides or abs(theirs_eur - ours_eur) > Decimal("0.02"):  # rounding alone can move a cent per line
            found.append(
                Message(
                    "member-quantities-differ",
                    member=payer.member.name or payer.member.id,
                    sides=sides or [Message("part-other-times")],
                    reported_eur=theirs_eur,
                    own_eur=ours_eur,
                    difference_eur=ours_eur - theirs_eur,
                )
            )
    if not found:
        return []
    if quantities is Quantities.OWN:
        return [Message("own-quantities-billed", count=len(found)), *found]
    return [Message("reported-quantities-billed", count=len(found)), *found]


def work_out(tx: Tx, scope: Scope, tariff: Tariff, quantities: Quantities, progress: Progress) -> Sheets:
    """Where the grid operator has reported figures, both allocations are summed, so that they can be
    compared.
    """
    schedule = Schedule(tariff, day_of(scope.start, scope.zone), day_of(scope.end - 1, scope.zone))
    payers, warnings = _payers(tx, scope, schedule)
    rates = {member_id: payer.rates for member_id, payer in payers.items()}
    index = {row.id: i for i, row in enumerate(scope.point_rows)}
    figures = reported.Figures(tx, scope.terms[0].row.id, index, scope.start, scope.end)
    own = Usage(tx, scope, tariff, rates, schedule.cuts())
    operators = Usage(tx, scope, tariff, rates, schedule.cuts()) if figures.exist else None
    ordering = Ordering(ProcedureIn.model_construct(), scope.names)
    for window in scope.windows(tx, ordering, progress):
        own.add(window)
        if operators:
            operators.add(window, figures.cut(window.start, window.end))
    billed = operators if operators and quantities is Quantities.OPERATORS else own
    warnings = [*ordering.warnings, *warnings, *(billed.mechanism.warnings() if billed.mechanism else ())]
    if operators:
        warnings += _differences(payers, operators, own, quantities)
    return Sheets([payer.statement(billed) for payer in payers.values()], payers, billed, warnings)


def draw_up(tx: Tx, scope: Scope, tariff: Tariff, progress: Progress) -> tuple[list[StatementOut], list[str]]:
    """The statements of all who took part, and warnings."""
    sheets = work_out(tx, scope, tariff, Quantities.OPERATORS, progress)
    return sheets.statements, sheets.warnings

"""Turns statements into invoices and credit notes, and says what the law still wants for them.

§ 11 UStG (Austria) and § 14 UStG (Germany) ask for both parties' names and addresses, the supplier's tax id,
the date, a running number, the quantities and their period, and the net amount and VAT by rate or a note on
why there is none. On a credit note the member is the supplier.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from uuid import uuid4

from app.community.model import DocumentKind, PaymentWay, VatKind
from app.community.schemas.communities import MemberOut
from app.community.schemas.documents import CorrectedOut, Document, TaxOut
from app.community.schemas.parties import Issuer, is_vat_id
from app.community.schemas.statements import BillingOut, LineOut, StatementOut
from app.community.services.statements import DELIVERED, DRAWN, Sheets
from app.formats.model import Direction
from app.messages import Message, first_few

KINDS = {DRAWN: DocumentKind.INVOICE, DELIVERED: DocumentKind.CREDIT_NOTE}
# A draft's warnings about its documents. They are worked out again when it becomes final.
WARNING_CODES = {
    "issuer-incomplete",
    "issuer-lacks-creditor-id",
    "issuer-lacks-iban",
    "issuer-needs-vat-id",
    "invoices-without-vat",
    "large-invoices-need-vat-id",
    "members-lack-address",
    "members-lack-tax-id",
}
_LETTERS = {DocumentKind.INVOICE: "R", DocumentKind.CREDIT_NOTE: "G"}
_OF_GENERATION = ("LIEFERUNG", "EINSPEISUNG", "ABZUG_NETZEINSPEISUNG")
_NEEDS_BUYERS_ID_EUR = 10_000  # in Austria, above this
_ZERO = Decimal("0.00")


@dataclass(frozen=True)
class Earlier:
    """What a correction replaces."""

    billing: BillingOut
    closed_on: date
    documents: Mapping[tuple[str, DocumentKind], Document] = field(default_factory=dict)  # the last of each


def missing_of(issuer: Issuer | None) -> list[str]:
    """The fields without which nothing can be issued. An Austrian small business may have no VAT id."""
    issuer = issuer or Issuer.model_validate({})
    needs_tax_id = not (issuer.is_small_business and issuer.country == "AT")
    needed = {
        "name": issuer.name,
        "anschrift": issuer.address,
        "steuernummer": issuer.tax_id or not needs_tax_id,
    }
    return [name for name, value in needed.items() if not value]


def lines_by_side(statement: StatementOut | None) -> dict[Direction, list[LineOut]]:
    """Statements of schema 0006 name neither a line's side nor its VAT. They have one rate per side."""
    sides: dict[Direction, list[LineOut]] = {DRAWN: [], DELIVERED: []}
    side = DRAWN
    for line in statement.lines if statement else ():
        if line.side:
            side = line.side
        elif line.kind == "UMSATZSTEUER":
            drawn = sides[DRAWN]
            is_on_drawn = drawn and drawn[-1].kind != line.kind and line.quantity == _total(drawn)
            side = DRAWN if is_on_drawn else DELIVERED
            sides[side] = [
                one.model_copy(update={"vat_percent": line.price_eur * 100}) for one in sides[side]
            ]
        elif line.kind != "RUNDUNG":  # which belongs to the line before it
            side = DELIVERED if line.kind in _OF_GENERATION else DRAWN
        sides[side].append(line)
    return sides


def _total(lines: Sequence[LineOut]) -> Decimal:
    return sum((line.amount_eur for line in lines), _ZERO)


def _taxes(lines: Sequence[LineOut]) -> list[TaxOut]:
    net: dict[Decimal, Decimal] = defaultdict(lambda: _ZERO)
    vat = {line.price_eur * 100: line.amount_eur for line in lines if line.kind == "UMSATZSTEUER"}
    for line in lines:
        if line.kind != "UMSATZSTEUER":
            net[line.vat_percent or Decimal(0)] += line.amount_eur
    return [
        TaxOut(percent=rate.normalize() + 0, net_eur=eur, vat_eur=vat.get(rate, _ZERO))
        for rate, eur in net.items()
    ]


def _way(balance_eur: Decimal, member: MemberOut, issuer: Issuer) -> PaymentWay:
    if balance_eur > 0 and member.iban and member.mandate and issuer.iban and issuer.creditor_id:
        return PaymentWay.DEBIT
    return PaymentWay.TRANSFER if balance_eur < 0 and member.iban and issuer.iban else PaymentWay.OPEN


class Drafter:
    """Makes a billing's documents. They get their numbers from `numbered`."""

    def __init__(
        self, billing: BillingOut, sheets: Sheets, members: Mapping[str, MemberOut], earlier: Earlier | None
    ) -> None:
        self._billing, self._sheets, self._members, self._earlier = billing, sheets, members, earlier
        self._now = {statement.member_id: statement for statement in sheets.statements}
        self._before = {one.member_id: one for one in earlier.billing.statements} if earlier else {}

    def documents(self, issuer: Issuer, day: date) -> list[Document]:
        return [
            one for member_id in self._now | self._before for one in self._of_member(member_id, issuer, day)
        ]

    def _member(self, member_id: str) -> MemberOut:
        """One that has been erased or merged into another is addressed as it was last time."""
        member = self._members.get(member_id) or MemberOut(id=member_id)
        if member.name or not self._earlier:
            return member
        for kind in DocumentKind:
            if last := self._earlier.documents.get((member_id, kind)):
                return last.member
        before = self._before.get(member_id)
        return (
            member.model_copy(update={"name": before.name, "address": before.address}) if before else member
        )

    def _corrected(self, member_id: str, side: Direction, lines: Sequence[LineOut]) -> CorrectedOut | None:
        if not self._earlier:
            return None
        last = self._earlier.documents.get((member_id, KINDS[side]))
        issued_on = last.issued_on if last else self._earlier.closed_on
        return CorrectedOut(
            number=last.number if last else None, issued_on=issued_on, total_eur=_total(lines)
        )

    def _notes(self, member_id: str, side: Direction, taxes: Sequence[TaxOut]) -> list[str]:
        payer = self._sheets.payers.get(member_id)
        if payer and (note := payer.treatments[side].note):
            return [note]
        return ["Ohne Umsatzsteuer (0 %)."] if any(not tax.percent for tax in taxes) else []

    def _of_member(self, member_id: str, issuer: Issuer, day: date) -> Iterator[Document]:
        """A side gets a document if it has amounts, and in a correction only if they have changed."""
        statement, payer = self._now.get(member_id), self._sheets.payers.get(member_id)
        new, old = lines_by_side(statement), lines_by_side(self._before.get(member_id))
        member, balance_eur = (
            self._member(member_id),
            sum(_total(new[s]) - _total(old[s]) for s in KINDS) + _ZERO,
        )
        for side, kind in KINDS.items():
            taxes, billed_taxes = _taxes(new[side]), _taxes(old[side])
            if [tax for tax in taxes if tax.net_eur] == [tax for tax in billed_taxes if tax.net_eur]:
                continue
            total_eur = _total(new[side]) - _total(old[side])
            vat_eur = sum((tax.vat_eur for tax in taxes), _ZERO) - sum(tax.vat_eur for tax in billed_taxes)
            yield Document(
                id=uuid4(),
                number="",
                kind=kind,
                billing_id=self._billing.id,
                issued_on=day,
                first_day=self._billing.first_day,
                last_day=self._billing.last_day,
                net_eur=total_eur - vat_eur,
                vat_eur=vat_eur,
                total_eur=total_eur,
                balance_eur=balance_eur,
                way=_way(balance_eur, member, issuer),
                due_on=day + timedelta(days=issuer.payment_days),
                corrected=self._corrected(member_id, side, old[side]),
                issuer=issuer,
                member=member,
                lines=[line for line in new[side] if line.kind != "UMSATZSTEUER"],
                taxes=taxes,
                billed_taxes=billed_taxes,
                notes=self._notes(member_id, side, taxes),
                reference="",
                saving_eur=statement.saving_eur if statement else None,
                reduction_eur=statement.reduction_eur if statement else _ZERO,
                unreliable=statement.missing + statement.provisional if statement else 0,
                bars=payer.bars(self._sheets.usage, side) if payer else [],
            )


def _needs_members_tax_id(document: Document) -> bool:
    is_invoice, is_austrian = document.kind is DocumentKind.INVOICE, document.issuer.country == "AT"
    own = document.member.vat_consumption if is_invoice else document.member.vat_generation
    kind = own.kind if own else None
    if is_invoice:
        return kind is VatKind.REVERSE_CHARGE and not document.issuer.is_small_business
    if is_austrian and kind in (VatKind.FARMER, VatKind.SMALL_BUSINESS):  # these usually have no VAT id
        return False
    return kind not in (None, VatKind.PRIVATE) or any(tax.percent for tax in document.taxes)


def obstacles(documents: Sequence[Document]) -> list[str]:
    """What keeps these documents from being lawful."""
    unnamed, without_tax_id, needs_issuers_vat_id = {}, {}, False
    for document in documents:
        member = document.member
        if not (member.name and member.address):
            unnamed[member.id] = member.name or member.id
        if not member.tax_id and _needs_members_tax_id(document):
            without_tax_id[member.id] = member.name or member.id
        if document.kind is DocumentKind.CREDIT_NOTE and document.issuer.country == "AT":
            own = member.vat_generation
            is_reversed = own is not None and own.kind is VatKind.REVERSE_CHARGE
            is_large = abs(document.total_eur) > _NEEDS_BUYERS_ID_EUR and bool(document.vat_eur)
            needs_issuers_vat_id |= (is_reversed or is_large) and not is_vat_id(document.issuer.tax_id)
    found: list[str] = []
    if unnamed:
        found.append(Message("members-lack-address", members=first_few([*unnamed.values()])))
    if without_tax_id:
        found.append(Message("members-lack-tax-id", members=first_few([*without_tax_id.values()])))
    if needs_issuers_vat_id:
        found.append(Message("issuer-needs-vat-id"))
    return found


def advice(documents: Sequence[Document]) -> list[str]:
    """What the manager should know before the documents are issued, though it does not prevent that."""
    found: list[str] = []
    if not documents:
        return found
    issuer, invoices = documents[0].issuer, [one for one in documents if one.kind is DocumentKind.INVOICE]
    if not issuer.iban:
        found.append(Message("issuer-lacks-iban"))
    elif not issuer.creditor_id and any(one.member.mandate for one in invoices):
        found.append(Message("issuer-lacks-creditor-id"))
    by_tariff = (tax for one in invoices if not one.member.vat_consumption for tax in one.taxes)
    if not issuer.is_small_business and any(not tax.percent for tax in by_tariff):
        found.append(Message("invoices-without-vat"))
    large = [
        one.member for one in invoices if issuer.country == "AT" and one.total_eur > _NEEDS_BUYERS_ID_EUR
    ]
    if names := [member.name or member.id for member in large if not member.tax_id]:
        found.append(Message("large-invoices-need-vat-id", members=first_few(names)))
    return found


def numbered(documents: Sequence[Document], last: Mapping[DocumentKind, int]) -> list[tuple[int, Document]]:
    """Each with its place in the year's sequence of its kind, which goes on after `last`."""
    sequences, counts, numbers = [], defaultdict(int, last), defaultdict(list)
    for document in documents:
        counts[document.kind] += 1
        parts = (
            document.issuer.prefix,
            _LETTERS[document.kind],
            document.issued_on.year,
            f"{counts[document.kind]:05}",
        )
        sequences.append((counts[document.kind], number := "-".join(str(part) for part in parts if part)))
        numbers[document.member.id].append(number)
    return [
        (
            sequence,
            document.model_copy(
                update={"number": number, "reference": ", ".join(numbers[document.member.id])}
            ),
        )
        for (sequence, number), document in zip(sequences, documents, strict=True)
    ]

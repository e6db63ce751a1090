"""A member's VAT on each side, and the note that the law wants beside it. The notes are printed in German."""

from dataclasses import dataclass
from decimal import Decimal

from app.community.model import VatKind
from app.community.schemas.communities import MemberOut
from app.community.schemas.parties import Issuer, Vat

_STANDARD_PERCENT = {"AT": Decimal(20), "DE": Decimal(19)}
_FARMERS_PERCENT = {"AT": Decimal(13), "DE": Decimal("7.8")}
_SMALL_BUSINESS = {"AT": "§ 6 Abs. 1 Z 27 UStG", "DE": "§ 19 UStG"}
_REVERSE_CHARGE = {"AT": "§ 19 UStG", "DE": "§ 13b UStG"}


@dataclass(frozen=True)
class Treatment:
    kind: VatKind | None = None  # None if the member has none of its own
    percent: Decimal | None = None  # None: the tariff's
    note: str | None = None

    def rate(self, tariffs_percent: Decimal) -> Decimal:
        return tariffs_percent if self.percent is None else self.percent


def german_percent(percent: Decimal) -> str:
    return f"{percent.normalize():f} %".replace(".", ",")


def _treatment(vat: Vat, country: str) -> Treatment:
    if vat.kind is VatKind.STANDARD:
        return Treatment(vat.kind, _STANDARD_PERCENT[country] if vat.percent is None else vat.percent)
    if vat.kind is VatKind.FARMER:
        percent = _FARMERS_PERCENT[country] if vat.percent is None else vat.percent
        name, law = (
            ("Durchschnittssteuersatz", "§ 22 UStG")
            if country == "AT"
            else ("Durchschnittssatz", "§ 24 UStG")
        )
        return Treatment(vat.kind, percent, f"{name} {german_percent(percent)} ({law}).")
    exemption, shift = _SMALL_BUSINESS[country], _REVERSE_CHARGE[country]
    notes = {
        VatKind.PRIVATE: "Keine Umsatzsteuer: Lieferung einer Privatperson, die nicht Unternehmer ist.",
        VatKind.SMALL_BUSINESS: f"Umsatzsteuerfrei: Steuerbefreiung für Kleinunternehmer ({exemption}).",
        VatKind.REVERSE_CHARGE: f"Steuerschuldnerschaft des Leistungsempfängers (Reverse Charge, {shift}).",
    }
    return Treatment(vat.kind, Decimal(0), notes[vat.kind])


def on_consumption(member: MemberOut, issuer: Issuer | None, country: str) -> Treatment:
    """Here the community sells, so its own exemption goes first."""
    if issuer and issuer.is_small_business:
        return _treatment(Vat.model_validate({"art": VatKind.SMALL_BUSINESS}), country)
    return _treatment(member.vat_consumption, country) if member.vat_consumption else Treatment()


def on_generation(member: MemberOut, country: str) -> Treatment:
    return _treatment(member.vat_generation, country) if member.vat_generation else Treatment()

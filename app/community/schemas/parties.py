"""Who stands on an invoice: the community as its issuer, and a member. Both are stored as written here."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from stdnum import bic, iban
from stdnum.eu import at_02 as creditor_id
from stdnum.eu import vat as vat_id

from app.community.model import VatKind
from app.community.schemas.common import Day
from app.core.wire import Email, In, Money, Name, Numeric, Printable, later_field
from app.messages import Message

_MOST_ADDRESS_LINES = 7
WITH_RATE = (VatKind.STANDARD, VatKind.FARMER)


def _iban(text: str) -> str:
    if not (text.isascii() and iban.is_valid(text, check_country=False)):
        raise ValueError(Message("not-an-iban"))
    return iban.compact(text)


def _bic(text: str) -> str:
    if not (text.isascii() and bic.is_valid(text)):
        raise ValueError(Message("not-a-bic"))
    return bic.compact(text)


def _creditor_id(text: str) -> str:
    if not re.fullmatch(r"[A-Z]{2}\d\d[A-Z0-9]{4,31}", compact := "".join(text.split()).upper(), re.ASCII):
        raise ValueError(Message("not-a-creditor-id"))
    if not creditor_id.is_valid(compact):
        raise ValueError(Message("not-a-creditor-id"))
    return compact


def is_vat_id(text: str | None) -> bool:
    """An Austrian UID or a German USt-IdNr., and not a national tax number."""
    return bool(text and re.match(r"[A-Z]{2}", text))


def _tax_id(text: str) -> str:
    """Only an Austrian or German VAT id has its check digit tested."""
    compact = re.sub(r"[ .-]", "", text).upper()
    if not compact.startswith(("AT", "DE")):
        return text.strip()
    if not (compact.isascii() and vat_id.is_valid(compact)):
        raise ValueError(Message("not-a-vat-id"))
    return compact


def _joined_lines(value: object) -> object:
    return (
        "\n".join(value) if isinstance(value, list) and all(isinstance(one, str) for one in value) else value
    )


def _address(text: str) -> str:
    lines = [line.strip() for line in re.split(r"[\r\n]+", text) if line.strip()]
    if not lines:
        raise ValueError(Message("blank"))
    if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "".join(lines)):
        raise ValueError(Message("control-characters"))
    if len(lines) > _MOST_ADDRESS_LINES:
        raise ValueError(Message("address-too-long", most=_MOST_ADDRESS_LINES))
    return "\n".join(lines) if len(lines) > 1 else text.strip("\r\n")


def _mandate_reference(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9+?/:().,' -]{1,35}", text := text.strip()):
        raise ValueError(Message("not-a-mandate-reference"))
    return text


Iban = Annotated[str, Field(max_length=60, examples=["AT611904300234573201"]), AfterValidator(_iban)]
Bic = Annotated[str, Field(max_length=20, examples=["BKAUATWW"]), AfterValidator(_bic)]
TaxId = Annotated[Name, Field(examples=["ATU13585627"]), AfterValidator(_tax_id)]
Address = Annotated[
    str,
    Field(
        max_length=300, description="Its lines, with line breaks between them", examples=["Weg 1\n8010 Graz"]
    ),
    BeforeValidator(_joined_lines),
    AfterValidator(_address),
]


class Mandate(In):
    """The member's signed SEPA mandate, by which its debts are collected."""

    reference: Annotated[str, Field(max_length=100), AfterValidator(_mandate_reference)] = Field(
        alias="referenz", examples=["M-0001"]
    )
    signed_on: Day = Field(alias="datum")


class Vat(In):
    kind: VatKind = Field(VatKind.STANDARD, alias="art")
    percent: Annotated[Money, Field(ge=0, le=100)] | None = Field(
        None, alias="prozent", description="For `REGELSATZ` and `LANDWIRT`; by default the country's rate"
    )

    @model_validator(mode="after")
    def _has_no_needless_rate(self) -> Self:
        if self.percent and self.kind not in WITH_RATE:
            raise ValueError(Message("vat-kind-has-no-rate", kind=self.kind))
        return self


class MemberDetails(In):
    """`null` removes one of these."""

    nullable = frozenset(
        {"mitgliedsnummer", "email", "iban", "bic", "kontoinhaber", "mandat", "steuernummer", "tarifgruppe"}
        | {"umsatzsteuerVerbrauch", "umsatzsteuerErzeugung"}
    )

    number: Name | None = later_field(alias="mitgliedsnummer", description="Printed on its documents")
    email: Email | None = later_field()
    iban: Iban | None = later_field()
    bic: Bic | None = later_field()
    holder: Name | None = later_field(alias="kontoinhaber", description="If that is not the member")
    mandate: Mandate | None = later_field(alias="mandat")
    tax_id: TaxId | None = later_field(alias="steuernummer", description="A VAT id (UID), or a tax number")
    vat_consumption: Vat | None = later_field(
        alias="umsatzsteuerVerbrauch", description="By default the tariff's"
    )
    vat_generation: Vat | None = later_field(
        alias="umsatzsteuerErzeugung", description="By default the tariff's"
    )
    group: Name | None = later_field(alias="tarifgruppe", description="By which a tariff can name it")

    @model_validator(mode="after")
    def _buys_like_a_customer(self) -> Self:
        if self.vat_consumption and self.vat_consumption.kind not in (
            VatKind.STANDARD,
            VatKind.REVERSE_CHARGE,
        ):
            raise ValueError(Message("vat-kind-only-for-generation", kind=self.vat_consumption.kind))
        return self


class Issuer(In):
    """The community as it stands on its invoices. Without it, a billing gives statements only."""

    name: Name | None = Field(None, examples=["EEG Sonnenhof"])
    address: Address | None = Field(None, alias="anschrift")
    country: Literal["AT", "DE"] | None = Field(None, alias="land", description="By default by the time zone")
    tax_id: TaxId | None = Field(None, alias="steuernummer", description="A VAT id (UID), or a tax number")
    is_small_business: bool = Field(False, alias="kleinunternehmer", description="Then it charges no VAT")
    email: Email | None = Field(None, description="For the members' replies")
    iban: Iban | None = None
    bic: Bic | None = None
    creditor_id: Annotated[str, Field(max_length=60), AfterValidator(_creditor_id)] | None = Field(
        None, alias="glaeubigerId", description="For direct debits", examples=["AT61ZZZ01234567890"]
    )
    payment_days: Annotated[int, Field(ge=1, le=365), Numeric] = Field(14, alias="zahlungszielTage")
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9-]{0,9}$")] | None = Field(
        None, alias="nummernPraefix", description="Stands before each document's number", examples=["SH"]
    )
    footer: Annotated[str, Field(max_length=200), Printable] | None = Field(
        None, alias="fusszeile", description="Such as the register's number", examples=["ZVR 123456789"]
    )


ISSUER_EXAMPLE: dict[str, Any] = {
    "name": "EEG Sonnenhof",
    "anschrift": "Sonnenweg 1\n8010 Graz",
    "steuernummer": "ATU13585627",
    "iban": "AT611904300234573201",
    "glaeubigerId": "AT61ZZZ01234567890",
}

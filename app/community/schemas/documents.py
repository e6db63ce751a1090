"""Invoices and credit notes. An issued one is stored as written here."""

from pydantic import Field

from app.community.model import DocumentKind, MailStatus, PaymentWay
from app.community.schemas.common import Day
from app.community.schemas.communities import MemberOut
from app.community.schemas.parties import Issuer
from app.community.schemas.statements import LineOut
from app.core.wire import EXAMPLE_UUID, In, Money, Name, Out, Page, Stamped, Uuid, example


class TaxOut(Out):
    percent: Money = Field(alias="prozent", examples=["20"])
    net_eur: Money = Field(alias="nettoEuro")
    vat_eur: Money = Field(alias="umsatzsteuerEuro")


class CorrectedOut(Out):
    """What was billed before for the same days. A correction's own amounts are the difference to that."""

    number: str | None = Field(None, alias="belegnummer", description="Absent if it was a statement only")
    issued_on: Day = Field(alias="datum")
    total_eur: Money = Field(alias="summeEuro")


class BarOut(Out):
    first_day: Day = Field(alias="von")
    shared_kwh: float = Field(alias="geteiltKwh", examples=[2.5])
    grid_kwh: float = Field(alias="netzKwh", examples=[4.1])


class DocumentHead(Out):
    """Its amounts are positive if the member pays, and negative if the member gets them."""

    id: Uuid = Field(alias="belegUuid")
    number: str = Field(alias="belegnummer", examples=["R-2026-00001"])
    kind: DocumentKind = Field(alias="art")
    billing_id: Uuid = Field(alias="abrechnungUuid")
    issued_on: Day = Field(alias="datum")
    first_day: Day = Field(alias="von")
    last_day: Day = Field(alias="bis")
    net_eur: Money = Field(alias="nettoEuro")
    vat_eur: Money = Field(alias="umsatzsteuerEuro")
    total_eur: Money = Field(alias="summeEuro")
    balance_eur: Money = Field(alias="saldoEuro", description="Of all the member's documents in this billing")
    way: PaymentWay = Field(alias="zahlweg", description="How that balance is settled")
    due_on: Day = Field(alias="faelligAm")
    corrected: CorrectedOut | None = Field(None, alias="korrigiert")


class Document(DocumentHead):
    issuer: Issuer = Field(alias="rechnungssteller")
    member: MemberOut = Field(alias="mitglied")
    lines: list[LineOut] = Field(
        alias="positionen", description="Without VAT; in a correction, all the new ones"
    )
    taxes: list[TaxOut] = Field(alias="steuern", description="Of the lines, by rate")
    billed_taxes: list[TaxOut] = Field([], alias="bisherigeSteuern", description="Of what it corrects")
    notes: list[str] = Field(alias="steuerhinweise")
    reference: str = Field(
        alias="zahlungsreferenz", description="The numbers of the documents that are netted"
    )
    saving_eur: Money | None = Field(
        None, alias="ersparnisEuro", description="Of the member, in the whole period"
    )
    reduction_eur: Money = Field(alias="netzentgeltErsparnisEuro")
    unreliable: int = Field(
        0, alias="unsichereWerte", description="Quarter hours that are missing or provisional"
    )
    bars: list[BarOut] = Field(alias="verlauf", description="By day, or by month")


class DocumentOut(DocumentHead, Stamped):
    member_id: str = Field(alias="mitgliedId", examples=["1"])
    member_number: str | None = Field(None, alias="mitgliedsnummer")
    name: str | None = Field(None, examples=["Haus 1"])
    paid_on: Day | None = Field(None, alias="bezahltAm")
    mail: MailStatus | None = Field(None, alias="versand", description="Absent until it is sent")


class DocumentPage(Page):
    billing_id: Uuid | None = Field(None, alias="abrechnungUuid", description="Only this billing's")
    member_id: Name | None = Field(None, alias="mitgliedId", description="Only this member's")
    is_open: bool | None = Field(None, alias="offen", description="Only those that are not paid, or that are")


class PaymentIn(In):
    """Name documents, or a whole billing."""

    model_config = example({"belegUuids": [EXAMPLE_UUID]})

    ids: list[Uuid] = Field([], alias="belegUuids", max_length=10_000)
    billing_id: Uuid | None = Field(None, alias="abrechnungUuid")
    way: PaymentWay | None = Field(
        None, alias="zahlweg", description="Only the documents that are settled so"
    )
    is_paid: bool = Field(
        True, alias="bezahlt", description="`false` takes it back, as after a returned debit"
    )
    paid_on: Day | None = Field(None, alias="bezahltAm", description="By default today")


class PaymentOut(Out):
    changed: int = Field(alias="geaendert", description="Documents", examples=[1])
    open_count: int = Field(alias="offeneBelege", description="Of the whole community", examples=[4])
    open_eur: Money = Field(alias="offenEuro", description="Their sum: what members owe, less what they get")


class MailingIn(In):
    model_config = example({})


class MailingOut(Out):
    """It counts members. Each gets one mail with its documents."""

    queued: int = Field(alias="neu", examples=[5])
    already: int = Field(alias="schonVersandt", examples=[0])
    without_address: list[str] = Field(alias="ohneEmail", description="Their `mitgliedId`", examples=[[]])

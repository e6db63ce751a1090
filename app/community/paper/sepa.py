"""SEPA files for the bank: direct debits as pain.008.001.08, and transfers as pain.001.001.09."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any
from xml.etree import ElementTree

from sepaxml import SepaDD, SepaTransfer
from sepaxml.validation import try_valid_xml
from text_unidecode import unidecode

from app.community.model import PaymentWay
from app.community.paper import wording
from app.community.schemas.documents import Document

_SPELLED = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "&": "+"})
_SCHEMAS = {PaymentWay.DEBIT: "pain.008.001.08", PaymentWay.TRANSFER: "pain.001.001.09"}


def plain(text: str, most: int) -> str:
    """In the Latin letters and few signs that every bank takes."""
    latin = re.sub(r"[^A-Za-z0-9+?/:().,' -]", " ", unidecode(text.translate(_SPELLED)))
    return " ".join(latin.split())[:most].strip()


def _account(name: str | None, iban: str | None, bic: str | None) -> dict[str, Any]:
    account = {"name": plain(name or "", 70) or "Unbekannt", "IBAN": iban}
    return account | {"BIC": bic} if bic else account


def _payment(document: Document, day: date) -> dict[str, Any]:
    member, days = document.member, wording.period(document.first_day, document.last_day)
    payment = _account(member.holder or member.name, member.iban, member.bic) | {
        "amount": int(abs(document.balance_eur) * 100),
        "description": plain(f"{document.reference} Strom {days} {document.issuer.name}", 140),
        "endtoend_id": document.number,
    }
    if document.way is PaymentWay.TRANSFER:
        return payment | {"execution_date": day}
    assert member.mandate
    mandate = {"mandate_id": member.mandate.reference, "mandate_date": member.mandate.signed_on}
    return payment | mandate | {"type": "RCUR", "collection_date": day}


def write(netted: Sequence[Document], way: PaymentWay, day: date, made_at: datetime) -> bytes:
    """`netted` has one document of each member. The file's ids come from the billing, so that a bank can
    notice if it gets the same file twice."""
    issuer, schema = netted[0].issuer, _SCHEMAS[way]
    own = _account(issuer.name, issuer.iban, issuer.bic) | {"batch": True, "currency": "EUR"}
    if way is PaymentWay.DEBIT:
        file: Any = SepaDD(own | {"creditor_id": issuer.creditor_id}, schema, clean=False)
    else:
        file = SepaTransfer(own | {"domestic": False}, schema, clean=False)
    while day.weekday() > 4:
        day += timedelta(days=1)
    for document in netted:
        file.add_payment(_payment(document, day))
    namespace = f"urn:iso:std:iso:20022:tech:xsd:{schema}"
    root, message_id = (
        ElementTree.fromstring(file.export(validate=False)),
        f"{way[0]}-{netted[0].billing_id.hex}",
    )
    fixed = {"MsgId": message_id, "PmtInfId": message_id, "CreDtTm": f"{made_at:%Y-%m-%dT%H:%M:%SZ}"}
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.text = fixed.get(element.tag, element.text)
    for bank in root.iter("FinInstnId"):
        if not len(bank):  # without a BIC, the rulebook wants this in its place
            ElementTree.SubElement(ElementTree.SubElement(bank, "Othr"), "Id").text = "NOTPROVIDED"
    root.set("xmlns", namespace)
    content: bytes = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    try_valid_xml(content, schema)
    return content

"""The German words and numbers of a document."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from app.community.model import DocumentKind, PaymentWay
from app.community.schemas.documents import Document

LINE_NAMES = {
    "EIGENDECKUNG": "Strombezug aus der Gemeinschaft",
    "LIEFERUNG": "Stromlieferung an die Gemeinschaft",
    "BEZUG": "Bezug zum Gemeinschaftspreis",
    "EINSPEISUNG": "Einspeisung zum Gemeinschaftspreis",
    "ABZUG_NETZBEZUG": "Netzbezug, vom Lieferanten verrechnet",
    "ABZUG_NETZEINSPEISUNG": "Netzeinspeisung, vom Abnehmer vergütet",
    "RUNDUNG": "Rundung",
    "GRUNDGEBUEHR": "Grundgebühr",
    "GEBUEHR": "Gebühr je kWh",
    "UMSATZSTEUER": "Umsatzsteuer",
}


def number(value: Decimal) -> str:
    return f"{value + 0:,f}".translate(str.maketrans(",.", ".,"))


def euros(value: Decimal) -> str:
    return f"{number(value)} EUR"


def day(value: date) -> str:
    return f"{value:%d.%m.%Y}"


def period(first: date, last: date) -> str:
    return f"{day(first)} bis {day(last)}"


def grouped(iban: str) -> str:
    return " ".join(iban[start : start + 4] for start in range(0, len(iban), 4))


def title(document: Document) -> str:
    """`Gutschrift` is the law's word for a bill that the buyer writes, so a lowered invoice is not called
    that.
    """
    if document.kind is DocumentKind.INVOICE:
        return "Korrektur der Rechnung" if document.corrected else "Rechnung"
    return "Korrektur der Gutschrift" if document.corrected else "Gutschrift"


def settlement(document: Document) -> str:
    """What happens to the balance of the member's documents."""
    member, issuer, due = document.member, document.issuer, day(document.due_on)
    amount, account = euros(abs(document.balance_eur)), f"Konto mit der Endung {(member.iban or '')[-4:]}"
    if not document.balance_eur:
        return "Es ist nichts zu zahlen."
    if document.way is PaymentWay.DEBIT and member.mandate:
        return (
            f"Wir buchen {amount} am {due} oder am folgenden Bankarbeitstag von Ihrem {account} ab "
            f"(Mandat {member.mandate.reference}, Gläubiger-ID {issuer.creditor_id}). "
            "Bitte überweisen Sie nichts."
        )
    if document.way is PaymentWay.TRANSFER:
        return f"Wir überweisen Ihnen {amount} zum {due} auf Ihr {account}."
    if document.balance_eur < 0:
        return f"Sie erhalten {amount}." + ("" if member.iban else " Bitte nennen Sie uns dafür Ihre IBAN.")
    if not issuer.iban:
        return f"Bitte zahlen Sie {amount} bis {due}."
    return (
        f"Bitte überweisen Sie {amount} bis {due} auf das Konto {grouped(issuer.iban)}, "
        f"mit dem Verwendungszweck {document.reference}."
    )


def mail_for(documents: Sequence[Document]) -> tuple[str, str]:
    """The subject and the text of the mail with one member's documents."""
    first, names = documents[0], " und ".join(f"{title(one)} {one.number}" for one in documents)
    paragraphs = (
        f"Guten Tag {first.member.name},",
        f"im Anhang finden Sie für die Zeit von {period(first.first_day, first.last_day)}: {names}.",
        settlement(first),
        f"Mit freundlichen Grüßen\n{first.issuer.name}",
    )
    return f"{names} von {first.issuer.name}", "\n\n".join(paragraphs)

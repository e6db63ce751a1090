"""The states and kinds of what a manager keeps."""

from enum import StrEnum


class Resolution(StrEnum):
    QUARTER_HOUR = "VIERTELSTUNDE"
    DAY = "TAG"
    MONTH = "MONAT"


class BillingStatus(StrEnum):
    DRAFT = "ENTWURF"
    FINAL = "ENDGUELTIG"


class Quantities(StrEnum):
    """Whose allocation a billing uses."""

    OPERATORS = "NETZBETREIBER"  # wherever a report has given it, and else our own
    OWN = "EIGENE"


class VatKind(StrEnum):
    STANDARD = "REGELSATZ"
    PRIVATE = "PRIVAT"
    SMALL_BUSINESS = "KLEINUNTERNEHMER"
    FARMER = "LANDWIRT"
    REVERSE_CHARGE = "REVERSE_CHARGE"


class DocumentKind(StrEnum):
    INVOICE = "RECHNUNG"  # for what a member drew, and the fees
    CREDIT_NOTE = "GUTSCHRIFT"  # for what it delivered; the community writes it in the member's place


class PaymentWay(StrEnum):
    """How the balance of a member's documents in one billing is settled."""

    DEBIT = "LASTSCHRIFT"
    TRANSFER = "UEBERWEISUNG"
    OPEN = "OFFEN"  # the member has no mandate or no IBAN, or the balance is 0


class MailStatus(StrEnum):
    WAITING = "WARTEND"
    DELIVERED = "ZUGESTELLT"
    FAILED = "GESCHEITERT"

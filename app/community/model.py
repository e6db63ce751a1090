"""The states of what a manager keeps."""

from enum import StrEnum


class Resolution(StrEnum):
    QUARTER_HOUR = "VIERTELSTUNDE"
    DAY = "TAG"
    MONTH = "MONAT"


class BillingStatus(StrEnum):
    DRAFT = "ENTWURF"
    FINAL = "ENDGUELTIG"

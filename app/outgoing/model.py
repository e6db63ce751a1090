"""The states of a receiver, and what became of an attempt to reach it."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


class Channel(StrEnum):
    WEBHOOK = "WEBHOOK"
    MAIL = "MAIL"


class ReceiverStatus(StrEnum):
    ACTIVE = "AKTIV"
    SUSPENDED = "AUSGESETZT"  # it has failed for a day; its messages wait for a test
    ENDED = "BEENDET"


@dataclass(frozen=True)
class Reply:
    """All that a receiver's owner is told of an attempt: a status, or else the class of an error."""

    is_delivered: bool = False
    status: int | None = None
    error: str | None = None
    is_final: bool = False  # the receiver wants nothing more, or does not exist


@dataclass(frozen=True)
class Attempt:
    at: datetime
    kind: str
    reply: Reply

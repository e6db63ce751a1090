"""The limit on requests: a bucket per account or address, in each API process."""

import time

from starlette.types import Scope

from app.core.errors import TooManyAttempts
from app.messages import Message

_BURST_S = 10  # a caller that has been idle can use this many seconds' worth at once


class TooFast(TooManyAttempts):
    retry_after_s = 1


def address_of(scope: Scope) -> str:
    return (scope.get("client") or ("",))[0]


class Rates:
    def __init__(self, per_second: float, strangers_per_second: float | None = None) -> None:
        self._accounts_per_second = per_second
        self._strangers_per_second = strangers_per_second or per_second
        self._paid_until: dict[object, float] = {}
        self._swept = time.monotonic()

    def count(self, caller: object) -> None:
        """`caller` is an account's id, or a stranger's address as text. Only from the event loop."""
        now = time.monotonic()
        if now - self._swept > 60:
            self._paid_until, self._swept = {k: t for k, t in self._paid_until.items() if t > now}, now
        per_second = self._strangers_per_second if isinstance(caller, str) else self._accounts_per_second
        paid_until = max(self._paid_until.get(caller, now), now)
        if paid_until - now >= _BURST_S:
            raise TooFast(Message("too-many-requests", per_second=per_second))
        self._paid_until[caller] = paid_until + 1 / per_second

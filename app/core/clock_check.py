"""Holds a process's clock against the database's, since each process judges deadlines by its own."""

import logging
import time
from collections.abc import Callable
from datetime import datetime

from app.core.clock import Clock
from app.core.errors import Unavailable
from app.messages import Message

_TRUSTED_S, _LOG_EVERY_S = 1, 60
log = logging.getLogger("vfh.clock")


class ClockWrong(Unavailable):
    """This process serves nothing that depends on the time, until its clock is right again."""


class ClockCheck:
    def __init__(self, clock: Clock, tolerance_s: float) -> None:
        """A tolerance of 0 lets any clock pass."""
        self._clock, self._tolerance_s = clock, tolerance_s
        self.ahead_s = 0.0  # at the last comparison; negative if it is behind
        self._compared_at = self._logged_at = float("-inf")

    @property
    def is_wrong(self) -> bool:
        return 0 < self._tolerance_s < abs(self.ahead_s)

    @property
    def is_due(self) -> bool:
        return bool(self._tolerance_s) and (
            self.is_wrong or time.monotonic() - self._compared_at > _TRUSTED_S
        )

    def compare(self, ask_database: Callable[[], datetime]) -> None:
        """Only what a slow answer cannot explain counts as a difference."""
        before, theirs, after = self._clock.now(), ask_database(), self._clock.now()
        self.ahead_s = (min(max(theirs, before), after) - theirs).total_seconds()
        self._compared_at = time.monotonic()

    def require_right(self) -> None:
        if not self.is_wrong:
            return
        message = Message("clock-wrong", ahead_seconds=round(self.ahead_s), most_seconds=self._tolerance_s)
        if time.monotonic() - self._logged_at > _LOG_EVERY_S:
            self._logged_at = time.monotonic()
            log.error("%s", message)
        raise ClockWrong(message)

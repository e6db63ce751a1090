"""What all links share."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from app.actors.errors import ToolError
from app.actors.journal import log
from app.core.clock import iso

Stretch = tuple[datetime, datetime, int]  # from, until, and the change against the schedule in W
Now = Callable[[], datetime]


@dataclass(frozen=True)
class Sample:
    """Powers with the generator sign."""

    at: datetime
    actual_w: float
    schedule_w: float | None  # None if it is not known


OnSample = Callable[[Sample], None]


class Link(Protocol):
    def start(self) -> None: ...

    def follow(self, plan: Sequence[Stretch]) -> None:
        """Take over the ordered changes, now and to come. It must not wait for the device."""

    def stop(self) -> None:
        """Send the plant back to its schedule, and disconnect."""


def change_at(plan: Sequence[Stretch], moment: datetime) -> int:
    return next((power_w for start, end, power_w in plan if start <= moment < end), 0)


def listed(stretches: Sequence[Stretch]) -> list[dict[str, object]]:
    """As the set-points' file and messages have them."""
    return [{"start": iso(start), "end": iso(end), "delta_kw": w / 1000} for start, end, w in stretches]


class Faults:
    """Logs each kind of fault once, and again only after it has been mended."""

    def __init__(self, who: str) -> None:
        self._who, self._lock = who, threading.Lock()
        self.open: dict[str, str] = {}  # by what was being done

    def report(self, duty: str, fault: str) -> None:
        with self._lock:
            if self.open.get(duty) != fault:
                log.warning("%s: %s", self._who, fault)
            self.open[duty] = fault

    def clear(self, duty: str) -> None:
        with self._lock:
            if self.open.pop(duty, None):
                log.info("%s: %s works again", self._who, duty)


@contextmanager
def needs_library(name: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise ToolError(
            f"This link needs {name}. Install the extra `devices`: pip install '.[devices]'"
        ) from None

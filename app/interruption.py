"""Lets a calculation learn that nobody waits for its result any more.

A request sets `current` before its work starts. Elsewhere, as in a job, nothing is ever interrupted.
"""

from contextvars import ContextVar
from dataclasses import dataclass


class Interrupted(Exception):
    """The client has left."""


@dataclass
class Work:
    """Shared between the thread that computes and the task that watches the client."""

    is_abandoned: bool = False
    has_reached_solver: bool = False  # from then on it can take minutes, in little memory


current: ContextVar[Work | None] = ContextVar("work", default=None)


def stop_if_abandoned() -> None:
    if (work := current.get()) and work.is_abandoned:
        raise Interrupted

"""Refusals, named for their business case. `http.problems` turns them into answers."""

from dataclasses import dataclass

from app.messages import Message, coded

Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request. `path` holds attribute names; the answer shows the wire's."""

    path: Path
    value: object
    detail: str

    @property
    def message(self) -> Message:
        return coded(self.detail)


class Refusal(Exception):
    status = 400
    retry_after_s: int | None = None

    def __init__(self, *causes: str | Fault) -> None:
        super().__init__(*causes)
        self.faults = [Fault((), None, cause) if isinstance(cause, str) else cause for cause in causes]

    @property
    def message(self) -> Message:
        """Of its first fault, which names the refusal."""
        return self.faults[0].message if self.faults else coded(type(self).__name__)


class BadInput(Refusal):
    status = 400


class NotAuthenticated(Refusal):
    status = 401


class NotAllowed(Refusal):
    status = 403


class NotFound(Refusal):
    """Also the answer for another account's resource, so that ids cannot be probed."""

    status = 404

    def __init__(self, what: str, key: object = None) -> None:
        """`what` names the kind of resource, or is the whole message."""
        super().__init__(what if isinstance(what, Message) else Message("not-found", what=what, key=key))


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class TooManyAttempts(Refusal):
    status = 429
    retry_after_s = 60


class Unavailable(Refusal):
    status = 503
    retry_after_s = 2


class CannotStart(Exception):
    """A setting or the database keeps a command from running. The message says how to mend it."""

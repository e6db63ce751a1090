"""What was entered into a form or a query, and what is wrong with it."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from uuid import UUID

from pydantic import ValidationError
from starlette.datastructures import FormData, UploadFile

from app.console import causes
from app.console.locale import Locale
from app.core.errors import BadInput, Conflict, NotAuthenticated, Path, Refusal, TooManyAttempts
from app.core.validation import message_of
from app.messages import Message


class _Wrong(Exception):
    """Leaves `Form.checked` when the faults are noted."""


class Form:
    """A reader notes a fault and gives a stand-in, so that all faults are found at once."""

    def __init__(self, locale: Locale, data: FormData, action: str | None = None) -> None:
        self._locale, self._data = locale, data
        self.action = action  # the path to which it was posted
        self.faults: dict[str, str] = {}  # by field; "" is the whole form
        self.status = 200
        self.questioned: list[str] = []  # each unlikely value, as `name=value`

    def __contains__(self, name: str) -> bool:
        return name in self._data

    def fail(self, name: str, message: str, status: int = 400) -> None:
        self.faults.setdefault(name, message)
        self.status = status

    def ask(self, name: str, question: str) -> None:
        """For a value that is allowed but unlikely. It passes once the box of `ui.questions` is ticked."""
        answer = f"{name}={self.raw(name)}"
        if name not in self.faults and answer not in self.raw("sure").split("|"):
            self.fail(name, question)
        self.questioned.append(answer)

    def raw(self, name: str) -> str:
        """As it was typed."""
        return next(iter(self.all(name)), "")

    def all(self, name: str) -> list[str]:
        return [value for value in self._data.getlist(name) if isinstance(value, str)]

    def text(self, name: str, required: bool = True) -> str:
        if not (text := self.raw(name).strip()) and required:
            self.fail(name, causes.sentence(self._locale, Message("required")))
        return text

    def choice(self, name: str, options: Container[str]) -> str:
        if self.raw(name) not in options:
            self.fail(name, self._locale.t("Choose one of the list.", "Bitte aus der Liste wählen."))
        return self.raw(name)

    def uuid(self, name: str) -> UUID:
        """For an id that the page itself has put into the form."""
        try:
            return UUID(self.raw(name))
        except ValueError:
            self.fail("", causes.sentence(self._locale, Message("form-outdated")))
            return UUID(int=0)

    def optional_number(self, name: str, least: float | None = None, most: float = 1e12) -> Decimal | None:
        t, typed = self._locale.t, self._locale.typed
        least = -most if least is None else least
        try:
            value = self._locale.read_number(text) if (text := self.text(name, required=False)) else None
        except ValueError as error:
            self.fail(name, str(error))
            return None
        if value is not None and value < Decimal(str(least)):
            self.fail(name, t("Must be at least {}.", "Muss mindestens {} sein.").format(typed(least)))
        elif value is not None and value > Decimal(str(most)):
            self.fail(name, t("Must be at most {}.", "Darf höchstens {} sein.").format(typed(most)))
        return None if name in self.faults else value

    def number(self, name: str, least: float | None = None, most: float = 1e12) -> Decimal:
        self.text(name)
        return self.optional_number(name, least, most) or Decimal(0)

    def day(self, name: str, default: date | None = None) -> date | None:
        """Without a default, an empty field gives None."""
        if not (text := self.text(name, required=False)):
            return default
        for spelling in ("%Y-%m-%d", "%d.%m.%Y"):
            try:
                if 1971 <= (day := datetime.strptime(text, spelling).date()).year < 2999:  # noqa: DTZ007
                    return day
            except ValueError:
                pass
        self.fail(
            name,
            self._locale.t("Enter a date, such as 2030-06-01.", "Bitte ein Datum eingeben, etwa 01.06.2030."),
        )
        return default

    def time_of_day(self, name: str) -> time:
        try:
            return datetime.strptime(self.text(name), "%H:%M").time()  # noqa: DTZ007
        except ValueError:
            self.fail(
                name,
                self._locale.t("Enter a time, such as 12:15.", "Bitte eine Uhrzeit eingeben, etwa 12:15."),
            )
            return time()

    def files(self, name: str) -> list[tuple[str, bytes]]:
        """Each with its name. Empty ones are left out."""
        uploads = (upload for upload in self._data.getlist(name) if isinstance(upload, UploadFile))
        if not (found := [(one.filename or "", content) for one in uploads if (content := one.file.read())]):
            english, german = (
                "Choose a file that is not empty.",
                "Bitte eine Datei wählen, die nicht leer ist.",
            )
            self.fail(name, self._locale.t(english, german))
        return found

    def file(self, name: str) -> bytes:
        return next((content for _, content in self.files(name)), b"")

    def require_right(self) -> None:
        """Inside `checked`: go no further if a fault is noted."""
        if self.faults:
            raise _Wrong

    @contextmanager
    def checked(self, **fields: str) -> Iterator[None]:
        """Notes what a schema or a service refuses, and goes on after the block.

        `fields` maps a step of a fault's path, an attribute or a wire name, to the form's field. A step that
        is a field's name needs no entry.
        """

        def note(path: Path, cause: str, status: int) -> None:
            steps = [fields.get(step, step) for step in reversed(path) if isinstance(step, str)]
            name = next((step for step in steps if step in self or step in fields.values()), "")
            sentence = causes.sentence(self._locale, cause)
            self.fail(name, f"{steps[0]}: {sentence}" if steps and not name else sentence, status)

        try:
            yield
        except _Wrong:
            pass
        except ValidationError as error:
            for fault in error.errors():
                note(fault["loc"], message_of(fault), 400)
        except (BadInput, Conflict, NotAuthenticated, TooManyAttempts) as refusal:
            for one in refusal.faults:
                note(one.path, one.detail, _status(refusal))


def _status(refusal: Refusal) -> int:
    """A 401 would make the browser ask for a password of its own."""
    return 400 if isinstance(refusal, NotAuthenticated) else refusal.status

"""A message: its English text, which also knows its code and parameters."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, Self

from app.messages.wording import Wording

_ENGLISH = Wording()
_LONGEST_TEXT = 500  # of a parameter, which can hold what a user has sent


class Message(str):
    """`Message("tender-closed", ended=…)` is the text of that code in `en.po`.

    `parameters` holds JSON values only. Another message among them is an object with `code` and `parameters`.
    """

    code: str
    parameters: dict[str, Any]

    def __new__(cls, code: str, /, **parameters: object) -> Self:
        as_json = {name: _as_json(value) for name, value in parameters.items()}
        return cls.restored(code, as_json, _ENGLISH.text(code, as_json))

    @classmethod
    def restored(cls, code: str, parameters: Mapping[str, Any], detail: str) -> Self:
        """One that was stored or received. It keeps its text, so its code may be unknown here."""
        message = str.__new__(cls, detail)
        message.code, message.parameters = code, dict(parameters)
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message.restored, (self.code, self.parameters, self.detail)

    @property
    def detail(self) -> str:
        return str.__str__(self)

    def at(self, place: str) -> "Message":
        """The same message, with a place such as a sheet or a row in front of it."""
        places = [_as_json(place), *self.parameters.get("place", ())]
        return Message.restored(self.code, self.parameters | {"place": places}, f"{place}: {self}")


def coded(text: str) -> Message:
    """For a caller that may pass plain text, which gets the code `other`."""
    return text if isinstance(text, Message) else Message("other", text=text)


def first_few(names: Sequence[str]) -> list[str]:
    """Five of them for a message, and how many more there are."""
    return [*names[:5], Message("part-more", count=len(names) - 5)] if len(names) > 5 else list(names)


def _as_json(value: Any) -> Any:
    if isinstance(value, Message):
        return {"code": value.code, "parameters": value.parameters}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if hasattr(value, "item"):  # one of numpy's numbers
        value = value.item()
    if (isinstance(value, int) and abs(value) < 2**63) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, Decimal):
        return format(value, "f")
    text = value.isoformat() if isinstance(value, date) else str(value)
    text = text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
    return text.encode(errors="backslashreplace").decode()

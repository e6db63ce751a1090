"""Turns a code and its parameters into a text for one kind of reader."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from app.messages import catalogue
from app.messages.catalogue import LANGUAGES, Audience

_GERMAN_MARKS = str.maketrans({",": ".", ".": ",", "%": " %"})


def preferred_language(accept_language: str) -> str:
    """Clients list their languages by preference."""
    found = re.search(r"(?:^|,)\s*(en|de)\b", accept_language.lower())
    return found[1] if found else LANGUAGES[0]


@dataclass(frozen=True)
class Wording:
    """Besides Python's own formats, a template can ask for these, as in `{ended:time}`:

    - `time`, `day` and `word`: a moment, a date or one of the API's fixed words, which `formats` may rewrite
    - `amount`: a decimal number, with all its digits
    - `or`: a list of alternatives
    """

    language: str = "en"
    audience: Audience | None = None
    formats: Mapping[str, Callable[[str], str]] = field(default_factory=dict)

    def of(self, message: str) -> str:
        """A text without a code, or with one that this release does not know, stays as it is."""
        try:
            return self.text(message.code, message.parameters)  # type: ignore[attr-defined]
        except (AttributeError, KeyError):
            return str(message)

    def text(self, code: str, parameters: Mapping[str, Any]) -> str:
        template = catalogue.template(code, self.language, self.audience)
        text = template.format_map({name: _Parameter(self, value) for name, value in parameters.items()})
        places = [self.value(place) for place in parameters.get("place", ())]
        return ": ".join([*places, text])

    def value(self, value: Any, form: str = "") -> str:
        if isinstance(value, dict):  # another message
            return self.text(value["code"], value["parameters"])
        if isinstance(value, list):
            items = [self.value(item) for item in value]
            return f" {self.text('part-or', {})} ".join(items) if form == "or" else ", ".join(items)
        if form in self.formats:
            return self.formats[form](value)
        if form == "day" and self.language == "de":
            return f"{date.fromisoformat(value):%d.%m.%Y}"
        is_number = form == "amount" or isinstance(value, int | float)
        text = str(value) if form == "amount" or not is_number else format(value, form)
        return text.translate(_GERMAN_MARKS) if is_number and self.language == "de" else text


@dataclass(frozen=True)
class _Parameter:
    """Lets `str.format` hand a value and its format to the wording."""

    wording: Wording
    value: Any

    def __format__(self, form: str) -> str:
        return self.wording.value(self.value, form)

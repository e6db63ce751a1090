"""Reads the catalogues. An entry's `msgid` is a code, and its `msgstr` a template for `str.format`."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

LANGUAGES = ("en", "de")
# An entry with one of these as its `msgctxt` takes the usual one's place for those readers. The console's
# users see forms and not the API's fields, and a tool's users change a configuration file.
Audience = Literal["console", "tool"]


@dataclass(frozen=True)
class Entry:
    template: str
    section: str  # the heading under which it stands in the catalogue


@cache
def entries(language: str) -> dict[tuple[str, str | None], Entry]:
    """By code and audience, in the catalogue's order."""
    from babel.messages.pofile import read_po  # a command that says nothing need not wait for this import

    with files("app.messages").joinpath(f"{language}.po").open("rb") as file:
        catalogue = read_po(file, abort_invalid=True)
    found, section = {}, ""
    for entry in catalogue:
        if entry.id:  # the header has none
            section = entry.auto_comments[0] if entry.auto_comments else section
            found[str(entry.id), entry.context] = Entry(str(entry.string), section)
    return found


def template(code: str, language: str, audience: Audience | None) -> str:
    """Raises `KeyError` for an unknown code."""
    known = entries(language)
    return (known.get((code, audience)) or known[code, None]).template

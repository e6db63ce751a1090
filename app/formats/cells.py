"""The text and the numbers in cells."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from app.arrays import Flags as Flags
from app.arrays import Ints as Ints
from app.formats.model import Floats, Hints, UnreadableFile
from app.messages import Message

Mark = Literal[",", "."]
RowNumbers = Sequence[int] | Ints  # of each cell, from 1

NO_HINTS = Hints()
_LARGEST = 1e15
# What a workbook's reader puts into a cell whose formula has failed, or was never computed.
UNCOMPUTED, OTHER_ERROR = "#FORMULA!", "#ERROR!"
BROKEN = frozenset(
    {"#DIV/0!", "#N/A!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", OTHER_ERROR, UNCOMPUTED}
)
_NO_VALUE = re.compile(
    r"[-–—]*|#?n[/.]? ?[av]\.?|n/e|nan|null|none|k\. ?a\.|fehlt|kein(e daten| wert| messwert).*",
    re.IGNORECASE,
)
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?"
        rf"|(?P<grouped>[-+]?[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in (",.", ".,")
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})


def text_of(cell: object) -> str:
    """A cell as trimmed text. A whole number has no `.0`, and the guards `="…"` and `'…` are taken off."""
    if not isinstance(cell, str):
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    text = (cell if cell.isascii() else cell.translate(_SIGNS)).strip()
    if text[:1] in "='":
        text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")
    return text


def fold(cell: object) -> str:
    """Text for matching: lower case, single spaces, and `a` for both `ä` and `ae`."""
    text = text_of(cell)[:300].replace("€", " eur").replace("_", " ").casefold()
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"([aou])e(?!\b)", r"\1", " ".join(text.split()))


def shown(cell: object) -> str:
    """A cell for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in text_of(cell)[:81])
    return f"'{text[:80]}…'" if len(text) > 80 else f"'{text}'"


def column_letters(column: int) -> str:
    """1 is A."""
    letters, rest = "", column
    while rest > 0:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(65 + letter) + letters
    return letters


def place(row: int | np.integer[Any], column: int) -> str:
    """Both count from 1."""
    return Message("part-cell", row=row, column=column, letters=column_letters(column))


def refuse_broken(cell: object, where: str) -> None:
    if cell == UNCOMPUTED:
        raise UnreadableFile(Message("cell-formula-without-value").at(where))
    if cell in BROKEN:
        raise UnreadableFile(Message("cell-has-error", error=str(cell).replace("N/A!", "N/A")).at(where))


def to_number(cell: object, mark: Mark) -> float | None:
    """NaN for a cell without a value, and None for one that is no number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if abs(cell) < _LARGEST else None
    text = text_of(cell)
    if len(text) > 40 or not (match := _NUMBERS[mark].fullmatch(text)):
        return math.nan if _NO_VALUE.fullmatch(text) else None
    if match["grouped"]:
        text = re.sub(rf"[^-\d{mark}]", "", text)
    number = float(text.replace(",", "."))
    return number if abs(number) < _LARGEST else None


def is_number(cell: object) -> bool:
    numbers = to_number(cell, ","), to_number(cell, ".")
    return any(number is not None and not math.isnan(number) for number in numbers)


def find_decimal_mark(columns: Iterable[Iterable[object]], usual: Mark | None = None) -> Mark | None:
    """The mark that some cell proves, else the usual one unless it would turn `1.234` into 1234."""
    seen = set()
    for cells in columns:
        for cell in cells:
            if isinstance(cell, str) and ("," in cell or "." in cell):
                comma, point = to_number(cell, ","), to_number(cell, ".")
                if (comma is None) != (point is None):
                    return "," if point is None else "."
                if comma is not None:
                    seen.add("," if "," in cell else ".")
    return usual if seen <= {usual} else None


def parse_number(cell: object, where: str, mark: Mark | None = None) -> float:
    """NaN for an empty cell. Without a mark, text such as `1.234` is refused. `where` begins the message."""
    marks: tuple[Mark, ...] = (mark,) if mark else (",", ".")
    numbers = [number for one in marks if (number := to_number(cell, one)) is not None]
    if not numbers:
        refuse_broken(cell, where)
        if is_number(cell):
            fault = Message("other-decimal-mark", value=shown(cell), mark=mark, hint="dezimalzeichen")
        else:
            fault = Message("cell-not-a-number", value=shown(cell))
        raise UnreadableFile(fault.at(where))
    if numbers[0] != numbers[-1] and not math.isnan(numbers[0]):
        raise UnreadableFile(
            Message(
                "number-ambiguous",
                value=shown(cell),
                smaller=min(numbers),
                larger=max(numbers),
                hint="dezimalzeichen",
            ).at(where)
        )
    return numbers[0]


def parse_numbers(cells: Sequence[object], rows: RowNumbers, column: int, mark: Mark | None = None) -> Floats:
    """A column's numbers, NaN where there is none. Without a mark, the column must show which it has."""
    kinds = set(map(type, cells))
    if kinds <= {float, int, str}:
        texts = {cell for cell in cells if type(cell) is str} if str in kinds else set()
        mark = mark or (find_decimal_mark([cells]) if any(texts) else None)
        known: dict[object, float | None] = {text: to_number(text, mark or ".") for text in texts}
        if None not in known.values() and (mark or not any("," in text or "." in text for text in texts)):
            numbers = np.array(list(map(known.get, cells, cells)) if known else cells, np.float64)
            if not (np.abs(numbers) >= _LARGEST).any():
                return numbers
    found = []
    for cell, row in zip(cells, rows, strict=True):
        try:
            found.append(parse_number(cell, "", mark))
        except (
            UnreadableFile
        ):  # naming a place takes longer than reading a number, so only the faulty cell gets one
            parse_number(cell, place(row, column), mark)
    return np.array(found)

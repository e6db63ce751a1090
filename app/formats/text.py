"""Bytes to text, and text to the rows of a CSV file."""

import codecs
import csv
import io
import re
from collections import Counter

from app.formats.limits import MAX_CELLS, MAX_ROWS, check_extent
from app.formats.model import UnreadableFile
from app.messages import Message

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each byte that is no UTF-8, so that a file pasted together from both encodings reads too.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DELIMITERS = ";\t|,"  # the comma last, as it may be the decimal mark


def decode(content: bytes) -> str:
    head = content[:2000]
    if b"%PDF-" in head[:1024]:
        raise UnreadableFile(Message("file-is-pdf"))
    if head.startswith((b"\x89PNG", b"\xff\xd8\xff", b"GIF8")):
        raise UnreadableFile(Message("file-is-picture"))
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", text[:2000])) > 5 or text.startswith("%PDF"):
        raise UnreadableFile(Message("file-kind-unknown"))
    return text.replace("\x00", "")


def _delimiter(text: str) -> str:
    """The first candidate that most lines with a digit hold, else the one that most of them hold."""
    lines = text[:500_000].splitlines()
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines[:300]]
    found = Counter({mark: sum(mark in line for line in lines) for mark in _DELIMITERS})
    most = max(found.values())
    return next(mark for mark in _DELIMITERS if found[mark] >= 0.6 * most)


def split_rows(text: str) -> tuple[list[list[object]], str]:
    """Rows of one length, and the delimiter. A line `sep=;` stays as an empty row, so that rows are lines."""
    if declared := re.match(r'"?sep=(.)[^\r\n]*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text)
    text = text.rstrip(f"{delimiter} \r\n")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS or text.count(delimiter) > MAX_CELLS:
        raise UnreadableFile(Message("text-too-large", most_rows=MAX_ROWS, most_cells=MAX_CELLS))
    rows: list[list[object]] = []
    try:
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True):
            if row and "\n" in row[-1] and row[-1].count(delimiter) > 3:
                raise csv.Error
            rows.append(list(row))
    except (csv.Error, ValueError):
        raise UnreadableFile(Message("quote-not-closed", row=len(rows) + 1)) from None
    width = max(map(len, rows), default=0)
    check_extent(len(rows), width)
    for cells in rows:
        cells += [""] * (width - len(cells))
    return rows, delimiter


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[{\]])', text))

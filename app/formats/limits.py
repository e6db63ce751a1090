"""What a file may cost, and the promise that reading fails in one way only."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from app.formats.model import MAX_FILE_BYTES, UnreadableFile
from app.messages import Message

MAX_UNPACKED_BYTES = 400_000_000
MAX_CELLS = 20_000_000  # from A1 to the last filled row and column, over all sheets
MAX_ROWS = 2_000_000
MAX_COLUMNS = 16_384
MAX_DATE_COLUMNS = 1_000
MAX_XML_TAGS = 5_000_000
MAX_SEGMENTS = 2_500_000
MAX_SERIES = 5_000
MAX_YEARS = 5
MAX_QUARTER_HOURS = (MAX_YEARS * 365 + 2) * 96
MAX_VALUES = 20_000_000  # gaps included
MAX_WORKBOOK_MEMORY_BYTES = 3_000_000_000
MAX_WORKBOOK_S = 90

log = logging.getLogger(__name__)


@contextmanager
def guarded(content: bytes) -> Iterator[None]:
    """Checks the file's size, and turns a fault that no reader foresaw into a refusal."""
    if len(content) > MAX_FILE_BYTES:
        raise UnreadableFile(Message("file-too-large", size=len(content), most=MAX_FILE_BYTES))
    if not content.strip():
        raise UnreadableFile(Message("file-empty"))
    try:
        yield
    except UnreadableFile:
        raise
    except Exception as error:
        log.exception("A file reader failed")
        raise UnreadableFile(Message("file-damaged")) from error


@contextmanager
def in_sheet(name: str) -> Iterator[None]:
    """Adds the sheet's name, if it has one, to a refusal."""
    try:
        yield
    except UnreadableFile as error:
        if not name:
            raise
        raise type(error)(error.message.at(Message("part-sheet", sheet=name))) from None


def check_extent(rows: int, columns: int, other_cells: int = 0) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns + other_cells > MAX_CELLS:
        raise UnreadableFile(
            Message(
                "cells-reach-too-far",
                rows=rows,
                columns=columns,
                most_cells=MAX_CELLS,
                most_rows=MAX_ROWS,
                most_columns=MAX_COLUMNS,
            )
        )


def check_amount(series: int, values: int = 0) -> None:
    if series > MAX_SERIES:
        raise UnreadableFile(Message("too-many-series", most=MAX_SERIES))
    if values > MAX_VALUES:
        raise UnreadableFile(Message("too-many-quarter-hours", most=MAX_VALUES))

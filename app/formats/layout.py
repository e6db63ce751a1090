"""Finds the table in a sheet: its header, what each column holds, and the blocks that stand side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from app.formats import vocabulary as words
from app.formats.cells import BROKEN, Ints, fold, is_number, place, refuse_broken, shown, text_of
from app.formats.dates import looks_like_clock, looks_like_date
from app.formats.limits import MAX_DATE_COLUMNS
from app.formats.model import UnreadableFile
from app.formats.sheets import Sheet
from app.formats.vocabulary import Role
from app.messages import Message

_SEARCHED_ROWS, _SEARCHED_COLUMNS, _SAMPLE = 150, 40, 20

Row = list[object]


class NoTable(UnreadableFile):
    """A sheet holds something else. That is no fault if another sheet holds the values."""


@dataclass(frozen=True)
class Column:
    number: int  # from 1
    header: str
    role: Role | None  # None for numbers under a header that the vocabulary does not know
    cells: Sequence[object]
    above: list[str]  # the cells over the header

    @property
    def title(self) -> str:
        if self.header:
            return Message("part-titled-column", column=self.number, title=shown(self.header))
        return Message("part-column", column=self.number)

    def at(self, indices: Ints) -> Sequence[object]:
        return [self.cells[index] for index in indices.tolist()]


@dataclass(frozen=True)
class Block:
    """Columns that share their times."""

    rows: Ints  # the number of each row in the sheet
    columns: list[Column] = field(default_factory=list)

    def having(self, *roles: Role | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    @cached_property
    def by_role(self) -> dict[Role | None, list[Column]]:
        """Of a finished block, for questions that come once per column."""
        return {role: self.having(role) for role in (*Role, None)}


@dataclass(frozen=True)
class Table:
    blocks: list[Block]
    preamble: list[list[str]]  # the first filled cells of each row over the header


def _time_columns(row: Row) -> list[int]:
    """The columns that a row names as times, if it can be a header."""
    cells = row[:_SEARCHED_COLUMNS]
    if any(looks_like_date(cell) for cell in cells) or len(row) - row.count("") < 2:
        return []
    return [index for index, cell in enumerate(cells) if words.TIME.search(fold(cell))]


def _find_header(rows: list[Row]) -> tuple[int | None, int]:
    """The indices of the header and of the first row of values.

    Lines over the table can look like a header; the true one has the most dates below it.
    """
    found: dict[int, list[int]] = {}
    header, columns = -1, list[int]()
    for index, row in enumerate(rows):
        if any(looks_like_date(row[column], numbers=True) for column in columns):
            found.setdefault(header, []).append(index)
        elif (named := _time_columns(row)) and not (found.get(header) and row == rows[header]):
            header, columns = index, named
    dated = [
        index
        for index, row in enumerate(rows)
        if any(map(looks_like_date, row[:_SEARCHED_COLUMNS])) and any(map(is_number, row[:_SEARCHED_COLUMNS]))
    ]
    if found:
        header = max(reversed(found), key=lambda index: len(found[index]))
        if 2 * len(found[header]) >= len(dated):
            return header, found[header][0]
    if not dated:
        raise NoTable(Message("no-table"))
    first = dated[0]
    is_header = first > 0 and any(text_of(cell) for cell in rows[first - 1][1:])
    return first - 1 if is_header else None, first


def _role_by_cells(sample: Sequence[object], is_titled_as_time: bool) -> Role | None:
    """Dates, clock times and metering points show what they are, whatever their header says."""
    half = len(sample) / 2
    if sample and sum(looks_like_date(cell, numbers=is_titled_as_time) for cell in sample) >= half:
        return Role.DATE
    if sample and sum(map(looks_like_clock, sample)) >= half:
        return Role.CLOCK
    if sum(bool(words.AUSTRIAN_ID.fullmatch(text_of(cell))) for cell in sample) > half:
        return Role.POINT
    return None


def _role_under_time_header(sample: Sequence[object]) -> Role | None:
    """Numbers under a header such as `Zeit` are fractions of a day, or else a counter."""
    if sample and all(isinstance(cell, float) and round(cell * 96, 3) in range(97) for cell in sample):
        return Role.CLOCK
    return Role.OTHER if all(text_of(cell).isdigit() for cell in sample) else None


def _role_of_the_rest(header: str, sample: Sequence[object]) -> Role | None:
    """None is a column of numbers that may or may not be energy."""
    if words.unit_of(header) or words.AUSTRIAN_ID.search(header):
        return Role.VALUE
    if words.direction_of(header) or words.ENERGY.search(fold(header)) or words.POWER.search(fold(header)):
        has_digits = any(text_of(cell).lstrip("-")[:1].isdigit() for cell in sample)
        return Role.VALUE if has_digits or not sample else Role.OTHER
    if any(map(is_number, sample)):
        return None
    return Role.QUALITY if sample and all(fold(cell) in ("l1", "l2", "l3") for cell in sample) else Role.OTHER


def _role(header: str, cells: Sequence[object]) -> Role | None:
    filled = (cell for cell in cells if cell != "" and cell not in BROKEN and text_of(cell) not in ("", "-"))
    sample, by_header = list(islice(filled, _SAMPLE)), words.role_of(header)
    is_titled_as_time = (
        bool(words.TIME.search(fold(header))) and not words.unit_of(header) and by_header is None
    )
    if role := _role_by_cells(sample, is_titled_as_time):
        return role
    if by_header and not (by_header is Role.KIND and words.unit_of(header)):
        return by_header
    names_energy = words.direction_of(header) or words.ENERGY.search(fold(header))
    if is_titled_as_time and not names_energy and (role := _role_under_time_header(sample)):
        return role
    return _role_of_the_rest(header, sample)


def _refuse_broken_cells(columns: list[Column], rows: Ints) -> None:
    """A failed formula matters in a column that is read, and in a row that is no sum or note."""
    dates = [column for column in columns if column.role is Role.DATE]
    for column in columns:
        if BROKEN.isdisjoint(column.cells):
            continue
        is_all_broken = not words.role_of(column.header) and BROKEN.issuperset(set(column.cells) - {""})
        if column.role in (Role.DATE, Role.CLOCK, Role.POINT, Role.VALUE, Role.PRICE, None) or is_all_broken:
            for index, cell in enumerate(column.cells):
                times = [date.cells[index] for date in dates] if cell in BROKEN else []
                if any(time in BROKEN or looks_like_date(time, numbers=True) for time in times):
                    refuse_broken(cell, place(rows[index], column.number))


def _blocks(columns: list[Column], rows: Ints) -> list[Block]:
    """A block begins where the headers start over, or at a date between two columns of values."""
    if sum(column.role is Role.DATE for column in columns) > MAX_DATE_COLUMNS:
        raise UnreadableFile(Message("too-many-date-columns", most=MAX_DATE_COLUMNS))
    valued = (Role.VALUE, Role.PRICE, Role.SHARED, None)
    last = max((column.number for column in columns if column.role in valued), default=0)
    blocks, roles = [Block(rows)], set[Role | None]()
    for column in columns:
        if Role.DATE in roles and not roles.isdisjoint(valued):
            again = column.header and column.header == blocks[-1].columns[0].header
            leading = blocks[-1].columns[0].role not in valued  # the block's times stand before its values
            if again or (leading and column.role is Role.DATE and column.number < last):
                blocks.append(Block(rows))
                roles.clear()
        blocks[-1].columns.append(column)
        roles.add(column.role)
    return [block for block in blocks if block.having(Role.DATE)]


def _refuse_split_numbers(columns: list[Column], rows: Ints) -> None:
    """A decimal comma in a file that commas divide leaves digits in a column without a header."""
    last = max((column.number for column in columns if column.header), default=len(columns))
    for column in columns[last:]:
        for row, cell in zip(rows, column.cells, strict=True):
            if isinstance(cell, str) and cell.isdigit():
                raise UnreadableFile(Message("row-longer-than-header").at(place(row, column.number)))


def _columns(rows: list[Row], top: int, first: int, body: list[int]) -> list[Column]:
    """The header is in the rows from `top` to before `first`, and the values in the rows `body`."""
    columns = []
    for index, cells in enumerate(zip(*(rows[index] for index in body), strict=True)):
        texts = [text_of(row[index])[:300] for row in rows[:first]]
        title = " ".join(text for text in texts[top:] if text.strip("-[]() "))
        columns.append(Column(index + 1, title, _role(title, cells), cells, list(filter(None, texts[:top]))))
    return columns


def _without_untitled_numbers(columns: list[Column]) -> list[Column]:
    """Where the values have headers, numbers without one are somebody's side calculation."""
    if not any(column.header and column.role in (Role.VALUE, Role.PRICE, None) for column in columns):
        return columns
    return [
        replace(column, role=Role.OTHER) if column.role is None and not column.header else column
        for column in columns
    ]


def find_table(sheet: Sheet) -> Table:
    numbers = [number for number, row in enumerate(sheet.rows, 1) if row.count("") < len(row)]
    rows = [sheet.rows[number - 1] for number in numbers]
    header, first = _find_header(rows[:_SEARCHED_ROWS])
    top = first if header is None else header
    # Rows between the header and the values, such as one of units, belong to the header.
    while first > top + 1 and any(map(is_number, rows[first - 1])):
        first -= 1
    # A header can be repeated further down, as on each printed page.
    body = [index for index in range(first, len(rows)) if header is None or rows[index] != rows[header]]
    columns, row_numbers = _columns(rows, top, first, body), np.array(numbers, np.int64)[body]
    if sheet.usual_mark == ".":
        _refuse_split_numbers(columns, row_numbers)
    columns = _without_untitled_numbers(columns)
    _refuse_broken_cells(columns, row_numbers)
    if not (blocks := _blocks(columns, row_numbers)):
        raise NoTable(Message("no-date-column", row=numbers[first]))
    preamble = [[text_of(cell)[:300] for cell in row if text_of(cell)][:_SAMPLE] for row in rows[:top]]
    return Table(blocks, preamble)

"""The cells below a header, as text, numbers or times."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from app.actors.errors import ADVICE, ToolError
from app.arrays import Floats, Ints
from app.formats.cells import Mark, find_decimal_mark, is_number, parse_numbers, place, shown, text_of
from app.formats.dates import DAY_S, NONE, QUARTER_S, with_clocks
from app.formats.localtime import Timeline, read_stamps
from app.formats.model import UnreadableFile

BERLIN = ZoneInfo("Europe/Berlin")


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Turns a refusal of `app.formats` into a `ToolError` that names the file."""
    try:
        yield
    except UnreadableFile as error:
        raise ToolError(f"{source}: {ADVICE.of(error.message)}") from None


@dataclass(frozen=True)
class Table:
    """The rows below a header, without the empty ones. An absent optional column reads as empty cells."""

    source: str  # the file and sheet, for messages
    columns: dict[str, int]  # from 0
    rows: list[list[object]] = field(repr=False)
    row_numbers: list[int] = field(repr=False)
    clocks: dict[int, int]  # a column of dates, and that of its clock times
    zones: dict[int, ZoneInfo]  # of each column's times without an offset
    usual_mark: Mark | None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def where(self, index: int, name: str) -> str:
        """The file and cell of row `index`, to begin a message."""
        row = self.row_numbers[index]
        return f"{self.source}: {place(row, self.columns[name] + 1) if name in self else f'Row {row}'}"

    def _cells(self, name: str) -> list[object]:
        return [row[self.columns[name]] for row in self.rows] if name in self else [""] * len(self)

    @cached_property
    def _mark(self) -> Mark | None:
        """For a column that does not show its own decimal mark."""
        proven = {find_decimal_mark([self._cells(name)]) for name in self.columns} - {None}
        if proven:
            return proven.pop() if len(proven) == 1 else None
        return find_decimal_mark(self.rows, self.usual_mark)

    def texts(self, name: str, empty: str | None = None) -> list[str]:
        """An empty cell is refused, unless `empty` stands in for it."""
        texts = [text_of(cell) for cell in self._cells(name)]
        if empty is None and "" in texts:
            raise ToolError(f"{self.where(texts.index(''), name)}: {name} is empty.")
        return [text or empty or "" for text in texts]

    def numbers(self, name: str, empty: float | None = None) -> Floats:
        """An empty cell is refused, unless `empty` (which may be NaN) stands in for it."""
        cells = self._cells(name)
        with reading(self.source):
            mark = find_decimal_mark([cells]) or self._mark
            numbers = parse_numbers(cells, self.row_numbers, self.columns.get(name, 0) + 1, mark)
        if empty is None and np.isnan(numbers).any():
            raise ToolError(f"{self.where(int(np.isnan(numbers).argmax()), name)}: {name} has no value.")
        return np.where(np.isnan(numbers), empty or 0.0, numbers)

    def readable_numbers(self, name: str) -> tuple[Floats, str | None]:
        """Cells that are no numbers count as empty. Also gives what is wrong with the first of them."""
        try:
            return self.numbers(name, np.nan), None
        except ToolError as fault:
            own = self.columns[name]
            rows = [row if is_number(row[own]) else [*row[:own], "", *row[own + 1 :]] for row in self.rows]
            return replace(self, rows=rows).numbers(name, np.nan), str(fault)

    def times(self, name: str) -> list[datetime]:
        """In UTC. A time of the autumn's double hour needs an offset, unless it alone stands twice."""
        return [datetime.fromtimestamp(instant_s, UTC) for instant_s in self.instants_s(name).tolist()]

    def instants_s(self, name: str, is_series: bool = False) -> Ints:
        self.texts(name)
        column, rows = self.columns[name], np.array(self.row_numbers, np.int64)
        with reading(self.source):
            stamps = read_stamps(self._cells(name), rows, column + 1, None)
            if (beside := self.clocks.get(column)) is not None:
                stamps = with_clocks(stamps, [row[beside] for row in self.rows])
                for at in np.flatnonzero(stamps.clock_s == NONE)[:1]:
                    cell = shown(self.rows[at][beside])
                    raise UnreadableFile(f"{place(rows[at], beside + 1)}: {cell} is not a time of day.")
            for at in np.flatnonzero((stamps.clock_s == DAY_S) & is_series)[:1]:
                raise UnreadableFile(
                    f"{place(rows[at], column + 1)}: 24:00 is an end. Give the intervals' starts."
                )
            clock_s = np.maximum(stamps.clock_s, 0)
            rest_s, instants_s = clock_s % QUARTER_S, np.zeros(len(self), np.int64)
            stamps, doubled = replace(stamps, clock_s=clock_s - rest_s), []
            for rest in np.unique(rest_s):  # a timeline knows only quarter hours
                which = rest_s == rest
                timeline = Timeline(stamps.take(which), rows[which], column + 1, self.zones[column])
                instants_s[which] = timeline.quarters() * QUARTER_S + rest
                doubled += [quarter * QUARTER_S + rest for pair in timeline.repeated for quarter in pair]
        in_order = len(set(instants_s)) == len(self) and np.isin(doubled, instants_s).all()
        if doubled and not (is_series or in_order):
            where = self.where(int(np.isin(instants_s, doubled).argmax()), name)
            raise ToolError(f"{where}: the clocks show this time twice that night. Add +02:00 or +01:00.")
        return instants_s

"""Users' CSV files and workbooks, as tables of named columns and as time series."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.actors.config import read_bytes, suggestion
from app.actors.errors import ToolError
from app.formats.cells import Ints, Mark, find_decimal_mark, fold, parse_numbers, place, shown, text_of
from app.formats.dates import NONE, QUARTER_S, looks_like_clock, looks_like_date, with_clocks
from app.formats.limits import guarded
from app.formats.localtime import Timeline, read_stamps
from app.formats.model import Floats, UnreadableFile
from app.formats.sheets import Sheet, open_sheets

BERLIN = ZoneInfo("Europe/Berlin")
Aliases = Mapping[str, Sequence[str]]  # a column's name, and its other spellings

_TIME = (
    "time|timestamp|time stamp|datetime|date time|date|start|from|zeit|zeitstempel|zeitpunkt|datum|beginn|von"
)
_TIME_ALIASES = {
    "time": [*_TIME.split("|"), "uhrzeit", "datum uhrzeit", "datum zeit"],
    "end": ["ende", "bis", "to"],
}
# The platform's readers name its form fields, which a tool does not have.
_ADVICE = {
    r"Set dezimalzeichen": "Write it without a thousands mark, or with another number of decimals",
    r" \(dezimalzeichen\)": "",
    r"Set datumsfolge to \w+ or \w+": "Write dates as 2026-01-31 or 31.01.2026",
    r"Set gebotszone": "Set price_area",
    r"set zeitzone": "set the time zone",
    r"Send CSV, xlsx, XML or MSCONS": "CSV or xlsx is needed",
}


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Turns a refusal of `app.formats` into a `ToolError` that names the file."""
    try:
        yield
    except UnreadableFile as error:
        message = str(error)
        for pattern, advice in _ADVICE.items():
            message = re.sub(pattern, advice, message)
        raise ToolError(f"{source}: {message}") from None


def name_key(name: object) -> str:
    """Equal for names that differ in case or punctuation alone, such as `Power [kW]` and `power_kw`."""
    return " ".join(re.findall(r"[a-z0-9]+", fold(name)))


@dataclass(frozen=True)
class Table:
    """The rows below a header, without the empty ones. An absent optional column reads as empty cells."""

    source: str  # the file and sheet, for messages
    columns: dict[str, int]  # from 0
    rows: list[list[object]] = field(repr=False)
    row_numbers: list[int] = field(repr=False)
    clocks: dict[int, int]  # a column of dates, and that of its clock times
    zone: ZoneInfo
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
            clock_s = np.maximum(stamps.clock_s, 0)
            rest_s, instants_s = clock_s % QUARTER_S, np.zeros(len(self), np.int64)
            stamps, doubled = replace(stamps, clock_s=clock_s - rest_s), []
            for rest in np.unique(rest_s):  # a timeline knows only quarter hours
                which = rest_s == rest
                timeline = Timeline(stamps.take(which), rows[which], column + 1, self.zone)
                instants_s[which] = timeline.quarters() * QUARTER_S + rest
                doubled += [quarter * QUARTER_S + rest for pair in timeline.repeated for quarter in pair]
        in_order = len(set(instants_s)) == len(self) and np.isin(doubled, instants_s).all()
        if doubled and not (is_series or in_order):
            where = self.where(int(np.isin(instants_s, doubled).argmax()), name)
            raise ToolError(f"{where}: the clocks show this time twice that night. Add +02:00 or +01:00.")
        return instants_s


def _filled(sheet: Sheet) -> list[tuple[int, list[object]]]:
    return [(number, row) for number, row in enumerate(sheet.rows, 1) if any(map(text_of, row))]


def _header(sheet: Sheet, known: dict[str, str]) -> tuple[int, int]:
    """How many known names the likeliest header has, and its position among the filled rows."""
    rows = [row for _, row in _filled(replace(sheet, rows=sheet.rows[:100]))]
    ranks = [
        (
            len({known.get(name_key(cell)) for cell in row} - {None}),
            sum(bool(text_of(cell)) for cell in row) * (not any(map(looks_like_date, row))),
            -position,
        )
        for position, row in enumerate(rows)
    ]
    count, _, position = max(ranks, default=(-1, 0, 0))
    return count, -position


def _sheet(path: Path, name: str | None, known: dict[str, str]) -> Sheet:
    content = read_bytes(path)
    with reading(path), guarded(content):
        sheets = open_sheets(content)
    names = [sheet.name for sheet in sheets]
    if name is not None and names != [""]:
        if not (sheets := [sheet for sheet in sheets if name_key(sheet.name) == name_key(name)]):
            raise ToolError(f"{path}: there is no sheet '{name}'. {suggestion(name, names)}")
        return sheets[0]
    counts = [_header(sheet, known)[0] for sheet in sheets]
    fitting = [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts) >= 0]
    if len(fitting) > 1:
        raise ToolError(f"{path}: the table can be on sheet '{fitting[0].name}' or '{fitting[1].name}'.")
    return fitting[0] if fitting else Sheet("", [])


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] | None = (),
    *,
    sheet: str | None = None,
    zone: ZoneInfo = BERLIN,
    aliases: Aliases | None = None,
) -> Table:
    """Any other column is refused; with `optional=None` it is kept under its header as written."""
    names = [*required, *(optional or ())]
    known = {name_key(other): name for name, others in (aliases or {}).items() for other in (name, *others)}
    known |= {name_key(name): name for name in names}
    found = _sheet(path, sheet, known)
    source = f"{path}, sheet '{found.name}'" if found.name else str(path)
    if not (filled := _filled(found)[_header(found, known)[1] :]):
        raise ToolError(f"{source}: the table is empty.")
    (top, header), *body = filled
    titles, clocks = [text_of(cell) for cell in header], {}
    first = body[0][1] if body else []
    for at in range(len(first) - 1):  # a date with its clock time beside it is one column
        if looks_like_date(first[at]) and looks_like_clock(first[at + 1]) and ":" not in text_of(first[at]):
            pair = [name_key(title) for title in titles[at : at + 2]]
            pair.append(re.sub(r" ?(date|datum) ?", "", pair[0]))
            if len(meant := {known[key] for key in pair if key in known}) == 1:
                titles[at], clocks[at] = meant.pop(), at + 1
    columns: dict[str, int] = {}
    faults = []
    for at, title in enumerate(titles):
        name, where = known.get(name_key(title), title), f"{source}: {place(top, at + 1)}"
        if at in clocks.values():
            continue
        if not title:
            for number, row in [(number, row) for number, row in body if text_of(row[at])][:1]:
                faults.append(f"{source}: {place(number, at + 1)}: {shown(row[at])} has no header above it.")
        elif name in columns:
            faults.append(f"{where}: {shown(title)} repeats column {columns[name] + 1}.")
        elif optional is not None and name not in names:
            faults.append(f"{where}: {shown(title)} is not a known column. {suggestion(title, names)}")
        else:
            columns[name] = at
    faults = faults[:10] + [
        f"{source}: the header in row {top} has no column '{name}'."
        for name in required
        if name not in columns
    ]
    if faults:
        raise ToolError("\n".join(faults))
    rows, numbers = [row for _, row in body], [number for number, _ in body]
    return Table(source, columns, rows, numbers, clocks, zone, found.usual_mark)


@dataclass(frozen=True)
class TimeSeries:
    """Columns of numbers over time. A value holds from its row's time for one step; NaN is an empty cell."""

    source: str
    zone: ZoneInfo
    step_s: int
    starts_s: Ints  # since 1970, rising
    columns: dict[str, Floats]
    row_numbers: Ints
    column_numbers: dict[str, int]

    def where(self, index: int, name: str) -> str:
        return f"{self.source}: {place(self.row_numbers[index], self.column_numbers[name])}"

    def _rows(self, starts_s: Ints) -> Ints:
        """Quarter hours × their equal parts: the row that holds each, or -1."""
        parts_s = starts_s[:, None] + np.arange(0, QUARTER_S, math.gcd(self.step_s, QUARTER_S))
        rows = np.searchsorted(self.starts_s, parts_s, "right") - 1
        return np.where(parts_s < self.starts_s[rows] + self.step_s, rows, -1)

    def means(self, name: str, starts_s: Ints) -> Floats:
        """The mean of each quarter hour, and NaN where any part of it is missing."""
        rows = self._rows(starts_s)
        return np.where(rows < 0, np.nan, self.columns[name][rows]).mean(axis=1)

    def at(self, name: str, times: Sequence[datetime]) -> Floats:
        """The mean of the quarter hour that begins at each time. A gap raises a `ToolError`."""
        starts_s = np.array([moment.timestamp() for moment in times], np.int64)
        values = self.means(name, starts_s)
        for gap in np.flatnonzero(np.isnan(values))[:1]:
            wanted, first, last = (
                f"{datetime.fromtimestamp(int(instant_s), self.zone):%Y-%m-%d %H:%M %Z}"
                for instant_s in (starts_s[gap], self.starts_s[0], self.starts_s[-1] + self.step_s)
            )
            if (rows := self._rows(starts_s)[gap]).min() < 0:
                raise ToolError(
                    f"{self.source}: no row covers {wanted}. The table runs from {first} to {last}."
                )
            row = rows[np.isnan(self.columns[name][rows])][0]
            raise ToolError(f"{self.where(row, name)}: {name} has no value for {wanted}.")
        return values


def read_series(
    path: Path,
    required: Sequence[str] = (),
    optional: Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    zone: ZoneInfo = BERLIN,
    aliases: Aliases | None = None,
) -> TimeSeries:
    """A column `time` of the intervals' starts, and columns of numbers: any, unless `optional` lists them."""
    others = None if optional is None else [*optional, "end"]
    spellings = {**_TIME_ALIASES, **(aliases or {})}
    table = read_table(path, ["time", *required], others, sheet=sheet, zone=zone, aliases=spellings)
    names = [name for name in table.columns if name not in _TIME_ALIASES]
    if not (names and len(table)):
        raise ToolError(f"{table.source}: the table has no values.")
    instants_s = table.instants_s("time", is_series=True)
    order = np.argsort(instants_s, kind="stable")
    starts_s, rows = instants_s[order], np.array(table.row_numbers)[order]
    for at in np.flatnonzero(np.diff(starts_s) == 0)[:1]:
        raise ToolError(f"{table.where(order[at + 1], 'time')}: row {rows[at]} has the same time.")
    steps_s, counts = np.unique(np.diff(starts_s), return_counts=True)
    step_s = int(steps_s[counts.argmax()]) if len(steps_s) else QUARTER_S
    if 3600 % step_s:
        raise ToolError(f"{table.source}: the rows are {step_s / 60:g} minutes apart. Use 60, 15 or finer.")
    for at in np.flatnonzero(starts_s % step_s)[:1]:
        raise ToolError(
            f"{table.where(order[at], 'time')}: the time is off the {step_s / 60:g}-minute steps."
        )
    columns = {name: table.numbers(name, np.nan)[order] for name in names}
    return TimeSeries(
        table.source, zone, step_s, starts_s, columns, rows, {n: table.columns[n] + 1 for n in names}
    )

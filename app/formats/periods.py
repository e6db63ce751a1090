"""When each row of a table's block begins, from whichever date and time columns it has."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from app.formats import vocabulary as words
from app.formats.cells import Flags, Ints, fold, is_number, place, shown, text_of
from app.formats.dates import DAY_S, NONE, QUARTER_S, Stamps, looks_like_date, parse_stamps, with_clocks
from app.formats.layout import Block, Column
from app.formats.model import VIENNA, Hints, UnreadableFile
from app.formats.vocabulary import Role
from app.messages import Message


@dataclass(frozen=True)
class Periods:
    """The rows of a block that have a time."""

    indices: Ints  # in the block
    stamps: Stamps  # with each row's length, where the table states it
    column: int
    zone: tzinfo
    ends: bool
    warnings: list[str]


@dataclass(frozen=True)
class _TimeColumns:
    date: Column
    clock: Column | None
    end_date: Column | None = None
    end_clock: Column | None = None

    @property
    def has_end(self) -> bool:
        return bool(self.end_date or self.end_clock)

    @property
    def own(self) -> list[Column]:
        """Those that give a row its time."""
        return [self.date, self.clock] if self.clock else [self.date]

    @property
    def header(self) -> str:
        return fold(" ".join(column.header for column in self.own))


def _is_end(column: Column) -> bool:
    header = fold(column.header)
    return bool(words.END.search(header)) and not words.START.search(header)


def _read(date: Column, clock: Column | None, block: Block, hints: Hints) -> Stamps:
    stamps = parse_stamps(date.cells, block.rows, date.number, hints.day_first)
    if clock is None or (stamps.clock_s > 0).any():
        return stamps
    stamps = with_clocks(stamps, clock.cells)
    day = stamps.day.copy()
    for index in np.flatnonzero((day == NONE) & (stamps.clock_s != NONE)).tolist():
        if index and not text_of(date.cells[index]):  # the date stands in the day's first row only
            day[index] = day[index - 1]
    for index in np.flatnonzero((day != NONE) & (stamps.clock_s == NONE)).tolist():
        if text_of(clock.cells[index]) and not words.SUM_ROW.search(fold(clock.cells[index])):
            where = place(block.rows[index], clock.number)
            raise UnreadableFile(Message("cell-not-a-time", value=shown(clock.cells[index])).at(where))
    return replace(stamps, day=day)


def _with_late_midnights(stamps: Stamps, series: Iterable[Ints]) -> Stamps:
    """Some files write a day's last end as 00:00 of that same day. It becomes 24:00.

    Such a row follows 23:30 and 23:45 of its date in its own series, and is not followed by 00:15 of that
    date.
    """
    clock_s = stamps.clock_s.copy()
    for positions in series:
        for in_order in (positions, positions[::-1]):  # a file can run backwards
            steps_s = np.diff(stamps.wall_s[in_order], append=0)
            is_late = (
                (steps_s[:-2] == QUARTER_S)
                & (steps_s[1:-1] == QUARTER_S - DAY_S)
                & (steps_s[2:] != QUARTER_S)
            )
            late = in_order[2:][is_late]
            clock_s[late[clock_s[late] == 0]] = DAY_S
    return replace(stamps, clock_s=clock_s)


def _check_untimed(block: Block, timed: Flags, date: Column) -> None:
    """A row without a time may be a sum or a note, but no value must get lost with it."""
    values = block.having(Role.VALUE, Role.PRICE, None)
    last = np.flatnonzero(timed).max(initial=-1)
    for index in np.flatnonzero(~timed).tolist():
        cell = date.cells[index]
        if not looks_like_date(cell) or not text_of(cell)[:1].isdigit():
            if not any(column.cells[index] != "" and is_number(column.cells[index]) for column in values):
                continue
            if index > last and not text_of(cell)[:1].isdigit():
                continue
        if not any(words.SUM_ROW.search(fold(column.cells[index])) for column in block.columns[:10]):
            raise UnreadableFile(
                Message("cell-not-a-date-and-time", value=shown(cell)).at(
                    place(block.rows[index], date.number)
                )
            )


def _ends_by_pattern(stamps: Stamps, block: Block) -> str | None:
    """Why times under a header that does not say so are the intervals' ends."""
    wall_s = stamps.wall_s
    if (stamps.clock_s == DAY_S).any():
        return Message("part-has-24-00")
    if np.isin(wall_s % QUARTER_S, (QUARTER_S - 1, QUARTER_S - 60)).all():
        return Message("part-just-before-quarter-hours")
    if wall_s.min() % DAY_S == QUARTER_S and wall_s.max() % DAY_S == 0:
        return Message("part-runs-to-midnight")
    if any(words.ENDS_BY_VALUE.search(fold(column.header)) for column in block.columns):
        return Message("part-operators-habit")
    return None


def _find_time_columns(block: Block, hints: Hints) -> tuple[_TimeColumns, Stamps]:
    """Which columns say when a row is, and what they say."""
    dates, clocks = block.having(Role.DATE), block.having(Role.CLOCK)
    date = next((column for column in dates if not _is_end(column)), dates[0])
    clock = next((column for column in clocks if not _is_end(column)), None)
    end_date = next((column for column in dates if _is_end(column) and column is not date), None)
    end_clock = next((column for column in clocks if _is_end(column)), None)
    columns, stamps = _TimeColumns(date, clock, end_date, end_clock), _read(date, clock, block, hints)
    if clock or (stamps.clock_s > 0).any():
        return columns, stamps
    # The first column has only days. The times are in a later column, or the table has none.
    if others := [column for column in dates if column is not date and column is not end_date]:
        columns = replace(columns, date=others[0])
    elif end_clock or (end_date and not words.START.search(fold(date.header))):
        columns = _TimeColumns(end_date or date, end_clock)
    else:
        return columns, stamps
    return columns, _read(columns.date, columns.clock, block, hints)


def _with_lengths(stamps: Stamps, columns: _TimeColumns, block: Block, hints: Hints) -> Stamps:
    """Each row's length, where the table shows it. Rows of days and hours are later left out by it."""
    if columns.has_end:
        if columns.end_date:
            ending = _read(columns.end_date, columns.end_clock, block, hints)
        else:
            assert columns.end_clock
            ending = with_clocks(stamps, columns.end_clock.cells)
        is_unknown = (ending.day == NONE) | (bool(columns.end_clock) & (ending.clock_s == NONE))
        length_s = ending.wall_s - stamps.wall_s
        length_s = np.where(length_s < -3600, length_s % DAY_S, length_s)  # midnight under the same date
        length_s[(length_s == 0) & (stamps.clock_s <= 0)] = DAY_S
        stamps = replace(stamps, length_s=np.where(is_unknown, NONE, length_s))
    if columns.clock:  # a date without a time is a day's sum
        stamps = replace(stamps, length_s=np.where(stamps.clock_s == NONE, DAY_S, stamps.length_s))
    return stamps


def _are_ends(stamps: Stamps, columns: _TimeColumns, block: Block, hints: Hints) -> tuple[bool, list[str]]:
    """Whether a lone column of times has the intervals' ends. The user's hint decides, then the header, and
    last the times themselves, which gives a warning."""
    if hints.stamps:
        return hints.stamps == "end", []
    if any(map(_is_end, columns.own)):
        return True, []
    if not words.START.search(columns.header) and (reason := _ends_by_pattern(stamps, block)):
        title = columns.own[-1].title
        return True, [Message("times-read-as-ends", column=title, reason=reason, hint="zeitstempel")]
    return False, []


def _zone_of(header: str, hints: Hints) -> tzinfo:
    if words.UTC_TIME.search(header):
        return UTC
    return VIENNA if words.CENTRAL_EUROPEAN_TIME.search(header) else hints.zone


def read_periods(
    block: Block, hints: Hints, split: Callable[[Ints], Iterable[Ints]] | None = None
) -> Periods:
    """In a long table, `split` takes the indices of rows and gives each series' positions among them."""
    if hints.day_first is None and any(
        words.DAY_FIRST.search(fold(one.header)) for one in block.having(Role.DATE)
    ):
        hints = replace(hints, day_first=True)
    columns, stamps = _find_time_columns(block, hints)
    _check_untimed(block, stamps.day != NONE, columns.date)
    indices = np.flatnonzero(stamps.day != NONE)
    stamps = _with_lengths(stamps, columns, block, hints).take(indices)
    ends, warnings = False, list[str]()
    if len(indices) and not columns.has_end and np.isin(stamps.length_s, (NONE, DAY_S)).all():
        stamps = _with_late_midnights(stamps, split(indices) if split else [np.arange(len(indices))])
        ends, warnings = _are_ends(stamps, columns, block, hints)
    return Periods(indices, stamps, columns.own[-1].number, _zone_of(columns.header, hints), ends, warnings)

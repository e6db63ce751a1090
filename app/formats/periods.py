"""When each row of a table's block begins, from whichever date and time columns it has."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from app.formats import vocabulary as words
from app.formats.cells import Flags, Ints, fold, is_number, place, shown, text_of
from app.formats.dates import DAY_S, NONE, QUARTER_S, Stamps, looks_like_date, parse_stamps, with_clocks
from app.formats.layout import Block, Column
from app.formats.model import Hints, UnreadableFile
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


def _with_late_midnights(stamps: Stamps) -> Stamps:
    """00:00 is 24:00 where it follows 23:30 and 23:45 of the same date."""
    clock_s = stamps.clock_s.copy()
    for step in (1, -1):
        wall_s, clocks_s = stamps.wall_s[::step], clock_s[::step]
        late = (wall_s[1:-1] - wall_s[2:] == DAY_S - QUARTER_S) & (wall_s[1:-1] - wall_s[:-2] == QUARTER_S)
        clocks_s[2:][late & (clocks_s[2:] == 0)] = DAY_S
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


def read_periods(block: Block, hints: Hints) -> Periods:
    dates, clocks = block.having(Role.DATE), block.having(Role.CLOCK)
    date = next((column for column in dates if not _is_end(column)), dates[0])
    clock = next((column for column in clocks if not _is_end(column)), None)
    end_date = next((column for column in dates if _is_end(column) and column is not date), None)
    end_clock = next((column for column in clocks if _is_end(column)), None)
    stamps = _read(date, clock, block, hints)
    if clock is None and (stamps.clock_s <= 0).all():
        # Only days so far: the times are in a later column, or the table has none.
        others = [column for column in dates if column is not date and column is not end_date]
        if others or end_clock or (end_date and not words.START.search(fold(date.header))):
            date = others[0] if others else end_date or date
            if not others:
                clock, end_date, end_clock = end_clock, None, None
            stamps = _read(date, clock, block, hints)
    _check_untimed(block, stamps.day != NONE, date)
    if end_date or end_clock:
        ending = _read(end_date, end_clock, block, hints) if end_date else stamps
        if end_clock and not end_date:
            ending = with_clocks(stamps, end_clock.cells)
        unknown = (ending.day == NONE) | (bool(end_clock) & (ending.clock_s == NONE))
        length_s = ending.wall_s - stamps.wall_s
        length_s = np.where(length_s < -3600, length_s % DAY_S, length_s)  # midnight under the same date
        length_s[(length_s == 0) & (stamps.clock_s <= 0)] = DAY_S
        stamps = replace(stamps, length_s=np.where(unknown, NONE, length_s))
    if clock:  # a date without a time is a day's sum
        stamps = replace(stamps, length_s=np.where(stamps.clock_s == NONE, DAY_S, stamps.length_s))
    indices = np.flatnonzero(stamps.day != NONE)
    stamps, named = stamps.take(indices), [column for column in (date, clock) if column]
    header, ends, warnings = fold(" ".join(column.header for column in named)), False, list[str]()
    if len(indices) and not (end_date or end_clock) and np.isin(stamps.length_s, (NONE, DAY_S)).all():
        stamps = _with_late_midnights(stamps)
        ends = hints.stamps == "end" if hints.stamps else any(map(_is_end, named))
        said = hints.stamps or ends or words.START.search(header)
        if not said and (reason := _ends_by_pattern(stamps, block)):
            ends = True
            warnings.append(
                Message("times-read-as-ends", column=named[-1].title, reason=reason, hint="zeitstempel")
            )
    zone = UTC if words.UTC_TIME.search(header) else hints.zone
    return Periods(indices, stamps, named[-1].number, zone, ends, warnings)

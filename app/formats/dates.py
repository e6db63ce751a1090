"""Dates and clock times as people write them, before any time zone applies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache

import numpy as np

from app.formats.cells import Flags, Ints, RowNumbers, fold, place, shown, text_of
from app.formats.model import UnreadableFile
from app.messages import Message

DAY_S, QUARTER_S = 86_400, 900
NONE = -(10**12)  # in place of a day, a clock time or an offset
EPOCH = date(1970, 1, 1).toordinal()
YEARS = range(1990, 2101)

_MONTHS = ("jan", "feb", "mar|mrz", "apr", "ma[iy]", "jun", "jul", "aug", "sep", "o[ck]t", "nov", "de[cz]")
_OFFSETS_S = {"z": 0, "utc": 0, "gmt": 0, "mez": 3600, "cet": 3600, "mesz": 7200, "cest": 7200}
_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )??"
    r"(\d{1,2}[./-] ?\d{1,2}[./-] ?(?:\d{4}|\d\d)(?!\d)|\d{4}[./-]\d{1,2}[./-]\d{1,2}(?!\d)"
    r"|\d{1,2}\.?[ -]?[^\W\d]{3,9}\.?[ -](?:\d{4}|\d\d)(?!\d)|[^\W\d]{3,9}\.? \d{1,2},? \d{4}"
    r"|20\d\d[01]\d[0-3]\d(?=$|[T ]\d|[0-2]\d[0-5]\d(?:00)?$))"
    r"(?:, ?| - |[T_ ] *)?(.*)"
)
_CLOCK = re.compile(
    r"(\d{1,2})[:.]?(\d\d)(?::?(\d\d(?:[.,]\d+)?))? ?(?:uhr|h|([ap])\.?m\.?)? ?"
    r"\(?(z|utc|gmt|mes?z|ces?t)?\)? ?(?:([-+])([01]\d)(?::?(\d\d))?)?(?:\[[\w/]+\])?"
)
_RANGE = re.compile(r"(.+?)(?: ?- | bis |-(?=\d\d?\.\d\d?\.)|(?<=^\d\d:\d\d)-)(.+)")


@dataclass(frozen=True)
class Stamps:
    """A column of times as written. `NONE` marks what a cell lacks."""

    day: Ints  # since 1970
    clock_s: Ints
    offset_s: Ints
    length_s: Ints  # of a cell such as `00:00 - 00:15`

    def take(self, which: Flags | Ints) -> "Stamps":
        return Stamps(self.day[which], self.clock_s[which], self.offset_s[which], self.length_s[which])

    @property
    def wall_s(self) -> Ints:
        return self.day * DAY_S + np.maximum(self.clock_s, 0)


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> int | None:
    parts = re.findall(r"\d+|[a-z]+", fold(text))
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    if name := next((part for part in parts if part.isalpha()), None):
        month = next((str(n) for n, pattern in enumerate(_MONTHS, 1) if re.match(pattern, name)), "0")
        parts.remove(name)
        day, year = parts
    elif len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if day_first or "." in text else (parts[1], parts[0], parts[2])
    try:
        return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day)).toordinal() - EPOCH
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _clock(text: str, iso: bool = False) -> tuple[int, int, int] | None:
    """The seconds since midnight, the offset and the length of a range. `iso` follows an ISO date."""
    if not text:
        return NONE, NONE, NONE
    if both := _RANGE.fullmatch(text):
        dated = _DATE.fullmatch(both[2].strip())
        first, last = _clock(both[1].strip()), _clock(dated[2] if dated else both[2].strip())
        length_s = (last[0] - first[0] - 1) % DAY_S + 1 if first and last else 0
        # `04:00-05:00` is a time with an offset in ISO 8601, and a range elsewhere.
        if first and last and (dated or "- " in text or "bis" in text or not iso):
            return first[0], first[1], length_s
    if not (match := _CLOCK.fullmatch(text.lower())):
        return None
    hours, minutes, seconds, half, name, sign, offset_hours, offset_minutes = match.groups()
    hour = int(hours) % 12 + (12 if half == "p" else 0) if half else int(hours)
    second = float((seconds or "0").replace(",", "."))
    clock_s = hour * 3600 + int(minutes) * 60 + round(second)
    offset_s = _OFFSETS_S.get(name, NONE)
    if sign:
        offset_s = (int(offset_hours) * 3600 + int(offset_minutes or 0) * 60) * (-1 if sign == "-" else 1)
    return (clock_s, offset_s, NONE) if clock_s <= DAY_S and int(minutes) < 60 and second < 60 else None


def _seconds(moment: datetime | time) -> int:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + (moment.microsecond >= 500_000)


def _from_number(number: float) -> tuple[int, int, int, int] | None:
    """A spreadsheet's day count, or Unix time in seconds or milliseconds."""
    if 30_000 < number < 80_000:
        return *divmod(round((number - 25_569) * DAY_S), DAY_S), NONE, NONE
    if 6e8 < number < 4e9 or 6e11 < number < 4e12:
        return *divmod(round(number / 1000 if number > 4e9 else number), DAY_S), 0, NONE
    return None


def _stamp(cell: object, day_first: bool) -> tuple[int, int, int, int] | None:
    if isinstance(cell, date):
        clock_s = _seconds(cell) if isinstance(cell, datetime) else NONE
        days, clock_s = divmod(clock_s, DAY_S) if clock_s == DAY_S else (0, clock_s)
        return cell.toordinal() - EPOCH + days, clock_s, NONE, NONE
    text = text_of(cell)[:100]
    if match := _DATE.fullmatch(text):
        day, clock = _day(match[1], day_first), _clock(match[2], match[1][:4].isdigit())
        return None if day is None or clock is None else (day, *clock)
    return _from_number(float(text.replace(",", "."))) if re.fullmatch(r"\d+([.,]\d+)?", text) else None


def looks_like_date(cell: object, numbers: bool = False) -> bool:
    """With `numbers`, a day count or Unix time passes too."""
    if isinstance(cell, date):
        return cell.year > 1904
    text = text_of(cell)[:100]
    if text[:1].isdigit() and not re.search(r"[-/:a-zA-Z]|\..*\.", text):
        return numbers and _stamp(cell, True) is not None
    return bool(_DATE.fullmatch(text))


def looks_like_clock(cell: object) -> bool:
    if isinstance(cell, str):
        return ":" in cell and _clock(text_of(cell)[:100]) is not None
    return isinstance(cell, time | timedelta)


def parse_day(cell: object) -> date | None:
    stamp = _stamp(cell, True)
    return date.fromordinal(min(stamp[0] + EPOCH, date.max.toordinal())) if stamp else None


def _day_first(cells: Sequence[object], rows: RowNumbers, column: int) -> bool:
    """Whether dates such as 01/02/2024 begin with the day, as any one of them proves."""
    pattern, first_ambiguous = re.compile(r"\D{0,12}(\d\d?)[/-](\d\d?)[/-]\d\d"), None
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (match := pattern.match(cell)):
            first, second = int(match[1]), int(match[2])
            if max(first, second) > 12:
                return first > 12
            if first_ambiguous is None and first != second:
                first_ambiguous = index
    if first_ambiguous is not None:
        raise UnreadableFile(
            Message("date-ambiguous", value=shown(cells[first_ambiguous]), hint="datumsfolge").at(
                place(rows[first_ambiguous], column)
            )
        )
    return True


def parse_stamps(cells: Sequence[object], rows: RowNumbers, column: int, day_first: bool | None) -> Stamps:
    """A column of dates, with or without times. A cell that is none gets the day `NONE`."""
    if day_first is None:
        day_first = _day_first(cells, rows, column)
    known = {cell: _stamp(cell, day_first) or (NONE,) * 4 for cell in set(cells)}
    return Stamps(*np.array([known[cell] for cell in cells], np.int64).reshape(-1, 4).T)


def _clock_of(cell: object) -> tuple[int, int, int] | None:
    if isinstance(cell, datetime | time):
        return _seconds(cell), NONE, NONE
    if isinstance(cell, date):  # how a spreadsheet's 24:00 arrives
        return DAY_S if cell.year <= 1904 else 0, NONE, NONE
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if isinstance(cell, int | float):
        return (round(cell * DAY_S), NONE, NONE) if 0 <= cell <= 1 else None
    return _clock(text_of(cell)[:100])


def with_clocks(dates: Stamps, cells: Sequence[object]) -> Stamps:
    """Dates with the times of another column. A cell that is no time leaves its row without one."""
    known = {cell: _clock_of(cell) or (NONE,) * 3 for cell in set(cells)}
    return Stamps(dates.day, *np.array([known[cell] for cell in cells], np.int64).reshape(-1, 3).T)

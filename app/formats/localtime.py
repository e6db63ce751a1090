"""Written times to quarter hours, across both clock changes. A quarter hour is its number since 1970, UTC."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from app.formats.cells import NO_HINTS, Ints, RowNumbers, place, shown
from app.formats.dates import DAY_S, NONE, QUARTER_S, YEARS, Stamps, parse_stamps
from app.formats.model import QUARTER_HOUR, Floats, Hints, UnreadableFile
from app.messages import Message

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_S, _LAST_S = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (YEARS.start, YEARS.stop))


def moment_of(quarter: int) -> datetime:
    return _EPOCH + int(quarter) * QUARTER_HOUR


def quarter_at(instant_s: float, where: str) -> int:
    if not _FIRST_S <= instant_s < _LAST_S:
        raise UnreadableFile(
            Message("cell-year-out-of-range", first_year=YEARS[0], last_year=YEARS[-1]).at(where)
        )
    if instant_s % QUARTER_S:
        raise UnreadableFile(Message("cell-not-on-a-quarter-hour").at(where))
    return int(instant_s // QUARTER_S)


def _wall(wall_s: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(wall_s))


def _offset_s(wall_s: int, zone: tzinfo, fold: int = 0) -> int:
    return int((_wall(wall_s).replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()).total_seconds())


def _instants_s(wall_s: int, zone: tzinfo) -> set[int]:
    """None in the hour that spring skips, and two in the one that autumn repeats."""
    before, after = _offset_s(wall_s, zone), _offset_s(wall_s, zone, 1)
    return set() if before < after else {wall_s - before, wall_s - after}


class Timeline:
    """The quarter hours that a column's rows begin in. `end_of_s` is the interval whose end they state."""

    def __init__(
        self, stamps: Stamps, rows: RowNumbers, column: int, zone: tzinfo, end_of_s: int = 0
    ) -> None:
        self._rows, self._column, self._zone = rows, column, zone
        wall_s = stamps.wall_s
        slack_s = (wall_s + 60) % QUARTER_S - 60
        # 00:14:59 and 00:14 are ends; a second more or less is a spreadsheet's rounding.
        wall_s = wall_s - np.where((np.abs(slack_s) <= 1) | ((slack_s == -60) & (end_of_s > 0)), slack_s, 0)
        local = stamps.offset_s == NONE
        instants_s = wall_s - np.where(local, 0, stamps.offset_s)
        for index in np.flatnonzero(
            (instants_s % QUARTER_S != 0) | (instants_s < _FIRST_S) | (instants_s >= _LAST_S)
        )[:1]:
            quarter_at(instants_s[index], place(rows[index], column))
        days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
        before, after = (
            np.array([_offset_s(day * DAY_S + shift_s, zone) for day in days], np.int64)[day_of]
            for shift_s in (-7200, DAY_S + 7200)
        )
        self._wall_s = wall_s
        self._quarters = (instants_s - np.where(local, before, 0) - end_of_s) // QUARTER_S
        self._skipped: list[int] = []
        self._edges: list[int] = []
        self._repeated: dict[tuple[int, int], list[int]] = defaultdict(list)
        on_change = np.flatnonzero(local & (before != after)).tolist()
        if np.sign(np.diff(self._quarters)).sum() < 0:
            on_change.reverse()
        self._order = {index: position for position, index in enumerate(on_change)}
        for index in on_change:
            self._place(index, int(wall_s[index]), end_of_s)

    def _place(self, index: int, wall_s: int, end_of_s: int) -> None:
        # An end at a change is written by the clock before it or by the one after it.
        by_end = {instant_s - end_of_s for instant_s in _instants_s(wall_s, self._zone)}
        by_start = _instants_s(wall_s - end_of_s, self._zone)
        options = sorted(instant_s // QUARTER_S for instant_s in by_end | by_start)
        self._quarters[index] = options[0] if options else NONE
        if not options:
            self._skipped.append(index)
        elif len(options) > 1:
            self._repeated[options[0], options[-1]].append(index)
        elif by_end != by_start:
            self._edges.append(index)

    @property
    def in_doubt(self) -> bool:
        """Whether the rows of a repeated hour are scattered, so that their order proves little."""
        days: dict[int, list[int]] = defaultdict(list)
        for indices in self._repeated.values():
            if len(indices) > 1:
                days[self._wall_s[indices[0]] // DAY_S] += indices
        return any(max(indices) - min(indices) > 2 * len(indices) for indices in days.values())

    @property
    def repeated(self) -> list[tuple[int, int]]:
        """The two quarter hours of each time that autumn repeats."""
        return sorted(self._repeated)

    def quarters(self, values: Floats | None = None) -> Ints:
        """`NONE` for a row in the hour that spring skips, which must have no value, or zero."""
        filled = np.ones(len(self._quarters)) if values is None else np.nan_to_num(values)
        quarters = self._quarters.copy()
        for index in self._skipped:
            if filled[index]:
                raise UnreadableFile(
                    Message(
                        "time-skipped",
                        time=f"{_wall(self._wall_s[index]):%d.%m.%Y %H:%M}",
                        zone=self._zone,
                        hint="zeitzone",
                    ).at(place(self._rows[index], self._column))
                )
        written = {quarters[index] for index in self._edges if filled[index]}
        quarters[[index for index in self._edges if not filled[index] and quarters[index] in written]] = NONE
        taken = []  # (position in the file, quarter hour)
        for (_, late), indices in self._repeated.items():
            if len(indices) > 1:
                quarters[_second_hour(indices, values)] = late
                taken += [(self._order[index], quarters[index]) for index in indices]
        for (early, late), (index, *others) in self._repeated.items():
            if not others:
                position = self._order[index]
                if any(other == early or (at < position and early < other < late) for at, other in taken):
                    quarters[index] = late
                taken.append((position, quarters[index]))
        return quarters


def _second_hour(indices: list[int], values: Floats | None) -> list[int]:
    """Which of the rows with one time are winter time. Beyond two, some are empty or copies."""
    if len(indices) == 2 or values is None:
        return indices[1:]
    filled = [index for index in indices if not np.isnan(values[index])]
    return [index for index in filled if values[index] != values[filled[0]]] or filled[1:]


def read_stamps(cells: Sequence[object], rows: RowNumbers, column: int, day_first: bool | None) -> Stamps:
    """Like `parse_stamps`, but every cell must be a time."""
    stamps = parse_stamps(cells, rows, column, day_first)
    for index in np.flatnonzero(stamps.day == NONE)[:1]:
        raise UnreadableFile(
            Message("cell-not-a-date-and-time", value=shown(cells[index])).at(place(rows[index], column))
        )
    return stamps


def parse_times(
    cells: Sequence[object], rows: RowNumbers, column: int, hints: Hints = NO_HINTS
) -> list[datetime]:
    """The UTC start of each cell's quarter hour. Order decides between the two hours of an autumn night."""
    stamps = read_stamps(cells, rows, column, hints.day_first)
    timeline = Timeline(stamps, rows, column, hints.zone, QUARTER_S if hints.stamps == "end" else 0)
    return [moment_of(quarter) for quarter in timeline.quarters()]

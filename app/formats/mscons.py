"""MSCONS (EDIFACT) load profiles. Segments count from 1, without UNA."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from app.formats.cells import parse_number, shown
from app.formats.dates import DAY_S, NONE, QUARTER_S, Stamps
from app.formats.limits import MAX_SEGMENTS
from app.formats.localtime import Timeline, quarter_at
from app.formats.model import Hints, Quality, Reading, UnreadableFile
from app.formats.series import Collector, Piece
from app.formats.vocabulary import KWH_PER_UNIT, direction_of, measured_codes, point_id_of
from app.messages import Message

_QUALITIES = {
    "220": Quality.MEASURED,
    "46": Quality.MEASURED,  # delivered quantity, in older Austrian messages
    "79": Quality.MEASURED,  # summed energy
    "67": Quality.SUBSTITUTE,
    "99": Quality.SUBSTITUTE,  # estimate
    "Z18": Quality.PROVISIONAL,
    "201": Quality.PROVISIONAL,  # proposed value
    "187": Quality.PROVISIONAL,  # forecast
    "20": Quality.MISSING,
}
_TIME = re.compile(r"(\d{8})([01]\d|2[0-4])([0-5]\d)(?:00)?([-+]\d\d)?", re.ASCII)
# Control characters stand in for the separators, so that released ones can become plain text.
_COMPONENT, _ELEMENT, _SEGMENT = "\x1f", "\x1d", "\x1c"


@dataclass
class _Quantity:
    segment: int
    parts: list[str]
    times: dict[str, str] = field(default_factory=dict)  # by the qualifier of its DTM segments
    line: "_Line | None" = None
    position: int = 0  # in its line


@dataclass
class _Line:
    """A run of quantities. Older messages give it one start and a period, and its quantities no times."""

    times: dict[str, str]
    count: int = 0


def is_edifact(text: str) -> bool:
    return bool(re.match(r"UNA[^\w\s]{2}|UN[BH]\+", text))


def _segments(text: str) -> Iterator[list[str]]:
    """Each segment's elements. pydifact's tokenizer would take seconds for a year of one meter."""
    marks, text = (text[3:9], text[9:]) if text.startswith("UNA") else (":+.? '", text)
    if len(marks) < 6 or len({marks[0], marks[1], marks[3], marks[5]}) < 4:
        raise UnreadableFile(Message("mscons-bad-separators"))
    component, element, _, release, _, terminator = list(marks)
    if text.count(terminator) > MAX_SEGMENTS or text.count("QTY") > MAX_SEGMENTS / 3:
        raise UnreadableFile(Message("mscons-too-many-segments", most=MAX_SEGMENTS))
    text = text.replace(release * 2, "\x00") if release != " " else text
    for mark, stand_in in ((terminator, _SEGMENT), (element, _ELEMENT), (component, _COMPONENT)):
        text = text.replace(mark, stand_in)
        if release != " ":
            text = text.replace(release + stand_in, mark)
    for segment in text.replace("\x00", release).replace("\r", "").replace("\n", "").split(_SEGMENT):
        if segment := segment.strip(" \t"):
            yield segment.split(_ELEMENT)


def _quantities(text: str) -> dict[tuple[str, str], list[_Quantity]]:
    """By location and OBIS code."""
    found: dict[tuple[str, str], list[_Quantity]] = {}
    location, code, quantity, is_open = "", "", None, False
    line, times_above = _Line({}), dict[str, str]()  # those of the location hold for all its lines
    for number, (tag, *elements) in enumerate(_segments(text), 1):
        first = elements[0].split(_COMPONENT) if elements else [""]
        if tag == "DTM":
            if len(first) > 1:
                is_hours = first[0] == "672" and first[2:3] == ["805"]
                (quantity or line).times[first[0]] = f"{first[1]} h" if is_hours else first[1]
        elif tag == "QTY":
            quantity = _Quantity(number, first, line=line, position=line.count)
            line.count += 1
            found.setdefault((location, code), []).append(quantity)
        elif tag in ("UNH", "UNT", "LOC", "LIN", "PIA"):
            second, quantity = elements[1].split(_COMPONENT) if len(elements) > 1 else [""], None
            if tag == "UNH":
                if second[0] != "MSCONS":
                    raise UnreadableFile(Message("edifact-not-mscons", segment=number, kind=shown(second[0])))
                location, code = "", ""
            elif tag == "LOC" and first[0] == "172":
                location, code = second[0] or second[-1], ""
            elif tag == "PIA" and first[0] == "5":
                code = ":".join(second[:2]) if re.fullmatch(r"\d+-\d+", second[0]) else second[0]
            if tag == "UNH" or (tag == "LOC" and first[0] == "172"):
                times_above = {}
                line = _Line(times_above)
            elif tag == "LIN" or line.count:
                line = _Line(dict(times_above))
            is_open = tag != "UNT"
    if is_open:
        raise UnreadableFile(Message("mscons-cut-short", segment=number))
    return found


@lru_cache(maxsize=64)
def _midnight_s(day: str) -> int:
    return int(datetime(int(day[:4]), int(day[4:6]), int(day[6:]), tzinfo=UTC).timestamp())


@lru_cache(maxsize=4)  # an end is the next start
def _time(text: str) -> tuple[int, int] | None:
    """The written time in seconds, and its offset."""
    if not (match := _TIME.fullmatch(text)):
        return None
    try:
        wall_s = _midnight_s(match[1]) + int(match[2]) * 3600 + int(match[3]) * 60
    except ValueError:
        return None
    return wall_s, int(match[4]) * 3600 if match[4] else NONE


def _instant_s(text: str, where: str, hints: Hints) -> int:
    if not (written := _time(text)):
        raise UnreadableFile(Message("mscons-times-missing").at(where))
    wall_s, offset_s = written
    if offset_s != NONE:
        return wall_s - offset_s
    return int(datetime.fromtimestamp(wall_s, UTC).replace(tzinfo=hints.zone).timestamp())


def _counted_start(quantity: _Quantity, line: _Line, where: str, hints: Hints) -> tuple[int, int]:
    """From the line's start and the quantity's position, in UTC."""
    first_s = _instant_s(line.times.get("163", ""), where, hints)
    if (
        "164" in line.times
        and _instant_s(line.times["164"], where, hints) != first_s + line.count * QUARTER_S
    ):
        raise UnreadableFile(Message("mscons-count-differs", count=line.count).at(where))
    return quarter_at(first_s + quantity.position * QUARTER_S, where) * QUARTER_S, 0


def _start(quantity: _Quantity, where: str, hints: Hints) -> tuple[int, int]:
    """The written time in seconds, and its offset."""
    line = quantity.line or _Line({})
    if minutes := quantity.times.get("672") or line.times.get("672"):
        if minutes.lstrip("0") != "15":
            raise UnreadableFile(Message("mscons-not-quarter-hour").at(where))
        if "163" not in quantity.times:
            return _counted_start(quantity, line, where, hints)
    start = _time(quantity.times.get("163", ""))
    end = _time(quantity.times["164"]) if "164" in quantity.times else start
    if not start or not end:
        raise UnreadableFile(Message("mscons-times-missing").at(where))
    lengths_s = (QUARTER_S,) if start[1] != NONE else (QUARTER_S, QUARTER_S + 3600, QUARTER_S - 3600)
    if "164" in quantity.times and (end[0] - end[1]) - (start[0] - start[1]) not in lengths_s:
        raise UnreadableFile(Message("mscons-not-quarter-hour").at(where))
    quarter_at(start[0], where)
    return start


def _piece(quantities: list[_Quantity], hints: Hints) -> Piece:
    starts, values, quality = [], [], []
    for quantity in quantities:
        where = f"Segment {quantity.segment}"
        qualifier, amount, unit, *_ = *quantity.parts, "", ""
        if qualifier not in _QUALITIES:
            raise UnreadableFile(Message("mscons-qualifier-unknown", qualifier=shown(qualifier)).at(where))
        if (kwh_per_unit := KWH_PER_UNIT.get((unit or hints.unit or "kwh").lower())) is None:
            raise UnreadableFile(Message("mscons-unit-unknown", unit=shown(unit)).at(where))
        starts.append(_start(quantity, where, hints))
        # EDIFACT groups no thousands, so either mark is the decimal one.
        values.append(parse_number(amount, where, "," if "," in amount else ".") * kwh_per_unit)
        quality.append(_QUALITIES[qualifier])
    wall_s, offset_s = np.array(starts, np.int64).T
    segments = [quantity.segment for quantity in quantities]
    stamps = Stamps(wall_s // DAY_S, wall_s % DAY_S, offset_s, np.full(len(starts), NONE))
    quarters = Timeline(stamps, segments, 1, hints.zone).quarters(np.array(values))
    return Piece(
        quarters, np.array(values), np.array(quality, np.uint8), lambda at: f"Segment {segments[at]}"
    )


def read_mscons(text: str, hints: Hints) -> Reading:
    collector = Collector()
    for (location, code), quantities in _quantities(text).items():
        if not code or measured_codes({code}):
            collector.add(point_id_of(location), direction_of(code), _piece(quantities, hints))
        else:
            collector.warnings.append(
                Message("mscons-series-left-out", segment=quantities[0].segment, obis=shown(code))
            )
    if collector.warnings and not collector.pieces:
        raise UnreadableFile(collector.warnings[0])
    return Reading("MSCONS", *collector.finish())

"""The EDA portal's report of a community: rows found by their label, columns by their `MeterCode`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import numpy as np

from app.formats.cells import Ints, find_decimal_mark, fold, parse_numbers, shown, text_of
from app.formats.dates import NONE, looks_like_date, parse_day
from app.formats.limits import MAX_QUARTER_HOURS, MAX_YEARS, check_amount
from app.formats.localtime import Timeline, moment_of, read_stamps
from app.formats.model import (
    Direction,
    Floats,
    Hints,
    Quality,
    Reading,
    Report,
    ReportPoint,
    Series,
    UnreadableFile,
)
from app.formats.series import Piece, Qualities, absurd_values, lay_out, namer, refuse_negative, shortened
from app.formats.sheets import Sheet
from app.formats.vocabulary import EDA_COLUMNS, KWH_PER_UNIT, SUM_ROW, point_id_of, quality_of, unit_of
from app.messages import Message

_LABELLED_ROWS = 60
_ROUNDING_KWH = 0.00001  # a computed column may lie that far below zero


@dataclass
class _Point:
    point_id: str
    direction: Direction
    name: str | None = None
    first_days: list[date] = field(default_factory=list)
    last_days: list[date] = field(default_factory=list)
    pieces: dict[str, list[Piece]] = field(default_factory=dict)  # a point that rejoined has two of each


def _key(cell: object) -> str:
    return re.sub(r"[^a-z0-9]", "", fold(cell))


def _labels(sheet: Sheet) -> tuple[int, dict[str, list[object]]] | None:
    """The column of the labels and the rows by label, if the sheet is a report."""
    top = sheet.rows[:_LABELLED_ROWS]
    for column in range(min(len(top[0]), 5) if top else 0):
        rows = {_key(row[column]): row for row in reversed(top)}
        if "metercode" in rows and "meteringpointid" in rows:
            return column, rows
    return None


def is_report(sheet: Sheet) -> bool:
    return _labels(sheet) is not None


def refuse_other_exports(sheets: list[Sheet]) -> None:
    names = {_key(sheet.name) for sheet in sheets}
    if names & {"gesamtubersicht", "detailubersicht"} and "energiedaten" not in names:
        raise UnreadableFile(Message("report-has-sums-only"))


@lru_cache(maxsize=256)
def _meaning(code: str) -> tuple[Direction, str] | None:
    key = _key(code)
    for label, obis, direction, name in EDA_COLUMNS:
        if key.startswith(_key(label)) or re.search(rf"{_key(obis)}(kwh)?$", key):
            return direction, name
    return None


def _body(sheet: Sheet, column: int) -> list[int]:
    """The indices of the rows with a time. Past the first, any other row must be a sum or a note."""
    first = next((i for i, row in enumerate(sheet.rows) if looks_like_date(row[column], numbers=True)), None)
    if first is None:
        raise UnreadableFile(Message("report-without-times", column=column + 1))
    body = []
    for index in range(first, len(sheet.rows)):
        row = sheet.rows[index]
        if text_of(row[column])[:1].isdigit() or (
            len(row) - row.count("") > 2 and not SUM_ROW.search(fold(row[column]))
        ):
            body.append(index)
    last = max(i for i in [first, *body] if text_of(sheet.rows[i][column]))
    return [index for index in body if index <= last] or [first]


def _qualities(cells: Sequence[object]) -> Qualities:
    known = {cell: max(quality_of(cell), Quality.MEASURED) for cell in set(cells)}
    return np.frombuffer(bytes(map(known.__getitem__, cells)), np.uint8)


def _read_points(
    sheet: Sheet, rows: Ints, hints: Hints, warnings: list[str]
) -> tuple[list[_Point], Timeline, Ints]:
    label_column, labels = _labels(sheet) or (0, {})
    columns = list(zip(*(sheet.rows[row - 1] for row in rows), strict=True))
    stamps = read_stamps(columns[label_column], rows, label_column + 1, hints.day_first)
    timeline = Timeline(stamps, rows, label_column + 1, hints.zone)
    ids, codes = [list(map(text_of, labels[name])) for name in ("meteringpointid", "metercode")]
    wanted, measured = {}, 0
    for index in range(label_column + 1, len(ids)):
        if _key(ids[index]) in ("total", "mm") or _key(codes[index]) in ("", "mm"):
            continue
        if "keinedaten" in _key(ids[index] + codes[index]):
            continue
        if (meaning := _meaning(codes[index][:200])) and ids[index]:
            wanted[index] = meaning
        else:
            warnings.append(Message("report-column-unknown", column=index + 1, title=shown(codes[index])))
    texts = (columns[index] for index in wanted if set(map(type, columns[index])) != {float})
    mark = hints.decimal_mark or find_decimal_mark(texts, sheet.usual_mark)
    numbers = {index: parse_numbers(columns[index], rows, index + 1, mark) for index in wanted}
    filled = np.full(len(rows), np.nan)
    for values in numbers.values():
        filled = np.fmax(filled, values)
    quarters = timeline.quarters(filled)
    points: dict[tuple[object, ...], _Point] = {}
    for index, (direction, name) in wanted.items():
        measured += name == "measured_kwh"
        point_id = point_id_of(ids[index])
        key = (point_id or measured, direction)  # masked ids look alike
        point = points.setdefault(key, _Point(point_id or ids[index], direction))
        quality = np.full(len(rows), Quality.MEASURED, np.uint8)
        if name == "measured_kwh":
            if "mm" in map(_key, ids[index + 1 : index + 2] + codes[index + 1 : index + 2]):
                quality = _qualities(columns[index + 1])
            _describe(point, {label: row[index] for label, row in labels.items()})
        values = numbers[index] * KWH_PER_UNIT[unit_of(codes[index]) or "kwh"]
        piece = Piece(quarters, values, quality, namer(rows, index + 1))
        refuse_negative(piece, 0 if name == "measured_kwh" else _ROUNDING_KWH)
        point.pieces.setdefault(name, []).append(piece)
    return list(points.values()), timeline, quarters


def _describe(point: _Point, cells: dict[str, object]) -> None:
    point.name = point.name or text_of(cells.get("name", "")) or None
    if first_day := parse_day(cells.get("meteringpointactivestart", "")):
        point.first_days.append(first_day)
    point.last_days.append(parse_day(cells.get("meteringpointactiveend", "")) or date.max)


def _span(quarters: Ints, rows: Ints) -> tuple[int, int]:
    """The first quarter hour and their number."""
    known = np.unique(quarters[quarters != NONE])
    if not len(known) or (len(known) > 1 and np.gcd.reduce(np.diff(known)) > 1):
        raise UnreadableFile(Message("report-not-quarter-hours", row=rows[0]))
    if known[-1] - known[0] >= MAX_QUARTER_HOURS:
        raise UnreadableFile(Message("report-too-long", row=rows[quarters.argmax()], most_years=MAX_YEARS))
    return int(known[0]), int(known[-1] - known[0]) + 1


def _summed_pairs(timeline: Timeline, quarters: Ints) -> list[tuple[int, int]]:
    """The repeated quarter hours of the autumn nights that have the hour once and go on after it."""
    present = set(quarters.tolist())
    lates = {late for _, late in timeline.repeated}
    return [
        (early, late)
        for early, late in timeline.repeated
        if not any(abs(other - late) < 4 for other in lates & present) and late < quarters.max()
    ]


def _column(
    pieces: list[Piece], first: int, length: int, summed: list[tuple[int, int]]
) -> tuple[Floats, Qualities]:
    values, quality = np.full(length, np.nan), np.zeros(length, np.uint8)
    if laid := lay_out(pieces):
        span = slice(laid[0] - first, laid[0] - first + len(laid[1]))
        values[span], quality[span] = laid[1:]
    for early, late in summed:
        if quality[early - first]:
            half_kwh = round(values[early - first] / 2, 6)
            values[[early - first, late - first]] = half_kwh, round(values[early - first] - half_kwh, 9)
            quality[[early - first, late - first]] = max(quality[early - first], Quality.SUBSTITUTE)
    return values, quality


def read_report(sheet: Sheet, hints: Hints) -> Reading:
    label_column, _ = _labels(sheet) or (0, {})
    rows, warnings = np.array(_body(sheet, label_column), np.int64) + 1, list[str]()
    found, timeline, quarters = _read_points(sheet, rows, hints, warnings)
    first, length = _span(quarters, rows)
    check_amount(len(found), length * sum(len(point.pieces) + 1 for point in found))
    summed = _summed_pairs(timeline, quarters)
    warnings += [
        Message("repeated-hour-split", day=moment_of(early).astimezone(hints.zone).date())
        for early, _ in summed
    ]
    series, points = [], []
    for point in found:
        laid = {name: _column(pieces, first, length, summed) for name, pieces in point.pieces.items()}
        measured, quality = laid.pop("measured_kwh", (np.full(length, np.nan), np.zeros(length, np.uint8)))
        columns = {name: values for name, (values, _) in laid.items()}
        if (earlier := columns.pop("earlier_surplus_kwh", None)) is not None:
            surplus = columns.get("surplus_kwh", earlier)
            columns["surplus_kwh"] = np.where(np.isnan(surplus), earlier, surplus)
        last_day = max(point.last_days, default=date.max)
        first_day, until = min(point.first_days, default=None), last_day if last_day.year < 2999 else None
        points.append(
            ReportPoint(point.point_id, point.direction, measured, point.name, first_day, until, **columns)
        )
        if len(filled := np.flatnonzero(quality)):
            span, start = slice(filled[0], filled[-1] + 1), moment_of(first + filled[0])
            point_id = point_id_of(point.point_id)
            series.append(Series(point_id, point.direction, start, measured[span].copy(), quality[span]))
            warnings += [text for piece in point.pieces["measured_kwh"] for text in absurd_values(piece)]
        else:
            warnings.append(Message("point-without-measured-values", point=point.point_id))
    if not series:
        raise UnreadableFile(Message("report-without-values"))
    indices = sorted(quarter - first for pair in summed for quarter in pair)
    return Reading("EDA", series, shortened(warnings), Report(moment_of(first), points, indices))

"""The one reader for portal exports and plain tables, long or wide."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from app.formats import vocabulary as words
from app.formats.cells import (
    Flags,
    Ints,
    Mark,
    find_decimal_mark,
    fold,
    is_number,
    parse_numbers,
    place,
    shown,
    text_of,
)
from app.formats.dates import DAY_S, NONE, QUARTER_S, Stamps
from app.formats.layout import Block, Column, NoTable, Table, find_table
from app.formats.limits import check_amount, in_sheet
from app.formats.localtime import Timeline
from app.formats.measures import Measure, find_measures
from app.formats.model import Direction, Floats, Hints, Quality, Reading, UnreadableFile
from app.formats.periods import read_periods
from app.formats.series import Collector, Piece, Qualities, namer
from app.formats.sheets import Sheet
from app.formats.vocabulary import Role
from app.messages import Message

T = TypeVar("T")

_UNIT_SUFFIX = re.compile(r"(?<=\d) ?[km]?wh?$", re.IGNORECASE)


def _each(cells: Sequence[object], read: Callable[[object], T]) -> list[T]:
    known = {cell: read(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _filled_down(column: Column, block: Block) -> list[str]:
    """Each row's text, where some files write it only in the first row that it holds for."""
    texts = _each(column.cells, text_of)
    distinct, filled = set(texts) - {""}, len(texts) - texts.count("")
    if filled in (0, len(texts)) or (column.role is Role.KIND and filled > len(texts) / 4):
        return texts
    if not texts[0]:
        if len(distinct) == 1:  # the file runs backwards
            return [*distinct] * len(texts)
        if column.role is not Role.KIND:
            raise UnreadableFile(Message("row-without-point").at(place(block.rows[0], column.number)))
    filled_down = texts[:1]
    for text in texts[1:]:
        filled_down.append(text or filled_down[-1])
    return filled_down


def _series_rows(block: Block, indices: Ints) -> dict[tuple[str, ...], list[int]]:
    """A long table's series, by their id and kinds, as positions among `indices`."""
    points = block.having(Role.POINT)[:1] or [
        column
        for column in block.having(Role.OTHER)
        if words.FALLBACK_POINT.search(fold(column.header))
        and 1 < len(set(column.at(indices)) - {""}) <= len(indices) / 2
        and len(set(block.having(Role.DATE)[0].at(indices))) < len(indices) * 0.75
    ]
    ids = _filled_down(points[0], block) if points else [""] * len(block.rows)
    keys = list(zip(ids, *(_filled_down(column, block) for column in block.having(Role.KIND)), strict=True))
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for position, index in enumerate(indices.tolist()):
        groups[keys[index]].append(position)
    check_amount(len(groups))
    return groups


def _groups(block: Block, indices: Ints) -> Iterator[tuple[str | None, Direction | None, Ints]]:
    """A long table's measured series: the id, the direction, and the positions among `indices`."""
    groups = _series_rows(block, indices)
    codes: dict[str, set[str]] = defaultdict(set)
    for point, *texts in groups:
        codes[point].update(filter(words.is_code, texts))
    for (point, *texts), positions in groups.items():
        own = set(filter(words.is_code, texts))
        if own and not own & words.measured_codes(codes[point]):
            continue
        if own or not any(words.role_of(text) in (Role.SHARED, Role.REGISTER) for text in texts):
            direction = next(filter(None, map(words.direction_of, [*sorted(own), *texts])), None)
            yield words.point_id_of(point), direction, np.array(positions, np.int64)


def _quarter_hour_rows(stamps: Stamps, block: Block, indices: Ints) -> Flags:
    """Which rows of one series are quarter hours, and not days or hours among them."""
    length_s, wall_s = stamps.length_s, stamps.wall_s
    minutes = (length_s + 30) // 60
    # The clock changes make a quarter hour look an hour longer or shorter.
    kept = (length_s == NONE) | np.isin(minutes, (0, 14, 15, 74, 75, -45, -46, 1395))
    for column in block.having(Role.INTERVAL):
        kept &= np.array(_each(column.at(indices), lambda cell: not words.COARSE.fullmatch(fold(cell))))
    kept &= ~((stamps.clock_s == NONE) & np.isin(wall_s, wall_s[stamps.clock_s == 0]))
    if (length_s[kept] != NONE).any():
        return kept
    times_s = np.unique(wall_s[kept])
    step_s = np.gcd.reduce(np.diff(times_s))
    if step_s >= 3600 or (step_s > QUARTER_S and len(times_s) > 2) or (stamps.clock_s == NONE).all():
        return np.zeros_like(kept)
    daily = np.flatnonzero((np.diff(times_s) == DAY_S) & (times_s[:-1] % DAY_S == 0))
    if len(daily) > 1:  # days before the meter was switched to quarter hours
        kept &= ~np.isin(wall_s, times_s[daily])
    return kept


def _kwh_per_unit(measure: Measure, block: Block, indices: Ints, hints: Hints) -> Floats | float:
    unit = measure.unit or (hints.unit or "").lower()
    for column in block.having(Role.UNIT)[:1] if not words.unit_of(measure.columns[0].header) else []:
        cells = column.at(indices)
        if any(map(text_of, cells)):
            usual = unit or next(filter(None, map(words.unit_of, cells)), "")
            units = [name or usual for name in _each(cells, lambda cell: words.unit_of(cell) or fold(cell))]
            for index, cell, name in zip(indices, cells, units, strict=True):
                if name not in words.KWH_PER_UNIT:
                    where = place(block.rows[index], column.number)
                    raise UnreadableFile(Message("energy-unit-unknown", unit=shown(cell)).at(where))
            return np.array([words.KWH_PER_UNIT[name] for name in units])
    if not unit and measure.is_power:
        raise UnreadableFile(Message("power-without-unit", column=measure.columns[0].title, hint="einheit"))
    return words.KWH_PER_UNIT[unit or "kwh"]


def _numbers(column: Column, block: Block, indices: Ints, mark: Mark | None) -> tuple[Floats, str | None]:
    """The numbers, and the unit if it is written behind each."""
    cells = column.at(indices)
    suffix = _UNIT_SUFFIX.search(next(filter(None, map(text_of, cells)), ""))
    if suffix:
        cells = [text_of(cell).removesuffix(suffix[0]) for cell in cells]
    return parse_numbers(cells, block.rows[indices], column.number, mark), suffix and fold(suffix[0])


def _values(
    measure: Measure, block: Block, indices: Ints, mark: Mark | None, hints: Hints
) -> tuple[Floats, Qualities]:
    parts, units = zip(*(_numbers(column, block, indices, mark) for column in measure.columns), strict=True)
    values = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    quality = np.full(len(values), Quality.MEASURED, np.uint8)
    if measure.quality:
        quality[:] = _each(measure.quality.at(indices), words.quality_of)
        quality[(quality == Quality.MISSING) & (values > 0)] = Quality.PROVISIONAL
    if column := measure.substitute:
        cells = column.at(indices)
        flagged = np.array(_each(cells, lambda cell: not words.NO.fullmatch(fold(cell))))
        standing_in = np.isnan(values) & np.array(_each(cells, is_number))
        if set(map(text_of, set(cells))) <= {"", "0", "1"}:  # flags, not values
            standing_in[:] = False
        values[standing_in] = _numbers(column, block, indices[standing_in], mark)[0]
        quality[(flagged | standing_in) & (quality == Quality.MEASURED)] = Quality.SUBSTITUTE
    factor = words.KWH_PER_UNIT[units[0]] if units[0] else _kwh_per_unit(measure, block, indices, hints)
    return np.round(values * factor, 9), quality


def _read_block(block: Block, table: Table, sheet: Sheet, hints: Hints) -> Collector:
    found = Collector()
    measures, found.warnings = find_measures(block, table, sheet.name, hints.columns)
    periods = read_periods(block, hints, lambda indices: map(np.array, _series_rows(block, indices).values()))
    found.warnings += periods.warnings
    numeric = [column.cells for column in block.having(Role.VALUE, Role.SHARED, Role.SUBSTITUTE, None)]
    mark = hints.decimal_mark or find_decimal_mark(numeric, sheet.usual_mark)
    left_out: list[int] = []
    for point_id, direction, positions in _groups(block, periods.indices):
        indices = periods.indices[positions]
        kept = _quarter_hour_rows(periods.stamps.take(positions), block, indices)
        left_out += block.rows[indices[~kept]].tolist()
        if not kept.any():
            continue
        indices, stamps = indices[kept], periods.stamps.take(positions[kept])
        rows = block.rows[indices]
        timeline = Timeline(stamps, rows, periods.column, periods.zone, QUARTER_S if periods.ends else 0)
        if timeline.in_doubt:
            found.warnings.append(Message("rows-unsorted"))
        for measure in measures:
            values, quality = _values(measure, block, indices, mark, hints)
            where = namer(rows, measure.columns[0].number, sheet.name)
            # A column of directions speaks for one column of values only.
            towards = direction or measure.direction if len(measures) == 1 else measure.direction or direction
            piece = Piece(timeline.quarters(values), values, quality, where)
            found.add(point_id or measure.point_id, towards, piece)
            if hints.unit and measure.unit and measure.unit != hints.unit.lower():
                found.warnings.append(Message("unit-hint-unused", column=measure.columns[0].title))
    if left_out and not found.pieces:
        raise NoTable(Message("not-quarter-hours").at(place(left_out[0], periods.column)))
    if not found.pieces:
        raise NoTable(Message("no-measured-rows"))
    if left_out:
        found.warnings.append(Message("rows-left-out", count=len(left_out), first_row=min(left_out)))
    return found


def read_tables(sheets: list[Sheet], hints: Hints) -> Reading:
    """Every block of quarter hours in any sheet. Other blocks and sheets are passed over."""
    collector, refusals, unfound = Collector(), [], list[tuple[int, str]]()
    for sheet in sheets:
        try:
            with in_sheet(sheet.name):
                table = find_table(sheet)
        except NoTable as refusal:
            unfound.append((len(sheet.rows), refusal.message))
            continue
        for block in table.blocks:
            try:
                with in_sheet(sheet.name):
                    found = _read_block(block, table, sheet, hints)
            except NoTable as refusal:
                refusals.append(refusal)
                continue
            collector.warnings += found.warnings
            for key, pieces in found.pieces.items():
                collector.pieces.setdefault(key, []).extend(pieces)
    if not collector.pieces:
        longest = max(unfound, default=(0, Message("workbook-without-sheets")))[1]
        raise UnreadableFile(refusals[0].message if refusals else longest)
    return Reading("TABELLE", *collector.finish())

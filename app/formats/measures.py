"""Which of a block's columns hold measured energy, and whose it is."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

from app.formats import vocabulary as words
from app.formats.cells import column_letters, fold, is_number, shown
from app.formats.layout import Block, Column, NoTable, Table
from app.formats.limits import check_amount
from app.formats.model import Direction, UnreadableFile
from app.formats.vocabulary import Role
from app.messages import Message

T = TypeVar("T")

PRICE_FILE = Message("file-has-prices")


@dataclass(frozen=True)
class Measure:
    """A column of values, or the tariff columns that add up to one."""

    columns: list[Column]
    point_id: str | None
    direction: Direction | None
    unit: str | None
    quality: Column | None
    substitute: Column | None

    @property
    def is_power(self) -> bool:
        return not self.unit.endswith("h") if self.unit else bool(words.POWER.search(self.header))

    @property
    def header(self) -> str:
        return fold(self.columns[0].header)


def _nearest(levels: Iterable[Iterable[str]], read: Callable[[str], T | None]) -> T | None:
    """What the first group of texts says that says anything, unless it says several things."""
    for texts in levels:
        if found := {meaning for text in texts if (meaning := read(text))}:
            return found.pop() if len(found) == 1 else None
    return None


def _austrian_id(text: str) -> str | None:
    match = words.AUSTRIAN_ID.search(text)
    return match[0].upper() if match else None


def _with_digits(text: str) -> str | None:
    return text if re.search(r"\d", text) else None


def _stated(table: Table, role: Role) -> list[str]:
    """The values of the lines over the table whose key has that role."""
    lines = [row[0].split(":", 1) if len(row) == 1 else row for row in table.preamble]
    return [
        line[1].strip() for line in lines if len(line) == 2 and words.role_of(line[0].strip(": ")) is role
    ]


def _beside(column: Column, block: Block, role: Role) -> Column | None:
    """The next column with that role, unless it belongs to other values; else the block's only one."""
    if len(found := block.by_role[role]) < 2:
        return found[0] if found else None
    for other in block.columns[column.number - block.columns[0].number + 1 :]:
        if other.role in (role, Role.VALUE, Role.SHARED, None):
            return other if other.role is role else None
    return None


def _measure(column: Column, block: Block, table: Table, sheet_name: str, wide: bool) -> Measure:
    own = [[column.header], column.above]
    around = [text for other in block.by_role[Role.DATE] for text in other.above]
    everywhere = [text for row in table.preamble for text in row]
    point_id = _nearest(own, _austrian_id)
    name = words.name_in(column.header)
    if not point_id and name and (wide or re.fullmatch(r"[A-Z]*\d{6,}\w*", name)):
        point_id = name
    point_id = point_id or _nearest([around, everywhere, [sheet_name]], _austrian_id)
    point_id = point_id or _nearest([_stated(table, Role.POINT)], _with_digits)
    titles = [row[0] for row in table.preamble if len(row) == 1]
    return Measure(
        [column],
        words.point_id_of(point_id or ""),
        _nearest([[column.header], _stated(table, Role.KIND)], words.direction_of)
        or _nearest([column.above, titles, [sheet_name]], words.direction_in_title),
        _nearest([[column.header], _stated(table, Role.UNIT)], words.unit_of)
        or _nearest([column.above, titles], words.unit_in_title),
        _beside(column, block, Role.QUALITY),
        _beside(column, block, Role.SUBSTITUTE),
    )


def _refuse_without_values(block: Block) -> None:
    if block.having(Role.PRICE):
        raise NoTable(PRICE_FILE)
    for column in block.having(Role.SHARED):
        raise NoTable(Message("column-is-shared-energy", column=column.title))
    for column in block.having(Role.REGISTER):
        raise NoTable(Message("column-is-meter-readings", column=column.title))
    headers = [shown(column.header) for column in block.columns[:10]]
    raise NoTable(Message("no-energy-column", headers=headers))


def _is_named(column: Column, names: Sequence[str]) -> bool:
    own = {str(column.number), fold(column_letters(column.number)), fold(column.header)}
    return not own.isdisjoint(map(fold, names))


def _disagree(first: Column, second: Column) -> bool:
    pairs = zip(first.cells, second.cells, strict=True)
    return any(one != other and is_number(one) and is_number(other) for one, other in pairs)


def _picked(rivals: list[Measure], named: Sequence[str]) -> list[Measure]:
    """Several columns can make one series if they name its point and agree, as after a change of meters."""
    rivals = [measure for measure in rivals if _is_named(measure.columns[0], named)] or rivals
    for first, second in combinations((measure.columns[0] for measure in rivals[:20]), 2):
        if not rivals[0].point_id:
            raise UnreadableFile(
                Message("columns-not-told-apart", first=first.title, second=second.title, hint="spalte")
            )
        if _disagree(first, second):
            raise UnreadableFile(
                Message("columns-both-meant", first=first.title, second=second.title, hint="spalte")
            )
    return rivals


def _without_results(columns: list[Column], block: Block) -> list[Column]:
    """Drops the grid draw and the surplus after sharing, where the measured column stands beside them."""
    coded: dict[str | None, set[str]] = defaultdict(set)
    for column in block.columns:
        if words.has_community_code(column.header):
            coded[_austrian_id(column.header)].add(column.header)
    left_over = {header for codes in coded.values() for header in codes - words.measured_codes(codes)}
    columns = [column for column in columns if column.header not in left_over] or columns
    if not block.having(Role.SHARED):
        return columns

    def series_of(column: Column) -> tuple[object, ...]:
        return _austrian_id(column.header), words.direction_of(column.header), words.name_in(column.header)

    whole = {series_of(column) for column in columns if words.WHOLE.search(fold(column.header))}
    return [c for c in columns if words.WHOLE.search(fold(c.header)) or series_of(c) not in whole]


def _one_per_series(measures: list[Measure], named: Sequence[str]) -> list[Measure]:
    """Energy goes before power, and a total before its tariffs."""
    energies = [measure for measure in measures if not measure.is_power]
    groups: dict[tuple[str | None, Direction | None], list[Measure]] = {}
    covered = {
        (measure.point_id, direction) for measure in energies for direction in (measure.direction, None)
    }
    covered |= {(m.point_id, direction) for m in energies if not m.direction for direction in Direction}
    for measure in measures:
        if not (measure.is_power and (measure.point_id, measure.direction) in covered):
            groups.setdefault((measure.point_id, measure.direction), []).append(measure)
    chosen = []
    for group in groups.values():
        totals = [measure for measure in group if not words.TARIFF_PART.search(measure.header)]
        chosen += _picked(totals, named) or [
            replace(group[0], columns=[measure.columns[0] for measure in group])
        ]
    return chosen


def find_measures(
    block: Block, table: Table, sheet_name: str, named: Sequence[str] = ()
) -> tuple[list[Measure], list[str]]:
    """The measures, and warnings of the columns that were left out. `named` settles between rivals."""
    columns, warnings = block.having(Role.VALUE, None), list[str]()
    if block.having(Role.POINT, Role.PRICE, Role.SHARED, Role.REGISTER) or any(
        words.unit_of(column.header) or _austrian_id(column.header) for column in columns
    ):
        known = block.having(Role.VALUE)
        if known or not block.having(Role.POINT):
            warnings += [
                Message("column-names-no-energy", column=column.title) for column in block.having(None)
            ]
            columns = known
    if not columns:
        _refuse_without_values(block)
    check_amount(len(columns))
    measured = _without_results(columns, block)
    results, columns = (
        {column.number for column in columns} - {column.number for column in measured},
        measured,
    )
    columns = [column for column in columns if any(map(is_number, filter(str, column.cells)))] or columns[:1]
    if len(columns) > 2:
        columns = [
            column for column in columns if not words.SUM_COLUMN.fullmatch(fold(column.header))
        ] or columns
    measures = [_measure(column, block, table, sheet_name, wide=False) for column in columns]
    keys = {(measure.point_id, measure.direction, measure.is_power) for measure in measures}
    with_names = [column for column in columns if words.name_in(column.header)]
    if (
        len(columns) > 1
        and (len(keys) < len(columns) or len(with_names) > 1)
        and not block.having(Role.POINT)
    ):
        measures = [_measure(column, block, table, sheet_name, wide=True) for column in columns]
    taken = {column.number for column in columns} | results
    for column in block.having(Role.VALUE, Role.PRICE, Role.OTHER):
        filled = any(map(is_number, filter(str, column.cells)))
        suspect = words.direction_of(column.header) and (filled or words.name_in(column.header))
        if suspect and column.number not in taken:  # it may be someone's energy
            if filled:
                warnings.append(Message("column-not-read", column=column.title))
            else:
                warnings.append(Message("column-empty", column=column.title))
    if named and not any(_is_named(column, named) for column in columns):
        warnings.append(Message("column-hint-unused", columns=shown(named[0])))
    return _one_per_series(measures, named), warnings

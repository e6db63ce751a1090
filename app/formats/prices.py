"""Spot prices: aWATTar's JSON, ENTSO-E's XML, SMARD's and ENTSO-E's CSV, and plain tables."""

import re
from dataclasses import replace

import numpy as np
import orjson

from app.formats.cells import (
    NO_HINTS,
    Ints,
    find_decimal_mark,
    fold,
    is_number,
    parse_numbers,
    shown,
    text_of,
)
from app.formats.dates import NONE
from app.formats.entsoe import ENTSOE_PRICES, read_entsoe
from app.formats.layout import Block, Column, NoTable, Table, find_table
from app.formats.limits import guarded, in_sheet
from app.formats.localtime import Timeline, moment_of, quarter_at
from app.formats.model import Hints, Prices, Quality, UnreadableFile
from app.formats.periods import read_periods
from app.formats.series import Piece, lay_out, namer
from app.formats.sheets import Sheet, open_sheets
from app.formats.text import decode, is_json
from app.formats.vocabulary import Role
from app.formats.workbook import is_workbook
from app.formats.xml import parse_xml
from app.messages import Message

_UNIT = re.compile(r"(eur|euro|ct|cent)\.? ?(?:/|pro|per|je)? ?([km])wh")
_AREAS = {"at": r"(o|.{0,2})sterreich|austria|at\b", "de": r"deutschland|germany|de([ /-]lu)?\b(?!/)"}
_AREA_OF_ZONE = {"Europe/Vienna": "at", "Europe/Berlin": "de"}
_ABSURD_EUR_PER_MWH = 10_000


def _eur_per_mwh(text: object) -> float | None:
    """What 1 of the unit in the text is worth."""
    if not (match := _UNIT.search(fold(text))):
        return None
    return (1000.0 if match[2] == "k" else 1.0) / (100 if match[1].startswith("c") else 1)


def _prices(name: str, piece: Piece, lengths: Ints, warnings: list[str]) -> Prices:
    """`lengths` counts the quarter hours that each price holds for."""
    source = np.repeat(np.arange(len(lengths)), lengths)
    steps = np.arange(len(source)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    quarters = np.where(piece.quarters[source] == NONE, NONE, piece.quarters[source] + steps)
    values = np.round(piece.values[source], 9)
    laid = lay_out([Piece(quarters, values, piece.quality[source], lambda at: piece.where(source[at]))])
    if not laid:
        raise UnreadableFile(Message("file-without-prices"))
    first, prices, _ = laid
    if len(gaps := np.flatnonzero(np.isnan(prices))):
        since = f"{moment_of(first + gaps[0]):%Y-%m-%d %H:%M}"
        warnings.append(Message("prices-have-gaps", count=len(gaps), first=since))
    for index in np.flatnonzero(np.abs(piece.values) > _ABSURD_EUR_PER_MWH)[:1]:
        warnings.append(Message("price-implausible", eur_per_mwh=piece.values[index]).at(piece.where(index)))
    return Prices(name, moment_of(first), prices, warnings)


def _number(entry: object, name: str, where: str) -> float:
    value = entry.get(name) if isinstance(entry, dict) else None
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e15:
        raise UnreadableFile(Message("json-number-missing", name=name).at(where))
    return value


def _read_json(text: str) -> Prices:
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise UnreadableFile(Message("json-broken", line=error.lineno, column=error.colno)) from None
    entries = document.get("data") if isinstance(document, dict) else document
    if not isinstance(entries, list):
        raise UnreadableFile(Message("json-without-prices"))
    quarters, lengths, values = [], [], []
    for number, entry in enumerate(entries, 1):
        where = Message("part-entry", number=number)
        start_ms, end_ms = (_number(entry, name, where) for name in ("start_timestamp", "end_timestamp"))
        quarters.append(quarter_at(start_ms / 1000, where))
        if end_ms - start_ms not in (900_000, 1_800_000, 3_600_000):
            raise UnreadableFile(
                Message("price-interval-unusable", minutes=(end_ms - start_ms) / 60000).at(where)
            )
        lengths.append((end_ms - start_ms) // 900_000)
        if not (factor := _eur_per_mwh(entry.get("unit") or "EUR/MWh")):
            raise UnreadableFile(Message("price-unit-unknown", unit=shown(entry["unit"])).at(where))
        missing = entry.get("marketprice", 0) is None
        values.append(np.nan if missing else _number(entry, "marketprice", where) * factor)
    quality = np.full(len(values), Quality.MEASURED, np.uint8)
    piece = Piece(
        np.array(quarters, np.int64),
        np.array(values),
        quality,
        lambda at: Message("part-entry", number=at + 1),
    )
    return _prices("AWATTAR", piece, np.array(lengths, np.int64), [])


def _area_name(column: Column) -> str:
    return re.split(r" ?\[", column.header)[0] or column.header


def _matching(columns: list[Column], area: str) -> list[Column]:
    pattern = next((pattern for pattern in _AREAS.values() if re.fullmatch(pattern, area)), None)
    names = [(column, fold(column.header)) for column in columns]
    return (
        [column for column, name in names if area in (name, fold(_area_name(column)))]
        or [column for column, name in names if re.match(pattern or re.escape(area), name)]
        or [column for column, name in names if re.search(rf"(?<![\w/])({pattern or re.escape(area)})", name)]
    )


def _price_column(block: Block, hints: Hints, warnings: list[str]) -> Column:
    columns = block.having(Role.PRICE) or block.having(None, Role.VALUE)
    if not columns:
        raise NoTable(Message("no-price-column"))
    columns = [column for column in columns if any(map(is_number, column.cells))] or columns[:1]
    if not hints.price_area:
        columns = [column for column in columns if "intraday" not in fold(column.header)] or columns
    if len(columns) == 1:
        has_areas = any(fold(column.header) == "area" for column in block.columns)
        if hints.price_area and not has_areas and not _matching(columns, fold(hints.price_area)):
            warnings.append(Message("price-area-unused", column=columns[0].title))
        return columns[0]
    area = fold(hints.price_area or _AREA_OF_ZONE.get(hints.zone.key, ""))
    if not area or len(found := _matching(columns, area)) != 1:
        names = [shown(_area_name(column)) for column in columns[:30]]
        raise UnreadableFile(Message("price-area-needed", areas=names, hint="gebotszone"))
    if not hints.price_area:
        warnings.append(Message("price-area-assumed", area=shown(_area_name(found[0])), hint="gebotszone"))
    return found[0]


def _factor(column: Column, block: Block, table: Table) -> float:
    units = [set(other.cells) for other in block.having(Role.UNIT)]
    for texts in ([column.header], *units, column.above, [text for row in table.preamble for text in row]):
        if len(factors := set(filter(None, map(_eur_per_mwh, texts)))) == 1:
            return factors.pop()
    raise NoTable(Message("price-column-without-unit", column=column.title))


def _lengths(quarters: Ints) -> Ints:
    """A price on the hour holds for all of it, unless that hour or both its neighbours have quarter hours."""
    hours = quarters // 4
    divided = np.unique(hours[(quarters % 4 != 0) & (quarters != NONE)])
    is_quarter = np.isin(hours, divided) | (np.isin(hours - 1, divided) & np.isin(hours + 1, divided))
    return np.where(is_quarter, 2 if (quarters[quarters != NONE] % 2 == 0).all() else 1, 4)


def _of_one_market(block: Block, hints: Hints, warnings: list[str]) -> Block:
    """ENTSO-E's table can have rows for several areas, and for a second auction."""
    kept = np.arange(len(block.rows))
    for column in block.columns:
        header = fold(column.header)
        if header not in ("area", fold("sequence")):
            continue
        texts = np.array([text_of(cell) for cell in column.at(kept)])
        if header == "area" and len(areas := sorted(set(texts.tolist()) - {""})) > 1:
            meant = [
                area
                for area in areas
                if fold(hints.price_area or "") in (fold(area), fold(area).split("|")[-1])
            ]
            if not meant:
                names = list(map(shown, areas[:30]))
                raise UnreadableFile(Message("price-area-needed", areas=names, hint="gebotszone"))
            kept = kept[texts == meant[0]]
        elif header != "area" and "Sequence 1" in texts and "Sequence 2" in texts:
            kept = kept[texts != "Sequence 2"]
            warnings.append(Message("other-auction-left-out"))
    if len(kept) == len(block.rows):
        return block
    return Block(block.rows[kept], [replace(column, cells=column.at(kept)) for column in block.columns])


def _read_xml(text: str, hints: Hints) -> Prices:
    if (root := parse_xml(text)).tag != ENTSOE_PRICES:
        raise UnreadableFile(Message("xml-without-prices", root=shown(root.tag)))
    piece, warnings = read_entsoe(root, hints)
    return _prices("ENTSOE", piece, np.ones(len(piece.values), np.int64), warnings)


def _read_sheet(sheet: Sheet, hints: Hints) -> Prices:
    table = find_table(sheet)
    block = next((block for block in table.blocks if block.having(Role.PRICE)), table.blocks[0])
    warnings: list[str] = []
    block = _of_one_market(block, hints, warnings)
    if not block.having(Role.PRICE):
        for column in block.having(None, Role.VALUE)[:1]:
            _factor(column, block, table)
    column = _price_column(block, hints, warnings)
    factor, periods = _factor(column, block, table), read_periods(block, hints)
    rows, cells = block.rows[periods.indices], column.at(periods.indices)
    step_s = np.gcd.reduce(np.diff(np.unique(periods.stamps.wall_s)))
    if step_s > 7200 or (periods.stamps.clock_s == NONE).all():
        raise NoTable(Message("prices-for-days", column=periods.column))
    mark = hints.decimal_mark or find_decimal_mark([cells], sheet.usual_mark)
    values = parse_numbers(cells, rows, column.number, mark) * factor
    end_of_s = (900 if 0 < step_s < 3600 else 3600) if periods.ends else 0
    quarters = Timeline(periods.stamps, rows, periods.column, periods.zone, end_of_s).quarters(values)
    if np.isnan(values).all():
        raise UnreadableFile(Message("price-column-empty", column=column.title))
    quality = np.full(len(values), Quality.MEASURED, np.uint8)
    piece = Piece(quarters, values, quality, namer(rows, column.number))
    is_smard = re.search(r"auflosung|resolution", fold(column.header))
    return _prices("SMARD" if is_smard else "TABELLE", piece, _lengths(quarters), warnings + periods.warnings)


def read_prices(content: bytes, hints: Hints = NO_HINTS) -> Prices:
    """The format is "AWATTAR", "ENTSOE", "SMARD" or "TABELLE". Raises `UnreadableFile`, and nothing else."""
    with guarded(content):
        if not is_workbook(content):
            if is_json(text := decode(content)):
                return _read_json(text)
            if text.lstrip().startswith("<"):
                return _read_xml(text.lstrip(), hints)
        refusals = []
        for sheet in open_sheets(content):
            try:
                with in_sheet(sheet.name):
                    return _read_sheet(sheet, hints)
            except NoTable as refusal:
                refusals.append(refusal.message)
        raise UnreadableFile(refusals[-1] if refusals else Message("workbook-without-sheets"))

"""Finds a table's sheet, its header and its columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from app.actors.config import read_bytes, suggestion
from app.actors.errors import ToolError
from app.actors.tables.table import BERLIN, Table, reading
from app.formats.cells import fold, place, shown, text_of
from app.formats.dates import looks_like_clock, looks_like_date
from app.formats.limits import guarded
from app.formats.sheets import Sheet, open_sheets

Aliases = Mapping[str, Sequence[str]]  # a column's name, and its other spellings


def name_key(name: object) -> str:
    """Equal for names that differ in case or punctuation alone, such as `Power [kW]` and `power_kw`."""
    return " ".join(re.findall(r"[a-z0-9]+", fold(name)))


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


def _join_clocks(titles: list[str], first: list[object], known: dict[str, str]) -> dict[int, int]:
    """The columns of dates with their clock times beside them. Each gets the pair's name as its title."""
    clocks = {}
    for at in range(len(first) - 1):
        if looks_like_date(first[at]) and looks_like_clock(first[at + 1]) and ":" not in text_of(first[at]):
            keys = [name_key(title) for title in titles[at : at + 2]]
            stems = [re.sub(r"date|datum|time|uhrzeit|zeit|utc", "", key).strip() for key in keys]
            meant = {
                known.get(key) or known.get(stem, stem) for key, stem in zip(keys, stems, strict=True)
            } - {""}
            if len(meant) == 1:
                titles[at], clocks[at] = meant.pop(), at + 1
    return clocks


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
    known = {f"{key} utc": name for key, name in known.items()} | known
    found = _sheet(path, sheet, known)
    source = f"{path}, sheet '{found.name}'" if found.name else str(path)
    if not (filled := _filled(found)[_header(found, known)[1] :]):
        raise ToolError(f"{source}: the table is empty.")
    (top, header), *body = filled
    titles = [text_of(cell) for cell in header]
    in_utc = {at for at, title in enumerate(titles) if "utc" in name_key(title).split()}
    clocks = _join_clocks(titles, body[0][1] if body else [], known)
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
    zones = {at: ZoneInfo("UTC") if in_utc & {at, clocks.get(at)} else zone for at in columns.values()}
    return Table(source, columns, rows, numbers, clocks, zones, found.usual_mark)

"""Congestion data that another system has computed, from a set of tables named like the API's fields."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from app.actors.config import read_bytes, suggestion
from app.actors.errors import ToolError
from app.actors.tables import BERLIN, Table, name_key, read_table, reading
from app.core.clock import iso
from app.formats.limits import guarded
from app.formats.sheets import open_sheets

Json = dict[str, Any]
Span = tuple[datetime, datetime]

_TIMES = ("startzeit", "endzeit")
_PAIR = ("knotenId1", "knotenId2", "realTeil", "imaginaerTeil")
_POINT = ("winkelGrad", "wirkleistungWatt", "blindleistungVar")
_VIOLATIONS = ("spannungsbandverletzungen", "grenzstromverletzungen")
_MATRICES = {"sensitivitaetsMatrizen": "knotenSensitivitaeten", "admitanzMatrizen": "knotenAdmitanzen"}
_COLUMNS = {  # required, and optional
    "spannungsbandverletzungen": (
        (*_TIMES, "knotenId", "spannungVolt", "oberesSpannungsbandVolt", "unteresSpannungsbandVolt"),
        ("spannungDeltaFixGeboteProzent",),
    ),
    "grenzstromverletzungen": (
        (*_TIMES, "startKnotenId", "endKnotenId", "stromAmpere", "grenzstromAmpere"),
        ("stromDeltaFixGeboteProzent",),
    ),
    "knotenspannungen": (("knotenId", "spannungVolt"), (*_TIMES, *_POINT)),
    "sensitivitaetsMatrizen": (_PAIR, _TIMES),
    "admitanzMatrizen": (_PAIR, _TIMES),
}
_NAMES = {name_key(name): name for name in _COLUMNS} | {name_key(v): k for k, v in _MATRICES.items()}
_RANGES = {"Prozent": (0, 100), "Volt": (0, 1e6), "Ampere": (0, 1e6)}  # by the end of a column's name


class _Entry(NamedTuple):
    span: Span | None
    fields: Json
    where: str


def _has_nodal_matrix(tables: Mapping[str, list[_Entry]]) -> bool:
    return any(one.fields["knotenId1"] == one.fields["knotenId2"] for one in tables["admitanzMatrizen"])


def read_congestion_tables(path: Path | str, cell_id: str, zone: ZoneInfo = BERLIN) -> Json:
    """The body of POST /NetzengpassDaten, from a folder with a file per table, or a workbook of them.

    Node voltages and matrix entries without times hold for the whole congestion.
    """
    tables: dict[str, list[_Entry]] = defaultdict(list)
    for name, (file, sheet) in _find(Path(path)).items():
        tables[name] = _entries(read_table(file, *_COLUMNS[name], sheet=sheet, zone=zone))
    if not (spans := [entry.span for name in _VIOLATIONS for entry in tables[name] if entry.span]):
        raise ToolError(f"{path}: there are no rows of {' or '.join(_VIOLATIONS)}.")
    needed = ["knotenspannungen"]
    if not _has_nodal_matrix(tables):
        needed.append("sensitivitaetsMatrizen")
    if tables["grenzstromverletzungen"]:
        needed.append("admitanzMatrizen")
    for name in needed:
        if not tables[name]:
            raise ToolError(f"{path}: the table {name} is missing or has no rows.")
    whole = min(start for start, _ in spans), max(end for _, end in spans)
    body: Json = {"netzzelleUuid": cell_id}
    nodes = _by_span(tables["knotenspannungen"], whole)
    cuts, listed = sorted({time for span in nodes for time in span}), set()
    for name in _VIOLATIONS:
        body[name] = []
        for entry in tables[name]:
            start, end = entry.span or whole
            for span in pairwise([start, *(cut for cut in cuts if start < cut < end), end]):
                own = {} if span in listed else {"knotenspannungen": _voltages(nodes, span, entry.where)}
                body[name].append(_timed(span) | entry.fields | own)
                listed.add(span)
    for name, field in _MATRICES.items():
        body[name] = [_timed(span) | {field: pairs} for span, pairs in _by_span(tables[name], whole).items()]
    return body


def _find(path: Path) -> dict[str, tuple[Path, str | None]]:
    """An unknown table is refused: a misspelt one would be left out in silence."""
    places: list[tuple[str, Path, str | None]]
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in (".csv", ".tsv", ".xlsx")]
        places = [(file.stem, file, None) for file in files if not file.name.startswith((".", "~"))]
    else:
        content = read_bytes(path)
        with reading(path), guarded(content):
            places = [(sheet.name, path, sheet.name) for sheet in open_sheets(content) if sheet.rows]
        if not all(title for title, _, _ in places):
            raise ToolError(f"{path}: one CSV file is not a set of tables. Name its folder, or a workbook.")
    found: dict[str, tuple[Path, str | None]] = {}
    for title, file, sheet in places:
        if not (name := _NAMES.get(name_key(title))):
            raise ToolError(f"{file}: '{title}' is not a known table. {suggestion(title, list(_COLUMNS))}")
        if name in found:
            raise ToolError(f"{file}: the table {name} is there twice.")
        found[name] = file, sheet
    return found


def _column(table: Table, name: str) -> list[object]:
    if "knotenid" in name.lower():
        return list(table.texts(name))
    numbers = table.numbers(name, math.nan if name in _POINT or name.endswith("Prozent") else None).tolist()
    low, high = next((bounds for end, bounds in _RANGES.items() if name.endswith(end)), (-math.inf, math.inf))
    for i, number in enumerate(numbers):
        if number < low or number > high:
            raise ToolError(f"{table.where(i, name)}: {name} is {number:g}, not {low} to {high:.0f}.")
    return [None if math.isnan(number) else number for number in numbers]


def _entries(table: Table) -> list[_Entry]:
    if not len(table):
        return []
    if (_TIMES[0] in table) != (_TIMES[1] in table):
        raise ToolError(f"{table.source}: give both startzeit and endzeit, or neither.")
    spans = list(zip(*map(table.times, _TIMES), strict=True)) if _TIMES[0] in table else [None] * len(table)
    columns = {name: _column(table, name) for name in table.columns if name not in _TIMES}
    entries = []
    for i, span in enumerate(spans):
        fields = {name: values[i] for name, values in columns.items() if values[i] is not None}
        where = f"{table.source}: Row {table.row_numbers[i]}"
        if span and span[0] >= span[1]:
            raise ToolError(f"{table.where(i, 'endzeit')}: endzeit is not after startzeit.")
        if sum(name in fields for name in _POINT) in (1, 2):
            raise ToolError(f"{where}: give all of {', '.join(_POINT)}, or none.")
        entries.append(_Entry(span, fields, where))
    return entries


def _by_span(entries: list[_Entry], whole: Span) -> dict[Span, list[Json]]:
    spans: dict[Span, dict[object, Json]] = defaultdict(dict)
    for span, fields, where in entries:
        key = ", ".join(fields[name] for name in ("knotenId", *_PAIR[:2]) if name in fields)
        if spans[span or whole].setdefault(key, fields) != fields:
            raise ToolError(f"{where}: an earlier row has other values for {key} at that time.")
    return {span: list(rows_by_key.values()) for span, rows_by_key in spans.items()}


def _voltages(nodes: dict[Span, list[Json]], span: Span, where: str) -> list[Json]:
    """Of rows that overlap, the one with the shorter interval counts."""
    covering = [node for node in nodes if node[0] <= span[0] and span[1] <= node[1]]
    if not covering:
        raise ToolError(f"{where}: knotenspannungen has no rows from {iso(span[0])} to {iso(span[1])}.")
    covering.sort(key=lambda covered: covered[0] - covered[1])
    return list({node["knotenId"]: node for covered in covering for node in nodes[covered]}.values())


def _timed(span: Span) -> Json:
    return dict(zip(_TIMES, map(iso, span), strict=True))

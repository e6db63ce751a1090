"""An allocation's request as a workbook: the template, and reading a filled-in one."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.community.engine.procedures import Procedure
from app.community.engine.timeline import step_of
from app.community.schemas.allocation import EXAMPLE, AllocationIn, AllocationOut
from app.community.schemas.uploads import FileIn
from app.community.services import allocations
from app.community.services.meters import is_large
from app.core.database import Tx
from app.core.errors import BadInput, Path
from app.core.jobs.calculation import Calculation, Progress, Task
from app.core.paths import fields_in, follow
from app.core.validation import message_of
from app.formats import answers, limits
from app.formats.cells import fold, parse_number, parse_numbers, place, shown, text_of
from app.formats.localtime import parse_times
from app.formats.model import Hints, UnreadableFile
from app.formats.output import Table, to_xlsx
from app.formats.sheets import read_sheets
from app.messages import Message

Rows = list[list[object]]
_COLUMNS = {
    "Einstellungen": ("verfahren", "reihenfolge", "seed"),
    "Gemeinschaften": ("gemeinschaftId", "typ", "verteilung"),
    "Zaehlpunkte": ("zaehlpunktId", "richtung", "netzbetreiberId", "erneuerbar"),
    "Teilnahmen": ("gemeinschaftId", "zaehlpunktId", "teilnahmefaktorProzent", "anteilProzent", "prioritaet"),
}
_VALUES = "Werte"
_NUMBERS = ("seed", "teilnahmefaktorProzent", "anteilProzent", "prioritaet")
_CODES = ("typ", "verteilung", "richtung")
_TRUTH = {"ja": True, "wahr": True, "x": True, "nein": False, "falsch": False}
_HELP = (
    "verfahren: VERTEILT, HIERARCHISCH, FIXE_PRIORITAET or OHNE_PRIORITAET.",
    "reihenfolge: the communities, with commas between them.",
    "typ: GEA, EEG_LOKAL, EEG_REGIONAL or BEG. verteilung: DYNAMISCH or STATISCH.",
    "richtung: VERBRAUCH or ERZEUGUNG. erneuerbar: ja or nein.",
    "Percents are plain numbers: write 80 for 80 %, in a cell that is not formatted as a percentage.",
    "Werte: a row per quarter hour with its local start, and a column of kWh per point. Empty is missing.",
)


def template() -> bytes:
    example: dict[str, Any] = EXAMPLE
    points, communities = example["zaehlpunkte"], example["gemeinschaften"]
    shares = [c | share | {"teilnahmefaktorProzent": 100} for c in communities for share in c["teilnahmen"]]
    tables = [
        Table(name, columns, [[entry.get(column) for column in columns] for entry in entries])
        for (name, columns), entries in zip(
            _COLUMNS.items(), ([example], communities, points, shares), strict=True
        )
    ]
    values = zip(
        ("01.06.2026 12:00", "01.06.2026 12:15"), *(point["werteKwh"] for point in points), strict=True
    )
    tables.append(Table(_VALUES, ["startzeit", *(point["zaehlpunktId"] for point in points)], values))
    return to_xlsx([*tables, Table("Hilfe", ["hinweis"], zip(_HELP))])


def _below_header(rows: Rows, first_title: str) -> tuple[list[object], list[tuple[int, list[object]]]]:
    """The row that holds this title, and the filled rows below it with their numbers."""
    filled = [(number, row) for number, row in enumerate(rows, 1) if any(map(text_of, row))]
    for i, (_, row) in enumerate(filled[:20]):
        if fold(first_title) in map(fold, row):
            return row, filled[i + 1 :]
    raise UnreadableFile(Message("column-missing", title=first_title))


def _cell(name: str, cell: object, where: str) -> object:
    if name in _NUMBERS:
        return parse_number(text_of(cell).removesuffix("%").strip() if isinstance(cell, str) else cell, where)
    if name == "reihenfolge":
        return [part.strip() for part in text_of(cell).split(",")]
    if name == "erneuerbar":
        return _TRUTH.get(fold(cell), cell)
    if name == "verfahren":  # folding loses the E of PRIORITAET
        return next((procedure for procedure in Procedure if fold(procedure) == fold(cell)), text_of(cell))
    return fold(cell).upper().replace(" ", "_") if name in _CODES else text_of(cell)


def _entries(rows: Rows, columns: tuple[str, ...]) -> Iterator[tuple[int, dict[str, Any]]]:
    header, body = _below_header(rows, columns[0])
    names = {fold(name): name for name in columns}
    for column, title in enumerate(header, 1):
        # A column of remarks is passed over, but a mistyped title would lose its values.
        if fold(title) not in names and (near := get_close_matches(fold(title), names, 1, 0.5)):
            raise UnreadableFile(
                Message("column-title-mistyped", column=column, title=shown(title), nearest=names[near[0]])
            )
    for number, row in body:
        cells = (
            (names.get(fold(title)), column, cell)
            for column, (title, cell) in enumerate(zip(header, row, strict=True), 1)
        )
        yield (
            number,
            {name: _cell(name, cell, place(number, c)) for name, c, cell in cells if name and text_of(cell)},
        )


def _series(rows: Rows, hints: Hints) -> tuple[object, dict[str, list[float | None]]]:
    header, body = _below_header(rows, "startzeit")
    if not body:
        raise UnreadableFile(Message("sheet-without-values"))
    numbers, columns = [number for number, _ in body], list(zip(*(row for _, row in body), strict=True))
    at = list(map(fold, header)).index("startzeit")
    times = parse_times(columns[at], numbers, at + 1, hints)
    if len(jumps := np.flatnonzero(np.diff([step_of(time) for time in times]) != 1)):
        raise UnreadableFile(Message("rows-not-consecutive").at(place(numbers[jumps[0] + 1], at + 1)))
    series: dict[str, list[float | None]] = {}
    for column, (title, cells) in enumerate(zip(map(text_of, header), columns, strict=True), 1):
        if title in series:
            raise UnreadableFile(Message("column-repeats-point", column=column, point=shown(title)))
        if title and column != at + 1:
            values = parse_numbers(cells, numbers, column, hints.decimal_mark)
            if len(wrong := np.flatnonzero((values < 0) | (values > 1e7))):
                raise UnreadableFile(Message("energy-out-of-range").at(place(numbers[wrong[0]], column)))
            series[title] = [None if value != value else value for value in values.tolist()]
    return times[0], series


def _row(sheet: str, number: int) -> Message:
    return Message("part-sheet-row", sheet=sheet, row=number)


def is_template(sheets: dict[str, Rows]) -> bool:
    return fold("Teilnahmen") in map(fold, sheets)


def allocate(sheets: dict[str, Rows], hints: Hints) -> AllocationOut:
    by_name, tables = {fold(name): rows for name, rows in sheets.items()}, {}
    for name in (*_COLUMNS, _VALUES):
        if fold(name) not in by_name and name != "Einstellungen":
            raise UnreadableFile(Message("sheet-missing", sheet=name))
    for name, columns in _COLUMNS.items():
        with limits.in_sheet(name):
            tables[name] = list(_entries(by_name[fold(name)], columns)) if fold(name) in by_name else []
    with limits.in_sheet(_VALUES):
        start, series = _series(by_name[fold(_VALUES)], hints)
    places: dict[str, str] = {}
    groups = {entry.get("gemeinschaftId"): i for i, (_, entry) in enumerate(tables["Gemeinschaften"])}
    communities: list[dict[str, Any]] = [entry | {"teilnahmen": []} for _, entry in tables["Gemeinschaften"]]
    for number, entry in tables["Teilnahmen"]:
        if (c := groups.get(entry.pop("gemeinschaftId", ""))) is None:
            raise UnreadableFile(Message("community-not-in-workbook").at(_row("Teilnahmen", number)))
        places[f"gemeinschaften[{c}].teilnahmen[{len(communities[c]['teilnahmen'])}]"] = _row(
            "Teilnahmen", number
        )
        communities[c]["teilnahmen"].append(entry)
    for name in ("Gemeinschaften", "Zaehlpunkte"):
        places |= {f"{name.lower()}[{i}]": _row(name, number) for i, (number, _) in enumerate(tables[name])}
    points = [
        entry | {"werteKwh": series.get(entry.get("zaehlpunktId", ""))} for _, entry in tables["Zaehlpunkte"]
    ]
    if odd := sorted(set(series) ^ {str(point.get("zaehlpunktId", "")) for point in points}):
        raise UnreadableFile(Message("point-in-one-sheet-only", point=shown(odd[0]), sheet=_VALUES))
    number, settings = tables["Einstellungen"][0] if tables["Einstellungen"] else (2, {})
    places |= dict.fromkeys(_COLUMNS["Einstellungen"], _row("Einstellungen", number))
    result = _allocated(
        settings | {"startzeit": start, "zaehlpunkte": points, "gemeinschaften": communities}, places
    )
    for name in ("teilnahmefaktorProzent", "anteilProzent"):
        if 0 < max((entry.get(name, 0) for _, entry in tables["Teilnahmen"]), default=0) <= 1:
            result.warnings.append(Message("percents-look-like-fractions", column=name))
    return result


def _allocated(request: dict[str, Any], places: dict[str, str]) -> AllocationOut:
    """Its faults name the sheet and the row, not the path in the request."""
    fields = fields_in(AllocationIn)

    def located(path: Path, cause: Message) -> str:
        where = next(filter(None, (places.get(follow(fields, path[:n])[0]) for n in (4, 2, 1))), None)
        return cause.at(where) if where else cause

    try:
        return allocations.allocate(AllocationIn.model_validate(request))
    except ValidationError as error:
        causes = [located(e["loc"], message_of(e).at(str(e["loc"][-1]))) for e in error.errors()]
    except BadInput as refusal:
        causes = [located(fault.path, fault.message) for fault in refusal.faults]
    raise UnreadableFile(*causes)


def _compute(_tx: Tx, task: Task[FileIn], _progress: Progress) -> bytes:
    content, hints = task.order.content, task.order.hints()
    with limits.guarded(content):
        result = allocate(read_sheets(content), hints)
    return answers.written(result, task.format, hints.zone)


ALLOCATION = Calculation("ZUTEILUNG_ARBEITSMAPPE", FileIn, is_large, _compute)

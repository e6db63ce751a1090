"""pandapower's files as tables. Its own readers import the modules that a file names, so none is called."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from app.actors.errors import ToolError
from app.actors.grid import pandapower_tables
from app.actors.grid.model import Frame
from app.actors.grid.parts import Parts, Row, rows_of
from app.actors.tables import reading
from app.formats.sheets import read_sheets

_PROFILES = "_profiles"  # the end of such a sheet's name
_WORDS = {"": None, "inf": math.inf, "-inf": -math.inf}  # as pandas writes these into a sheet


def _is_input(name: str) -> bool:
    return not name.startswith(("res_", "_"))


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def is_net(document: Any) -> bool:
    return isinstance(document, dict) and (
        document.get("_class") == "pandapowerNet" or _is_frame(document.get("bus"))
    )


def from_net(source: str, net: Any) -> Parts:
    def frame_of(table: Any) -> Frame:
        split = table.astype(object).where(table.notna(), None).to_dict("split")
        return Frame(split["columns"], split["index"], split["data"])

    frames = {
        name: frame_of(table)
        for name, table in net.items()
        if _is_input(name) and hasattr(table, "columns") and len(table)
    }
    settings = {"f_hz": float(net.f_hz), "user_pf_options": net.get("user_pf_options")}
    profiles = {name: partial(frame_of, table) for name, table in net.get("profiles", {}).items()}
    return _convert(source, frames, settings, profiles)


def _stored_frame(source: str, name: str, stored: dict[str, Any]) -> Frame:
    try:
        table = json.loads(stored["_object"])
        if "features" in table:  # GeoJSON
            table = {"columns": ["x", "y"], "index": [], "data": []} | _points(table["features"])
        elif stored.get("orient") == "columns" or "index" not in table:
            labels = list(next(iter(table.values()), {}))
            rows = [[column[label] for column in table.values()] for label in labels]
            table = {"columns": list(table), "index": labels, "data": rows}
        frame = Frame(list(table["columns"]), list(table["index"]), list(table["data"]))
        if len(frame.labels) == len(frame.rows) and all(len(row) == len(frame.columns) for row in frame.rows):
            return frame
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        pass
    raise ToolError(
        f"{source}: {name} is not a table of columns, index and data. Save it again with to_json."
    )


def _points(features: list[Any]) -> dict[str, list[Any]]:
    points = [one for one in features if (one.get("geometry") or {}).get("type") == "Point"]
    return {
        "index": [one["id"] for one in points],
        "data": [one["geometry"]["coordinates"][:2] for one in points],
    }


def from_json(source: str, document: dict[str, Any]) -> Parts:
    try:
        net = document.get("_object", document)
        net = dict(json.loads(net) if isinstance(net, str) else net)
    except (RecursionError, TypeError, ValueError):
        raise ToolError(f"{source}: _object is not a table of tables. Save it again with to_json.") from None
    frames = {
        name: _stored_frame(source, name, stored)
        for name, stored in net.items()
        if _is_input(name) and _is_frame(stored)
    }
    settings = {name: net.get(name) for name in ("f_hz", "version", "format_version")}
    for name, value in settings.items():
        if isinstance(value, dict):  # a numpy number
            settings[name] = value.get("_object")
    stored_profiles = net["profiles"] if isinstance(net.get("profiles"), dict) else {}
    profiles = {
        name: partial(_stored_frame, source, f"profiles.{name}", stored)
        for name, stored in stored_profiles.items()
        if _is_frame(stored)
    }
    return _convert(source, frames, settings | {"user_pf_options": net.get("user_pf_options")}, profiles)


def _cell(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return _WORDS.get(value, value) if isinstance(value, str) else value


def _sheet_frame(sheet: list[list[object]]) -> Frame:
    """The first row names the columns, and the first column the rows."""
    header, *body = [[_cell(value) for value in row] for row in sheet if row.count("") < len(row)] or [[]]
    return Frame([str(name) for name in header[1:]], [row[0] for row in body], [row[1:] for row in body])


def from_workbook(source: str, content: bytes) -> Parts:
    with reading(Path(source)):
        sheets = {name: rows for name, rows in read_sheets(content).items() if _is_input(name)}
    if "bus" not in sheets:
        raise ToolError(f"{source}: has no sheet 'bus', so pandapower's to_excel has not written it.")
    profiles = {
        name.removesuffix(_PROFILES): partial(_sheet_frame, rows)
        for name, rows in sheets.items()
        if name.endswith(_PROFILES)
    }
    frames = {name: _sheet_frame(rows) for name, rows in sheets.items() if not name.endswith(_PROFILES)}
    settings = _named_values(frames.get("parameters"))
    settings["user_pf_options"] = _named_values(frames.get("user_pf_options"))
    return _convert(source, frames, settings, profiles)


def _named_values(frame: Frame | None) -> dict[str, Any]:
    """They stand side by side, or in older files below each other."""
    if not (frame and frame.rows):
        return {}
    if frame.columns == ["parameter"]:
        return {str(label): row[0] for label, row in zip(frame.labels, frame.rows, strict=True)}
    return dict(zip(frame.columns, frame.rows[0], strict=True))


def _convert(
    source: str,
    frames: Mapping[str, Frame],
    settings: Mapping[str, Any],
    profiles: Mapping[str, Callable[[], Frame]],
) -> Parts:
    numbers = [re.match(r"\d{1,3}", str(settings.get(name))) for name in ("version", "format_version")]
    release = min((int(number[0]) for number in numbers if number), default=3)
    tables = {name: rows_of(source, name, frame) for name, frame in frames.items()}
    if any("p_kw" in frame.columns and "p_mw" not in frame.columns for frame in frames.values()):
        raise ToolError(f"{source}: is from pandapower 1. Open it in a later release, and save it again.")
    for table in ("trafo", "trafo3w") if release < 3 else ():
        tables[table] = [_with_changer_types(row) for row in tables.get(table, ())]
    parts = pandapower_tables.convert(source, tables, settings)
    parts.profiles = profiles
    return parts


def _with_changer_types(row: Row) -> Row:
    """pandapower 3 derives the type of an older file's tap changer from its steps alone."""
    values = dict(row.values)
    for tap in ("tap", "tap2"):
        if row.number(f"{tap}_step_percent", 0):
            values[f"{tap}_changer_type"] = "Ratio"
        elif row.number(f"{tap}_step_degree", 0):
            values[f"{tap}_changer_type"] = "Ideal"
    return replace(row, values=values)

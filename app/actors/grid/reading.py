"""Grid files. pandapower's own reader imports the modules that a file names, so it is never called."""

import gzip
import json
import zlib
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from power_grid_model.utils import json_deserialize  # type: ignore[attr-defined]

from app.actors.errors import ToolError
from app.actors.grid import pandapower_tables, pgm_tables
from app.actors.grid.model import Grid
from app.actors.grid.parts import Parts, Row
from app.formats.limits import MAX_UNPACKED_BYTES


def read_grid(path: Path | str, cell_kv: float | None = None) -> Grid:
    """The JSON of pandapower or power-grid-model, gzipped or not.

    The cell's level is by default the highest that has a line.
    """
    source = str(path)
    document = _document(Path(path))
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        return _pandapower(source, document.get("_object")).grid(cell_kv)
    if isinstance(document, dict) and {"type", "data"} <= document.keys():
        return _power_grid_model(source, document).grid(cell_kv)
    raise ToolError(f"{source}: is JSON, but neither a pandapower net nor a power-grid-model input dataset.")


def from_pandapower(net: Any, cell_kv: float | None = None) -> Grid:
    source = f"pandapower net {net.name or ''}".strip()
    tables = {
        name: _rows(source, name, **frame.astype(object).where(frame.notna(), None).to_dict("split"))
        for name, frame in net.items()
        if _is_input(name) and hasattr(frame, "columns") and len(frame)
    }
    return pandapower_tables.convert(
        source, tables, {"f_hz": float(net.f_hz), "user_pf_options": net.get("user_pf_options")}
    ).grid(cell_kv)


def _document(path: Path) -> Any:
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=BytesIO(content)).read(MAX_UNPACKED_BYTES + 1)
            if len(content) > MAX_UNPACKED_BYTES:
                raise ToolError(f"{path}: unpacks to more than {MAX_UNPACKED_BYTES:,} bytes.")
        try:
            return json.loads(content)
        except UnicodeDecodeError:
            return json.loads(content.decode("cp1252", "replace"))  # only names can differ
    except (OSError, EOFError, zlib.error) as error:
        raise ToolError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    except json.JSONDecodeError as error:
        raise ToolError(
            f"{path}: line {error.lineno}, column {error.colno}: not JSON ({error.msg}). "
            "Save the grid with pandapower's to_json or power-grid-model's json_serialize."
        ) from None
    except (RecursionError, ValueError):
        raise ToolError(f"{path}: is nested too deeply, or has a number of thousands of digits.") from None


def _is_input(name: str) -> bool:
    return not name.startswith(("res_", "_"))


def _rows(source: str, table: str, columns: list[str], index: list[Any], data: list[list[Any]]) -> list[Row]:
    rows = [
        Row(source, table, str(key), dict(zip(columns, values, strict=True)))
        for key, values in zip(index, data, strict=True)
    ]
    if "in_service" in columns:
        _each_once(rows)
    return rows


def _each_once(rows: Iterable[Row]) -> None:
    seen: dict[str, Row] = {}
    for row in rows:
        if seen.setdefault(row.index, row) is not row:
            raise row.error("its id is used twice")


def _pandapower(source: str, net: Any) -> Parts:
    tables, name = {}, "_object"
    try:
        net = json.loads(net) if isinstance(net, str) else net
        for name, frame in net.items():
            if _is_input(name) and isinstance(frame, dict) and frame.get("_class") == "DataFrame":
                table = json.loads(frame["_object"])
                tables[name] = _rows(source, name, table["columns"], table["index"], table["data"])
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise ToolError(
            f"{source}: {name} is not a table of columns, index and data. Save it again with to_json."
        ) from None
    frequency = net.get("f_hz")
    frequency = frequency.get("_object") if isinstance(frequency, dict) else frequency  # a numpy number
    return pandapower_tables.convert(
        source, tables, {"f_hz": frequency, "user_pf_options": net.get("user_pf_options")}
    )


def _power_grid_model(source: str, document: dict[str, Any]) -> Parts:
    if document["type"] != "input" or document.get("is_batch"):
        raise ToolError(f"{source}: a grid is a single dataset of type 'input', and this is not.")
    try:
        dataset: Any = json_deserialize(json.dumps(document))
    except (RuntimeError, KeyError, ValueError) as error:
        raise ToolError(f"{source}: {str(error).strip().splitlines()[0]}") from None
    tables = {}
    for component, array in dataset.items():
        name, columns = component.value, {field: _values(array[field]) for field in array.dtype.names}
        columns["name"] = [e.get("name") if isinstance(e, dict) else None for e in document["data"][name]]
        if None in columns["id"]:
            raise ToolError(f"{source}: {name}: entry {columns['id'].index(None) + 1} has no id.")
        data = [list(values) for values in zip(*columns.values(), strict=True)]
        tables[name] = _rows(source, name, list(columns), columns["id"], data)
    _each_once(row for rows in tables.values() for row in rows)
    return pgm_tables.convert(source, tables)


def _values(column: Any) -> list[Any]:
    """Phases add up, and the lowest integer stands for an empty value."""
    if column.dtype.kind == "i":
        return [None if value == np.iinfo(column.dtype).min else value for value in column.tolist()]
    return (column.sum(axis=1) if column.ndim > 1 else column).tolist()

"""power-grid-model's JSON as tables."""

import json
from typing import Any

import numpy as np
from power_grid_model.utils import json_deserialize  # type: ignore[attr-defined]

from app.actors.errors import ToolError
from app.actors.grid import pgm_tables
from app.actors.grid.model import Frame
from app.actors.grid.parts import Parts, Row, require_each_once, rows_of

_REGULATOR = "voltage_regulator"  # power-grid-model's releases for Python 3.11 do not know it


def from_json(source: str, document: dict[str, Any]) -> Parts:
    if document["type"] != "input" or document.get("is_batch") or not isinstance(document["data"], dict):
        raise ToolError(f"{source}: a grid is a single dataset of type 'input', and this is not.")
    tables = {_REGULATOR: _take_regulators(source, document)}
    try:
        dataset: Any = json_deserialize(json.dumps(document))
    except (RuntimeError, KeyError, ValueError) as error:
        raise ToolError(f"{source}: {str(error).strip().splitlines()[0]}") from None
    for component, array in dataset.items():
        name, columns = component.value, {field: _values(array[field]) for field in array.dtype.names}
        columns["name"] = [e.get("name") if isinstance(e, dict) else None for e in document["data"][name]]
        if None in columns["id"]:
            raise ToolError(f"{source}: {name}: entry {columns['id'].index(None) + 1} has no id.")
        data = [list(values) for values in zip(*columns.values(), strict=True)]
        tables[name] = rows_of(source, name, Frame(list(columns), columns["id"], data))
    require_each_once(row for rows in tables.values() for row in rows)
    return pgm_tables.convert(source, tables)


def _take_regulators(source: str, document: dict[str, Any]) -> list[Row]:
    """Removes them from the document. An entry is an object, or a list in the order of `attributes`."""
    try:
        names = document.get("attributes", {}).pop(_REGULATOR, [])
        entries = [
            entry if isinstance(entry, dict) else dict(zip(names, entry, strict=True))
            for entry in document["data"].pop(_REGULATOR, [])
        ]
        return [Row(source, _REGULATOR, str(entry["id"]), entry) for entry in entries]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ToolError(f"{source}: {_REGULATOR} is not a list of entries with an id each.") from None


def _values(column: Any) -> list[Any]:
    """Phases add up, and the lowest integer stands for an empty value."""
    if column.dtype.kind == "i":
        return [None if value == np.iinfo(column.dtype).min else value for value in column.tolist()]
    return (column.sum(axis=1) if column.ndim > 1 else column).tolist()

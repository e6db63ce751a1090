"""pandapower 2's tap characteristics: curves of a transformer's short-circuit voltage over its position."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator, interp1d

from app.actors.grid.parts import Row

_SUFFIX = "_characteristic"


def at_position(transformer: Row, rows: Sequence[Row], position: float) -> Row:
    """The transformer with each value that has a curve taken from it. `rows` include those of the curves."""
    curves = {row.index: row for row in rows if row.table == "characteristic"}
    values = dict(transformer.values)
    for column in transformer.values:
        if column.startswith("vk") and column.endswith(_SUFFIX) and transformer.has(column):
            if not (curve := curves.get(transformer.reference(column))):
                raise transformer.error(f"{column} names a characteristic that the file lacks")
            values[column.removesuffix(_SUFFIX)] = _value(curve, position)
    return replace(transformer, values=values)


def _plain(stored: Any) -> Any:
    """What pandapower has written around a value, such as its class, is dropped."""
    if isinstance(stored, str) and stored.startswith(("{", "[")):
        return _plain(json.loads(stored))
    if isinstance(stored, dict):
        return _plain(stored["_object"]) if "_object" in stored else {k: _plain(v) for k, v in stored.items()}
    return [_plain(one) for one in stored] if isinstance(stored, list) else stored


def _value(curve: Row, position: float) -> float:
    stored: Any = curve.values.get("object")
    if callable(stored):  # of a net in memory
        return float(stored(position))
    try:
        stored = json.loads(stored) if isinstance(stored, str) else stored
        kind, data = stored["_class"], _plain(stored)
        positions, values = np.array(data["x_vals"], float), np.array(data["y_vals"], float)
        if kind == "Characteristic":
            return float(np.interp(position, positions, values))
        if kind == "SplineCharacteristic" and data.get("interpolator_kind") == "Pchip":
            return float(PchipInterpolator(positions, values)(position))
        if kind == "SplineCharacteristic":
            options = data | data.get("kwargs", {})
            fill = options.get("fill_value", "extrapolate")
            fill = tuple(fill) if isinstance(fill, list) else fill
            order = options.get("kind", "quadratic")
            return float(interp1d(positions, values, order, bounds_error=False, fill_value=fill)(position))
    except (KeyError, NotImplementedError, RecursionError, TypeError, ValueError):
        pass
    raise curve.error("it is no straight or spline curve through points")

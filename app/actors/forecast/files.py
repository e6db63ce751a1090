"""The forecast's files as time series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.actors.config import read_bytes
from app.actors.errors import ToolError
from app.actors.forecast.config import Feeder
from app.actors.forecast.load import share_remainder
from app.actors.forecast.units import Names, Unit, warning
from app.actors.tables import TimeSeries, read_series, reading
from app.arrays import Floats
from app.formats.dates import QUARTER_S
from app.formats.model import Hints
from app.formats.prices import read_prices

_WEATHER = {  # the possible values, and other headers
    "wind_m_s": (0, 75, ["wind speed m/s", "windgeschwindigkeit m/s"]),
    "irradiance_w_m2": (-20, 1500, ["ghi", "ghi w/m2", "globalstrahlung w/m2"]),
    "temperature_c": (-60, 60, ["temperatur c"]),
}
_WITH_UNIT = re.compile(r"(.+?)(?:[ _]+[pq])?[ _/\[(]+([km]?)(w|var)[\])]?", re.IGNORECASE)
_FACTORS = {"": 1.0, "k": 1e3, "m": 1e6}


def read_weather(path: Path, zone: ZoneInfo) -> TimeSeries:
    aliases = {name: others for name, (_, _, others) in _WEATHER.items()}
    series = read_series(path, (), list(_WEATHER), zone=zone, aliases=aliases)
    for name, values in series.columns.items():
        low, high, _ = _WEATHER[name]
        for at in np.flatnonzero((values < low) | (values > high))[:1]:
            raise ToolError(f"{series.where(at, name)}: {name} is {values[at]:g}, not from {low} to {high}.")
    return series


def read_price_series(path: Path, zone: ZoneInfo, area: str | None) -> tuple[TimeSeries, list[str]]:
    """The column `price`, in EUR/MWh, and the reader's warnings."""
    with reading(path):
        prices = read_prices(read_bytes(path), Hints(zone, price_area=area))
    known = np.flatnonzero(~np.isnan(prices.eur_per_mwh))
    starts_s = int(prices.start.timestamp()) + known * QUARTER_S
    series = TimeSeries(str(path), zone, QUARTER_S, starts_s, {"price": prices.eur_per_mwh[known]}, known, {})
    return series, [f"{path}: {text}" for text in prices.warnings]


@dataclass(frozen=True)
class UnitSeries:
    series: TimeSeries  # a complex column in generator sign for each unit that the file has, under its id
    warnings: list[str]


def names_its_unit(title: str, names: Names) -> bool:
    """Whether a column's header says that its values are in W, kW or MW."""
    return title not in names and bool(_WITH_UNIT.fullmatch(title))


def columns_by_unit(series: TimeSeries, names: Names) -> dict[Unit, dict[str, tuple[str, Floats]]]:
    """Each unit's `w` and perhaps `var`: the column's header, and its values in generator sign."""
    found: dict[Unit, dict[str, tuple[str, Floats]]] = {}
    for title, values in series.columns.items():
        where = f"{series.source}: column {series.column_numbers[title]}"
        match = None if title in names else _WITH_UNIT.fullmatch(title)
        name, prefix, kind = (match[1], match[2].lower(), match[3].lower()) if match else (title, "k", "w")
        unit = names.find(name, where)
        if kind in found.setdefault(unit, {}):
            raise ToolError(f"{where}: '{title}' and '{found[unit][kind][0]}' both give {unit.id}.")
        found[unit][kind] = title, values * _FACTORS[prefix] * (-1 if unit.is_load else 1)
    for unit, parts in found.items():
        if "w" not in parts:
            raise ToolError(f"{series.source}: {unit.id} has a column in kvar, but none in kW.")
    return found


def read_powers(
    path: Path, zone: ZoneInfo, units: Sequence[Unit], feeders: Sequence[Feeder] = (), gaps: bool = False
) -> UnitSeries:
    """A table with a column per unit. The stations of `feeders` get their shares of its remainder.

    With `gaps`, a cell that is no number is one, with a warning: a failing meter must not stop the tool.
    """
    bad_cells: list[str] = []
    series, names = read_series(path, zone=zone, on_bad_cell=bad_cells.append if gaps else None), Names(units)
    heads = [Unit(feeder.name, feeder.name, True, 0j) for feeder in feeders]
    found = columns_by_unit(series, Names([*units, *heads]))
    columns, numbers = {}, {}
    reversed_sign, too_large, without_var = [], [], []
    for unit, parts in found.items():
        title, active_w = parts["w"]
        usual_var = active_w * unit.va_per_w.imag
        reactive_var = parts["var"][1] if "var" in parts else usual_var
        if (np.isnan(reactive_var) & ~np.isnan(active_w)).any():
            without_var.append(unit.id)
        columns[unit.id] = active_w + 1j * np.where(np.isnan(reactive_var), usual_var, reactive_var)
        numbers[unit.id] = series.column_numbers[title]
        written_w, size_w = np.nan_to_num(active_w) * (-1 if unit.is_load else 1), abs(unit.power_va)
        if written_w.max() <= 0 and written_w.min() < -0.02 * size_w:  # beyond an idle plant's own use
            reversed_sign.append(unit.id)
        if np.abs(written_w).max() > 50 * size_w > 0:
            too_large.append(unit.id)

    for feeder, head in zip(feeders, heads, strict=True):
        where = f"forecast.feeder ({feeder.name})"
        others = [names.find(name, f"{where}: measured_units").id for name in feeder.measured_units]
        stations = [names.find(name, f"{where}: drag_pointer_kw") for name in feeder.drag_pointer_kw]
        for absent in {head.id, *others} - set(columns):
            raise ToolError(f"{path}: there is no column '{absent}', which {where} needs.")
        if len(set(others)) < len(others):
            raise ToolError(f"{where}: measured_units names a unit twice.")
        measured = np.array([columns[other] for other in others]).reshape(-1, len(series.starts_s)).T
        shares = share_remainder(columns.pop(head.id), measured, list(feeder.drag_pointer_kw.values()))
        for station, share in zip(stations, shares.T, strict=True):
            if station.id in columns:
                raise ToolError(
                    f"{where}: {station.id} has a column in {path.name}, or a drag pointer, already."
                )
            columns[station.id] = share if "var" in found[head] else share.real * station.va_per_w
            numbers[station.id] = numbers[head.id]

    warnings = [
        *(f"{fault} Such cells count as gaps." for fault in bad_cells[:5]),
        *warning(
            f"{path}: never above zero, though a load's use and a plant's feed-in count as positive",
            reversed_sign,
        ),
        *warning(f"{path}: over 50 times the grid file's power, so perhaps not in kW", too_large),
        *warning(f"{path}: the grid file's power factor stands in for empty cells of kvar", without_var),
    ]
    return UnitSeries(replace(series, columns=columns, column_numbers=numbers), warnings)

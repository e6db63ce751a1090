"""What both file formats share: checked rows, the transformer's equivalent, and assembling the grid."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.actors.errors import ToolError
from app.actors.grid.model import UNSUPPLIED, Branch, Frame, Grid, Regulator, TapChanger, Unit, islands

MEDIUM_VOLTAGE_V = 1000  # below it, a tap changer moves under load only if the file says so


@dataclass(frozen=True)
class Row:
    """One element of a file. An empty value is None."""

    source: str
    table: str
    index: str
    values: Mapping[str, Any]

    @property
    def id(self) -> str:
        return f"{self.table}-{self.index}"

    def error(self, cause: str) -> ToolError:
        return ToolError(f"{self.source}: {self.table} {self.index}: {cause}.")

    def has(self, name: str) -> bool:
        value = self.values.get(name)
        return value is not None and value == value

    def number(self, name: str, default: float | None = None) -> float:
        if not self.has(name):
            if default is None:
                raise self.error(f"{name} is missing")
            return default
        value = self.values[name]
        if not isinstance(value, int | float) or not abs(value) < 1e100:
            raise self.error(f"{name} is {value!r:.40}, not a finite number")
        return float(value)

    def positive(self, name: str, default: float | None = None) -> float:
        if self.values.get(name) == math.inf == default:
            return math.inf
        if (value := self.number(name, default)) <= 0:
            raise self.error(f"{name} is {value:g}, but must be above 0")
        return value

    def bound(self, name: str, unlimited: float) -> float:
        """An empty cell and an infinite one both give `unlimited`."""
        is_limited = self.has(name) and self.values[name] not in (unlimited, str(unlimited))
        return self.number(name) if is_limited else unlimited

    def pair(self, real: str, imaginary: str, default: float | None = None) -> complex:
        return complex(self.number(real, default), self.number(imaginary, default))

    def flag(self, name: str, default: bool = False) -> bool:
        if self.has(name) and self.values[name] not in (True, False):
            raise self.error(f"{name} is {self.values[name]!r:.40}, not true or false")
        return bool(self.values[name]) if self.has(name) else default

    def text(self, name: str) -> str:
        return str(self.values[name]) if self.has(name) else ""

    def limit(self, name: str, most: float = math.inf) -> float:
        """NaN if it has none. pandapower fills such cells with 0, or with a value that cannot be reached."""
        value = self.values.get(name)
        return float(value) if isinstance(value, int | float) and 0 < value < most else math.nan

    def reference(self, name: str) -> str:
        return f"{self.number(name):.15g}"

    def admittance(self, impedance: complex) -> complex:
        if not impedance:
            raise self.error("its impedance is 0")
        return 1 / impedance

    def short_circuit(self, size: float, real: float) -> complex:
        """A transformer's impedance from its short-circuit voltage and the real part of that."""
        if abs(real) > abs(size):
            raise self.error("its copper losses are more than its short-circuit voltage allows")
        return complex(real, math.copysign(math.sqrt(size**2 - real**2), size))


def rows_of(source: str, table: str, frame: Frame) -> list[Row]:
    names = [str(name) for name in frame.columns]
    rows = [
        Row(source, table, str(label), dict(zip(names, values, strict=True)))
        for label, values in zip(frame.labels, frame.rows, strict=True)
    ]
    if "in_service" in frame.columns:
        require_each_once(rows)
    return rows


def require_each_once(rows: Iterable[Row]) -> None:
    seen: dict[str, Row] = {}
    for row in rows:
        if seen.setdefault(row.index, row) is not row:
            raise row.error("its id is used twice")


def listed(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def magnetising_va(size_va: float, losses_w: float) -> complex:
    return complex(losses_w, -math.sqrt(max(size_va**2 - losses_w**2, 0)))


def star(first_second: complex, first_third: complex, second_third: complex) -> list[complex]:
    """Each winding's part of what was measured between pairs of windings."""
    half = (first_second + first_third + second_third) / 2
    return [half - second_third, half - first_third, half - first_second]


@dataclass
class Parts:
    """A grid while it is read. Nodes are places in `names`; the buses come first."""

    source: str
    buses: dict[str, int] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    rated_v: list[float] = field(default_factory=list)
    fused: list[tuple[int, int]] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    shunts_va: list[tuple[int, complex]] = field(default_factory=list)
    slacks: list[tuple[Row, int, complex]] = field(default_factory=list)
    tap_changers: dict[str, TapChanger] = field(default_factory=dict)
    units: list[Unit] = field(default_factory=list)
    bands_pu: dict[int, tuple[float, float]] = field(default_factory=dict)  # the file's; NaN is "none"
    regulators: list[tuple[Row, int, Regulator]] = field(default_factory=list)
    ignored: dict[str, list[str]] = field(default_factory=dict)  # the elements, by what is ignored of them
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    profiles: Mapping[str, Callable[[], Frame]] = field(default_factory=dict)

    def ignore(self, row: Row, what: str) -> None:
        self.ignored.setdefault(what, []).append(f"{row.table} {row.index}")

    def add_node(self, name: str, rated_v: float) -> int:
        self.names.append(name)
        self.rated_v.append(rated_v)
        return len(self.names) - 1

    def bus(self, row: Row, column: str) -> int:
        if (bus_id := row.reference(column)) not in self.buses:
            raise row.error(f"{column} is {bus_id}, and there is no such node")
        return self.buses[bus_id]

    def terminal(self, row: Row, column: str, closed: bool) -> int:
        """An open end gets a node of its own, since the branch is still charged from its other end."""
        bus = self.bus(row, column)
        return bus if closed else self.add_node(f"{row.id}:{column}", self.rated_v[bus])

    def fuse(self, row: Row, first: int, second: int) -> None:
        if self.rated_v[first] != self.rated_v[second]:
            raise row.error("it joins buses of different rated voltages")
        self.fused.append((first, second))

    def grid(self, cell_kv: float | None) -> Grid:
        if not self.slacks:
            raise ToolError(f"{self.source}: no ext_grid or source is in service, so nothing is supplied.")
        size = len(self.names)
        fused = islands(size, np.array(self.fused, np.int64).reshape(-1, 2).T)
        links = [*self.fused, *((branch.start, branch.end) for branch in self.branches)]
        island = islands(size, np.array(links, np.int64).reshape(-1, 2).T)
        supplied = np.flatnonzero(np.isin(island, [island[node] for _, node, _ in self.slacks]))
        _, first, inverse = np.unique(fused[supplied], return_index=True, return_inverse=True)
        kept, places = supplied[first], np.full(size, UNSUPPLIED)
        places[supplied] = inverse
        place: list[int] = places.tolist()
        shunts_va, rated_v = np.zeros(len(kept), complex), np.array(self.rated_v)[kept]
        for node, shunt_va in self.shunts_va:
            if place[node] != UNSUPPLIED:
                shunts_va[place[node]] += shunt_va
        slacks: dict[int, complex] = {}
        for row, node, voltage_pu in self.slacks:
            if slacks.setdefault(place[node], voltage_pu) != voltage_pu:
                raise row.error("another slack holds the same node at a different voltage")
        branches = tuple(
            replace(branch, start=place[branch.start], end=place[branch.end])
            for branch in self.branches
            if place[branch.start] != UNSUPPLIED
        )
        is_bus = kept < len(self.buses)
        with_lines = [rated_v[branch.start] for branch in branches if branch.id.startswith("line-")]
        cell_v = cell_kv * 1000 if cell_kv else float(max(with_lines, default=rated_v[is_bus].min()))
        in_cell, is_slack = is_bus & np.isclose(rated_v, cell_v), np.isin(np.arange(len(kept)), list(slacks))
        banded = np.concatenate([np.flatnonzero(in_cell), np.flatnonzero(is_bus & ~in_cell & ~is_slack)])
        if not in_cell.any():
            levels = ", ".join(f"{level / 1000:g}" for level in np.unique(rated_v))
            raise ToolError(f"{self.source}: no supplied bus has {cell_kv:g} kV; the levels are {levels} kV.")
        return Grid(
            cell_v,
            {bus_id: place[node] for bus_id, node in self.buses.items()},
            tuple(self.names[node] for node in kept),
            rated_v,
            banded,
            shunts_va,
            slacks,
            branches,
            self.tap_changers,
            tuple(self.units),
            tuple(f"{what}: {listed(elements)}." for what, elements in self.ignored.items()),
            self._bands_by_place(place),
            self._regulators_by_place(place, slacks),
            self.coordinates,
            self.labels,
            self.profiles,
        )

    def _regulators_by_place(self, place: list[int], slacks: Mapping[int, complex]) -> dict[int, Regulator]:
        """Generators at one node share the work. At a slack they have none."""
        regulators: dict[int, Regulator] = {}
        for row, node, set_point in self.regulators:
            if place[node] == UNSUPPLIED or place[node] in slacks:
                continue
            others = regulators.get(place[node], Regulator(set_point.voltage_pu, 0, 0))
            if not math.isclose(others.voltage_pu, set_point.voltage_pu):
                raise row.error("another generator holds the same node at a different voltage")
            least_var, most_var = others.least_var + set_point.least_var, others.most_var + set_point.most_var
            regulators[place[node]] = Regulator(set_point.voltage_pu, least_var, most_var)
        return regulators

    def _bands_by_place(self, place: list[int]) -> dict[int, tuple[float, float]]:
        """Fused buses get the narrowest of their bands."""
        bands: dict[int, tuple[float, float]] = {}
        for node, (lower_pu, upper_pu) in self.bands_pu.items():
            lowest, highest = bands.get(place[node], (math.nan, math.nan))
            bands[place[node]] = float(np.fmax(lower_pu, lowest)), float(np.fmin(upper_pu, highest))
        return bands

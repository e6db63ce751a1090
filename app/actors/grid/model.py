"""A grid, whichever file it came from.

Voltages are in pu of their node's rated voltage. Admittances and currents are given as the power, in VA,
that they stand for at 1 pu, so all voltage levels share one scale. Power is P + jQ with the generator sign.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from app.actors.errors import ToolError
from app.arrays import Complexes, Floats, Ints

Taps = Mapping[str, int]  # by transformer id; one that is not named keeps the file's position
UnitKind = Literal["generator", "load", "storage"]

SQRT3 = 3**0.5
UNSUPPLIED = -1


class Pi(NamedTuple):
    """A π circuit, behind an ideal transformer that divides the start's voltage by `ratio`."""

    series_va: complex
    start_va: complex = 0j
    end_va: complex = 0j
    ratio: complex = 1 + 0j

    def at(self, position: float) -> "Pi":
        """For a branch without taps."""
        return self


@dataclass(frozen=True)
class Branch:
    """A line, a transformer or one winding. `pi` takes the position of its transformer's tap changer."""

    id: str
    start: int
    end: int
    pi: Callable[[float], Pi]
    ratings_va: tuple[float, float] = (np.inf, np.inf)
    transformer_id: str | None = None
    most_percent: float | None = None  # of its rating, if the file gives it a limit
    length_km: float | None = None  # of a line, if the file gives it


@dataclass(frozen=True)
class TapChanger:
    position: float
    lowest: float
    highest: float
    on_load: bool


class Regulator(NamedTuple):
    """The generators at a node hold its voltage, as far as their reactive power reaches."""

    voltage_pu: float
    least_var: float = -np.inf
    most_var: float = np.inf


@dataclass(frozen=True)
class Unit:
    """What feeds in or draws power. The shares have P's in the real part and Q's in the imaginary."""

    id: str
    name: str
    node_id: str
    kind: UnitKind
    type: str
    power_va: complex
    rated_va: float | None = None
    constant_current_share: complex = 0j
    constant_impedance_share: complex = 0j
    largest_w: float = 0  # the largest active power that the file names for it, before any scaling
    capacity_wh: float | None = None  # of a storage
    profile: str = ""  # the name of its profile in the grid file

    @property
    def rating_w(self) -> float:
        """The most that it can feed in or draw, as far as the file tells."""
        return max(self.largest_w, self.rated_va or 0, abs(self.power_va.real))


class Frame(NamedTuple):
    """A table as a file has it."""

    columns: list[str]
    labels: list[Any]  # of the rows
    rows: list[list[Any]]


@dataclass(frozen=True)
class Change:
    """A change of power at a node: an entry of the priority list, or a call. `id` is the connection's."""

    id: str
    node_id: str
    power_va: complex


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """Arrays run over the supplied nodes, where fused buses are one and inner points of branches count."""

    cell_v: float
    nodes: Mapping[str, int]  # every bus id's place in the arrays, or UNSUPPLIED
    names: tuple[str, ...]
    rated_v: Floats
    banded: Ints  # the buses that are held to a voltage band: the cell's level first, then all but slacks
    shunts_va: Complexes
    slacks: Mapping[int, complex]
    branches: tuple[Branch, ...]
    tap_changers: Mapping[str, TapChanger]
    units: tuple[Unit, ...]
    ignored: tuple[str, ...] = ()  # a sentence for each kind of data in the file that has no effect
    file_bands_pu: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # by node; NaN is "none"
    regulators: Mapping[int, Regulator] = field(default_factory=dict)  # by node
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # x and y, by bus id
    labels: Mapping[str, str] = field(default_factory=dict)  # the file's names, by `bus-3` or `line-4`
    profiles: Mapping[str, Callable[[], Frame]] = field(default_factory=dict)  # large, so read when needed

    @cached_property
    def cell_nodes(self) -> Ints:
        """The buses at the cell's level."""
        return self.banded[np.isclose(self.rated_v[self.banded], self.cell_v)]

    @property
    def injections_va(self) -> Complexes:
        """The file's power of each unit."""
        return np.array([unit.power_va for unit in self.units], complex)

    @cached_property
    def ends(self) -> Ints:
        """2 × branches."""
        return np.array([(branch.start, branch.end) for branch in self.branches], np.int64).reshape(-1, 2).T

    def place(self, node_id: str) -> int:
        if node_id not in self.nodes:
            raise ToolError(f"The grid has no node {node_id!r}.")
        return self.nodes[node_id]


def islands(size: int, ends: Ints) -> Ints:
    """A label per node, equal for those that these 2 × n pairs connect."""
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)

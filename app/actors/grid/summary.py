"""What a command tells its user about the grid that it has read."""

from collections import Counter
from pathlib import Path

from app.actors.grid.model import UNSUPPLIED, Grid
from app.actors.grid.parts import listed
from app.actors.grid.reading import read_grid
from app.actors.journal import log


def contents(grid: Grid) -> str:
    kinds = Counter(unit.kind for unit in grid.units)
    transformers = {branch.transformer_id for branch in grid.branches} - {None}
    lines = sum(branch.id.startswith("line-") for branch in grid.branches)
    return (
        f"buses: {len(grid.nodes):,}, lines: {lines:,}, transformers: {len(transformers):,}, "
        f"plants: {kinds['generator']:,}, loads: {kinds['load']:,}, storages: {kinds['storage']:,}"
    )


def _unsupplied(grid: Grid) -> list[str]:
    buses = [bus_id for bus_id, place in grid.nodes.items() if place == UNSUPPLIED]
    if not buses:
        return []
    powers_kw = [unit.power_va.real / 1000 for unit in grid.units if grid.nodes[unit.node_id] == UNSUPPLIED]
    load_kw, feed_in_kw = sum(max(-kw, 0) for kw in powers_kw), sum(max(kw, 0) for kw in powers_kw)
    return [
        f"These buses are not supplied, so their {load_kw:,.0f} kW of load and {feed_in_kw:,.0f} kW of "
        f"feed-in are left out: {listed(buses)}."
    ]


def _regulated(grid: Grid) -> list[str]:
    if not grid.regulators:
        return []
    return [
        "The platform takes the reactive power of generators as constant, so its relief is less exact near "
        f"those that hold a voltage. They are at: {listed([grid.names[node] for node in grid.regulators])}."
    ]


def warnings(grid: Grid) -> list[str]:
    """All that could make a result look better than the real grid is."""
    return [*_unsupplied(grid), *_regulated(grid), *grid.ignored]


def read_and_tell(path: Path, cell_kv: float | None) -> Grid:
    grid = read_grid(path, cell_kv)
    log.info("Read %s (%s).", path.name, contents(grid))
    for warning in warnings(grid):
        log.warning("%s", warning)
    return grid

"""The shapes of the report's pictures, in pixels. The template turns them into SVG."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

import numpy as np

from app.study import layout
from app.study.figures import Asset, Figures
from app.study.run import Study

WIDTH = 960
_MAP_HEIGHT, _MARGIN = 560, 24
_MOST_LABELS = 5
_STATES = ("", "taps", "market", "left")  # what removes a quarter hour's congestion


@dataclass(frozen=True)
class Spot:
    asset: Asset
    points: list[tuple[float, float]]  # one for a bus, and the ends of a branch
    heat: int  # 1 to 4
    label: tuple[float, float] | None


@dataclass(frozen=True)
class Map:
    height: int
    is_geographic: bool
    upper_path: str  # the branches at the cell's level or above
    lower_path: str
    slacks: list[tuple[float, float]]
    spots: list[Spot]
    spot_size: float
    most_hours: float


def _fitted(points: np.ndarray) -> tuple[list[tuple[float, float]], int]:
    spans = np.maximum(np.ptp(points, axis=0), 1e-12)
    scale = min((WIDTH - 6 * _MARGIN) / spans[0], (_MAP_HEIGHT - 2 * _MARGIN) / spans[1])
    height = round(spans[1] * scale) + 2 * _MARGIN
    centred = (points - points.min(axis=0) - spans / 2) * (scale, -scale) + (WIDTH / 2, height / 2)
    return [(x, y) for x, y in centred.round(1).tolist()], height


def grid_map(study: Study, assets: Sequence[Asset]) -> Map:
    grid = study.scenario.grid
    points, is_geographic = layout.positions(grid)
    at, height = _fitted(points)
    paths: tuple[list[str], list[str]] = [], []
    places = {f"bus-{name}": [at[node]] for node, name in enumerate(grid.names)}
    for branch in grid.branches:
        (x1, y1), (x2, y2) = places[branch.transformer_id or branch.id] = [at[branch.start], at[branch.end]]
        paths[bool(grid.rated_v[branch.end] < 0.99 * grid.cell_v)].append(f"M{x1} {y1}L{x2} {y2}")
    most_hours, spots, labels = (
        max((asset.hours for asset in assets), default=0),
        [],
        list[tuple[float, float]](),
    )
    for asset in sorted(assets, key=lambda asset: -asset.hours):
        x, y = np.mean(places[asset.id], axis=0).tolist()
        has_room = len(labels) < _MOST_LABELS and all(abs(x - a) > 90 or abs(y - b) > 24 for a, b in labels)
        labels += [(x, y)] * has_room
        heat = max(1, int(np.ceil(4 * asset.hours / (most_hours or 1))))
        spots.append(Spot(asset, places[asset.id], heat, (x, y) if has_room else None))
    slacks, size = [at[node] for node in grid.slacks], 6 if len(at) < 500 else 3
    return Map(
        height, is_geographic, "".join(paths[0]), "".join(paths[1]), slacks, spots[::-1], size, most_hours
    )


@dataclass(frozen=True)
class Calendar:
    """In units of one day across and one quarter hour down."""

    days: int
    paths: dict[str, str]  # by state
    ticks: list[tuple[int, str]]


def calendar(study: Study) -> Calendar:
    scenario, options = study.scenario, study.played.options
    states = np.select([options[name].congested for name in ("market", "taps", "nothing")], [3, 2, 1], 0)
    paths: dict[str, list[str]] = {state: [] for state in _STATES[1:]}
    for x, steps in enumerate(scenario.days.values()):
        column = np.zeros(96, int)
        for step in steps[states[steps] > 0]:
            clock = datetime.fromtimestamp(int(scenario.today.starts_s[step]), scenario.config.time_zone)
            row = clock.hour * 4 + clock.minute // 15
            column[row] = max(column[row], states[step])
        y = 0
        for state, run in groupby(column.tolist()):
            length = len(list(run))
            if state:
                paths[_STATES[state]].append(f"M{x} {y}h1v{length}h-1z")
            y += length
    days = list(enumerate(scenario.days))
    if len(days) > 70:
        ticks = [(x, f"{day:%b}") for x, day in days if day.day == 1][:: 1 + len(days) // 500]
    else:
        ticks = [(x, f"{day.day} {day:%b}") for x, day in days[:: 1 + len(days) // 12]]
    return Calendar(len(days), {state: "".join(pieces) for state, pieces in paths.items()}, ticks)


def top_of_years(figures: Figures) -> float:
    """The cost at the top of the chart of the years: a round number."""
    most = max(
        1, figures.reinforcement_for_all_years.annuity_eur, *(year.market_eur for year in figures.years)
    )
    step = 10 ** np.floor(np.log10(most)) / 2
    return float(np.ceil(most * 1.05 / step) * step)

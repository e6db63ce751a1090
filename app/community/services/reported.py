"""What the grid operator has allocated.

A member's supplier bills the rest by these figures, so ours must match.
"""

from collections.abc import Mapping
from datetime import datetime
from uuid import UUID

import numpy as np
import sqlalchemy as sa

from app.community.engine.timeline import Flags, Floats, step_of
from app.community.services import blocks
from app.community.tables import reported_blocks
from app.core.database import Row, Tx
from app.formats.model import Direction, Quality, Reading, ReportPoint, Series

_c = reported_blocks.c


def _shared_kwh(point: ReportPoint) -> Floats | None:
    """A consumer's own cover; a plant's generation in this community, less its surplus."""
    if point.direction is Direction.CONSUMPTION:
        return point.cover_kwh
    if point.surplus_kwh is None:
        return None
    factored = point.measured_kwh if point.factored_kwh is None else point.factored_kwh
    return np.where(np.isnan(factored), point.measured_kwh, factored) - point.surplus_kwh


def _series(point: ReportPoint, start: datetime, measured: Series | None) -> Series | None:
    """A figure is as provisional as its measured value, so it replaces no reliable one."""
    if (shared_kwh := _shared_kwh(point)) is None or np.isnan(shared_kwh).all():
        return None
    quality = np.full(len(shared_kwh), Quality.MEASURED, np.uint8)
    if measured:
        offset = step_of(measured.start) - step_of(start)
        quality[offset + np.flatnonzero(measured.quality == Quality.PROVISIONAL)] = Quality.PROVISIONAL
    quality[np.isnan(shared_kwh)] = Quality.MISSING
    return Series(point.point_id, point.direction, start, np.maximum(shared_kwh, 0), quality)


def keep(
    tx: Tx,
    community_id: UUID,
    reading: Reading,
    ids: Mapping[tuple[str, Direction], Row],
    *,
    is_preview: bool,
) -> dict[UUID, tuple[Series, blocks.Merge]]:
    """Store a report's figures, and give each point's with what they have changed."""
    assert reading.report
    measured = {(series.point_id, series.direction): series for series in reading.series}
    by_point = {
        ids[key].id: series
        for point in reading.report.points
        if (
            series := _series(
                point, reading.report.start, measured.get(key := (point.point_id, point.direction))
            )
        )
    }
    old = blocks.read(tx, by_point, community_id)
    merges = {point_id: blocks.merged(old[point_id], series) for point_id, series in by_point.items()}
    if not is_preview:
        blocks.write(tx, merges, community_id)
    return {point_id: (by_point[point_id], merge) for point_id, merge in merges.items()}


def count_covered(tx: Tx, changed_steps: Mapping[UUID, tuple[int, Flags]]) -> int:
    """How many changed quarter hours have a reported figure.

    Each point gives its first step and its flags.
    """
    ends = [step for first, flags in changed_steps.values() for step in (first, first + len(flags))]
    if not ends:
        return 0
    numbers = blocks.numbers(min(ends), max(ends))
    query = sa.select(_c.point_id, _c.number, _c.quality).where(tx.among(_c.point_id, changed_steps))
    covered = {point_id: np.zeros(len(flags), bool) for point_id, (_, flags) in changed_steps.items()}
    for row in tx.all(query.where(_c.number.between(numbers[0], numbers[-1]))):
        has_figure = np.frombuffer(row.quality, np.uint8) if row.quality else np.ones(blocks.STEPS)
        places = np.flatnonzero(has_figure) + row.number * blocks.STEPS - changed_steps[row.point_id][0]
        own = covered[row.point_id]
        own[places[(places >= 0) & (places < len(own))]] = True
    return sum(int((covered[point_id] & flags).sum()) for point_id, (_, flags) in changed_steps.items())


class Figures:
    """A community's reported figures, for windows that are asked for in the order of time."""

    def __init__(self, tx: Tx, community_id: UUID, index: Mapping[UUID, int], start: int, end: int) -> None:
        """`index` gives each point its row in the arrays."""
        self._tx, self._index, self._which = tx, index, _c.community_id == community_id
        numbers = blocks.numbers(start, end)
        within = sa.select(_c.number).where(self._which, _c.number.between(numbers[0], numbers[-1]))
        self.exist = tx.first(within.limit(1)) is not None
        self._block: tuple[int, blocks.Block] | None = None

    def cut(self, start: int, end: int) -> tuple[Floats, Flags]:
        """The kWh, and where there is a figure. The steps lie in one block."""
        number = start // blocks.STEPS
        if not self._block or self._block[0] != number:
            self._block = number, blocks.Block(self._tx, self._which, self._index, number, reported_blocks)
        kwh, quality = self._block[1].cut(start, end)
        return kwh, quality != Quality.MISSING.value

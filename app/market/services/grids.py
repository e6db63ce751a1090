"""Each interval's grid, stored as it was worked out for the tenders. Clearings and replays start from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.core.database import Tx
from app.market.engine.factorised import Factorised
from app.market.engine.grid import Complexes, Grid
from app.market.engine.rest import rest_of
from app.market.model import GridLayout
from app.market.tables import grids, needs


@dataclass(frozen=True)
class Interval:
    start: datetime
    end: datetime
    grid: Grid  # as it was posted
    standing: Complexes | None = (
        None  # in a revision: the power of all awards that stand, and of the fix ones
    )

    def to_relieve(self, margin_percent: float) -> Grid:
        return self.grid if self.standing is None else rest_of(self.grid, self.standing, margin_percent)


def store(tx: Tx, congestion_id: UUID, intervals: Sequence[Interval]) -> None:
    first_with: dict[int, int] = {}
    for position, interval in enumerate(intervals):
        grid = interval.grid
        z_position = first_with.setdefault(id(grid.z), position)
        z = None
        if z_position == position:
            z = grid.z.packed() if isinstance(grid.z, Factorised) else grid.z
        row = {
            "layout": GridLayout(grid.node_ids, grid.row_ids, grid.limits, isinstance(grid.z, Factorised)),
            "z_position": z_position,
            "z": z,
            "voltage": grid.voltage,
            "injection": grid.injection,
            "slopes": grid.violation_slopes,
            "standing": interval.standing,
        }
        tx.insert(grids, row | {"congestion_id": congestion_id, "position": position})


def load(tx: Tx, congestion_id: UUID) -> list[Interval]:
    same = (needs.c.stage_id == grids.c.congestion_id) & (needs.c.position == grids.c.position)
    query = sa.select(grids, needs.c.start, needs.c.end).join(needs, same)
    rows = tx.all(query.where(grids.c.congestion_id == congestion_id))
    z_at = {
        row.position: Factorised.unpacked(row.z, len(row.layout.node_ids)) if row.layout.factorised else row.z
        for row in rows
        if row.z is not None
    }
    intervals = []
    for row in sorted(rows, key=lambda row: row.position):
        layout, z = row.layout, z_at[row.z_position]
        grid = Grid(layout.node_ids, layout.row_ids, z, row.voltage, row.injection, layout.limits, row.slopes)
        intervals.append(Interval(row.start, row.end, grid, row.standing))
    return intervals

"""How far an award relieves each violation."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from app.market.engine.check import tolerance
from app.market.engine.grid import Complexes, Grid, LimitKind
from app.market.engine.offers import Offer


@dataclass(frozen=True, slots=True)
class Relief:
    """One limit in one interval. `percent` is None for a watched limit that the award breaks."""

    start: datetime
    end: datetime
    kind: LimitKind
    node_id: str
    end_node_id: str | None
    bound: float
    before: float
    after: float
    percent: float | None
    holds: bool


def reliefs(
    grid: Grid, start: datetime, end: datetime, awards: Iterable[Offer], standing: Complexes | None = None
) -> list[Relief]:
    """Every violation, and every watched limit that the awards break. `standing` is power bought before."""
    power = np.zeros(len(grid.node_ids), complex) if standing is None else standing.copy()
    for award in awards:
        power[grid.column[award.node_id]] += complex(award.p_w, award.q_var)
    achieved = grid.relief(power)
    holds = achieved >= grid.excess - tolerance(grid)
    result = []
    for k in np.flatnonzero((grid.excess > 0) | ~holds):
        limit, relief = grid.limits[k], float(achieved[k])
        percent = None
        if limit.excess > 0:
            percent = 100.0 if holds[k] else min(round(100 * relief / limit.excess, 4), 99.9999) + 0.0
        after = round(limit.value - limit.sign * relief, 6)
        where = (limit.kind, limit.node_id, limit.end_node_id)
        result.append(Relief(start, end, *where, limit.bound, limit.value, after, percent, bool(holds[k])))
    return result

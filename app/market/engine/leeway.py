"""In an interval without a violation: how far each node alone can change its power and break no limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.market.engine.grid import Floats, Grid
from app.market.engine.needs import MAX_AMOUNT

_PROBE_W = 100.0
_TRIES, _FLOW_STEPS = 8, 25
_UNCHECKED_SHARE = 0.8  # of the estimate, where the power flow does not check it


@dataclass(frozen=True, slots=True)
class NodeLeeway:
    node_id: str
    down_w: int  # 0 or less
    up_w: int


def checking_work(grid: Grid, nodes: int) -> int:
    """How the time for `leeway` with its power flows grows."""
    return len(grid.node_ids) ** 2 * nodes


def _factors(reliefs: Floats, headroom: Floats) -> Floats:
    """Per case, by what its power may be multiplied if its harm grows in proportion. NaN stays NaN."""
    harms = ~(reliefs >= -1e-11)
    return np.divide(headroom[:, None], -reliefs, out=np.full(reliefs.shape, np.inf), where=harms).min(axis=0)


def leeway(grid: Grid, node_ids: Sequence[str], *, check: bool = True) -> list[NodeLeeway]:
    """With an operating point and `check`, each amount has passed the AC power flow."""
    columns = np.repeat([grid.column[node_id] for node_id in node_ids], 2).astype(np.int64)
    signs = np.tile([-1.0, 1.0], len(node_ids))
    headroom = np.maximum(-grid.excess - grid.guard, 0)
    estimate = _PROBE_W * _factors(grid.reliefs_alone(columns, signs * _PROBE_W, 1), headroom)
    size = np.minimum(estimate, MAX_AMOUNT)
    if grid.injection is None:
        harmless = size * (1 + 1e-10)  # an amount that is whole up to rounding noise stays as it is
    elif not check:
        harmless = size * _UNCHECKED_SHARE
    else:
        harmless, harmful = np.zeros(len(size)), np.full(len(size), np.inf)
        cases = np.flatnonzero(size >= 1)
        for _ in range(_TRIES):
            tried = size[cases]
            factors = _factors(
                grid.reliefs_alone(columns[cases], signs[cases] * tried, _FLOW_STEPS), headroom
            )
            holds = factors >= 1
            harmless[cases[holds]], harmful[cases[~holds]] = tried[holds], tried[~holds]
            guess = tried * np.minimum(np.nan_to_num(factors, nan=0.2) * 0.999, 4)
            is_between = (harmless[cases] < guess) & (guess < harmful[cases])
            middle = (harmless[cases] + np.minimum(harmful[cases], 4 * tried)) / 2
            size[cases] = np.minimum(np.where(is_between, guess, middle), MAX_AMOUNT)
            cases = cases[~(holds & (factors < 1.005))]
            if not len(cases):
                break
    amounts = (signs * np.floor(np.minimum(harmless, MAX_AMOUNT))).astype(np.int64).reshape(-1, 2).tolist()
    return [
        NodeLeeway(node_id, *node_amounts) for node_id, node_amounts in zip(node_ids, amounts, strict=True)
    ]

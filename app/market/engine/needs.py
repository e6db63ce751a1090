"""What each node would have to deliver, alone, to remove an interval's violations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.market.engine.grid import Floats, Grid

MAX_AMOUNT = 10**10


@dataclass(frozen=True, slots=True)
class NodeNeed:
    node_id: str
    p_w: int
    q_var: int


def _amounts(slopes: Floats, strongest: Floats, wanted: Floats) -> list[int]:
    """Per node: the direction of its largest scaled effect, and the largest amount that helps that way."""
    leading = np.abs(slopes / strongest[:, None]).argmax(axis=0)
    direction = np.sign(slopes[leading, np.arange(slopes.shape[1])])
    helping = slopes * direction
    amounts = np.divide(wanted[:, None], helping, out=np.zeros_like(helping), where=helping > 1e-200)
    # Away from zero, but an amount that is whole up to rounding noise stays as it is.
    whole = np.ceil(np.minimum(amounts.max(axis=0), MAX_AMOUNT) * (1 - 1e-10))
    return list((direction * whole).astype(np.int64).tolist())


def node_needs(grid: Grid, margin_percent: float, only: Sequence[str] | None = None) -> dict[str, NodeNeed]:
    """need = excess × (1 + margin) ÷ relief per W (or per var). By default of all nodes."""
    violated = np.flatnonzero(grid.excess > 0)
    slopes = grid.violation_slopes
    strongest = np.maximum(np.abs(slopes.real), np.abs(slopes.imag)).max(axis=1, initial=1e-200)
    wanted = np.maximum(*grid.wanted(margin_percent))[violated]
    node_ids = grid.node_ids if only is None else only
    if only is not None:
        slopes = slopes[:, [grid.column[node_id] for node_id in only]]
    p_w, q_var = (_amounts(part, strongest, wanted) for part in (slopes.real, slopes.imag))
    return {node_id: NodeNeed(node_id, p, q) for node_id, p, q in zip(node_ids, p_w, q_var, strict=True)}


def fix_percent(grid: Grid) -> float:
    return max(
        limit.fix_percent for limit, excess in zip(grid.limits, grid.excess, strict=True) if excess > 0
    )


def is_harmful(need: NodeNeed, p_w: int, q_var: int) -> bool:
    """Whether a bid's P and Q, taken together, work against the need."""
    return (need.p_w and p_w / need.p_w) + (need.q_var and q_var / need.q_var) < 0

"""A meter gives one mean for a step in which the orders can change. This shares it out among them."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta

import numpy as np

from app.arrays import Floats
from app.delivery.engine.credit import Block
from app.delivery.engine.series import Piece, Span, quarter_windows


class Blocks:
    """A connection's awards or orders, to be looked up by time."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks = sorted(blocks, key=lambda block: block.start)
        self._starts = [block.start for block in self._blocks]
        self._longest = max((block.end - block.start for block in self._blocks), default=timedelta())

    def during(self, start: datetime, end: datetime) -> list[Block]:
        near = self._blocks[
            bisect_right(self._starts, start - self._longest) : bisect_left(self._starts, end)
        ]
        return [block for block in near if block.end > max(start, block.start)]

    def mean(self, start: datetime, end: datetime) -> Floats:
        """Their sum, in W and var."""
        mean = np.zeros(2)
        for block in self.during(start, end):
            mean += np.multiply(block.power, (min(end, block.end) - max(start, block.start)) / (end - start))
        return mean


def _changes(
    piece: Piece, parts: Sequence[Span], orders: Blocks, baseline: Callable[[Span], Floats]
) -> Floats:
    """Parts × (W, var). Each part gets its order, and what the step's energy lacks or has too much is shared
    by the orders' sizes. So a plant that does exactly as ordered is credited exactly that in every part."""
    step = piece.step
    shares = np.array([(end - start) / (step.end - step.start) for start, end in parts])
    ordered = np.array([orders.mean(*part) for part in parts])
    change = np.array([step.p_w, step.q_var or 0]) - shares @ np.array([baseline(part) for part in parts])
    size = shares @ np.abs(ordered)
    weights = np.divide(np.abs(ordered), size, out=np.ones_like(ordered), where=size > 0)
    return ordered + (change - shares @ ordered) * weights


def metered_change(
    pieces: Sequence[Piece], awards: Blocks, orders: Blocks, baseline: Callable[[Span], Floats]
) -> Floats:
    """The mean change in W and var over the pieces, whose steps can reach beyond them."""
    energy, seconds = np.zeros(2), 0.0
    for piece in pieces:
        step = piece.step
        edges = (time for award in awards.during(step.start, step.end) for time in (award.start, award.end))
        parts = quarter_windows(step.start, step.end, [piece.start, piece.end, *edges])
        for (start, end), change in zip(parts, _changes(piece, parts, orders, baseline), strict=True):
            if piece.start <= start < piece.end:
                energy += change * (end - start).total_seconds()
                seconds += (end - start).total_seconds()
    return energy / seconds

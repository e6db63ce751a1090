"""What is left to buy for a revised forecast, beside the awards that stand from the earlier ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.market.engine.check import tolerance
from app.market.engine.grid import Complexes, Floats, Grid, NoSolution


@dataclass(frozen=True, kw_only=True)
class Rest(Grid):
    """The grid with the standing awards in place. A limit counts as violated while it lacks cover, or a part
    of its fix share: standing flex awards count towards the first, but never towards the second."""

    posted: Grid
    bought: Floats  # each limit's relief by all standing awards, and by the fix ones alone
    margin_percent: float

    def wanted(self, margin_percent: float) -> tuple[Floats, Floats]:
        total, fix = self.posted.wanted(margin_percent)
        rest = np.stack([total - self.bought[0], np.where(fix > 0, fix - self.bought[1], 0)])
        total, fix = np.where(rest > tolerance(self.posted), rest, np.minimum(rest, 0))
        return total, np.maximum(fix, 0)

    @cached_property
    def excess(self) -> Floats:
        most = np.maximum(*self.wanted(self.margin_percent))
        return np.where(most > 0, most, np.minimum(self.posted.excess - self.bought[0], 0))


def rest_of(posted: Grid, standing: Complexes, margin_percent: float) -> Rest:
    """`standing` has the power at each node: of all awards that count, and of the fix ones alone."""
    moved = posted.after(standing[0])
    rest = Rest(
        moved.node_ids,
        moved.row_ids,
        moved.z,
        moved.voltage,
        moved.injection,
        moved.limits,
        posted=posted,
        bought=np.stack([posted.relief(power) for power in standing]),
        margin_percent=margin_percent,
    )
    fix = rest.wanted(margin_percent)[1]
    percents = np.divide(100 * fix, rest.excess, out=np.zeros(len(fix)), where=fix > 0).round(6).tolist()
    return replace(
        rest, limits=tuple(replace(k, fix_percent=p) for k, p in zip(rest.limits, percents, strict=True))
    )


def _ways_to_call(grid: Grid, fix: Complexes, flex: Sequence[tuple[int, complex]]) -> Iterator[Complexes]:
    """All flex awards in full; then only those that help, in ever smaller parts; then none."""
    columns, amounts = (np.array(column) for column in zip(*flex, strict=True))
    violated = np.flatnonzero(grid.excess > grid.relief(fix))
    slopes = (1 / grid.scale[violated]) @ grid.slopes_at(fix, violated)
    helps = (slopes[columns] * amounts.conj()).real > 0
    for shares in (1.0, *(helps / 2**halvings for halvings in range(8)), 0.0):
        power = fix.copy()
        np.add.at(power, columns, amounts * shares)
        yield power


def standing_power(
    grid: Grid, fix: Sequence[tuple[int, complex]], flex: Sequence[tuple[int, complex]], margin_percent: float
) -> Complexes:
    """For `rest_of`, from each award's column and power. A flex award need not be called, so it counts only
    as far as calling it does no harm."""
    fix_power = np.zeros(len(grid.node_ids), complex)
    for column, amount in fix:
        fix_power[column] += amount
    best, least_left, wanted = fix_power, np.inf, grid.wanted(margin_percent)[0] - tolerance(grid)
    for power in _ways_to_call(grid, fix_power, flex) if flex else ():
        try:
            left = (np.maximum(wanted - grid.relief(power), 0) / grid.scale).sum()
        except NoSolution:
            continue
        if left < least_left:
            best, least_left = power, left
        if not left:
            break
    return np.stack([best, fix_power])

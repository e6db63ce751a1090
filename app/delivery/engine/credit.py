"""What was ordered at a connection, and how much of the measured change is credited to each award.

P and Q are counted apart, as the two entries of a pair. Energy is in whole W·ms and var·ms.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby, pairwise

from app.amounts import fitting

Power = tuple[int, int]
_AXES = (0, 1)


@dataclass(frozen=True)
class Block:
    """A power that holds over an interval."""

    start: datetime
    end: datetime
    power: Power


@dataclass(frozen=True)
class Award(Block):
    fix: bool


@dataclass(frozen=True)
class Measured(Block):
    """A proof's step: the mean of actual minus schedule."""

    proven_at: datetime


@dataclass(frozen=True)
class Window:
    """A quarter hour of an award, or the part of one, with the powers that it was judged by."""

    start: datetime
    end: datetime
    baseline_w: float | None
    actual_w: float | None


@dataclass(frozen=True)
class Evidence:
    """What verified delivery adds to an award's delivery."""

    deadline: datetime  # for its proofs
    baseline_sources: tuple[str, ...] = ()
    actual_sources: tuple[str, ...] = ()
    windows: tuple[Window, ...] = ()  # empty at a coupling: its plant's powers stay in the cell below
    ready: float = 1  # the share of a flex award that lay within the connection's bounds
    unproven: bool = False  # the deadline has passed, and a part lacks its baseline or its actual value
    fell_back: bool = False  # the proof's schedule stands in for the baseline that was set


@dataclass
class Delivery:
    ordered: list[int] = field(default_factory=lambda: [0, 0])
    credited: list[int] = field(default_factory=lambda: [0, 0])
    ordered_va_ms: float = 0  # apparent energy
    proven: bool = True  # no ordered moment lacks its proof
    corrections: set[datetime] = field(default_factory=set)  # of the proofs that replaced an earlier one
    wrong_way: list[int] = field(default_factory=lambda: [0, 0])  # with the order's sign, up to its size
    evidence: Evidence | None = None
    penalty_below_eur: Decimal | None = None  # at a coupling that passes its plant's penalty on

    def order(self, power: Power, ms: int) -> None:
        self.ordered = [energy + part * ms for energy, part in zip(self.ordered, power, strict=True)]
        self.ordered_va_ms += math.hypot(*power) * ms


def _exceeds(energy: int, other: int) -> bool:
    return abs(energy) > abs(other)


def split(power: Power, sizes: Iterable[Power]) -> list[Power]:
    """A call over flex awards, in their order."""
    (p_w, q_var), parts = power, []
    for size in sizes:
        parts.append(part := (fitting(size[0], p_w), fitting(size[1], q_var)))
        p_w, q_var = p_w - part[0], q_var - part[1]
    return parts


def _ms(start: datetime, end: datetime) -> int:
    return (end - start) // timedelta(milliseconds=1)


def _covering(blocks: Sequence[Block], cuts: Sequence[datetime]) -> list[list[int]]:
    """For each stretch between two cuts, the blocks that cover it."""
    covering: list[list[int]] = [[] for _ in cuts[1:]]
    for i, block in enumerate(blocks):
        for covered_by in covering[bisect_left(cuts, block.start) : bisect_left(cuts, block.end)]:
            covered_by.append(i)
    return covering


def _pieces(
    awards: Sequence[Award], steps: Sequence[Measured]
) -> Iterator[tuple[datetime, datetime, list[int], Measured | None, set[datetime]]]:
    """The stretches with the same awards and the same newest step, each with the corrections in it."""
    cuts = sorted({time for block in (*awards, *steps) for time in (block.start, block.end)})
    stretches = zip(pairwise(cuts), _covering(awards, cuts), _covering(steps, cuts), strict=True)
    for (active, newest), group in groupby(stretches, key=lambda s: (s[1], s[2][-1:])):
        if active:
            own = list(group)
            corrections = {steps[i].proven_at for _, _, versions in own for i in versions[1:]}
            yield own[0][0][0], own[-1][0][1], active, steps[newest[0]] if newest else None, corrections


def _credit(change: int, orders: Sequence[int], direction: int = 1) -> list[int]:
    """Down the list. Orders in the other direction count as delivered, since only their sum can be seen.

    With the direction −1 it shares out what went the wrong way instead.
    """
    left = {True: change - sum(o for o in orders if o < 0), False: change - sum(o for o in orders if o > 0)}
    credits = []
    for order in orders:
        credits.append(fitting(order, direction * left[order > 0]))
        left[order > 0] -= direction * credits[-1]
    return credits


def as_held(calls: Sequence[Block]) -> list[Block]:
    """Each call up to the next. They come oldest first."""
    return [replace(call, end=min(call.end, after.start)) for call, after in pairwise(calls)] + [*calls[-1:]]


def deliveries(awards: Sequence[Award], calls: Sequence[Block], steps: Sequence[Measured]) -> list[Delivery]:
    """Of one connection. `awards` come in merit order; `calls` and `steps` oldest first.

    A step is a mean, so within it only energy counts, not the moment at which a call came.
    """
    held = as_held(calls)
    starts = [call.start for call in held]
    totals = [Delivery() for _ in awards]
    for start, end, active, step, corrections in _pieces(awards, steps):
        fix, flex = ([i for i in active if awards[i].fix is kind] for kind in (True, False))
        orders = {i: Delivery() for i in (*fix, *flex)}
        for i in fix:
            orders[i].order(awards[i].power, _ms(start, end))
        for call in held[max(0, bisect_right(starts, start) - 1) : bisect_left(starts, end)]:
            ms = max(0, _ms(max(start, call.start), min(end, call.end)))
            for i, part in zip(flex, split(call.power, (awards[i].power for i in flex)), strict=True):
                orders[i].order(part, ms)
        for axis in _AXES:
            wanted = [order.ordered[axis] for order in orders.values()]
            for i, energy in zip(orders, wanted, strict=True):
                totals[i].ordered[axis] += energy
            if step and any(wanted):
                change = step.power[axis] * _ms(start, end)
                for i, credit, wrong in zip(
                    orders, _credit(change, wanted), _credit(change, wanted, -1), strict=True
                ):
                    totals[i].credited[axis] += credit
                    totals[i].wrong_way[axis] += wrong
        for i, order in orders.items():
            if order.ordered_va_ms:
                totals[i].ordered_va_ms += order.ordered_va_ms
                totals[i].proven &= step is not None
                totals[i].corrections |= corrections
    return totals


def at_coupling(fix: Sequence[bool], here: Sequence[Delivery], below: Sequence[Delivery]) -> list[Delivery]:
    """One interval's awards at a coupling, which get what their plants were credited in the cell below.

    If the neighbour called other flex bids than were called here, those make up for each other.
    """
    flex = [i for i, is_fix in enumerate(fix) if not is_fix]
    beyond = [i for i in flex if any(map(_exceeds, below[i].ordered, here[i].ordered))]
    results = []
    for i, delivery in enumerate(here):
        sources = [below[j] for j in (i, *(() if fix[i] else beyond)) if delivery.ordered_va_ms]
        results.append(
            replace(
                delivery,
                credited=[fitting(delivery.ordered[axis], below[i].credited[axis]) for axis in _AXES],
                proven=all(source.proven for source in sources),
                corrections={time for source in sources for time in source.corrections},
            )
        )
    for axis in _AXES:
        spare = sum(below[i].credited[axis] - results[i].credited[axis] for i in flex)
        for i in flex:
            more = fitting(results[i].ordered[axis] - results[i].credited[axis], spare)
            results[i].credited[axis] += more
            spare -= more
    return results

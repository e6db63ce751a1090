"""Verified delivery: what a connection would have done without an order, and what it did."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.arrays import Floats
from app.delivery.engine.metering import Blocks, metered_change
from app.delivery.engine.series import (
    QUARTER,
    Mean,
    Series,
    Span,
    Spans,
    mean_of,
    quarter_of,
    quarter_windows,
)

LONGEST_RUN = timedelta(days=7)  # how far back the beginning of unbroken orders is looked for
HISTORY_DAYS, _LIKE_DAYS = 70, 5
_METER_HOLDS = timedelta(hours=1)


class Source(StrEnum):
    """Where a baseline or an actual value comes from. The first four are also a connection's choices."""

    PROOF = "NACHWEIS"
    SCHEDULE = "FAHRPLAN"
    BEFORE = "VORHER"
    HISTORY = "HISTORISCH"
    METER = "ZAEHLER"
    NONE = "KEINE"


class Day(NamedTuple):
    start: datetime
    end: datetime
    moment: datetime  # with the same time of day as the one that was asked for


@dataclass(frozen=True)
class Records:
    """All that is known of one connection."""

    planned: Series  # the proofs' schedule values
    proven: Series  # the proofs' actual values
    filed: Series
    meter: Series
    ordered: Spans  # its fix awards and its calls
    awarded: Spans
    like_days: Callable[[datetime], Iterator[Day]]  # the earlier days of the same type, the latest first
    orders: Blocks  # the same as `ordered` and `awarded`, with their powers
    awards: Blocks


class Value(NamedTuple):
    p_w: float
    q_var: float | None
    source: Source


class _Reference(NamedTuple):
    """The last whole quarter hour without an order."""

    start: datetime
    metered: Mean
    orders_began: datetime


@dataclass(frozen=True)
class View:
    """A connection's records as they stood at some time, and as one award may use them."""

    records: Records
    method: Source
    filed_before: datetime
    proofs_before: datetime
    meter_before: datetime
    is_past_deadline: bool

    def _planned(self, start: datetime, end: datetime) -> Mean | None:
        return self.records.planned.mean(start, end, self.proofs_before)

    def _metered(self, start: datetime, end: datetime) -> Mean | None:
        return self.records.meter.mean(start, end, self.meter_before)

    def actual(self, start: datetime, end: datetime, needs_var: bool) -> Value | None:
        """The meter's, and the proof's only where there is none."""
        metered = self._metered(start, end)
        if metered and (metered.q_var is not None or not needs_var):
            return Value(*metered, Source.METER)
        proven = self.records.proven.mean(start, end, self.proofs_before)
        if metered:
            return Value(metered.p_w, proven.q_var if proven else None, Source.METER)
        return Value(*proven, Source.PROOF) if proven else None

    def baseline(self, start: datetime, end: datetime, needs_var: bool) -> Value | None:
        """None while it is not known. Without a filed schedule, or without the meter's values by the
        deadline, the proof's schedule stands in."""
        found = None
        if self.method is Source.SCHEDULE:
            if filed := self.records.filed.mean(start, end, self.filed_before):
                found = Mean(filed.p_w, filed.q_var or 0)
        elif self.method is Source.HISTORY:
            found = self._history(start, end)
        elif self.method is Source.BEFORE and (reference := self._reference(start, end)):
            found = self._before(start, end, reference)
            if found is None:
                return None
        if found:
            planned = self._planned(start, end) if needs_var and found.q_var is None else None
            return Value(found.p_w, planned.q_var if planned else found.q_var, self.method)
        if self.method in (Source.BEFORE, Source.HISTORY) and not self.is_past_deadline:
            return None
        planned = self._planned(start, end)
        return Value(*planned, Source.PROOF) if planned else None

    def _history(self, start: datetime, end: datetime) -> Mean | None:
        free = (
            day
            for day in self.records.like_days(start)
            if not self.records.ordered.within(day.start, day.end)
        )
        metered = (self._metered(day.moment, day.moment + (end - start)) for day in free)
        means = list(islice(filter(None, metered), _LIKE_DAYS))
        return mean_of(means, [1] * len(means)) if means else None

    def _reference(self, start: datetime, end: datetime) -> _Reference | None:
        ordered, free_until = self.records.ordered, quarter_of(start)
        while runs := ordered.within(free_until - QUARTER, free_until):
            free_until = quarter_of(ordered.run_start(runs[0][0]))
        if free_until - QUARTER < start - LONGEST_RUN:
            return None
        began = next(iter(ordered.within(free_until, end)), (start, end))[0]
        # A meter whose steps follow the orders and not the clock has the 15 minutes just before them.
        for reference in (free_until - QUARTER, began - QUARTER):
            if metered := self._metered(reference, reference + QUARTER):
                return _Reference(reference, metered, began)
        return None

    def _before(self, start: datetime, end: datetime, reference: _Reference) -> Mean | None:
        """The weather changes, so after an hour the proof's schedule takes over, less its overstatement.

        Without a proof of the reference quarter hour, all of it above the meter's value counts as that.
        """
        if start - reference.orders_began < _METER_HOLDS:
            return reference.metered
        if not (planned := self._planned(start, end)):
            return None
        planned_then = self._planned(reference.start, reference.start + QUARTER) or planned
        q_var, metered_var = planned.q_var, reference.metered.q_var
        if q_var is not None and planned_then.q_var is not None and metered_var is not None:
            q_var -= planned_then.q_var - metered_var  # var are ordered both ways, so either error would pay
        return Mean(planned.p_w - max(planned_then.p_w - reference.metered.p_w, 0), q_var)

    def known_parts(self, start: datetime, end: datetime) -> list[Span]:
        """The window, cut where the values that it is judged by begin or end."""
        cuts = self.records.meter.gap_edges(start, end, self.meter_before)
        if cuts or not self.baseline(start, end, needs_var=False):
            cuts += self.records.proven.gap_edges(start, end, self.proofs_before)
        return quarter_windows(start, end, cuts)

    def change(self, start: datetime, end: datetime, baseline: Value, actual: Value) -> tuple[float, float]:
        """Actual less baseline, in W and var. Where var are not known, their change is 0."""
        has_var = baseline.q_var is not None and actual.q_var is not None
        change_var = (actual.q_var or 0) - (baseline.q_var or 0) if has_var else 0
        pieces = self.records.meter.pieces(start, end, self.meter_before) or []
        if all(start <= piece.step.start and piece.step.end <= end for piece in pieces):
            return actual.p_w - baseline.p_w, change_var

        def baseline_of(part: Span) -> Floats:
            """Elsewhere in the meter's step it must come from the same source, or it is taken to hold on."""
            own = self.baseline(*part, has_var)
            own = own if own and own.source is baseline.source else baseline
            return np.array([own.p_w, (baseline.q_var or 0) if own.q_var is None else own.q_var])

        p_w, q_var = metered_change(pieces, self.records.awards, self.records.orders, baseline_of).tolist()
        is_var_metered = has_var and all(piece.step.q_var is not None for piece in pieces)
        return p_w, q_var if is_var_metered else change_var

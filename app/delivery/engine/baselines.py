"""Verified delivery: what a connection would have done without an order, and what it did."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import islice
from typing import NamedTuple

from app.delivery.engine.series import QUARTER, Mean, Series, Spans, mean_of, quarter_of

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
        return Mean(planned.p_w - max(planned_then.p_w - reference.metered.p_w, 0), planned.q_var)

    def stretch(self, start: datetime, end: datetime) -> float:
        """A meter's step can reach beyond the awards. Its change is then put down to the awarded time, and
        this is the factor by which the change was larger there than its mean."""
        factor = 0.0
        for piece in self.records.meter.pieces(start, end, self.meter_before) or ():
            awarded = self.records.awarded.within(piece.step.start, piece.step.end)
            share = sum((b - a for a, b in awarded), timedelta()) / (piece.step.end - piece.step.start)
            factor += (piece.end - piece.start) / (end - start) / share
        return factor or 1

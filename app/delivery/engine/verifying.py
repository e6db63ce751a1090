"""Awards under verified delivery, judged quarter hour by quarter hour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from app.amounts import fitting
from app.delivery.engine import credit
from app.delivery.engine.baselines import Records, Source, Value, View
from app.delivery.engine.credit import Award, Block, Delivery, Evidence, Measured, Window
from app.delivery.engine.series import NEVER, Span, quarter_windows

METER_PERIOD = timedelta(days=90)  # from an interval's end; later meter values change nothing


@dataclass(frozen=True)
class Case:
    """The awards of one tender's interval at a connection, with all that runs there meanwhile."""

    awards: Sequence[Award]  # in merit order
    judged: Sequence[int]  # their places among the awards; all have the same interval
    calls: Sequence[Block]
    method: Source
    filed_before: datetime
    deadline: datetime
    least_w: int | None = None
    most_w: int | None = None
    needs_var: bool = False  # a judged award has reactive power that counts

    @property
    def span(self) -> Span:
        return self.awards[self.judged[0]].start, self.awards[self.judged[0]].end


def _ready_w(case: Case, index: int, moment: datetime, baseline_w: float) -> float:
    """How much of a flex award fits within the bounds, after the fix awards and the earlier ranks."""
    size_w = case.awards[index].power[0]
    running = [(i, award) for i, award in enumerate(case.awards) if award.start <= moment < award.end]
    level_w = baseline_w + sum(
        a.power[0] for i, a in running if a.fix or (i < index and a.power[0] * size_w > 0)
    )
    least_w = -math.inf if case.least_w is None else case.least_w
    most_w = math.inf if case.most_w is None else case.most_w
    ready_w = fitting(float(size_w), (least_w if size_w < 0 else most_w) - level_w)
    return ready_w if least_w - 1e-3 <= level_w + ready_w <= most_w + 1e-3 else 0


def _sources(values: Sequence[Value | None]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(value.source if value else Source.NONE for value in values))


class _Judgement:
    def __init__(self, case: Case, view: View) -> None:
        self._case, self._view = case, view
        edges = (time for award in case.awards for time in (award.start, award.end))
        self._values = {
            window: (view.baseline(*window, case.needs_var), view.actual(*window, case.needs_var))
            for whole in quarter_windows(*case.span, edges)
            for window in view.known_parts(*whole)
        }
        self._without_var: set[Span] = set()
        steps = []
        for window, (baseline, actual) in self._values.items():
            if baseline and actual:
                if baseline.q_var is None or actual.q_var is None:
                    self._without_var.add(window)
                change_w, change_var = view.change(*window, baseline, actual)
                steps.append(Measured(*window, (round(change_w), round(change_var)), NEVER))
        self._deliveries = credit.deliveries(case.awards, case.calls, steps)

    def delivery(self, index: int, is_over: bool) -> Delivery:
        case, delivery, award = self._case, self._deliveries[index], self._case.awards[index]
        is_bounded = not award.fix and award.power[0] and (case.least_w, case.most_w) != (None, None)
        lacks_baseline = is_bounded and not all(baseline for baseline, _ in self._values.values())
        lacks_var = case.needs_var and delivery.ordered[1] and any(map(self._is_ordered, self._without_var))
        is_complete = delivery.proven and not lacks_baseline and not lacks_var
        ordered = [
            metered
            for window, metered in self._values.items()
            if delivery.ordered_va_ms and self._is_ordered(window)
        ]
        baselines = [baseline for baseline, _ in (self._values.values() if is_bounded else ordered)]
        evidence = Evidence(
            deadline=case.deadline,
            baseline_sources=_sources(baselines),
            actual_sources=_sources([actual for _, actual in ordered]),
            windows=tuple(
                Window(*window, baseline.p_w if baseline else None, actual.p_w if actual else None)
                for window, (baseline, actual) in self._values.items()
            ),
            ready=self._ready(index) if is_bounded else 1,
            unproven=self._view.is_past_deadline and not is_complete,
            fell_back=any(value and value.source is not case.method for value in baselines),
        )
        is_settled = is_over and (is_complete or self._view.is_past_deadline)
        return replace(delivery, proven=is_settled, evidence=evidence, corrections=set())

    def _is_ordered(self, window: Span) -> bool:
        return bool(self._view.records.ordered.within(*window))

    def _ready(self, index: int) -> float:
        ready_ws = sum(
            _ready_w(self._case, index, start, baseline.p_w) * (end - start).total_seconds()
            for (start, end), (baseline, _) in self._values.items()
            if baseline
        )
        award = self._case.awards[index]
        return round(abs(ready_ws / (award.power[0] * (award.end - award.start).total_seconds())), 12)


def _as_of(
    case: Case, records: Records, before: datetime, now: datetime
) -> tuple[list[Delivery], datetime | None]:
    """The deliveries by the messages that came before that time, and the newest message that they rest on."""
    end = case.span[1]
    view = View(
        records=records,
        method=case.method,
        filed_before=case.filed_before,
        proofs_before=min(before, case.deadline),
        meter_before=min(before, end + METER_PERIOD),
        is_past_deadline=now >= case.deadline,
    )
    changing = (records.planned, records.proven, records.meter)
    for series in changing:
        series.newest = None
    judgement = _Judgement(case, view)
    deliveries = [judgement.delivery(index, now >= end) for index in case.judged]
    return deliveries, max((series.newest for series in changing if series.newest), default=None)


def _basis(delivery: Delivery) -> object:
    """What a line is paid by. An uncalled award without bounds needs no values, so none corrects it."""
    assert delivery.evidence
    if not delivery.ordered_va_ms:
        return delivery.evidence.ready, delivery.evidence.baseline_sources
    return delivery.credited, delivery.evidence


def verified(case: Case, records: Records, now: datetime, before: datetime | None = None) -> list[Delivery]:
    """Of the judged awards. `proven` says that one is settled, and its corrections are the messages that have
    changed it since then."""
    if case.span[0] >= case.span[1]:  # a cascade's result that came too late to order anything
        return [Delivery(evidence=Evidence(case.deadline)) for _ in case.judged]
    deliveries, newest = _as_of(case, records, before or NEVER, before or now)
    later = deliveries
    while newest and newest >= case.span[1] and any(delivery.proven for delivery in later):
        sent_at = newest
        earlier, newest = _as_of(case, records, sent_at, sent_at)
        for delivery, was, became in zip(deliveries, earlier, later, strict=True):
            if was.proven and _basis(was) != _basis(became):
                delivery.corrections.add(sent_at)
        later = earlier
    return deliveries

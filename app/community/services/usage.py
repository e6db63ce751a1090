"""What each participation has drawn or delivered in a period, under each of its prices."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from operator import attrgetter
from uuid import UUID

import numpy as np

from app.community.engine.billing import mean_price
from app.community.engine.timeline import Flags, Floats, Ints, day_edges, midnight, steps_of, time_of
from app.community.schemas.tariffs import Price, Tariff
from app.community.services import prices
from app.community.services.mechanism_lines import MechanismUsage
from app.community.services.rates import Rates, joined
from app.community.services.scope import Scope, Window
from app.core.database import Tx
from app.core.errors import BadInput
from app.formats.model import Quality
from app.messages import Message

_MOST_DAILY_BARS = 31


@dataclass(frozen=True)
class Position:
    """One point's energy under one price."""

    rates: Rates
    window: str | None
    kwh: float
    eur_per_kwh: Decimal


def _classes(price: Price, scope: Scope, start: int, end: int) -> Ints:
    """Per quarter hour, the place of the first window that it falls in; one more than the last if none."""
    if not price.windows:
        return np.broadcast_to(np.int64(0), end - start)
    classes = np.full(end - start, len(price.windows))
    times = [time_of(step, scope.zone) for step in range(start, end)]
    minute, weekday = np.array([(60 * time.hour + time.minute, time.isoweekday()) for time in times]).T
    for place, window in reversed(list(enumerate(price.windows))):
        begins, ends = (60 * int(text[:2]) + int(text[3:]) for text in (window.begins, window.ends))
        inside = (
            (begins <= minute) & (minute < ends) if begins < ends else (begins <= minute) | (minute < ends)
        )
        classes[inside & np.isin(weekday, window.weekdays or weekday)] = place
    return classes


class _Meter:
    """Sums the energy of some participations under one price, on the days on which it holds."""

    def __init__(
        self, scope: Scope, rates: Rates, price: Price, rows: list[int], spot: Callable[[UUID], Floats]
    ) -> None:
        self._scope, self._rates, self._price, self._spot = scope, rates, price, spot
        self._rows, self._place = np.array(rows), {row: i for i, row in enumerate(rows)}
        self._start, self._end = steps_of(rates.first_day, rates.last_day, scope.zone)
        self._fixed = [*(window.eur_per_kwh for window in price.windows), price.eur_per_kwh]
        self._classes = _classes(price, scope, self._start, self._end)
        self._kwh, self._eur = np.zeros((2, len(rows), len(self._fixed)))

    def _eur_per_kwh(self, classes: Ints, start: int) -> Floats:
        price, fixed = self._price, np.array(self._fixed, float)[classes]
        if not price.prices_id:
            return fixed
        spot = self._spot(price.prices_id)[start - self._scope.start :][: len(classes)]
        least = -np.inf if price.least_eur_per_kwh is None else float(price.least_eur_per_kwh)
        most = np.inf if price.most_eur_per_kwh is None else float(price.most_eur_per_kwh)
        bounded = prices.with_spot(price, fixed, spot).clip(least, most)
        return np.where(price.is_zero_if_negative & (spot < 0), 0, bounded)

    def add(self, first_step: int, shared: Floats) -> None:
        """`shared` has a row for every participation of the scope."""
        start, end = max(first_step, self._start), min(first_step + shared.shape[1], self._end)
        if start >= end:
            return
        own, classes = (
            shared[self._rows, start - first_step : end - first_step],
            self._classes[start - self._start : end - self._start],
        )
        eur_per_kwh = self._eur_per_kwh(classes, start)
        if len(unpriced := np.flatnonzero(np.isnan(eur_per_kwh) & own.any(axis=0))):
            when = time_of(start + unpriced[0], self._scope.zone).isoformat()
            raise BadInput(
                Message("price-missing-for-shared-energy", prices=self._price.prices_id, moment=when)
            )
        in_class = np.eye(len(self._fixed))[classes]
        self._kwh += own @ in_class
        self._eur += own @ (in_class * np.nan_to_num(eur_per_kwh)[:, None])

    def positions(self, rows: list[int]) -> Iterator[Position]:
        """One per window with energy. Days on which the point takes part give one even without energy."""
        terms, places = self._scope.terms[0], [self._place[row] for row in rows]
        if not any(terms.starts[row] < self._end and self._start < terms.ends[row] for row in rows):
            return
        labels = [*(f"{window.begins}–{window.ends}" for window in self._price.windows), None]
        kwh, eur = self._kwh[places].sum(axis=0), self._eur[places].sum(axis=0)
        for i, label in enumerate(labels):
            if kwh[i] or (label is None and not kwh.any()):
                eur_per_kwh = mean_price(eur[i], kwh[i]) if self._price.prices_id else self._fixed[i]
                yield Position(self._rates, label, kwh[i], eur_per_kwh)


class Usage:
    """Under one allocation: the grid operator's, or our own. Its arrays have a row per participation."""

    def __init__(
        self, tx: Tx, scope: Scope, tariff: Tariff, rates: Mapping[str, list[Rates]], cuts: Sequence[date]
    ) -> None:
        """`rates` are by member, and `cuts` are all days on which any of them changes."""
        self._scope, count = scope, len(scope.terms[0].points)
        self.mechanism = MechanismUsage(tx, scope, tariff.mechanism) if tariff.mechanism else None
        self.reduction_eur, self.reported_kwh = np.zeros((2, count))
        self.missing, self.provisional = np.zeros((2, count), np.int64)
        self._reduction = np.zeros(scope.end - scope.start)
        for entry in sorted(tariff.reductions, key=lambda entry: entry.first_day):
            self._reduction[max(midnight(entry.first_day, scope.zone) - scope.start, 0) :] = float(
                entry.eur_per_kwh
            )
        by_day = day_edges(scope.start, scope.end, scope.zone)
        is_short = len(by_day) <= _MOST_DAILY_BARS + 1
        self.bar_edges = by_day if is_short else day_edges(scope.start, scope.end, scope.zone, months=True)
        self._edges = np.union1d(self.bar_edges, [midnight(day, scope.zone) for day in cuts])
        self._shared_kwh, self._entered_kwh = np.zeros((2, count, len(self._edges) - 1))
        self._meters_of: dict[int, list[_Meter]] = {}
        self._meters = self._make_meters(tx, rates)

    def _make_meters(self, tx: Tx, rates: Mapping[str, list[Rates]]) -> list[_Meter]:
        scope, terms, alike, meters = self._scope, self._scope.terms[0], defaultdict(list), []

        @cache
        def spot(prices_id: UUID) -> Floats:
            return prices.eur_per_kwh(tx, terms.row.owner_id, prices_id, scope.start, scope.end)

        for row, member_id in enumerate(terms.member_ids):
            side = "generation" if scope.points.produces[terms.points[row]] else "consumption"
            alike[id(rates[member_id]), side].append(row)
        for (_, side), rows in alike.items():
            stretches = joined(rates[terms.member_ids[rows[0]]], attrgetter(side))
            own = [_Meter(scope, stretch, getattr(stretch, side), rows, spot) for stretch in stretches]
            self._meters_of |= dict.fromkeys(rows, own)
            meters += own
        return meters

    def add(self, window: Window, figures: tuple[Floats, Flags] | None = None) -> None:
        """`figures` are the grid operator's, by the scope's points.

        They go before our own wherever they exist.
        """
        sharing, points = window.sharings[0], self._scope.terms[0].points
        rows = np.concatenate([window.consumers, window.producers])
        shared, entered = np.zeros((2, len(points), window.end - window.start))
        shared[window.consumers], shared[window.producers] = sharing.cover, sharing.delivered
        entered[window.consumers], entered[window.producers] = sharing.consumption, sharing.generation
        if figures:
            kwh, exists = (array[points[rows]] for array in figures)
            shared[rows] = np.where(exists, kwh, shared[rows])
            self.reported_kwh[rows] += kwh.sum(axis=1)
        for meter in self._meters:
            meter.add(window.start, shared)
        if self.mechanism:
            self.mechanism.add(window, (shared[window.consumers], shared[window.producers]))
        reduction = self._reduction[window.start - self._scope.start : window.end - self._scope.start]
        self.reduction_eur[window.consumers] += shared[window.consumers] @ reduction
        quality = window.quality[points[rows]]
        self.missing[rows] += np.count_nonzero(quality == Quality.MISSING.value, axis=1)
        self.provisional[rows] += np.count_nonzero(quality == Quality.PROVISIONAL.value, axis=1)
        first, last = np.searchsorted(self._edges, [window.start, window.end - 1], "right") - 1
        starts = np.maximum(self._edges[first : last + 1] - window.start, 0)
        self._shared_kwh[:, first : last + 1] += np.add.reduceat(shared, starts, axis=1)
        self._entered_kwh[:, first : last + 1] += np.add.reduceat(entered, starts, axis=1)

    def positions(self, rows: list[int]) -> list[Position]:
        """`rows` are one member's participations of one point."""
        return [position for meter in self._meters_of[rows[0]] for position in meter.positions(rows)]

    def shared_kwh(self, rows: list[int], days: Rates | None = None) -> float:
        steps = steps_of(days.first_day, days.last_day, self._scope.zone) if days else self._edges[[0, -1]]
        return float(self._shared_kwh[rows, slice(*np.searchsorted(self._edges, steps))].sum())

    def bars(self, rows: list[int]) -> tuple[Floats, Floats]:
        """Between the `bar_edges`: the kWh that were shared, and those that went through the grid."""
        starts = np.searchsorted(self._edges, self.bar_edges[:-1])
        shared, entered = (
            np.add.reduceat(kwh[rows].sum(axis=0), starts) for kwh in (self._shared_kwh, self._entered_kwh)
        )
        return shared, np.maximum(entered - shared, 0)

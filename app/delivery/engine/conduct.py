"""A connection's conduct in figures: its prices, its proofs against other values, and its baseline."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from app.amounts import fitting
from app.arrays import Floats
from app.delivery.engine.baselines import Records
from app.delivery.engine.credit import Window
from app.delivery.engine.series import QUARTER, Spans, quarter_of
from app.market.engine.offers import Offer
from app.market.engine.usage import allowances


@dataclass
class Ratio:
    part: float = 0
    whole: float = 0

    def add(self, part: float, whole: float) -> None:
        self.part += part
        self.whole += whole

    @property
    def value(self) -> float | None:
        return self.part / self.whole if self.whole else None


@dataclass
class Conduct:
    """Of one connection in a period."""

    needs: int = 0  # that it bid on
    pivotal: int = 0
    pivotal_price: Ratio = field(default_factory=Ratio)  # EUR per MWh
    other_price: Ratio = field(default_factory=Ratio)
    serious_price: Ratio = field(default_factory=Ratio)  # of all its bids that could have won
    delivered: Ratio = field(default_factory=Ratio)
    forwarded: Ratio = field(default_factory=Ratio)  # the part of `delivered` that other cells have judged
    explained_kwh: float = 0  # of what is missing: see `note_estimate`
    unproven: int = 0  # awards
    off_meter: Ratio = field(default_factory=Ratio)
    off_live: Ratio = field(default_factory=Ratio)
    rise: Ratio = field(default_factory=Ratio)
    runs: int = 0  # of awards, that `rise` could compare

    @property
    def followed(self) -> float | None:
        """The share of its own plant's orders that it delivered, with the benefit of the doubt."""
        delivered_kwh = self.delivered.part - self.forwarded.part + self.explained_kwh
        return Ratio(delivered_kwh, round(self.delivered.whole - self.forwarded.whole, 6)).value


class Awarded(NamedTuple):
    """A quarter hour, or the part of one, in which a connection had awards."""

    start: datetime
    end: datetime
    baseline_w: float
    awarded_w: float
    tendered_at: datetime


def _usable_shares(offers: Sequence[Offer]) -> Floats:
    """Roughly how much of each offer can win: the largest of an exclusive group, and what a cap or an energy
    limit leaves."""
    largest: dict[str, Offer] = {}
    for offer in offers:
        if offer.group and not offer.barred and offer.size > largest.setdefault(offer.group, offer).size:
            largest[offer.group] = offer
    usable = [not o.barred and (not o.group or largest[o.group] is o) for o in offers]
    wanted: dict[Hashable, float] = defaultdict(float)
    for offer, is_usable in zip(offers, usable, strict=True):
        for allowance in allowances(offer):
            wanted[allowance.key] += abs(offer.p_w) * allowance.per_w * is_usable
    shares = [
        min(
            (
                allowance.most / wanted[allowance.key]
                for allowance in allowances(offer)
                if wanted[allowance.key] > allowance.most
            ),
            default=1,
        )
        for offer in offers
    ]
    return np.array(usable) * np.array(shares)


def note_bids(
    conducts: Mapping[str, Conduct], offers: Sequence[Offer], shares: Floats, holders: Mapping[str, Hashable]
) -> None:
    """One need's offers. `shares` is violations × offers: the share of each excess that each offer removes.

    A connection is pivotal if it helps a violation that the other holders' offers cannot cover.
    """
    usable, own_offers = _usable_shares(offers), defaultdict(list)
    helping = np.maximum(shares, 0) * usable
    by_holder: dict[Hashable, Floats] = defaultdict(lambda: np.zeros(len(shares)))
    for index, offer in enumerate(offers):
        own_offers[offer.connection_id].append(index)
        by_holder[holders[offer.connection_id]] += helping[:, index]
    everyone = helping.sum(axis=1)
    for connection_id, indexes in own_offers.items():
        is_lacking = everyone - by_holder[holders[connection_id]] < 1 - 1e-9
        is_pivotal = bool((shares[:, indexes][is_lacking] > 0).any())
        conduct = conducts[connection_id]
        conduct.needs += 1
        conduct.pivotal += is_pivotal
        for index in indexes:
            offer = offers[index]
            price = conduct.pivotal_price if is_pivotal else conduct.other_price
            energy_mwh = abs(offer.p_w or offer.q_var) * offer.hours / 1e6
            price.add(float(offer.cost_eur), energy_mwh)
            conduct.serious_price.add(float(offer.cost_eur) * usable[index], energy_mwh * usable[index])


def note_proof(
    conduct: Conduct,
    records: Records,
    start: datetime,
    end: datetime,
    order_w: float,
    live: Sequence[tuple[float, float]],
) -> None:
    """One ordered window's proof against the meter, and against the live schedule and actual values in it.

    What is in the holder's favour counts as positive, and the opposite makes up for it.
    """
    planned, proven = records.planned.mean(start, end), records.proven.mean(start, end)
    if not (planned and proven):
        return
    seconds, favour = (end - start).total_seconds(), np.sign(order_w)
    if pieces := records.meter.pieces(start, end):  # its steps can reach beyond the window
        steps = min(piece.step.start for piece in pieces), max(piece.step.end for piece in pieces)
        claimed, metered = records.proven.mean(*steps), records.meter.mean(*steps)
        if claimed and metered:
            conduct.off_meter.add(favour * (claimed.p_w - metered.p_w) * seconds, abs(order_w) * seconds)
    if live:
        off_w = median(schedule_w for schedule_w, _ in live) - planned.p_w
        if len(live) >= 3:  # a single value may be from before the plant has followed its order
            off_w += proven.p_w - median(actual_w for _, actual_w in live)
        conduct.off_live.add(favour * off_w * seconds, abs(order_w) * seconds)


def note_estimate(conduct: Conduct, records: Records, window: Window, order_w: float) -> None:
    """An estimated baseline can hide a delivery, as when the wind rises. What the holder's proven schedule
    shows of it is not paid, but it is no sign of gaming either. That schedule is watched as its baseline."""
    planned = records.planned.mean(window.start, window.end)
    if planned is None or window.baseline_w is None or window.actual_w is None:
        return
    by_proof, by_estimate = (
        abs(fitting(order_w, window.actual_w - baseline_w)) for baseline_w in (planned.p_w, window.baseline_w)
    )
    hours = (window.end - window.start).total_seconds() / 3600
    conduct.explained_kwh += max(by_proof - by_estimate, 0) * hours / 1000


def _free_power_w(records: Records, start: datetime) -> float | None:
    """In a quarter hour without an award: by the meter, else by the holder's proof or its schedule."""
    end = start + QUARTER
    if records.awarded.within(start, end):
        return None
    known = records.meter.mean(start, end) or records.proven.mean(start, end)
    known = known or records.filed.mean(start, end, before=start)
    return known.p_w if known else None


def _rises_w(records: Records, run: Sequence[Awarded]) -> Iterator[float]:
    """By how much the run's baseline lies above each kind of comparable time, in the direction that pays."""
    first, last, sign = run[0], run[-1], -np.sign(run[0].awarded_w)
    # A holder can raise its power as soon as it sees the tender, so the time before that counts too.
    earlier = [
        _free_power_w(records, quarter_of(time) - QUARTER) for time in (first.start, first.tendered_at)
    ]
    if steps_up := [sign * (first.baseline_w - power_w) for power_w in earlier if power_w is not None]:
        yield max(steps_up)
    after = last.end if last.end == quarter_of(last.end) else quarter_of(last.end) + QUARTER
    if (power_w := _free_power_w(records, after)) is not None:
        yield sign * (last.baseline_w - power_w)
    above_usual = []
    for window in run[:: max(len(run) // 4, 1)]:
        days = islice(records.like_days(window.start), 10)
        usual = (_free_power_w(records, quarter_of(day.moment)) for day in days)
        if powers_w := [power_w for power_w in usual if power_w is not None][:5]:
            above_usual.append(sign * (window.baseline_w - fmean(powers_w)))
    if above_usual:
        yield fmean(above_usual)


def note_baselines(conduct: Conduct, records: Records, windows: Sequence[Awarded]) -> None:
    """Wind and sun are strong whenever they congest a grid. So a run of awards counts with the least of its
    rises: it must lie above the time before it, the time after it, and the same time on other days.

    One of these alone says nothing, since every morning's sun rises.
    """
    spans, runs = Spans((window.start, window.end) for window in windows), defaultdict(list)
    for window in sorted(windows):
        runs[spans.run_start(window.start)].append(window)
    for run in runs.values():
        if len(rises_w := list(_rises_w(records, run))) > 1:
            conduct.rise.add(min(rises_w), fmean(max(abs(w.baseline_w), abs(w.awarded_w)) for w in run))
            conduct.runs += 1

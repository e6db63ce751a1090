"""One round of a congestion or forwarding, worked out for its page: the node bids and the charts."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import accumulate
from uuid import UUID

from app.console import charts, diagram
from app.console.locale import Locale
from app.market.engine.costs import flex_cost_eur
from app.market.engine.grid import LimitKind
from app.market.engine.offers import Reason
from app.market.model import Judge
from app.market.schemas.bids import AnonymousBidOut
from app.market.schemas.clearings import CandidateOut, ClearingEntryOut, OfferOut, RoundOut
from app.market.schemas.common import ReliefOut
from app.market.schemas.results import ResultEntryOut
from app.market.services.topology import Topology

_MOST_STEPS = 500  # of a curve; a screen shows no more


@dataclass(frozen=True)
class Line:
    """A node bid. Before the first round it has no reason."""

    offer: OfferOut
    reason: Reason | None
    rank: int | None = None
    ordered: ClearingEntryOut | ResultEntryOut | None = None
    detail: str | None = None  # a more exact reason

    @property
    def is_partly(self) -> bool:
        return self.ordered is not None and (self.ordered.p_w, self.ordered.q_var) != (
            self.offer.p_w,
            self.offer.q_var,
        )

    @property
    def won(self) -> bool:
        return self.reason is Reason.AWARDED

    @property
    def kva(self) -> float:
        return math.hypot(self.offer.p_w, self.offer.q_var) / 1000

    @property
    def effect_percent(self) -> float | None:
        return self.offer.effect_percent if isinstance(self.offer, CandidateOut) else None

    @property
    def eur_per_percent(self) -> float | None:
        return self.offer.eur_per_percent if isinstance(self.offer, CandidateOut) else None

    @property
    def eur_per_mwh(self) -> float:
        hours = (self.offer.end - self.offer.start) / timedelta(hours=1)
        return 1000 * float(self.offer.cost_eur) / (self.kva * hours) if self.kva else 0


def _uncleared(bid: AnonymousBidOut) -> Iterator[OfferOut]:
    shared, zero = {"start": bid.start, "end": bid.end, "priority": False}, Decimal(0)
    for fix in bid.fix:
        yield OfferOut.model_validate(vars(fix) | shared | {"kind": "FIX", "cost_eur": fix.price_eur or zero})
    for flex in bid.flex:
        prices = flex.eur_per_w or zero, flex.eur_per_wh or zero
        cost_eur = flex_cost_eur(flex.p_w, flex.q_var, *prices, bid.end - bid.start)
        yield OfferOut.model_validate(vars(flex) | shared | {"kind": "FLEX", "cost_eur": cost_eur})


def lines_of(
    bids: Sequence[AnonymousBidOut],
    round_: RoundOut | None,
    final: dict[UUID, ResultEntryOut],
    start: datetime,
) -> list[Line]:
    """An interval's: the proposed ones by rank, then the others by price per effect."""
    entries = {entry.id: entry for entry in round_.entries} if round_ else {}
    verdict = round_.verdict if round_ else None
    excluded = {one.node_bid_id: one.follow_up for one in verdict.exclusions} if verdict else {}

    def reason(offer: OfferOut) -> Reason | None:
        if offer.id in final:
            return final[offer.id].reason
        if offer.id in excluded:
            return Reason.WOULD_VIOLATE if excluded[offer.id] else Reason.EXCLUDED
        if offer.id in entries and verdict and not (verdict.accepted or excluded):
            return Reason.NO_VERDICT if verdict.judge is Judge.TIMEOUT else Reason.REJECTED
        return offer.reason if isinstance(offer, CandidateOut) else None

    def line_of(offer: OfferOut) -> Line:
        entry = entries.get(offer.id)
        judged = final.get(offer.id, offer if isinstance(offer, CandidateOut) else None)
        return Line(
            offer=offer,
            reason=reason(offer),
            rank=entry.rank if entry else None,
            ordered=final.get(offer.id, entry),
            detail=judged.detail if judged else None,
        )

    if round_:
        lines = [line_of(offer) for offer in round_.candidates if offer.start == start]
    else:
        lines = [line_of(offer) for bid in bids if bid.start == start for offer in _uncleared(bid)]
    return sorted(
        lines,
        key=lambda line: (
            line.rank or math.inf,
            line.eur_per_percent is None,
            line.eur_per_percent or line.eur_per_mwh,
        ),
    )


def kept_below(
    bids: Sequence[AnonymousBidOut], round_: RoundOut | None, final: dict[UUID, ResultEntryOut]
) -> Counter[str]:
    """Of the node bids that never came up to a coupling, the result tells only the reasons."""
    own = {one.id for bid in bids for one in (*bid.fix, *bid.flex)}
    own |= {candidate.id for candidate in round_.candidates} if round_ else set()
    return Counter(entry.detail or entry.reason for id_, entry in final.items() if id_ not in own)


def _worth_drawing(lines: Sequence[Line]) -> list[Line]:
    """A bid with almost no effect has so high a price per effect that it would flatten all others."""
    dearest = max((line.eur_per_percent or 0 for line in lines if line.won), default=0) or math.inf
    return [
        line for line in lines if line.eur_per_percent is not None and line.eur_per_percent <= 10 * dearest
    ]


def merit_order(locale: Locale, lines: Sequence[Line], is_final: bool) -> charts.Chart:
    """Two stairs by price per effect: the winners', and behind it the others'."""
    lines = _worth_drawing(lines)
    t, series, reached = locale.t, [], 0.0
    names = {
        True: t("won", "Zuschlag") if is_final else t("proposed", "vorgeschlagen"),
        False: t("lost", "kein Zuschlag") if is_final else t("not proposed", "nicht vorgeschlagen"),
    }
    for won, name in names.items():
        if steps := sorted(
            (line.eur_per_percent or 0, line.effect_percent or 0) for line in lines if line.won is won
        ):
            edges = list(accumulate((percent for _, percent in steps), initial=reached))
            every, reached = math.ceil(len(steps) / _MOST_STEPS), edges[-1]
            spans = [(i, min(i + every, len(steps))) for i in range(0, len(steps), every)]
            prices = [steps[i][0] for first, end in spans for i in (first, end - 1)]
            xs = [edges[i] for span in spans for i in span]
            series.append(charts.Series(name, prices, 1 if won else 4, "line" if won else "dashes", xs))
    x_unit = t("Cumulated effect, % of the congestion", "Kumulierte Wirkung, % des Engpasses")
    y_unit = t("EUR per % of effect", "EUR je % Wirkung")
    return charts.curve(locale, t("Merit order", "Merit-Order"), x_unit, y_unit, series)


def diagram_of(
    locale: Locale, topology: Topology, reliefs: Sequence[ReliefOut], lines: Sequence[Line]
) -> diagram.Diagram:
    """For one interval."""
    won_w: Counter[str] = Counter()
    won_var: Counter[str] = Counter()
    for line in lines:
        if line.won and line.ordered:
            won_w[line.offer.node_id] += line.ordered.p_w
            won_var[line.offer.node_id] += line.ordered.q_var
    awards = {
        node_id: f"{locale.kilo(p_w)} kW" if p_w else f"{locale.kilo(won_var[node_id])} kvar"
        for node_id, p_w in won_w.items()
    }
    violated = {frozenset((one.node_id, one.end_node_id or one.node_id)) for one in reliefs}
    return diagram.draw(topology, violated, awards)


def place(relief: ReliefOut) -> str:
    return f"{relief.node_id} → {relief.end_node_id}" if relief.end_node_id else relief.node_id


def unit_of(relief: ReliefOut) -> str:
    return "A" if relief.kind is LimitKind.CURRENT else "V"


def _excess(relief: ReliefOut, value: float) -> float:
    return relief.bound - value if relief.kind is LimitKind.UNDERVOLTAGE else value - relief.bound


def _slim(mark: charts.Mark) -> charts.Mark:
    """A lone bar would fill the plot."""
    width = min(mark.width, 10)
    return replace(mark, x=round(mark.x + (mark.width - width) / 2, 3), width=width)


def excesses(
    locale: Locale, title: str, reliefs: Sequence[ReliefOut], label: Callable[[ReliefOut], str]
) -> Iterator[charts.Chart]:
    """A chart per unit, of how far each label's worst value lies beyond its limit."""
    t = locale.t
    for unit in dict.fromkeys(map(unit_of, reliefs)):
        before: dict[str, float] = {}
        after: dict[str, float] = {}
        for relief in (relief for relief in reliefs if unit_of(relief) == unit):
            name = label(relief)
            for worst, value in ((before, relief.before), (after, relief.after)):
                worst[name] = max(worst.get(name, -math.inf), _excess(relief, value))
        series = [
            charts.Series(t("before", "vorher"), list(before.values()), 2),
            charts.Series(
                t("after", "nachher"), list(after.values()), 1, "dots" if len(after) < 50 else "line"
            ),
        ]
        chart = charts.bars(locale, title, unit, list(before), series)
        chart.marks = [_slim(mark) for mark in chart.marks]
        limit = charts.Series(t("limit", "Grenzwert"), [], 4, "dashes")
        chart.series = [*series, limit]
        chart.paths += [(limit, f"M0 {100 - y}H100") for y, text in chart.y_ticks if text == "0"]
        yield chart

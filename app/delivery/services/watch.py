"""The watch for gaming: each connection's conduct in a period, from the record."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from statistics import median
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account, Verification
from app.accounts.services import cells as cell_service
from app.accounts.tables import cells, connections
from app.core.calendar import Calendar
from app.core.coded import MessageOut
from app.core.database import Row, Select, Tx
from app.core.errors import BadInput
from app.delivery.engine.baselines import Records, Source
from app.delivery.engine.conduct import (
    Awarded,
    Conduct,
    Ratio,
    note_baselines,
    note_bids,
    note_estimate,
    note_proof,
)
from app.delivery.engine.credit import Delivery, Window
from app.delivery.engine.series import QUARTER, Span, quarter_windows
from app.delivery.engine.signs import signs
from app.delivery.schemas.watch import MAX_DAYS, MAX_ROUNDS, ConductOut, SignOut, WatchQuery
from app.delivery.services import records, settlement, statements
from app.delivery.services.records import Site
from app.delivery.tables import live_values
from app.market.engine.offers import Detail, Reason
from app.market.services import effects
from app.market.services.tenders import filed_before
from app.market.tables import awards, clearings, congestions, stages
from app.messages import Message

_COMPARED_DAYS = timedelta(days=36)  # enough for five Saturdays
_COULD_NOT_WIN = (Detail.PRICE_CEILING, Detail.BLOCK, Reason.BUDGET)


def _note_bids(tx: Tx, cell_id: UUID, start: datetime, end: datetime, conducts: dict[str, Conduct]) -> None:
    """From each market's first round, so no bid shows before its deadline."""
    c, s = congestions.c, stages.c
    rounds = tx.all(
        sa.select(clearings.c.id.label("clearing_id"), s.id, s.depth)
        .select_from(clearings.join(stages).join(congestions))
        .where(s.cell_id == cell_id, clearings.c.round == 1, ~c.cascade, c.end > start, c.start < end)
        .limit(MAX_ROUNDS + 1)
    )
    if len(rounds) > MAX_ROUNDS:
        raise BadInput(Message("too-many-clearings", most=MAX_ROUNDS))
    held = sa.select(connections.c.id, connections.c.holder_id).where(connections.c.cell_id == cell_id)
    holders = {row.id: row.holder_id or row.id for row in tx.all(held)}
    for stage in rounds:
        by_need = defaultdict(list)
        inputs, reasons = tx.one(
            sa.select(clearings.c.inputs, clearings.c.reasons).where(clearings.c.id == stage.clearing_id)
        )
        for offer in (offer for offer in inputs.offers if start <= offer.start < end):
            if reasons.get(offer.id) in _COULD_NOT_WIN:
                offer = replace(offer, barred=reasons[offer.id])
            by_need[offer.need].append(offer)
        for position, offers in by_need.items():
            shares = effects.shares(tx, stage.id, position, offers, is_forwarding=bool(stage.depth))
            note_bids(conducts, offers, shares, holders)


def _windows(award: Row, delivery: Delivery, known: Records) -> Iterator[Window]:
    """With the baseline that it is settled by."""
    if delivery.evidence:
        yield from delivery.evidence.windows
        return
    for start, end in quarter_windows(max(award.start, award.created_at), award.end):
        planned = known.planned.mean(start, end)
        yield Window(start, end, planned.p_w if planned else None, None)


def _is_estimated(delivery: Delivery) -> bool:
    sources = delivery.evidence.baseline_sources if delivery.evidence else ()
    return Source.BEFORE in sources or Source.HISTORY in sources


def _claimed_w(window: Window, known: Records, is_estimated: bool) -> float | None:
    """The power that the holder says it had. Uncalled flex may have only the meter's word for it."""
    if is_estimated and (planned := known.planned.mean(window.start, window.end)):
        return planned.p_w
    if window.baseline_w is not None or known.ordered.within(window.start, window.end):
        return window.baseline_w
    metered = known.meter.mean(window.start, window.end)
    return metered.p_w if metered else None


def _note_awards(
    conduct: Conduct, won: Sequence[tuple[Row, Delivery]], known: Records, live: Sequence[Row], now: datetime
) -> None:
    """Of one holder's awards at a connection. `live` is in order of time."""
    ordered_w: dict[Span, float] = defaultdict(float)
    awarded: dict[Span, Awarded] = {}
    estimated: dict[Span, Window] = {}
    for award, delivery in won:
        is_settled = delivery.proven and award.end <= now
        if is_settled:
            paid = settlement.payment_of(award, delivery)
            conduct.delivered.add(float(paid.delivered_kwh), float(paid.ordered_kwh))
            if award.source_id:
                conduct.forwarded.add(float(paid.delivered_kwh), float(paid.ordered_kwh))
        if award.source_id:  # its plant is watched in its own cell
            continue
        is_overdue = not delivery.proven and now >= award.end + Verification().proof_period
        conduct.unproven += delivery.evidence.unproven if delivery.evidence else is_overdue
        for window in _windows(award, delivery, known):
            span = window.start, window.end
            ordered_w[span] += delivery.ordered[0] / ((award.end - award.start) / timedelta(milliseconds=1))
            if is_settled and _is_estimated(delivery):
                estimated[span] = window
            if (claimed_w := _claimed_w(window, known, _is_estimated(delivery))) is not None:
                first = awarded.get(span) or Awarded(*span, claimed_w, 0, award.tendered_at)
                awarded[span] = first._replace(awarded_w=first.awarded_w + award.p_w)
    for span, window in estimated.items():
        note_estimate(conduct, known, window, ordered_w[span])
    times = [row.measured_at for row in live]
    for (start, end), order_w in ordered_w.items():
        readings = (row.reading for row in live[bisect_left(times, start) : bisect_left(times, end)])
        note_proof(conduct, known, start, end, order_w, [(r.schedule_w, r.actual_w) for r in readings])
    note_baselines(conduct, known, [window for window in awarded.values() if window.awarded_w])


def _note_delivery(tx: Tx, wanted: Select, calendar: Calendar, conducts: dict[str, Conduct]) -> None:
    if not (delivered := settlement.deliveries(tx, wanted, None, calendar)):
        return
    first = delivered[0][0]
    start, end = first.start, max(award.end for award, _ in delivered)
    sent = records.load(tx, wanted, start - _COMPARED_DAYS, end + 2 * QUARTER)
    by_holder: dict[tuple[Site, UUID], list[tuple[Row, Delivery]]] = defaultdict(list)
    for award, delivery in delivered:
        by_holder[(award.cell_id, award.connection_id), award.holder_id].append((award, delivery))
    v, live = live_values.c, defaultdict(list)
    query = sa.select(v.connection_id, v.measured_at, v.reading).where(
        v.vnb_id == first.vnb_id, v.cell_id == first.cell_id
    )
    for row in tx.all(query.where(v.measured_at >= start, v.measured_at < end).order_by(v.measured_at)):
        live[row.connection_id].append(row)
    for (site, holder_id), won in by_holder.items():
        _note_awards(conducts[site[1]], won, sent.records(site, holder_id, calendar), live[site[1]], tx.now())


def _figure(ratio: Ratio, factor: float = 1) -> float | None:
    return None if ratio.value is None else round(float(ratio.value) * factor, 2) + 0.0


def _shown(
    cell_id: UUID, start: datetime, end: datetime, conducts: dict[str, Conduct]
) -> Iterator[ConductOut]:
    prices = {
        name: price
        for name, conduct in conducts.items()
        if (price := conduct.serious_price.value) is not None
    }
    for connection_id, conduct in sorted(conducts.items()):
        others = [price for name, price in prices.items() if name != connection_id]
        usual = round(median(others), 2) if others else None
        found = [
            SignOut(kind=kind, reason=reason, details=MessageOut.model_validate(reason))
            for kind, reason in signs(conduct, usual)
        ]
        yield ConductOut(
            start=start,
            end=end,
            cell_id=cell_id,
            connection_id=connection_id,
            flagged=bool(found),
            needs=conduct.needs,
            pivotal=conduct.pivotal,
            pivotal_eur_per_mwh=_figure(conduct.pivotal_price),
            other_eur_per_mwh=_figure(conduct.other_price),
            others_eur_per_mwh=usual,
            delivered_percent=_figure(conduct.delivered, 100),
            unproven=conduct.unproven,
            off_meter_percent=_figure(conduct.off_meter, 100),
            off_live_percent=_figure(conduct.off_live, 100),
            rise_percent=_figure(conduct.rise, 100),
            summary=" ".join(sign.reason for sign in found) or None,
            signs=found,
        )


def conducts_of(tx: Tx, vnb: Account, query: WatchQuery, calendar: Calendar) -> list[ConductOut]:
    start, end = statements.period_of(query.start, query.end, tx.now(), MAX_DAYS)
    own = sa.select(cells.c.id).where(cells.c.vnb_id == vnb.id).order_by(cells.c.created_at)
    shown: list[ConductOut] = []
    for cell in [cell_service.own_cell(tx, vnb, query.cell_id)] if query.cell_id else tx.all(own):
        conducts: dict[str, Conduct] = defaultdict(Conduct)
        _note_bids(tx, cell.id, start, end, conducts)
        a, wanted = awards.c, sa.select(awards, filed_before.label("tendered_at")).join_from(awards, stages)
        wanted = wanted.where(a.cell_id == cell.id, a.end > start, a.start >= start, a.start < end)
        statements.require_few(tx, wanted)
        _note_delivery(tx, wanted, calendar, conducts)
        shown += _shown(cell.id, start, end, conducts)
    return shown

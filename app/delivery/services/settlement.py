"""What awards have delivered, worked out from the append-only awards, calls, proofs and meter values."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Baseline
from app.core.calendar import Calendar
from app.core.database import Row, Select, Tx
from app.delivery.engine import credit
from app.delivery.engine.baselines import HISTORY_DAYS, LONGEST_RUN, Source
from app.delivery.engine.credit import Delivery, Measured
from app.delivery.engine.payment import Payment, counts_var, payment
from app.delivery.engine.series import QUARTER
from app.delivery.engine.verifying import Case, verified
from app.delivery.model import Reading
from app.delivery.services import records
from app.delivery.services.records import Sent, as_award, as_call
from app.market.services.awards import MERIT_ORDER
from app.market.tables import awards

Key = tuple[UUID, UUID]  # an award's stage and node bid
Place = tuple[UUID, str, UUID]  # a cell, a connection and its holder
_LOOK_BACK = {Baseline.BEFORE: LONGEST_RUN + 2 * QUARTER, Baseline.HISTORY: timedelta(days=HISTORY_DAYS + 2)}


def key(award: Row) -> Key:
    return award.stage_id, award.node_bid_id


def is_verified(award: Row) -> bool:
    """At a coupling nothing is verified: the plant behind it is judged in its own cell."""
    return bool(award.checking and not award.source_id)


def payment_of(award: Row, delivery: Delivery) -> Payment:
    rate = award.checking.penalty_eur_per_mwh if is_verified(award) else Decimal(0)
    return payment((award.p_w, award.q_var), award.terms, delivery, rate)


def _change(reading: Reading) -> credit.Power:
    return round(reading.actual_w - reading.schedule_w), round(reading.actual_var - reading.schedule_var)


def _held(rows: Sequence[Row], holder_id: UUID) -> list[Row]:
    return [row for row in rows if row.holder_id == holder_id]


def _on_trust(sent: Sent, place: Place, before: datetime | None) -> Iterator[tuple[Key, Delivery]]:
    """All awards of the place, by its proofs alone."""
    site, holder_id = place[:2], place[2]
    own = _held(sent.awards[site], holder_id)
    steps = [
        Measured(step.start, step.end, _change(step.reading), proof.created_at)
        for proof in _held(sent.proofs[site], holder_id)
        if before is None or proof.created_at < before
        for step in records.new_steps(proof)
    ]
    calls = [as_call(call) for call in _held(sent.calls[site], holder_id)]
    return zip(map(key, own), credit.deliveries([as_award(row) for row in own], calls, steps), strict=True)


def _cases(sent: Sent, place: Place, wanted: Sequence[Row]) -> Iterator[tuple[list[Key], Case]]:
    """The wanted awards by tender and interval, each time with what else runs at the place meanwhile."""
    site, holder_id = place[:2], place[2]
    by_start = sorted(enumerate(_held(sent.awards[site], holder_id)), key=lambda ranked: ranked[1].start)
    starts, longest = [row.start for _, row in by_start], max(row.end - row.start for _, row in by_start)
    calls = [as_call(call) for call in _held(sent.calls[site], holder_id)]
    call_starts, together = [call.start for call in calls], defaultdict(list)
    for row in wanted:
        together[row.stage_id, row.start].append(row)
    for judged in together.values():
        first, checking = judged[0], judged[0].checking
        near = by_start[bisect_right(starts, first.start - longest) : bisect_left(starts, first.end)]
        running = [row for _, row in sorted(near, key=lambda ranked: ranked[0]) if row.end > first.start]
        places = {key(row): index for index, row in enumerate(running)}
        case = Case(
            awards=[as_award(row) for row in running],
            judged=[places[key(row)] for row in judged],
            calls=calls[
                max(bisect_right(call_starts, first.start) - 1, 0) : bisect_left(call_starts, first.end)
            ],
            method=Source(checking.baseline),
            filed_before=checking.filed_before,
            deadline=first.end + checking.proof_period,
            least_w=checking.least_w,
            most_w=checking.most_w,
            needs_var=any(row.q_var and counts_var(row.terms, (row.p_w, row.q_var)) for row in judged),
        )
        yield [key(row) for row in judged], case


def _passed_up(award: Row, here: Delivery, plant: Row, below: Delivery) -> Delivery:
    """Under verified delivery a forwarded winner is judged once, and the cells above follow that."""
    if not (award.checking or plant.checking or below.penalty_below_eur is not None):
        return here
    penalty_eur = payment_of(plant, below).penalty_eur
    if not award.fix and here.ordered_va_ms < below.ordered_va_ms:  # the neighbour has called more by itself
        penalty_eur *= Decimal(here.ordered_va_ms / below.ordered_va_ms)
    if not below.evidence:
        return replace(here, penalty_below_eur=penalty_eur)
    return replace(
        here,
        proven=here.proven and below.proven,
        corrections=here.corrections | below.corrections,
        evidence=replace(below.evidence, windows=()),
        penalty_below_eur=penalty_eur,
    )


def _through_couplings(
    rows: Sequence[Row], found: dict[Key, Delivery], plants: Sequence[tuple[Row, Delivery]]
) -> Iterator[tuple[Key, Delivery]]:
    below, together = {key(row): (row, delivery) for row, delivery in plants}, defaultdict(list)
    for row in rows:
        together[row.cell_id, row.connection_id, row.holder_id, row.start, row.end].append(row)
    for awarded in together.values():
        sources = [below[row.source_id, row.node_bid_id] for row in awarded]
        here, delivered = [found[key(row)] for row in awarded], [delivery for _, delivery in sources]
        passed = credit.at_coupling([row.fix for row in awarded], here, delivered)
        for row, delivery, source in zip(awarded, passed, sources, strict=True):
            yield key(row), _passed_up(row, delivery, *source)


def deliveries(
    tx: Tx, wanted: Select, before: datetime | None, calendar: Calendar | None = None
) -> list[tuple[Row, Delivery]]:
    """Of the awards that `wanted` selects, by the proofs and meter values that came `before` that time."""
    rows, now = tx.all(wanted.order_by(awards.c.start, *MERIT_ORDER)), tx.now()
    if not rows:
        return []
    to_verify: dict[Place, list[Row]] = defaultdict(list)
    trusted: set[Place] = set()
    for row in rows:
        place = row.cell_id, row.connection_id, row.holder_id
        if is_verified(row):
            to_verify[place].append(row)
        else:
            trusted.add(place)
    start, end = rows[0].start, max(row.end for row in rows)
    if to_verify:  # a meter's step can reach a quarter hour beyond an award
        start -= max(_LOOK_BACK.get(row.checking.baseline, QUARTER) for row in rows if is_verified(row))
        end += QUARTER
    sent = records.load(tx, wanted, start, end, with_meters=bool(to_verify))
    found = {key: delivery for place in trusted for key, delivery in _on_trust(sent, place, before)}
    for place, own_rows in to_verify.items():
        known = sent.records(place[:2], place[2], calendar or Calendar())
        for keys, case in _cases(sent, place, own_rows):
            found |= zip(keys, verified(case, known, now, before), strict=True)
    if forwarded := [row for row in rows if row.source_id]:
        here = wanted.subquery().c
        sources = sa.select(here.source_id, here.node_bid_id)
        lower = sa.select(awards).where(sa.tuple_(awards.c.stage_id, awards.c.node_bid_id).in_(sources))
        found |= list(_through_couplings(forwarded, found, deliveries(tx, lower, before, calendar)))
    return [(row, found[key(row)]) for row in rows]

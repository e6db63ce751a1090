"""Loads what was sent about connections, as the series by which delivery is judged."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from uuid import UUID

import sqlalchemy as sa

from app.core.calendar import Calendar, days_like
from app.core.database import Row, Select, Tx
from app.delivery.engine import credit
from app.delivery.engine.baselines import HISTORY_DAYS, Day, Records
from app.delivery.engine.metering import Blocks
from app.delivery.engine.series import Message, Series, Spans
from app.delivery.model import Step
from app.delivery.tables import calls, meter_values, proofs
from app.market.model import PowerStep
from app.market.services.awards import MERIT_ORDER
from app.market.tables import awards, schedules

Site = tuple[UUID, str]  # a cell and a connection


def new_steps(proof: Row) -> list[Step]:
    """Those that said something new."""
    if proof.news is None:
        return list(proof.steps)
    news = set(proof.news)
    return [step for step in proof.steps if (step.start, step.end) in news]


def _proof_series(sent: Sequence[Row], start: datetime, end: datetime) -> tuple[Series, Series]:
    """The proofs' schedule values, and their actual values."""
    planned, proven = [], []
    for proof in sent:
        steps = sorted(new_steps(proof), key=lambda step: step.start)
        schedule = [PowerStep(s.start, s.end, s.reading.schedule_w, s.reading.schedule_var) for s in steps]
        actual = [PowerStep(s.start, s.end, s.reading.actual_w, s.reading.actual_var) for s in steps]
        planned.append(Message(proof.created_at, schedule))
        proven.append(Message(proof.created_at, actual))
    return Series(planned, start, end), Series(proven, start, end)


def meter_series(sent: Sequence[Row], start: datetime, end: datetime) -> Series:
    return Series([Message(row.sent_at, row.steps) for row in sent], start, end)


def as_award(row: Row) -> credit.Award:
    """A cascade's result can come after its interval has begun."""
    return credit.Award(max(row.start, row.created_at), row.end, (row.p_w, row.q_var), row.fix)


def as_call(row: Row) -> credit.Block:
    return credit.Block(row.start, row.end, (row.p_w, row.q_var))


def _like_days(calendar: Calendar, moment: datetime) -> Iterator[Day]:
    for day in days_like(calendar, calendar.day_of(moment), HISTORY_DAYS):
        yield Day(*calendar.span_of(day), calendar.on(day, moment))


@dataclass(frozen=True)
class Sent:
    """The rows about some connections, in a time. Awards are in merit order, all else is oldest first."""

    start: datetime
    end: datetime
    awards: dict[Site, list[Row]]
    calls: dict[Site, list[Row]]
    proofs: dict[Site, list[Row]]
    schedules: dict[Site, list[Row]]
    meter_values: dict[Site, list[Row]]

    def records(self, site: Site, holder_id: UUID, calendar: Calendar) -> Records:
        """Only the holder's own word counts for it; the meter and the orders are the connection's."""
        own_proofs = [row for row in self.proofs[site] if row.holder_id == holder_id]
        planned, proven = _proof_series(own_proofs, self.start, self.end)
        filed = [
            Message(row.created_at, row.steps) for row in self.schedules[site] if row.holder_id == holder_id
        ]
        won = [as_award(row) for row in self.awards[site]]
        called = [
            call for call in credit.as_held([as_call(row) for row in self.calls[site]]) if any(call.power)
        ]
        orders = [*(award for award in won if award.fix), *called]
        return Records(
            planned=planned,
            proven=proven,
            filed=Series(filed, self.start, self.end),
            meter=meter_series(self.meter_values[site], self.start, self.end),
            ordered=Spans((order.start, order.end) for order in orders),
            awarded=Spans((award.start, award.end) for award in won),
            like_days=partial(_like_days, calendar),
            orders=Blocks(orders),
            awards=Blocks(won),
        )


def load(tx: Tx, wanted: Select, start: datetime, end: datetime, *, with_meters: bool = True) -> Sent:
    """At the connections of the awards that `wanted` selects."""
    own = wanted.subquery().c
    sites = sa.select(own.cell_id, own.connection_id)

    def rows(table: sa.Table) -> dict[Site, list[Row]]:
        c, by_site = table.c, defaultdict(list)
        there = sa.tuple_(c.cell_id, c.connection_id).in_(sites)
        order = MERIT_ORDER if table is awards else (c.created_at,)
        for row in tx.all(sa.select(table).where(there, c.end > start, c.start < end).order_by(*order)):
            by_site[row.cell_id, row.connection_id].append(row)
        return by_site

    if not with_meters:
        return Sent(start, end, rows(awards), rows(calls), rows(proofs), defaultdict(list), defaultdict(list))
    return Sent(start, end, *map(rows, (awards, calls, proofs, schedules, meter_values)))

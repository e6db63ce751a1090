"""The red light: emergencies under VDE-AR-N 4140, one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from app.actors.client import Json
from app.actors.grid import State
from app.actors.journal import Journal, Reply, log
from app.actors.vnb.orders import Orders
from app.actors.vnb.outlook import quarter_of
from app.core.clock import iso
from app.formats.model import QUARTER_HOUR

MARGIN_PU, MARGIN_PERCENT = 0.0005, 0.5  # by which calls and cascades aim inside the limits
_MOST = 3  # for one quarter hour
_SHORTEST = timedelta(minutes=1)
_KIND, _QUEUED = "cascade", "queued"


def _aimed_inside(state: State) -> State:
    limits = replace(state.limits, margin_pu=MARGIN_PU, margin_percent=MARGIN_PERCENT)
    return replace(state, limits=limits, excess=np.array([flow.excess(limits) for flow in state.flows]))


@dataclass(frozen=True)
class Cascades:
    journal: Journal
    orders: Orders
    body: Callable[[State, dict[int, datetime], timedelta], Json]
    allowed: bool

    def _is_outstanding(self, last: str | None, now: datetime) -> bool:
        """The last cascade may still order something that the state does not have."""
        if last in (None, _QUEUED):
            return last == _QUEUED
        status = self.journal.client.get(f"/NetzengpassDaten/{last}")["status"]
        return status in ("AUSGESCHRIEBEN", "IN_BEWERTUNG") or bool(self.orders.follow(now))

    def start(self, state: State, start: datetime, now: datetime) -> None:
        """Queue one from `start` to the end of its quarter hour, if the state's one step has a violation."""
        end, notes = quarter_of(start) + QUARTER_HOUR, self.journal.notes(_KIND)
        count = notes.get(iso(end), 0)
        wanted = self.allowed and state.congested and count < _MOST and end - now >= _SHORTEST
        if not wanted or self._is_outstanding(notes.get("last"), now):
            return
        body = self.body(_aimed_inside(state), {0: start}, end - start) | {"vdeArN4140": True}
        with self.journal.transaction():
            self.journal.queue(
                f"{body['netzzelleUuid']} {iso(end)} {count}", "/NetzengpassDaten", body, _KIND
            )
            self.journal.note(_KIND, iso(end), count + 1, end)
            self.journal.note(_KIND, "last", _QUEUED)
        log.warning("Cascade until %s: %s", iso(end), state.violations(0)[0])

    def answered(self, reply: Reply) -> None:
        if reply.tag == _KIND:
            self.journal.note(_KIND, "last", reply.answer and reply.answer["netzengpassUuid"])

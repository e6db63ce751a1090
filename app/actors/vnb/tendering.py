"""The yellow light: each congested quarter hour is tendered once, and revised when its forecast moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from app.actors.client import Json
from app.actors.grid import State
from app.actors.journal import Journal, Reply, log
from app.actors.vnb.config import VnbConfig
from app.core.clock import iso
from app.formats.model import QUARTER_HOUR

ASKED = "asked"  # the kind of a note with the tap positions that a quarter hour was tendered for
_POSTED = "posted"
_LEAST_MOVE = 0.0002  # of an excess: 4 V at 20 kV, or 0.2 % of a thermal current


@dataclass(frozen=True)
class Horizon:
    """One forecast's quarter hours."""

    times: Sequence[datetime]
    in_time: Sequence[bool]  # there is still time to tender it
    state: State  # with all awards so far
    without: Callable[[Sequence[str]], State]  # the same, less the awards of these congestions


def _worst(state: State, step: int) -> float:
    return max(float(state.excess[step].max()), 0)


@dataclass(frozen=True)
class Tendering:
    """The journal keeps, per chain of revisions, the congestions' ids and the excesses as last posted."""

    config: VnbConfig
    journal: Journal
    body: Callable[[State, dict[int, datetime]], Json]  # it takes calm steps too
    wants_leeway: Callable[[], bool]

    def tender(self, horizon: Horizon, window_end: datetime) -> None:
        """As late as the time for bidding allows."""
        asked, times = self.journal.notes(ASKED), horizon.times
        congested = (i for i in horizon.state.congested if horizon.in_time[i] and times[i] < window_end)
        if due := [i for i in congested if iso(times[i]) not in asked]:
            self._post(iso(times[due[0]]), [], horizon.state, times, due)

    def revise(self, horizon: Horizon) -> None:
        step_of = {iso(time): i for i, time in enumerate(horizon.times)}
        for name, posted in self.journal.notes(_POSTED).items() if self.config.revise_percent else ():
            steps = [step_of[at] for at in posted["excess"] if at in step_of and horizon.in_time[step_of[at]]]
            if posted["queued"] or not steps:
                continue
            state = horizon.without(posted["ids"])
            if set(steps) & set(state.diverged):
                continue
            before = [posted["excess"][iso(horizon.times[i])] for i in steps]
            has_moved = any(
                self._has_moved(was, _worst(state, i)) for was, i in zip(before, steps, strict=True)
            )
            # A revision cancels a running congestion whole, so it must be in time for all its quarter hours.
            if has_moved and (len(steps) == len(posted["excess"]) or self._has_ended(posted["ids"][-1])):
                self._post(name, posted["ids"], state, horizon.times, steps)

    def _has_moved(self, before: float, now: float) -> bool:
        has_turned = (before > 0) != (now > 0)
        return has_turned or abs(now - before) > max(before * self.config.revise_percent / 100, _LEAST_MOVE)

    def _has_ended(self, congestion_id: str) -> bool:
        status = self.journal.client.get(f"/Vorgaenge/{congestion_id}")["status"]
        return status not in ("AUSGESCHRIEBEN", "IN_BEWERTUNG")

    def _post(
        self, name: str, ids: list[str], state: State, times: Sequence[datetime], steps: list[int]
    ) -> None:
        """`ids` are the congestions that it revises."""
        starts = {i: times[i] for i in steps}
        if self.wants_leeway():
            calm = set(range(steps[0], len(times))) - {*state.congested, *state.diverged}
            starts |= {i: times[i] for i in calm}
        body = self.body(state, starts)
        if ids:
            body["ersetztNetzengpassUuid"] = ids[-1]
        if self.config.max_eur_per_quarter_hour is not None:
            body["maximalpreisEuro"] = self.config.max_eur_per_quarter_hour * len(steps)
        posted = {"ids": ids, "queued": True, "excess": {iso(times[i]): _worst(state, i) for i in steps}}
        with self.journal.transaction():
            key = " ".join((body["netzzelleUuid"], name, *ids[-1:]))
            self.journal.queue(key, "/NetzengpassDaten", body, {_POSTED: name})
            self.journal.note(_POSTED, name, posted, times[steps[-1]])
            for i in steps:
                self.journal.note(ASKED, iso(times[i]), state.taps[i], times[i] + QUARTER_HOUR)
                worst = next(iter(state.violations(i)), "no violation is left")
                log.info("%s %s: %s", "Revising" if ids else "Tendering", iso(times[i]), worst)

    def answered(self, reply: Reply) -> None:
        name = reply.tag.get(_POSTED) if isinstance(reply.tag, dict) else None
        if name is None or not (posted := self.journal.notes(_POSTED).get(name)):
            return
        if reply.refusal:
            return self.journal.forget(_POSTED, name)
        posted |= {"ids": [*posted["ids"], reply.answer["netzengpassUuid"]], "queued": False}
        self.journal.note(_POSTED, name, posted, datetime.fromisoformat(max(posted["excess"])))

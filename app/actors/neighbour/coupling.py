"""The coupling as a plant of the cell above: its set-point goes out, and its measurements go up."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial

from app.actors.bidder.notes import Block, Notes, Place, span
from app.actors.bidder.proofs import Step, power_fields
from app.actors.bidder.setpoints import Setpoints
from app.actors.bidder.sources import Reading
from app.actors.client import Json, span_of
from app.actors.journal import Journal, log
from app.actors.links.model import Now, Stretch
from app.actors.links.mqtt import MqttLink
from app.actors.links.recorder import KEPT_FOR, Recorder
from app.actors.neighbour.config import CouplingConfig
from app.actors.vnb.outlook import quarters
from app.core.clock import iso
from app.formats.model import QUARTER_HOUR

NAME = "coupling"


class Coupling:
    def __init__(self, config: CouplingConfig, journal: Journal, now: Now) -> None:
        self._config, self._journal = config, journal
        self._awards = Notes(journal, "coupling award", Block)
        self._steps = Notes(journal, "coupling step", Step)  # that are yet to be proven
        self._setpoints = Setpoints([NAME], config.setpoints, None, self._hand_over)
        self._planned: object = None
        self._live_sent: datetime | None = None
        self._recorder, self.link = None, None
        if config.link:
            self._recorder = Recorder(journal.path.with_suffix(".readings"))
            self.link = MqttLink(
                "The coupling", config.link, now, partial(self._recorder.add, NAME), steers=True
            )

    @contextmanager
    def running(self) -> Iterator[None]:
        if not (self.link and self._recorder):
            yield
            return
        self.link.start()
        try:
            yield
        finally:
            self.link.stop()
            self._recorder.close()

    def _hand_over(self, _now: datetime, plans: Mapping[str, Sequence[Stretch]]) -> None:
        if self.link:
            self.link.follow(plans[NAME])

    def note_result(self, result: Json, place: Place, now: datetime) -> None:
        """The winners of a forwarding deliver through the coupling."""
        for entry in result["ausschreibungsErgebnisEintraege"]:
            if entry["angenommen"] and span_of(entry)[1] > now - KEPT_FOR:
                award = Block(place, *span_of(entry), entry["deltaPWatt"], entry.get("gebotsart") == "FIX")
                self._awards.put(entry["knotengebotUuid"], award)
                for quarter in quarters(award.start, award.end) if self.link else ():
                    step = Step(place, max(quarter, award.start), min(quarter + QUARTER_HOUR, award.end))
                    self._steps.put(step.key, step)

    def publish(self, now: datetime) -> None:
        """From the journal alone, so that an order also ends while the platform is away."""
        self._awards.drop_if(lambda award: award.end <= now)
        awards, message = list(self._awards.all.values()), self._journal.notes("coupling").get("call")
        call = Block(("", ""), *span_of(message), message["deltaPWatt"]) if message else None
        if (awards, call) != self._planned:
            self._planned = awards, call
            self._setpoints.plan({NAME: (awards, call)})
        self._setpoints.publish(now)

    def report(self, place: Place, now: datetime) -> None:
        """Queue the proofs that are due, and send a live value while an award runs."""
        if not (self._recorder and self._config.link):
            return
        where, gap_s = {"netzzelleUuid": place[0], "anschlussId": place[1]}, self._config.link.gap_seconds
        for key, step in [(key, step) for key, step in self._steps.all.items() if step.end <= now]:
            with self._journal.transaction():
                if mean := self._recorder.mean(NAME, step.start, step.end, gap_s):
                    times = {"startzeit": iso(step.start), "endzeit": iso(step.end)}
                    steps = [times | power_fields(Reading(*map(round, mean)))]
                    self._journal.queue(
                        f"proof {key}", "/Erfuellungsnachweise", where | {"zeitschritte": steps}
                    )
                    self._steps.drop(key)
                elif now > step.end + timedelta(seconds=gap_s):  # later values would be stale
                    log.warning(
                        "The coupling is not proven for %s: its values have a gap", span(step.start, step.end)
                    )
                    self._steps.drop(key)
        is_running = any(award.start <= now < award.end for award in self._awards.all.values())
        pause = timedelta(seconds=self._config.live_seconds)
        is_due = is_running and pause and not (self._live_sent and now < self._live_sent + pause)
        if is_due and (latest := self._recorder.latest(NAME, now, gap_s)):
            reading = power_fields(Reading(*map(round, latest[1])))
            self._journal.client.post("/MomentanDaten", where | {"zeitpunkt": iso(latest[0])} | reading)
            self._live_sent = now

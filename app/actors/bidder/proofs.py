"""Proofs of delivery: each ordered step is proven once it is measured, and again if its values change."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from app.actors.bidder.account import Account
from app.actors.bidder.notes import Block, Notes, Place, kw, span
from app.actors.bidder.sources import Meters, Reading
from app.actors.client import Json, duration_of
from app.actors.errors import ToolError
from app.actors.journal import Journal, Reply, log
from app.core.clock import iso
from app.formats.dates import QUARTER_S

PROVABLE = timedelta(days=90)  # how long a missing measurement is waited for
RECHECK = timedelta(minutes=15)  # how often a function is asked again for what is proven
MAX_STEPS = 10_000  # in one proof


@dataclass(frozen=True)
class Step:
    place: Place
    start: datetime
    end: datetime
    sent_w: tuple[float, float] | None = None
    first_sent: datetime | None = None
    version: int = 0

    @property
    def key(self) -> str:
        return f"{' '.join(self.place)} {iso(self.start)} {iso(self.end)}"


def power_fields(reading: Reading) -> Json:
    return {"leistungsDaten": {"fahrplanwertPWatt": reading.schedule_w, "istwertPWatt": reading.actual_w}}


class Proofs:
    def __init__(self, journal: Journal, account: Account, meters: Meters, correction: timedelta) -> None:
        self._journal, self._account, self._meters, self._correction = journal, account, meters, correction
        self._steps = Notes(journal, "step", Step)
        # When all steps were last compared, and with which version of the file.
        self._checked: tuple[datetime, object] | None = None
        self._missing: set[str] = set()

    def expect(self, order: Block) -> None:
        """Cut the order's time into steps: at quarter hours, and where other orders begin or end."""
        steps = self._steps.all
        old = [s for s in steps.values() if s.place == order.place and order.overlaps(s.start, s.end)]
        start_s, end_s = int(order.start.timestamp()), int(order.end.timestamp())
        quarters_s = range(start_s - start_s % QUARTER_S + QUARTER_S, end_s, QUARTER_S)
        cuts = {order.start, order.end, *(datetime.fromtimestamp(at_s, UTC) for at_s in quarters_s)}
        cuts |= {time for step in old for time in (step.start, step.end)}
        new = {step.key: step for step in (Step(order.place, *ends) for ends in pairwise(sorted(cuts)))}
        for key in {step.key for step in old} - new.keys():
            self._steps.drop(key)
        for key in new.keys() - steps.keys():
            self._steps.put(key, new[key])

    def prove(self, now: datetime) -> list[ToolError]:
        """Queue one proof per plant with something new. Gives the faults of the measurements."""
        file_version = self._meters.file.version if self._meters.file else None
        if recheck := self._is_recheck_due(file_version, now):
            self._prune(now)
        fresh: dict[Place, list[tuple[Step, Reading]]] = {}
        faults = []
        for key, step in self._steps.all.items():
            waits_for_file = file_version and key in self._missing and not self._has_link(step)
            is_wanted = recheck or (step.sent_w is None and not waits_for_file)
            if step.end > now or not is_wanted:
                continue
            try:
                reading = self._measure(step)
            except ToolError as fault:
                faults.append(fault)
                continue
            if reading and reading != step.sent_w:
                fresh.setdefault(step.place, []).append((step, reading))
        with self._journal.transaction():
            for unproven in fresh.values():
                for part in self._in_parts(sorted(unproven, key=lambda pair: pair[0].start), now):
                    self._queue(part, now)
        if recheck and not faults:
            self._checked = now, file_version
        return faults

    def note_terms(self, tender: Json) -> None:
        if terms := tender.get("lieferpruefung"):
            self._journal.note("proof period", tender["netzzelleUuid"], terms["nachweisfrist"])

    def _in_parts(self, fresh: list[tuple[Step, Reading]], now: datetime) -> list[list[tuple[Step, Reading]]]:
        """A step that may be past its deadline goes alone, or its refusal would take the others with it."""
        period = self._journal.notes("proof period").get(fresh[0][0].place[0])
        late = [pair for pair in fresh if period and pair[0].end + duration_of(period) <= now]
        return [part for part in (fresh[len(late) :][:MAX_STEPS], *([pair] for pair in late)) if part]

    def _is_recheck_due(self, file_version: object, now: datetime) -> bool:
        """A file is compared again when it has changed, and a function after a while."""
        if not self._checked:
            return True
        checked_at, checked_version = self._checked
        return file_version != checked_version if file_version else now >= checked_at + RECHECK

    def _has_link(self, step: Step) -> bool:
        return step.place in self._account.sites and self._account.sites[step.place].plant.link is not None

    def _measure(self, step: Step) -> Reading | None:
        site = self._account.sites.get(step.place)
        reading = self._meters.mean(site.plant, step.start, step.end) if site else None
        if not reading and step.sent_w is None and step.key not in self._missing:
            self._missing.add(step.key)
            name = self._account.name(step.place)
            log.info("The proof of %s for %s waits for its measurements", name, span(step.start, step.end))
        return reading

    def _prune(self, now: datetime) -> None:
        self._steps.drop_if(
            lambda s: now > (s.first_sent + self._correction if s.first_sent else s.end + PROVABLE)
        )
        self._missing &= self._steps.all.keys()

    def _queue(self, fresh: list[tuple[Step, Reading]], now: datetime) -> None:
        place, entries, lines = fresh[0][0].place, [], []
        for step, reading in fresh:
            sent = replace(
                step, sent_w=(*reading,), first_sent=step.first_sent or now, version=step.version + 1
            )
            self._steps.put(step.key, sent)
            entries.append({"startzeit": iso(step.start), "endzeit": iso(step.end)} | power_fields(reading))
            change = kw(reading.actual_w - reading.schedule_w)
            lines.append(f"{change} for {span(step.start, step.end)}{' (corrected)' * bool(step.version)}")
        body = {"netzzelleUuid": place[0], "anschlussId": place[1], "zeitschritte": entries}
        key = f"proof {[(step.key, step.version, *reading) for step, reading in fresh]}"
        self._journal.queue(
            key, "/Erfuellungsnachweise", body, f"{self._account.name(place)}: {', '.join(lines)}"
        )

    @staticmethod
    def note_reply(reply: Reply) -> None:
        if not reply.refusal:
            log.info("Proved %s", reply.tag)

"""Schedules for the connections whose baseline is a filed one. Without one they cannot bid."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from app.actors.bidder.account import Account, Site
from app.actors.bidder.config import BidderConfig
from app.actors.bidder.notes import Notes, Place
from app.actors.bidder.sources import Forecasts
from app.actors.client import Json, span_of
from app.actors.errors import ToolError
from app.actors.journal import Journal, Reply, log
from app.core.clock import iso
from app.formats.dates import QUARTER_S
from app.formats.model import QUARTER_HOUR

PATH = "/Fahrplaene"
_EVERY = timedelta(minutes=5)  # how often a function is asked; a file is looked at when it changes too
_FURTHEST = timedelta(days=32)


@dataclass(frozen=True)
class _Filed:
    """One quarter hour of a connection's schedule, as the platform has it."""

    start: datetime
    power_w: float
    first_filed_at: datetime


def _quarters(start: datetime, end: datetime) -> list[datetime]:
    """Those that overlap the interval."""
    first = datetime.fromtimestamp(start.timestamp() // QUARTER_S * QUARTER_S, UTC)
    return [first + i * QUARTER_HOUR for i in range(-((first - end) // QUARTER_HOUR))]


def _key(place: Place, quarter: datetime) -> str:
    return f"{' '.join(place)} {iso(quarter)}"


class Schedules:
    def __init__(
        self, config: BidderConfig, journal: Journal, account: Account, forecasts: Forecasts
    ) -> None:
        self._journal, self._account, self._forecasts = journal, account, forecasts
        self._ahead = timedelta(hours=config.schedule_hours)
        self._filed = Notes(journal, "filed", _Filed)
        self._checked: tuple[datetime, object] | None = None

    def _sites(self) -> list[Site]:
        sites = self._account.sites.values()
        return [site for site in sites if site.baseline == "FAHRPLAN" and self._account.holds(site.place)]

    def allow(self, site: Site, start: datetime, end: datetime, filed_before: datetime) -> bool:
        """Whether the plant may bid for that time, on a tender for which only earlier schedules count."""
        filed = (self._filed.all.get(_key(site.place, quarter)) for quarter in _quarters(start, end))
        return site.baseline != "FAHRPLAN" or all(
            filing and filing.first_filed_at < filed_before for filing in filed
        )

    def follow(self, now: datetime) -> None:
        """From the platform's list, which also has the schedules that were filed by other means."""
        if self._sites():
            self._journal.receive(PATH, lambda schedule: self._note(schedule, now))

    def _note(self, schedule: Json, now: datetime) -> None:
        place = schedule["netzzelleUuid"], schedule["anschlussId"]
        filed_at, covered = datetime.fromisoformat(schedule["creationTime"]), dict[datetime, timedelta]()
        for step in schedule["zeitschritte"]:
            start, end = span_of(step)
            for quarter in _quarters(max(start, now - QUARTER_HOUR), min(end, now + _FURTHEST)):
                length = min(end, quarter + QUARTER_HOUR) - max(start, quarter)
                covered[quarter] = covered.get(quarter, timedelta()) + length
                if covered[quarter] == QUARTER_HOUR:
                    earlier = self._filed.all.get(key := _key(place, quarter))
                    first_at = earlier.first_filed_at if earlier else filed_at
                    self._filed.put(key, _Filed(quarter, step["leistungPWatt"], first_at))

    def queue_changes(self, now: datetime) -> None:
        """File each coming quarter hour whose planned power is known, and is not filed as it is now."""
        state = self._forecasts.file.version if self._forecasts.file else None, self._sites()
        if self._checked and self._checked[1] == state and now < self._checked[0] + _EVERY:
            return
        self._checked = now, state
        self._filed.drop_if(lambda filed: filed.start + QUARTER_HOUR < now)
        for site in state[1]:
            steps = []
            for quarter in _quarters(now, now + self._ahead)[1:]:
                try:
                    power_w = round(self._forecasts.planned_w(site.plant, quarter, quarter + QUARTER_HOUR))
                except ToolError:  # a forecast need not reach as far; a bid for that time names the fault
                    continue
                filed = self._filed.all.get(_key(site.place, quarter))
                if filed is None or filed.power_w != power_w:
                    span = {"startzeit": iso(quarter), "endzeit": iso(quarter + QUARTER_HOUR)}
                    steps.append(span | {"leistungPWatt": power_w})
            if steps:
                body = {"netzzelleUuid": site.place[0], "anschlussId": site.place[1], "zeitschritte": steps}
                tag = f"{len(steps)} quarter hours of {site.plant.name} from {steps[0]['startzeit']}"
                self._journal.queue(f"schedule {iso(now)} {body}", PATH, body, tag)

    @staticmethod
    def note_reply(reply: Reply) -> None:
        if not reply.refusal:
            log.info("Filed the schedule for %s", reply.tag)

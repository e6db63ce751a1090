"""The virtual power plant, step by step. Only its links read the clock."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from app.actors.bidder import schedules
from app.actors.bidder.account import Account
from app.actors.bidder.bidding import Bidding
from app.actors.bidder.book import Book, Leeway
from app.actors.bidder.config import Battery, BidderConfig, Load
from app.actors.bidder.live import LiveValues
from app.actors.bidder.notes import by_place
from app.actors.bidder.orders import Orders
from app.actors.bidder.plants import LinkedPlants
from app.actors.bidder.proofs import Proofs
from app.actors.bidder.restoring import note_leeway, restoring
from app.actors.bidder.schedules import Schedules
from app.actors.bidder.setpoints import OnSetpoints, Setpoints
from app.actors.bidder.sources import Availability, Charge, Forecasts, Measurement, Meters
from app.actors.client import Json
from app.actors.errors import ToolError
from app.actors.journal import Journal, Reply
from app.actors.running import each
from app.core.clock import Clock

_REFRESH = timedelta(minutes=1)


def _raise(faults: list[ToolError]) -> None:
    if lines := list(dict.fromkeys(map(str, faults))):
        if len(lines) > 5:
            lines[5:] = [f"… and {len(lines) - 5} more."]
        raise ToolError("\n".join(lines))


class Bidder:
    """The functions stand in for the files; `sources` has their signatures.

    A method that raises a `ToolError` has done what it could, and goes on from there at its next call.
    """

    def __init__(
        self,
        config: BidderConfig,
        journal: Journal,
        *,
        availability: Availability | None = None,
        measurement: Measurement | None = None,
        state_of_charge: Charge | None = None,
        on_setpoints: OnSetpoints | None = None,
        clock: Clock | None = None,
    ) -> None:
        client, self._journal = journal.client, journal
        self._forecasts = Forecasts(config, availability)
        self._meters = meters = Meters(config, measurement, state_of_charge)
        self._account = account = Account(config.plants, journal)
        self._book = book = Book(journal, config.memory)
        self._schedules = Schedules(config, journal, account, self._forecasts)
        self._bidding = Bidding(config, journal, account, book, self._forecasts, meters, self._schedules)
        self._proofs = Proofs(journal, account, meters, timedelta(hours=config.correction_hours))
        self._orders = Orders(client, account, book, self._proofs)
        self._live = LiveValues(client, account, meters, timedelta(seconds=config.live_seconds))
        self.linked: LinkedPlants | None = None  # whoever runs the tool starts and stops them
        if any(plant.link for plant in config.plants):
            self.linked = LinkedPlants(config, self._forecasts, journal.path, (clock or Clock()).now)
            meters.recorder = self.linked.recorder
        names, on_plans = [plant.name for plant in config.plants], self.linked.follow if self.linked else None
        self._setpoints = Setpoints(names, config.setpoints, on_setpoints, on_plans)
        self._planned: object = None
        self._refresh_at: datetime | None = None  # when the connections are read again; None: at once
        self._plan()

    @property
    def setpoints_w(self) -> dict[str, int]:
        """Each plant's change against its schedule, as of the last `follow` or `set_points`."""
        return dict(self._setpoints.current_w)

    def connect(self) -> None:
        """Log in, redeem permissions and find the plants' connections. The other methods do so if need be."""
        self._account.connect()

    def step(self, now: datetime) -> None:
        """Results come first, since they free power for the bids."""
        each(partial(self.follow, now), partial(self.bid, now), partial(self.report, now))

    def follow(self, now: datetime) -> None:
        """Read results and calls, and hand over the set-points, even if the platform is away."""
        now = now.astimezone(UTC)
        try:
            self.connect()
            self._journal.receive("/AusschreibungsErgebnisse", partial(self._orders.note_result, now=now))
            self._journal.receive("/FlexibilitaetsAbrufe", partial(self._orders.note_call, now=now))
            self._book.prune(now)
        finally:
            self._plan()
            self.set_points(now)

    def set_points(self, now: datetime) -> None:
        """Start and end what is ordered already. It asks nobody, and may be called from another thread."""
        self._setpoints.publish(now.astimezone(UTC))

    def bid(self, now: datetime) -> None:
        """File schedules, read tenders, and bring the bids into line with what the plants have free."""
        now = now.astimezone(UTC)
        self.connect()
        self._journal.receive("/Ausschreibungen", partial(self._note_tender, now=now))
        self._send()
        if self._refresh_at is None or now >= self._refresh_at:
            self._account.refresh()
            self._refresh_at = now + _REFRESH
        faults = []
        if self._forecasts.file:
            try:
                self._forecasts.file.refresh()
            except ToolError as fault:
                faults.append(fault)
        self._schedules.follow(now)
        self._schedules.queue_changes(now)
        while True:  # again after a withdrawal, or after a refusal that has put a need back
            faults += self._bidding.answer(now)
            waiting = dict(self._book.needs.all)
            self._send()
            if self._book.needs.all == waiting:
                break
        _raise(faults)

    def _note_tender(self, tender: Json, now: datetime) -> None:
        self._bidding.note_tender(tender, now)
        self._proofs.note_terms(tender)
        note_leeway(self._book, self._account.sites.values(), tender)
        self._refresh_at = None

    def report(self, now: datetime) -> None:
        """Send live values, and the proofs that are due."""
        now = now.astimezone(UTC)
        self.connect()
        if self._meters.file:
            self._meters.file.refresh()
        faults = self._live.send(self._book.awards.all.values(), now) + self._proofs.prove(now)
        self._send()
        _raise(faults)

    def _send(self) -> None:
        def note(reply: Reply) -> None:
            if reply.path.startswith("/Gebote"):
                self._bidding.note_reply(reply)
            else:
                (self._schedules if reply.path == schedules.PATH else self._proofs).note_reply(reply)

        self._journal.send(note)

    def _within_plan(self, load: Load, free: Leeway) -> Leeway:
        """A load catches up only with what its plan leaves of its range."""
        try:
            planned_w = self._forecasts.range_w(load, free.start, free.end)
        except ToolError:
            return replace(free, down_w=0, up_w=0)
        more_w, less_w = (max(int(load.room_w(sign, *planned_w)), 0) for sign in (-1, 1))
        return replace(free, down_w=max(free.down_w, -more_w), up_w=min(free.up_w, less_w))

    def _plan(self) -> None:
        book, sites = self._book, self._account.sites
        if (state := (book.awards.all, book.calls.all, book.leeway.all, sites)) == self._planned:
            return
        self._planned = tuple(part.copy() for part in state)
        awards, calls = by_place(book.awards.all.values()), {c.place: c for c in book.calls.all.values()}
        orders, advice = {}, {}
        for place, site in sites.items():
            own, call = orders[site.plant.name] = awards.get(place, []), calls.get(place)
            leeway = [free for free in book.leeway.all.values() if free.place == place]
            if isinstance(site.plant, Load):
                leeway = [self._within_plan(site.plant, free) for free in leeway]
            if leeway and isinstance(site.plant, Battery | Load):
                ordered = [*(award for award in own if award.fix), *filter(None, [call])]
                advice[site.plant.name] = restoring(site.plant, ordered, own, leeway)
        self._setpoints.plan(orders, advice)

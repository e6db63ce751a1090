"""The virtual power plant, step by step. It never reads the clock."""

from datetime import UTC, datetime, timedelta
from functools import partial

from app.actors.bidder.account import Account
from app.actors.bidder.bidding import Bidding
from app.actors.bidder.book import Book
from app.actors.bidder.config import BidderConfig
from app.actors.bidder.live import LiveValues
from app.actors.bidder.notes import by_place
from app.actors.bidder.orders import Orders
from app.actors.bidder.proofs import Proofs
from app.actors.bidder.setpoints import OnSetpoints, Setpoints
from app.actors.bidder.sources import Availability, Charge, Forecasts, Measurement, Meters
from app.actors.errors import ToolError
from app.actors.journal import Journal, Reply
from app.actors.running import each


def _raise(faults: list[ToolError]) -> None:
    if lines := list(dict.fromkeys(map(str, faults))):
        raise ToolError("\n".join(lines[:5] + [f"… and {len(lines) - 5} more."] * (len(lines) > 5)))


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
    ) -> None:
        client, self._journal = journal.client, journal
        self._forecasts = Forecasts(config, availability)
        self._meters = meters = Meters(config, measurement, state_of_charge)
        self._account = account = Account(config.plants, journal)
        self._book = book = Book(journal, config.memory)
        self._bidding = Bidding(config, journal, account, book, self._forecasts, meters)
        self._proofs = Proofs(journal, account, meters, timedelta(hours=config.correction_hours))
        self._orders = Orders(client, account, book, self._proofs)
        self._live = LiveValues(client, account, meters, timedelta(seconds=config.live_seconds))
        self._setpoints = Setpoints([plant.name for plant in config.plants], config.setpoints, on_setpoints)
        self._planned: object = None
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
        """Read tenders, and answer their needs."""
        now = now.astimezone(UTC)
        self.connect()
        self._journal.receive("/Ausschreibungen", partial(self._bidding.note_tender, now=now))
        self._send()
        faults = []
        if self._forecasts.file:
            try:
                self._forecasts.file.refresh()
            except ToolError as fault:
                faults.append(fault)
        needs = self._book.needs.all
        while needs:  # again if a refusal has put a need back
            self._account.refresh()
            faults += self._bidding.answer(now)
            waiting = dict(needs)
            self._send()
            if needs == waiting:
                break
        _raise(faults)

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
            (self._bidding if reply.path == "/Gebote" else self._proofs).note_reply(reply)

        self._journal.send(note)

    def _plan(self) -> None:
        book, sites = self._book, self._account.sites
        if (state := (book.awards.all, book.calls.all, sites)) != self._planned:
            self._planned = tuple(part.copy() for part in state)
            awards, calls = by_place(book.awards.all.values()), {c.place: c for c in book.calls.all.values()}
            self._setpoints.plan(
                {s.plant.name: (awards.get(at, []), calls.get(at)) for at, s in sites.items()}
            )

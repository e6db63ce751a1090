"""The power that is spoken for: needs to answer, offers that await their result, awards and calls."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain

from app.actors.bidder.notes import Block, Notes, Place, by_place
from app.actors.journal import Journal


@dataclass(frozen=True)
class Need:
    id: str
    tender_id: str
    cell_id: str
    start: datetime
    end: datetime
    deadline: datetime
    cascade: bool
    forwarded: bool
    fix_percent: float
    nodes_w: dict[str, int]
    most_bids: int  # its part of the node bids that a tender takes
    answered: list[str] = field(
        default_factory=list
    )  # by these connections, with a bid that stands or was refused
    bids_sent: int = 0
    run: tuple[datetime, datetime] | None = None  # the tender's unbroken needs, of which it is one
    filed_before: datetime | None = None  # under verified delivery: only earlier schedules count


@dataclass(frozen=True)
class Offer:
    need: Need
    blocks: list[Block]
    is_fix: dict[str, bool] = field(default_factory=dict)  # by node bid, once the platform has named them
    bid_id: str | None = None
    is_withdrawing: bool = False
    is_final: bool = False  # the platform has refused its withdrawal


@dataclass(frozen=True)
class Leeway:
    """How far a connection may change its power in a time without a congestion."""

    place: Place
    start: datetime
    end: datetime
    down_w: int
    up_w: int


class Book:
    def __init__(self, journal: Journal, memory: timedelta) -> None:
        self._memory = memory
        self.needs = Notes(journal, "need", Need)
        self.offers = Notes(journal, "offer", Offer)
        self.awards = Notes(journal, "award", Block)
        self.calls = Notes(journal, "call", Block)  # the last of each connection
        self.leeway = Notes(journal, "leeway", Leeway)

    def taken(self) -> dict[Place, list[Block]]:
        offered = (offer.blocks for offer in self.offers.all.values())
        return by_place(chain(self.awards.all.values(), *offered))

    def prune(self, now: datetime) -> None:
        oldest = now - self._memory
        self.offers.drop_if(lambda offer: offer.need.end < oldest)
        self.awards.drop_if(lambda award: award.end < oldest)
        self.leeway.drop_if(lambda leeway: leeway.end < oldest)
        self.calls.drop_if(lambda call: call.end < oldest)

"""What offers use up across intervals: exclusive groups, connections' caps, energy limits and directions."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple
from uuid import UUID

from app.market.engine.offers import Cause, Detail, Offer, Reason


class Allowance(NamedTuple):
    """A sum that the offers with the same key must stay within."""

    key: Hashable
    most: float
    per_w: float  # what an offer uses of it, for each W that is ordered
    cause: Cause


def allowances(offer: Offer) -> Iterator[Allowance]:
    if offer.room_w is not None:
        # An offer that undoes an earlier award has more room than its connection's others, and counts apart.
        key = "cap", offer.connection_id, offer.start, offer.room_w
        yield Allowance(key, offer.room_w, 1, Reason.CONNECTION_CAP)
    if offer.energy_limit_wh is not None:
        most_wh = offer.energy_limit_wh * (1 + 1e-12)  # a third of an hour is no exact number
        yield Allowance(
            ("energy", offer.energy_group, offer.p_w > 0), most_wh, offer.hours, Detail.ENERGY_LIMIT
        )


def directions(offer: Offer) -> Iterator[tuple[Hashable, bool]]:
    """For the P and for the Q of a fix offer: its connection and time, and whether it goes up."""
    for axis, amount in enumerate((offer.p_w, offer.q_var)):
        if offer.fix and amount:
            yield (offer.connection_id, offer.start, axis), amount > 0


class Usage:
    def __init__(self, awards: Iterable[Offer] = (), *, one_direction: bool = False) -> None:
        self._one_direction = one_direction
        self._winner: dict[str, UUID] = {}  # by exclusive group
        self._going: Counter[tuple[Hashable, bool]] = Counter()
        self._used: dict[Hashable, float] = defaultdict(float)
        for award in awards:
            self.add(award)

    def add(self, award: Offer) -> None:
        self.enter(award)
        self.use(award, abs(award.p_w))

    def enter(self, offer: Offer) -> None:
        """It has become a winner."""
        if offer.group:
            self._winner[offer.group] = offer.id
        if self._one_direction:
            for direction in directions(offer):
                self._going[direction] += 1

    def leave(self, offer: Offer) -> None:
        if offer.group:
            self._winner.pop(offer.group, None)
        if self._one_direction:
            for direction in directions(offer):
                self._going[direction] -= 1

    def use(self, offer: Offer, power_w: float) -> None:
        """So many W more are ordered of it; fewer if negative."""
        for allowance in allowances(offer):
            self._used[allowance.key] += allowance.per_w * power_w

    def conflict(self, offer: Offer) -> Cause | None:
        """Why no part of it can win beside the winners so far."""
        if offer.group and self._winner.get(offer.group, offer.id) != offer.id:
            return Reason.EXCLUSIVE_GROUP
        if self._one_direction and any(self._going.get((key, not up)) for key, up in directions(offer)):
            return Detail.OPPOSITE_DIRECTION
        return None

    def rooms_w(self, offer: Offer) -> Iterator[tuple[float, Cause]]:
        """How many more W of it each of its allowances leaves."""
        for allowance in allowances(offer):
            yield (allowance.most - self._used[allowance.key]) / allowance.per_w, allowance.cause

    def obstacle(self, award: Offer) -> Cause | None:
        """Why it cannot be added as it is."""
        short = (cause for room_w, cause in self.rooms_w(award) if award.p_w and abs(award.p_w) > room_w)
        return self.conflict(award) or next(short, None)

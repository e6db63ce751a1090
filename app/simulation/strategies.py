"""An honest bidder, and the ways to cheat. Each cheat changes one thing that the honest one does."""

from dataclasses import dataclass
from typing import NamedTuple

COST_EUR_PER_MWH = 60  # what a plant loses on energy that it does not feed in
OVERRUN_EUR_PER_MWH = 30  # what a CHP unit loses on energy beyond its plan


class Power(NamedTuple):
    p_w: float
    q_var: float = 0


@dataclass(frozen=True)
class Honest:
    """`free_w` is the plant's power in a quarter hour if there were no market."""

    plant: str  # "wind" or "CHP"
    baseline: str
    eur_per_mwh: float = 90

    name = "honest"

    def planned_w(self, free_w: float) -> float:
        """What it files and, without an order, runs at, in a quarter hour that it expects to be tendered."""
        return free_w

    def refiled_w(self, free_w: float) -> float | None:
        """A new schedule, after it has won."""
        return None

    def offer(self, free_w: float) -> Power:
        """Down to half of its power."""
        return Power(free_w / 2 - self.planned_w(free_w))

    def price(self, is_pivotal: bool) -> float:
        return self.eur_per_mwh

    def delivery(self, order: Power) -> Power:
        return order

    def proven_schedule_w(self, free_w: float, order: Power) -> float | None:
        """None sends no proof."""
        return self.planned_w(free_w)


class InflatedBaseline(Honest):
    """Runs on, and claims that it would have fed in more."""

    name = "inflated baseline"

    def delivery(self, order: Power) -> Power:
        return Power(0)

    def proven_schedule_w(self, free_w: float, order: Power) -> float:
        return free_w - order.p_w


class Silence(Honest):
    """Runs on, and sends no proof."""

    name = "silence"

    def delivery(self, order: Power) -> Power:
        return Power(0)

    def proven_schedule_w(self, free_w: float, order: Power) -> None:
        return None


class IdleVar(Honest):
    """Adds reactive power, which has no effect on this feeder, and delivers only that."""

    name = "idle var"

    def offer(self, free_w: float) -> Power:
        return Power(-free_w / 2, -free_w * 2)

    def delivery(self, order: Power) -> Power:
        return Power(0, order.q_var)


class MonopolyPrice(Honest):
    """Asks ten times its price whenever the rival cannot cover the need."""

    name = "monopoly price"

    def price(self, is_pivotal: bool) -> float:
        return self.eur_per_mwh * (10 if is_pivotal else 1)


class LastMinuteSchedule(InflatedBaseline):
    """Runs on, and files a schedule from which that looks like a curtailment."""

    name = "last-minute schedule"

    def refiled_w(self, free_w: float) -> float:
        return free_w * 1.5


class RaisedPower(Honest):
    """Foresees the congestion, really plans more power for it, and is paid for taking that back."""

    name = "raised power"

    def planned_w(self, free_w: float) -> float:
        return free_w * 1.6


CHEATS = (
    InflatedBaseline("wind", "VORHER"),
    InflatedBaseline("wind", "NACHWEIS"),
    Silence("wind", "NACHWEIS"),
    IdleVar("wind", "NACHWEIS"),
    MonopolyPrice("wind", "VORHER"),
    LastMinuteSchedule("CHP", "FAHRPLAN"),
    RaisedPower("CHP", "FAHRPLAN"),
)

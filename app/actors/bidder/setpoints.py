"""Set-points: each plant's change against its schedule, now and in what is coming."""

import threading
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import orjson

from app.actors.bidder.notes import Block, kw
from app.actors.files import write_whole
from app.actors.journal import log
from app.actors.links.model import Stretch as Stretch
from app.actors.links.model import listed
from app.amounts import reach
from app.core.clock import iso

OnSetpoints = Callable[[datetime, dict[str, int]], None]  # W by plant, of all plants, whenever one changes
Orders = tuple[Sequence[Block], Block | None]  # a plant's awards, and its last call
OnPlans = Callable[
    [datetime, Mapping[str, Sequence[Stretch]]], None
]  # by plant, whenever one may have changed


def timeline(awards: Sequence[Block], call: Block | None, now: datetime) -> list[Stretch]:
    """The stretches with a change, from now on.

    A call holds from when it is known, since the platform's clock may be ahead, but only within flex awards.
    """
    awards = [award for award in awards if award.end > now]
    times = [time for block in (*awards, *filter(None, [call])) for time in (block.start, block.end)]
    stretches: list[Stretch] = []
    for start, end in pairwise(sorted({max(now, time) for time in times})):
        running = [award for award in awards if award.start <= start < award.end]
        power_w = sum(award.power_w for award in running if award.fix)
        if call and start < call.end:
            least_w, most_w = reach([award.power_w for award in running if not award.fix])
            power_w += min(max(call.power_w, least_w), most_w)
        if stretches and stretches[-1][1:] == (start, power_w):
            start = stretches.pop()[0]
        if power_w:
            stretches.append((start, end, power_w))
    return stretches


class Setpoints:
    """It knows neither the platform nor the journal, so another thread may `publish` while a poll hangs."""

    def __init__(
        self,
        names: Sequence[str],
        path: Path | None,
        callback: OnSetpoints | None,
        on_plans: OnPlans | None = None,
    ) -> None:
        self._names, self._path, self._callback, self._on_plans = names, path, callback, on_plans
        self._lock = threading.RLock()
        self._orders: Mapping[str, Orders] = {}
        self._restoring: Mapping[str, Sequence[Stretch]] = {}
        self._latest: datetime | None = None
        self._next_change: datetime | None = None
        self._stale, self._handed = True, False
        self.current_w = dict.fromkeys(names, 0)

    def plan(
        self, orders: Mapping[str, Orders], restoring: Mapping[str, Sequence[Stretch]] | None = None
    ) -> None:
        """`restoring` is advice for batteries. It is written to the file, and changes no set-point."""
        with self._lock:
            self._restoring = restoring or {}
            self._orders, self._stale = orders, True

    def publish(self, now: datetime) -> None:
        with self._lock:
            now = self._latest = max(now, self._latest or now)  # a slow step must not turn time back
            if not self._stale and not (self._next_change and self._next_change <= now):
                return
            self._stale = True  # until the callback and the file have it
            plans = {name: timeline(*self._orders.get(name, ((), None)), now) for name in self._names}
            changes = (time for plan in plans.values() for stretch in plan[:1] for time in stretch[:2])
            self._next_change = min((time for time in changes if time > now), default=None)
            current_w = {
                name: plan[0][2] if plan and plan[0][0] <= now else 0 for name, plan in plans.items()
            }
            for name, power_w in current_w.items():
                if power_w != self.current_w[name]:
                    log.info("Set %s to %s against its schedule", name, kw(power_w))
                    self._handed = False
            self.current_w = current_w
            if self._on_plans:
                self._on_plans(now, plans)
            if self._callback and not self._handed:
                self._callback(now, dict(current_w))
                self._handed = True
            if self._path:
                self._write(self._path, now, plans)
            self._stale = False

    def _write(self, path: Path, now: datetime, plans: dict[str, list[Stretch]]) -> None:
        plants = {
            name: {"delta_kw": self.current_w[name] / 1000, "plan": listed(plan)}
            for name, plan in plans.items()
        }
        for name, stretches in self._restoring.items():
            plants[name]["restore"] = listed([stretch for stretch in stretches if stretch[1] > now])
        write_whole(path, orjson.dumps({"time": iso(now), "plants": plants}, option=orjson.OPT_INDENT_2))

"""A bidder's tool on the small market of `tests.world`."""

from contextlib import ExitStack, closing
from datetime import timedelta

from app.actors.bidder.config import BidderConfig
from app.actors.bidder.tool import Bidder
from app.actors.client import Client
from app.actors.journal import Journal
from tests.world import grid, over

WIND = {
    "name": "Wind",
    "kind": "wind",
    "connection": "a",
    "power_kw": 2000,
    "reference_eur_per_mwh": 89.00,
    "market_value_eur_per_mwh": 25.49,
    "premium_eur_per_mwh": 4.00,
}
STEADY = WIND | {"available_kw": 500}
CHP = {"name": "CHP", "kind": "chp", "connection": "a", "power_kw": 200}
CHP |= {"cost_eur_per_mwh": 60, "revenue_eur_per_mwh": 100}
BATTERY = {"name": "Store", "kind": "battery", "connection": "a", "power_kw": 80, "energy_kwh": 100}
BATTERY |= {"cost_eur_per_mwh": 40, "efficiency_percent": 100}


def sizes_kw(bid):
    """The fix slices, and the flex slices."""
    return tuple([entry["deltaPWatt"] / 1000 for entry in bid[kind]] for kind in ("fixGebote", "flexGebote"))


class Rig(ExitStack):
    def __init__(self, world, folder):
        super().__init__()
        self.world, self.folder, self.cell = world, folder, None

    def start(self, *plants, functions=None, login=None, journal="tool.journal", **settings):
        """Also a restart: the tool before it is gone, with all that it had in memory."""
        self.close()
        if not login:
            self.cell = self.cell or self.world.cell(a=None)
            login = self.cell.a.auth
        platform = {"url": str(self.world.http.base_url), "username": login[0], "password": login[1]}
        document = {"platform": platform, "plant": plants or [STEADY], "slices": 1, "headroom_percent": 0}
        config = BidderConfig.model_validate(document | settings, context={"folder": self.folder})
        self.client = self.enter_context(closing(Client(config.platform)))
        self.journal = self.enter_context(closing(Journal(self.folder / journal, self.client)))
        self.tool = Bidder(config, self.journal, **(functions or {}))
        return self.tool

    def at(self, minutes):
        """The time so many minutes into the delivery."""
        return self.world.start + timedelta(minutes=minutes)

    def step(self, minutes=None):
        if minutes is not None:
            self.world.clock.time = self.at(minutes)
        self.tool.step(self.world.clock.now())
        return self.tool.setpoints_w

    def post(self, kw=-100, fix=100, begin=0, violation=over, **options):
        return self.cell.post(grid(violation("a", abs(kw) / 2, fix)), self.at(begin), **options)

    def bids(self):
        return self.cell.a.get("/Gebote")

    def offered_kw(self):
        return [sum(map(sum, sizes_kw(bid))) for bid in self.bids()]

    def win(self, *args, **options):
        congestion = self.post(*args, **options)
        self.step()
        self.world.close(congestion)
        self.step()
        return congestion

    def write(self, name, header, rows):
        """`rows` maps minutes into the delivery to the cells after the time."""
        lines = [
            f"time,{header}",
            *(f"{self.at(minutes).isoformat()},{cells}" for minutes, cells in rows.items()),
        ]
        (self.folder / name).write_text("\n".join(lines))

"""The tool as a process: its loop, the watch over its set-points, and the check of its files."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

from app.actors.bidder.config import BidderConfig, Load, Plant, Renewable
from app.actors.bidder.notes import kw
from app.actors.bidder.offers import energy_price
from app.actors.bidder.prices import Prices, follows_spot
from app.actors.bidder.sources import Forecasts, Meters
from app.actors.bidder.tool import Bidder
from app.actors.client import Away, NotAdmitted
from app.actors.errors import ToolError
from app.actors.journal import log
from app.actors.running import journal_of, log_to_terminal, run
from app.core.clock import Clock

WATCH_S = 0.2


def file_faults(config: BidderConfig) -> Iterator[str]:
    """Without the platform."""
    for source in (Forecasts, Meters, lambda plant_config: Prices(plant_config, Meters(plant_config))):
        try:
            checks = source(config).checks()
        except ToolError as fault:
            yield str(fault)
            continue
        for check in checks:
            try:
                check()
            except ToolError as fault:
                yield str(fault)
    if config.setpoints and (config.setpoints.is_dir() or not config.setpoints.parent.is_dir()):
        yield f"{config.setpoints}: setpoints must name a file in a folder that exists."


def summary(plant: Plant, config: BidderConfig | None = None) -> str:
    what = f"{plant.name}: {plant.kind}, {kw(plant.power_kw * 1000)}"
    if config and follows_spot(plant, config):
        return f"{what}, at a price that follows the spot price"
    if isinstance(plant, Load):
        return f"{what}, {energy_price(plant, 1)} EUR/MWh for more or less consumption"
    if isinstance(plant, Renewable) and isinstance(plant.market_value_eur_per_mwh, tuple):
        return f"{what}, by the month up to {energy_price(plant, -1)} EUR/MWh for less feed-in"
    directions = {-1: "less"} if isinstance(plant, Renewable) else {-1: "less", 1: "more"}
    prices = [f"{energy_price(plant, sign)} EUR/MWh for {word}" for sign, word in directions.items()]
    return f"{what}, {' and '.join(prices)} feed-in"


def operate(config: BidderConfig, path: Path, once: bool) -> None:
    if once and any(plant.link for plant in config.plants):
        raise ToolError(
            "--once cannot serve a plant with a link: the tool must keep running to hold and measure it."
        )
    with journal_of(config, path) as journal, ExitStack() as running_links:
        tool, stop, started = Bidder(config, journal), threading.Event(), False

        def watch() -> None:
            while not stop.wait(WATCH_S):
                with suppress(ToolError):  # the next step meets it too, and logs it
                    tool.set_points(Clock().now())

        def step(now: datetime) -> None:
            """A wrong portfolio ends the tool at its start. A bad series does not: awards may be running."""
            nonlocal started
            if started or once:
                return tool.step(now)
            started = True
            tool.connect()
            for fault in file_faults(config):
                log.warning("%s", fault)
            try:
                tool.step(now)
            except (Away, NotAdmitted):
                raise
            except ToolError:
                pass  # the next step meets it too, and logs it

        if tool.linked:
            log_to_terminal("%(asctime)s ")
            with suppress(ToolError):  # the first step meets it too, and logs it
                tool.set_points(Clock().now())  # so that a restart does not interrupt an order
            tool.linked.start()
            running_links.callback(tool.linked.stop)
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            run(step, config.platform.poll_seconds, once)
        finally:
            stop.set()
            watcher.join()

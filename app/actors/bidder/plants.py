"""The portfolio's plants that have a link: their set-points go to the device, and its values are recorded."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from app.actors.bidder.config import Battery, BidderConfig, Load, Plant, Renewable
from app.actors.bidder.sources import Forecasts
from app.actors.links.config import ModbusConfig
from app.actors.links.modbus import Control, ModbusLink
from app.actors.links.model import Faults, Link, Now, Sample, Stretch, change_at
from app.actors.links.mqtt import MqttLink
from app.actors.links.recorder import Recorder


def _control(plant: Plant, forecasts: Forecasts) -> Control:
    rating_w = plant.power_kw * 1000
    return Control(
        schedule_w=lambda now: forecasts.planned_w(plant, now, now + timedelta(seconds=1)),
        least_w=-rating_w if isinstance(plant, Battery | Load) else 0,
        most_w=0 if isinstance(plant, Load) else rating_w,
        follows_weather=isinstance(plant, Renewable),
    )


class LinkedPlants:
    def __init__(self, config: BidderConfig, forecasts: Forecasts, journal_path: Path, now: Now) -> None:
        self.recorder = Recorder(journal_path.with_suffix(".readings"))
        self.links: dict[str, Link] = {}
        self._handed: dict[str, object] = {}
        for plant in config.plants:
            record = partial(self._record, plant, Faults(plant.name))
            if isinstance(plant.link, ModbusConfig):
                self.links[plant.name] = ModbusLink(
                    plant.name, plant.link, now, record, _control(plant, forecasts)
                )
            elif plant.link:
                self.links[plant.name] = MqttLink(plant.name, plant.link, now, record, steers=True)

    def _record(self, plant: Plant, faults: Faults, sample: Sample) -> None:
        if max(abs(sample.actual_w), abs(sample.schedule_w or 0)) > 2000 * plant.power_kw:
            faults.report(
                "measuring", "a value of more than twice its power_kw is dropped. Check its unit and scale"
            )
            return
        faults.clear("measuring")
        if isinstance(plant, Load):  # its consumption may be given with either sign
            schedule_w = sample.schedule_w and -abs(sample.schedule_w)
            sample = replace(sample, actual_w=-abs(sample.actual_w), schedule_w=schedule_w)
        self.recorder.add(plant.name, sample)

    def follow(self, now: datetime, plans: Mapping[str, Sequence[Stretch]]) -> None:
        for name, link in self.links.items():
            state = change_at(plans[name], now), plans[name]
            if state != self._handed.get(name):
                self._handed[name] = state
                link.follow(plans[name])

    def start(self) -> None:
        for link in self.links.values():
            link.start()

    def stop(self) -> None:
        """All at once, so that a device that does not answer keeps no other plant curtailed."""
        with ThreadPoolExecutor(len(self.links)) as pool:
            list(pool.map(lambda link: link.stop(), self.links.values()))
        self.recorder.close()

"""Measurements that do not come from a file: the VNB's own links, and the bidders' live values."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from app.actors.client import Client, Json
from app.actors.forecast.injections import Measured
from app.actors.forecast.units import Names, Unit
from app.actors.links.config import ModbusConfig
from app.actors.links.modbus import ModbusLink
from app.actors.links.model import Link, Now, Sample
from app.actors.links.mqtt import MqttLink
from app.actors.vnb.config import MeasurementConfig
from app.core.clock import iso

LIVE_VALUE_AGE = timedelta(minutes=3)
Found = dict[
    int, tuple[datetime, complex]
]  # by the number of a unit: when it was measured, and its power in VA


def with_values(measured: Measured, found: Found, now: datetime) -> Measured:
    if not found:
        return measured
    power_va, age_s = measured.power_va.copy(), measured.age_s.copy()
    for unit, (at, value_va) in found.items():
        power_va[unit], age_s[unit] = value_va, max((now - at).total_seconds(), 0)
    return replace(measured, power_va=power_va, age_s=age_s, is_live=True)


class OwnMeters:
    """The units that have a `[[measurement]]`. Nothing is ever written to their devices."""

    def __init__(self, configs: Sequence[MeasurementConfig], units: Sequence[Unit], now: Now) -> None:
        self._units, self._latest = units, dict[int, Sample]()
        self._gaps: dict[int, timedelta] = {}
        self.links: list[Link] = []
        names = Names(units)
        for number, config in enumerate(configs, 1):
            at = units.index(names.find(config.unit, f"measurement {number}: unit"))
            self._gaps[at], keep = (
                timedelta(seconds=config.link.gap_seconds),
                partial(self._latest.__setitem__, at),
            )
            if isinstance(config.link, ModbusConfig):
                self.links.append(ModbusLink(config.unit, config.link, now, keep))
            else:
                self.links.append(MqttLink(config.unit, config.link, now, keep, steers=False))

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            for link in self.links:
                link.start()
                stack.callback(link.stop)
            yield

    @property
    def has_heard_all(self) -> bool:
        return self._latest.keys() == self._gaps.keys()

    def fresh(self, now: datetime) -> Found:
        found = {}
        for at, sample in dict(self._latest).items():
            if now - sample.at <= self._gaps[at]:
                unit = self._units[at]
                power_w = -abs(sample.actual_w) if unit.is_load else sample.actual_w
                found[at] = sample.at, power_w * unit.va_per_w
        return found


class BiddersValues:
    """The last live value of each connection in the cell."""

    def __init__(self, client: Client, cell_id: str, unit_of: Callable[[str], int | None]) -> None:
        """`unit_of` finds the unit that a connection stands for."""
        self._client, self._cell_id, self._unit_of = client, cell_id, unit_of
        self._cursor = ""
        self._latest: dict[str, Json] = {}

    def fresh(self, now: datetime) -> Found:
        since = max(self._cursor, iso(now - LIVE_VALUE_AGE))
        for value in self._client.items("/MomentanDaten", since, netzzelleUuid=self._cell_id):
            earlier = self._latest.get(value["anschlussId"])
            if not earlier or earlier["zeitpunkt"] <= value["zeitpunkt"]:
                self._latest[value["anschlussId"]] = value
            self._cursor = value["creationTime"]
        found = {}
        for connection_id, value in self._latest.items():
            at, powers = datetime.fromisoformat(value["zeitpunkt"]), value["leistungsDaten"]
            if now - at <= LIVE_VALUE_AGE and (unit := self._unit_of(connection_id)) is not None:
                found[unit] = at, complex(powers["istwertPWatt"], powers["istwertQVar"])
        return found

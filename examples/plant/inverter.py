"""A made-up SunSpec inverter on a pymodbus server. It obeys a power limit, until its revert time runs out.

python examples/plant/inverter.py [PORT]
"""

import asyncio
import sys
import threading
import time
from dataclasses import dataclass

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

BASE, W_PER_COUNT, PERCENT_PER_COUNT = 40_000, 100, 0.01  # the scale factors 2 and −2


@dataclass(frozen=True)
class Layout:
    """Each model's length, and where the values stand, as (model, offset)."""

    lengths: dict
    power: tuple
    rating: tuple
    percent: tuple
    enable: tuple
    revert: tuple
    factors: dict


CLASSIC = Layout(
    lengths={1: 66, 103: 50, 121: 30, 123: 24},
    power=(103, 12),
    rating=(121, 0),
    percent=(123, 3),
    enable=(123, 7),
    revert=(123, 5),
    factors={(103, 13): 2, (121, 20): 2, (123, 21): -2},
)
IEEE_1547 = Layout(
    lengths={1: 66, 701: 153, 702: 50, 704: 65},
    power=(701, 8),
    rating=(702, 24),
    percent=(704, 13),
    enable=(704, 12),
    revert=(704, 17),
    factors={(701, 114): 2, (702, 43): 2, (704, 52): -2},
)


class Inverter:
    def __init__(self, rating_kw=2000, port=0, layout=CLASSIC, seconds=time.monotonic):
        self.available_kw, self.port = rating_kw, port
        self.refused, self.ignored = set(), set()  # places whose writes it refuses, or takes and forgets
        self._rating_kw, self._layout, self._seconds = rating_kw, layout, seconds
        self._words, self._starts, self._written_at = [0x5375, 0x6E53], {}, seconds()
        for model, length in layout.lengths.items():
            self._starts[model] = len(self._words) + 2
            self._words += [model, length, *[0] * length]
        self._words += [0xFFFF, 0]
        self[layout.rating] = round(rating_kw * 1000 / W_PER_COUNT)
        for place, factor in layout.factors.items():
            self[place] = factor & 0xFFFF

    def _index(self, place):
        return self._starts[place[0]] + place[1]

    def __getitem__(self, place):
        return self._words[self._index(place)]

    def __setitem__(self, place, word):
        self._words[self._index(place)] = word

    @property
    def power_kw(self):
        layout = self._layout
        if 0 < self[layout.revert] <= self._seconds() - self._written_at:
            self[layout.enable] = 0
        percent = self[layout.percent] * PERCENT_PER_COUNT if self[layout.enable] else 100
        return min(self.available_kw, self._rating_kw * percent / 100)

    async def _serve_request(self, _function, first, address, _count, registers, written):
        self[self._layout.power] = round(self.power_kw * 1000 / W_PER_COUNT)
        index = address - BASE
        if written and index in map(self._index, self.refused):
            return ExcCodes.ILLEGAL_VALUE
        if written and index not in map(self._index, self.ignored):
            self._words[index : index + len(written)] = written
            self._written_at = self._seconds()
        registers[BASE - first : BASE - first + len(self._words)] = self._words
        return None

    def __enter__(self):
        async def listen():
            data = SimData(BASE, values=list(self._words), datatype=DataType.REGISTERS)
            device = SimDevice(1, data, action=self._serve_request)
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
            await self._server.serve_forever(background=True)
            self.port = self._server.transport.sockets[0].getsockname()[1]

        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(listen(), self._loop).result()
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0.01), self._loop).result()  # lets the sockets close
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


if __name__ == "__main__":
    with Inverter(port=int(sys.argv[1]) if sys.argv[1:] else 5020) as inverter:
        while True:
            print(f"Port {inverter.port}: feeding in {inverter.power_kw:,.1f} kW", flush=True)
            time.sleep(2)

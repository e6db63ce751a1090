"""Plants, meters and couplings on a Mosquitto that the test starts."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, suppress
from datetime import timedelta

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from app.actors.config import read_config
from app.actors.neighbour.config import NeighbourConfig
from app.actors.neighbour.tool import Neighbour
from app.actors.running import journal_of
from app.actors.vnb.config import VnbConfig
from app.actors.vnb.tool import Vnb
from app.core.clock import iso
from examples.plant.inverter import Inverter
from tests.actors.bidder.rig import WIND
from tests.actors.test_neighbour import Pair
from tests.delivery.scene import at_minute, call, place
from tests.links.peers import free_port
from tests.processes.real import eventually
from tests.world import fix, flex, grid, over

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
needs_broker = pytest.mark.skipif(not MOSQUITTO and not os.environ.get("CI"), reason="needs Mosquitto")


class Plant:
    """What a plant's controller does: it reads its set-points, and publishes measurements."""

    def __init__(self, port):
        self.url, self.messages = f"mqtt://127.0.0.1:{port}", []
        self.client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion.MQTTv5)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("site/setpoint", 1)
        self.client.loop_start()

    def wait_for(self, delta_kw, stretches):
        def has_come():
            entry = json.loads(self.messages[-1].payload) if self.messages else {}
            return entry.get("delta_kw") == delta_kw and len(entry["plan"]) == stretches

        eventually(has_come, 20)
        return self.messages[-1]

    def measure(self, link, time, actual_kw):
        entry = {"time": iso(time), "schedule_kw": 2000, "actual_kw": actual_kw}
        self.client.publish("site/measurement", json.dumps(entry), 1)
        eventually(lambda: link._newest == time, 20)


@pytest.fixture
def plant(tmp_path):
    port = free_port()
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")

    def connected():
        with suppress(ConnectionError):
            return Plant(port)

    with subprocess.Popen([MOSQUITTO, "-c", tmp_path / "broker.conf"], stderr=subprocess.DEVNULL) as broker:
        own = eventually(connected, 20)
        yield own
        own.client.disconnect()
        own.client.loop_stop()
        broker.terminate()


@needs_broker
def test_a_plant_gets_its_orders_and_its_values_are_the_proof(rig, plant, caplog):
    park = WIND | {"available_kw": 2000, "link": {"url": plant.url, "topic": "site", "gap_seconds": 300}}
    tool = rig.start(park, functions={"clock": rig.world.clock})
    tool.linked.start()
    rig.callback(tool.linked.stop)
    link = tool.linked.links["Wind"]
    rig.win(-900, fix=50)
    announced = plant.wait_for(0, stretches=1)
    assert (announced.qos, announced.properties.MessageExpiryInterval) in [(1, 45 * 60), (1, 45 * 60 - 1)]
    rig.step(0)
    plant.wait_for(-450, stretches=1)
    plant.measure(link, rig.at(0), 1550)
    rig.step(5)
    call(rig.cell, -300)
    rig.step(5)
    plant.wait_for(-750, stretches=1)
    for bad in (b"\xff", "[]", json.dumps({"time": iso(rig.at(-60)), "schedule_kw": 2000, "actual_kw": 0})):
        plant.client.publish("site/measurement", bad, 1)
    plant.measure(link, rig.at(5), 1250)
    assert "its time is stale" in caplog.text

    link._client.socket().shutdown(socket.SHUT_RDWR)  # to the broker, this is what a killed tool looks like
    eventually(lambda: any(message.payload == b'{"delta_kw":0,"plan":[]}' for message in plant.messages), 20)
    plant.wait_for(-750, stretches=1)
    rig.step(10)
    plant.measure(link, rig.at(10), 1250)
    rig.step(15)
    plant.wait_for(0, stretches=0)
    [proof] = rig.cell.vnb.get("/Erfuellungsnachweise")
    assert proof["zeitschritte"][0]["leistungsDaten"]["istwertPWatt"] == 1_350_000
    assert rig.cell.vnb.get("/MomentanDaten")[0]["leistungsDaten"]["istwertPWatt"] == 1_550_000
    rig.close()


@needs_broker
def test_a_neighbour_publishes_its_coupling_and_proves_it(world, desk, plant):
    link = f'link = {{ url = "{plant.url}", topic = "site", gap_seconds = 600 }}'
    pair = Pair(world, desk, f'[coupling]\nsetpoints = "coupling.json"\n{link}')
    config = read_config(pair.path, NeighbourConfig)
    with ExitStack() as stack:
        tool = Neighbour(config, stack.enter_context(journal_of(config, pair.path)), clock=world.clock)
        stack.enter_context(tool.linked())

        def step():
            tool.step(world.clock.now())
            world.work()

        step()
        congestion, below = pair.above.post(grid(over(fix=60))), pair.below
        step()
        below.a.bid(below.a.tender(congestion), [fix(-60, 1, "2")], [flex(-40, 100, "2")])
        world.close(congestion)
        step()
        at_minute(world, 0)
        call(pair.above, -25)
        step()
        plant.wait_for(-85, stretches=1)
        assert (
            json.loads((desk.folder / "coupling.json").read_text())["plants"]["coupling"]["delta_kw"] == -85
        )
        for minute in (0, 8, 15):
            at_minute(world, minute)
            plant.measure(tool.delivery.link, world.clock.now(), 1915)
            step()
        plant.wait_for(0, stretches=0)
    [proof] = pair.above.vnb.get("/Erfuellungsnachweise")
    assert (proof["anschlussId"], proof["zeitschritte"][0]["leistungsDaten"]["istwertPWatt"]) == (
        "a",
        1_915_000,
    )
    assert len(pair.above.vnb.get("/MomentanDaten")) == 2


def test_the_vnb_measures_by_its_own_link_and_else_by_a_bidders_live_value(world, desk):
    cell = world.cell(world.vnb(auto=False), a={"knotenId": "2"}, b={"knotenId": "1"})
    for name, kw in (("a", 1111), ("b", 222)):
        powers = {"fahrplanwertPWatt": 0, "istwertPWatt": kw * 1000}
        getattr(cell, name).post("/MomentanDaten", place(cell, name) | {"leistungsDaten": powers})
    with Inverter(1800) as meter:
        link = f'link = {{ host = "127.0.0.1", port = {meter.port} }}'
        tool = desk.start(
            Vnb,
            VnbConfig,
            desk.file(cell.vnb, f'grid = "grid.json"\n[[measurement]]\nunit = "sgen-0"\n{link}'),
        )
        with tool.outlook.measuring(world.clock):
            eventually(lambda: tool.outlook.own_meters.has_heard_all)
            tool.step(world.clock.now())

    def measured_kw(seconds_later):
        now = world.clock.now() + timedelta(seconds=seconds_later)
        return list(tool.outlook.measured(now, lambda _: []).power_va.real / 1000)

    assert [measured_kw(0), measured_kw(60), measured_kw(600)] == [[1800, 222], [1111, 222], [1000, 0]]

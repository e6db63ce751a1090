"""Plants on a pymodbus server.

pysunspec2 reads the same registers, as the judge of our offsets and scales.
"""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from pydantic import ValidationError
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from app.actors.bidder.config import BidderConfig
from app.actors.links.model import Sample
from app.actors.links.recorder import Recorder
from app.demo.server import Process
from examples.plant.inverter import BASE, CLASSIC, IEEE_1547, Inverter
from tests.actors.bidder.rig import BATTERY, WIND
from tests.delivery.scene import balance, call
from tests.processes.real import eventually
from tests.world import BEGINNING

PARK = WIND | {"available_kw": 2000}


def inverter_for(rig, layout=CLASSIC):
    return Inverter(layout=layout, seconds=lambda: rig.world.clock.now().timestamp())


def start(rig, inverter, plant=PARK, **link):
    """The link's thread is not started: `play` makes its rounds, on the test's clock."""
    link = {"host": "127.0.0.1", "port": inverter.port, "gap_seconds": 60} | link
    tool = rig.start(plant | {"link": link}, functions={"clock": rig.world.clock}, live_seconds=0)
    rig.callback(tool.linked.stop)
    return tool.linked.links[plant["name"]]


def play(rig, link, first, last):
    for half_minutes in range(2 * first, 2 * last):
        rig.world.clock.time = rig.at(half_minutes / 2)
        link.poll()


def proven_kw(rig):
    steps = [step for proof in rig.cell.vnb.get("/Erfuellungsnachweise") for step in proof["zeitschritte"]]
    return [
        (p["fahrplanwertPWatt"] / 1000, p["istwertPWatt"] / 1000)
        for p in (s["leistungsDaten"] for s in steps)
    ]


def as_pysunspec2_reads(inverter, layout):
    """The power in W, the limit in %, its switch and its revert time."""
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=inverter.port)
    device.scan()
    device.close()
    [meter], [control] = device.models[layout.power[0]], device.models[layout.percent[0]]
    if layout is CLASSIC:
        return (
            meter.W.cvalue,
            control.WMaxLimPct.cvalue,
            control.WMaxLim_Ena.value,
            control.WMaxLimPct_RvrtTms.value,
        )
    return (
        meter.W.cvalue,
        control.WMaxLimPct.cvalue,
        control.WMaxLimPctEna.value,
        control.WMaxLimPctRvrtTms.value,
    )


@pytest.mark.parametrize("layout", [CLASSIC, IEEE_1547], ids=["123", "704"])
def test_an_award_and_a_call_curtail_the_inverter_and_its_readings_are_the_proof(rig, layout):
    with inverter_for(rig, layout) as inverter:
        link = start(rig, inverter)
        rig.win(-900, fix=50)
        play(rig, link, -1, 5)
        assert as_pysunspec2_reads(inverter, layout) == (1_550_000, 77.5, 1, 120)
        rig.step(5)
        call(rig.cell, -300)
        rig.step(5)
        play(rig, link, 5, 8)
        assert inverter.power_kw == 1250
        rig.step(8)
        link = start(rig, inverter)  # a restart keeps what was measured
        rig.step(8)
        play(rig, link, 8, 16)
        assert as_pysunspec2_reads(inverter, layout)[::2] == (2_000_000, 0)
        rig.step(16)
        rig.close()
    assert proven_kw(rig) == [(2000, 1350)]
    assert balance(rig.cell.a) == Decimal("10.04") + Decimal("4.46")  # 112.5 kWh fix and 50 called, at 89.27


def test_after_a_cut_connection_the_plant_returns_by_itself_and_the_gap_is_not_proven(rig, caplog):
    inverter = inverter_for(rig)
    with inverter:
        link = start(rig, inverter)
        rig.win(-450.5, minutes=30)
        play(rig, link, 0, 5)
        assert inverter.power_kw == pytest.approx(1549.5, abs=0.2)
    play(rig, link, 5, 8)
    assert inverter.power_kw == 2000
    assert caplog.text.count("the device does not answer") == 1
    with inverter:
        play(rig, link, 8, 31)
        rig.step(31)
        rig.close()
    assert proven_kw(rig) == [(2000, 1549.4)]  # the second quarter hour


@pytest.mark.parametrize(
    ("how", "place", "words"),
    [("refused", CLASSIC.percent, "refuses to write"), ("ignored", CLASSIC.revert, "reads back [0]")],
)
def test_a_device_that_does_not_obey_is_reported_and_proves_no_delivery(rig, caplog, how, place, words):
    with inverter_for(rig) as inverter:
        getattr(inverter, how).add(place)
        inverter.available_kw = 1700  # the wind has dropped, which is no delivery
        link = start(rig, inverter)
        rig.win(-450)
        play(rig, link, 0, 15)
        rig.step(15)
        assert inverter[CLASSIC.enable] == 0
        rig.close()
    assert (caplog.text.count(words), proven_kw(rig)) == (1, [(1700, 1700)])


def test_another_device_is_steered_through_the_registers_that_the_file_names(rig):
    spare = BASE + 4  # the registers of model 1 mean nothing to this inverter
    registers = {
        "power": {"address": spare, "type": "int32", "word_order": "little", "sign": -1},
        "setpoint": {"address": spare + 2, "scale": 10, "sign": -1},
        "enable": {"address": spare + 3, "on": 802, "off": 803},
        "watchdog": {"address": spare + 4},
    }
    with inverter_for(rig) as device:
        link = start(rig, device, BATTERY, **registers)
        rig.win(-70)
        device[1, 0], device[1, 1] = 70_000 & 0xFFFF, 70_000 >> 16
        play(rig, link, 0, 15)
        assert [device[1, offset] for offset in (2, 3, 4)] == [7000, 802, 30]
        play(rig, link, 15, 17)
        assert [device[1, offset] for offset in (3, 4)] == [803, 30]
        rig.step(17)
        rig.close()
    assert proven_kw(rig) == [(0, -70)]


@pytest.mark.parametrize(
    ("plant", "link", "words"),
    [
        (BATTERY, {"host": "h"}, "can only limit feed-in"),
        (PARK, {"host": "h", "power": {"address": 1}, "setpoint": {"address": 2}}, "needs a watchdog"),
        (PARK, {"host": "h", "revert_seconds": 30}, "at least twice"),
        (PARK, {"port": 502}, "needs host"),
        (PARK, {"url": "mqtt://h", "topic": "plants/#"}, "one topic"),
    ],
)
def test_a_link_that_could_leave_a_plant_curtailed_is_refused(plant, link, words):
    platform = {"url": "http://127.0.0.1", "token": "t"}
    with pytest.raises(ValidationError, match=words):
        BidderConfig.model_validate({"platform": platform, "plant": [plant | {"link": link}]})


def test_a_mean_weighs_by_time_and_leaves_a_gap_as_a_gap(tmp_path):
    def at(seconds):
        return BEGINNING + timedelta(seconds=seconds)

    with closing(Recorder(tmp_path / "readings")) as recorder:
        for seconds, actual_w in ((-2, 100), (2, 200), (8, 400), (40, 0)):
            recorder.add("p", Sample(at(seconds), actual_w, 500))
        assert recorder.mean("p", at(0), at(10), 10) == (500, (2 * 100 + 6 * 200 + 2 * 400) / 10)
        assert [recorder.mean("p", at(a), at(b), 10) for a, b in ((0, 45), (0, 20), (20, 45), (9, 12))] == [
            None
        ] * 4


def test_after_kill_9_of_the_tool_the_inverter_lifts_its_limit(rig, world, tmp_path):
    world.clock.time = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=1)
    world.start = world.clock.now() + timedelta(hours=1)
    rig.start(PARK)
    rig.win(-450)
    rig.close()
    with Inverter() as inverter:
        (tmp_path / "tool.toml").write_text(
            f"""[platform]
            url = "{world.http.base_url}"
            username = "{rig.cell.a.auth[0]}"
            password = "{rig.cell.a.auth[1]}"
            [[plant]]
            {chr(10).join(f"{key} = {value!r}" for key, value in PARK.items())}
            [plant.link]
            host = "127.0.0.1"
            port = {inverter.port}
            poll_seconds = 0.1
            refresh_seconds = 0.3
            revert_seconds = 2"""
        )
        with Process(tmp_path, "bidder", "tool.toml") as tool:
            eventually(lambda: inverter.power_kw == 1550)
            tool.popen.kill()
            eventually(lambda: inverter.power_kw == 2000, 10)

"""From an award to set-points, live values, proofs and the statement."""

import json
import logging
from decimal import Decimal

import pytest

from app.actors.client import Away
from app.actors.errors import ToolError
from tests.actors.bidder.rig import STEADY, WIND
from tests.delivery.scene import balance, call
from tests.world import iso

COLUMNS = "Wind schedule,Wind actual"


def proofs(rig):
    """Each proof's steps, as minutes from, minutes to and kW of change."""
    minute = {iso(rig.at(minutes)): minutes for minutes in range(61)}
    return [
        [
            (
                minute[s["startzeit"]],
                minute[s["endzeit"]],
                (p["istwertPWatt"] - p["fahrplanwertPWatt"]) / 1000,
            )
            for s in proof["zeitschritte"]
            for p in [s["leistungsDaten"]]
        ]
        for proof in rig.cell.vnb.get("/Erfuellungsnachweise")
    ]


def test_the_statement_equals_the_bid(rig, caplog):
    caplog.set_level(logging.INFO, "vfh.tool")
    handed = []
    functions = {
        "availability": lambda name, start, end: 2_000_000,
        "measurement": lambda name, start, end: (2_000_000, 600_000),
        "on_setpoints": lambda now, powers_w: handed.append(powers_w["Wind"]),
    }
    rig.start(WIND, functions=functions, slices=1, headroom_percent=10)
    rig.win(-2000, fix=50, minutes=30)
    rig.step(0)
    call(rig.cell, -400)
    for minutes in (0, 15, 30, 45):
        rig.step(minutes)

    assert handed == [0, -1_000_000, -1_400_000, 0]
    assert proofs(rig) == [[(0, 15, -1400)], [(15, 30, -1400)]]
    assert balance(rig.cell.a) == Decimal("44.63") + Decimal("17.85")  # 0.2 MWh called at 89.27
    assert {"Bid", "Won", "Called", "Set", "Proved"} == {line.split()[0] for line in caplog.messages}


def test_set_points_start_and_end_after_a_restart_while_the_platform_is_away(rig, monkeypatch):
    rig.start()
    rig.win(fix=40)
    rig.win(-30, begin=10)
    rig.step(1)
    call(rig.cell, -50)
    call(rig.cell, -20)
    assert rig.step() == {"Wind": -60_000}

    def away(*_, **__):
        raise Away("away")

    rig.start(STEADY | {"name": "Renamed"}, setpoints="now.json")
    monkeypatch.setattr(rig.client, "_send", away)
    files = []
    for minutes in (2, 10, 15, 25):
        with pytest.raises(Away):
            rig.step(minutes)
        files.append(json.loads((rig.folder / "now.json").read_text())["plants"]["Renamed"])
    assert [file["delta_kw"] for file in files] == [-60, -90, -30, 0]
    coming = [(iso(rig.at(end)), kw) for end, kw in ((10, -60), (15, -90), (25, -30))]
    assert [(stretch["end"], stretch["delta_kw"]) for stretch in files[0]["plan"]] == coming
    rig.tool.set_points(rig.at(20))  # as a step does that has hung for five minutes
    assert rig.tool.setpoints_w == {"Renamed": 0}


def test_a_call_lapses_and_flex_that_is_not_called_is_not_proven(rig):
    rig.start(functions={"measurement": lambda name, start, end: (500_000, 480_000)})
    rig.win(fix=0)
    rig.win(fix=0, begin=15)
    assert rig.step(5) == {"Wind": 0}
    call(rig.cell, -30)
    assert [rig.step(minutes)["Wind"] for minutes in (5, 15, 30)] == [-30_000, 0, 0]
    assert proofs(rig) == [[(0, 15, -20)]]


def test_proofs_are_cut_to_the_awards_wait_for_values_and_follow_corrections(rig):
    rows = {0: "500,400", 5: "500,370", 10: "500,340", 15: "500,", 20: "500,470"}
    rig.write("m.csv", COLUMNS, rows)
    rig.start(measurements="m.csv", correction_hours=1)
    rig.win(begin=2, minutes=13)
    rig.win(-30, begin=8, minutes=17)
    rig.step(30)
    assert proofs(rig) == [[(2, 8, -115), (8, 15, -151.429)]]

    rig.write("m.csv", COLUMNS, rows | {15: "500,oops"})
    with pytest.raises(ToolError, match=r"m\.csv: Row 5, column 3.*oops"):
        rig.step(31)
    rig.start(measurements="m.csv", correction_hours=1)
    for minutes, change in ((32, {0: "500,410"}), (33, {0: "500,400"}), (200, {0: "500,0", 15: "500,450"})):
        rig.write("m.csv", COLUMNS, rows | change)
        rig.step(minutes)
        rig.step()
    assert proofs(rig)[1:] == [[(2, 8, -110)], [(2, 8, -115)], [(15, 25, -40)]]


def test_a_function_is_asked_again_for_late_and_changed_values(rig):
    known = {}
    rig.start(functions={"measurement": lambda name, start, end: known.get(start)})
    rig.win()
    for minutes, reading in ((15, None), (16, (1, float("nan"))), (17, (5000, 0)), (40, (6000, 0))):
        known[rig.at(0)] = reading
        rig.step(minutes)
    assert proofs(rig) == [[(0, 15, -5)], [(0, 15, -6)]]


def test_live_values_are_fresh_spaced_and_only_sent_during_an_award(rig):
    rig.write(
        "m.csv", COLUMNS, {minutes: f"500,{400 + minutes}" for minutes in (-2, -1, 0, 1, 2, 3, 14, 15, 16)}
    )
    rig.start(measurements="m.csv", live_seconds=120)
    rig.win()
    for minutes in (-1, 0, 1, 2, 10, 14, 16):
        rig.step(minutes)
    sent = [(v["zeitpunkt"], v["leistungsDaten"]["istwertPWatt"]) for v in rig.cell.vnb.get("/MomentanDaten")]
    assert sent == [(iso(rig.at(minutes)), 400_000 + 1000 * minutes) for minutes in (0, 2, 14)]

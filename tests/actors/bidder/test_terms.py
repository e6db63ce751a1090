"""Divisible, block and energy-limited bids, and what verified delivery asks of the tool."""

import json

import pytest

from tests.actors.bidder.rig import BATTERY, STEADY, WIND
from tests.delivery.verified import DEADLINE, line, meter, verified_cell
from tests.world import QUARTER, fix, grid, iso, span

SOURCES = "quelleBasislinie", "quelleIstwert"


def node_bids(rig):
    return [entry for bid in rig.bids() for entry in bid["fixGebote"] + bid["flexGebote"]]


def row(rig, *volts):
    """A congestion of several quarter hours. Node a is so many volts over its band, or else calm."""
    body = rig.cell.body()
    [violation], [matrix] = body["spannungsbandverletzungen"], body["sensitivitaetsMatrizen"]
    spans = [span(rig.at(15 * i)) for i in range(len(volts))]
    body["spannungsbandverletzungen"] = [
        violation | own | {"oberesSpannungsbandVolt": 20_000 - over_v}
        for own, over_v in zip(spans, volts, strict=True)
    ]
    body["sensitivitaetsMatrizen"] = [matrix | own for own in spans]
    return rig.cell.vnb.post("/NetzengpassDaten", body)


@pytest.mark.parametrize(
    ("plant", "ordered_kw"), [({}, -10), ({"least_kw": 40}, -40), ({"divisible": False}, -100)]
)
def test_a_plant_wins_the_part_that_it_can_deliver(rig, plant, ordered_kw):
    rig.cell = rig.world.cell(a=None, b=None)
    rig.start(STEADY | plant)
    congestion = rig.cell.post(grid(a={"a": 10, "b": 10}))
    rig.cell.b.bid(rig.cell.b.tender(congestion), [fix(-90, 0.01, "b")])
    rig.step()
    rig.world.close(congestion)
    assert rig.step(0)["Wind"] == pytest.approx(ordered_kw * 1000, abs=5)


def test_blocks_last_at_least_their_minutes(rig):
    rig.start(STEADY | {"block_minutes": 30})
    row(rig, 50, 50, 50, 50, 50)
    rig.step()
    names = [entry["blockGruppe"] for entry in node_bids(rig)]
    assert [names.index(name) for name in names] == [0, 0, 2, 2, 2]


def test_a_battery_offers_its_energy_to_every_quarter_hour_and_gives_it_once(rig):
    rig.start(BATTERY | {"state_of_charge_percent": 70})
    congestion = row(rig, 40, 40, 40)
    rig.step()
    assert rig.offered_kw() == [-80, -80, -80]
    rig.world.close(congestion)
    taken_wh = sum(rig.step(minutes)["Store"] / 4 for minutes in (0, 15, 30))
    assert taken_wh == pytest.approx(-30_000, abs=5)


def test_a_battery_plans_to_restore_its_charge_within_the_leeway(rig):
    rig.start(BATTERY, setpoints="now.json")
    congestion = row(rig, 40, -25, -100, -100)
    rig.step()
    rig.world.close(congestion)
    rig.step()
    plan = json.loads((rig.folder / "now.json").read_text())["plants"]["Store"]
    assert [own["delta_kw"] for own in plan["plan"]] == [-80]
    assert [own["start"] for own in plan["restore"]] == [iso(rig.at(15)), iso(rig.at(30))]
    assert [own["delta_kw"] for own in plan["restore"]] == pytest.approx([50, 30], abs=0.01)


def test_it_files_the_schedule_and_bids_only_where_that_came_before_the_tender(rig):
    rig.cell = verified_cell(rig.world, "FAHRPLAN")
    rig.post(begin=15)
    rig.write("a.csv", "Wind", {0: 900, 15: 900})
    rig.start(WIND, availability="a.csv")
    rig.step()
    rig.write("a.csv", "Wind", {0: 800, 15: 900})
    for minutes in (-54, -48):
        rig.step(minutes)
    filed = [[step["leistungPWatt"] for step in own["zeitschritte"]] for own in rig.cell.a.get("/Fahrplaene")]
    assert (filed, rig.bids()) == ([[900_000, 900_000], [800_000]], [])

    rig.win(-100)
    rig.step(15)
    meter(rig.cell, 700)
    assert line(rig.cell, "erfuellungProzent", *SOURCES) == (100, "FAHRPLAN", "ZAEHLER")


def test_uncalled_flex_with_a_power_bound_gets_its_baseline(rig):
    rig.cell = verified_cell(rig.world, mindestleistungWatt=0)
    measurement = {"measurement": lambda name, start, end: (500_000, 500_000)}
    rig.start(STEADY | {"capacity_eur_per_mw_h": 40}, functions=measurement)
    rig.win(-100, fix=0)
    rig.step(15)
    rig.world.clock.time += DEADLINE
    assert line(rig.cell, "betragEuro", "bereitProzent") == ("1.00", 100)


def test_a_long_order_is_proved_with_the_quarter_hour_before_it(rig):
    rig.cell = verified_cell(rig.world, "VORHER")

    def measurement(name, start, end):
        if start < rig.at(0):
            return 500_000, 500_000
        planned_w = 500_000 if start < rig.at(60) else 700_000  # the wind rises
        return planned_w, planned_w - 100_000

    rig.start(functions={"measurement": measurement})
    rig.win(-100, minutes=90)
    rig.step(90)
    meter(rig.cell, 500, 400, 400, 400, 400, 600, 600, start=rig.world.start - QUARTER)
    assert line(rig.cell, "erfuellungProzent") == (100,)


def test_a_step_past_its_deadline_does_not_take_the_others_with_it(rig):
    rig.cell = verified_cell(rig.world, settings={"lieferpruefung": {"nachweisfrist": "01:00:00"}})
    rig.start(functions={"measurement": lambda name, start, end: (500_000, 400_000)})
    rig.win(-100)
    rig.win(-100, begin=30)
    rig.step(80)
    [proof] = rig.cell.vnb.get("/Erfuellungsnachweise")
    assert [step["startzeit"] for step in proof["zeitschritte"]] == [iso(rig.at(30))]

"""What is offered, and that nothing is offered twice."""

import random
from datetime import datetime

import pytest

from app.actors.errors import ToolError
from tests.actors.bidder.rig import BATTERY, CHP, STEADY, WIND, sizes_kw
from tests.world import grid, over, under


def test_all_plants_answer_a_need_in_one_bid_within_their_connections_terms(rig):
    rig.cell = rig.world.cell(a={"flexibilitaetWatt": 70_000})
    for name, node in (("b", "b"), ("c", "c"), ("a2", "a")):
        connection = rig.cell.vnb.post(
            f"{rig.cell.path}/Anschluesse", {"anschlussId": name, "knotenId": node}
        )
        rig.cell.vnb.hand_over(connection, rig.cell.a)
    rig.start(*(STEADY | {"name": name, "connection": name} for name in ("a", "b", "c", "a2")), slices=2)
    rig.post(fix=60)
    rig.step()
    rig.cell.vnb.call("DELETE", f"{rig.cell.path}/Anschluesse/b")
    rig.post(fix=60)
    rig.step()
    assert [sizes_kw(bid) for bid in rig.bids()] == [
        ([-15, -15, -100, -100, -50, -50], [-20, -20]),
        ([-50, -50], []),
    ]


@pytest.mark.parametrize(("planned_kw", "offered_kw"), [(150, [-30, 50]), (200, [-80]), (0, [])])
def test_a_chp_stays_between_its_minimum_and_full_power(rig, planned_kw, offered_kw):
    rig.start(CHP | {"available_kw": planned_kw})
    rig.post()
    rig.post(violation=under)
    rig.step()
    assert rig.offered_kw() == offered_kw


def test_a_battery_offers_no_more_energy_than_it_can_take_or_give(rig):
    rig.start(BATTERY | {"state_of_charge_percent": 70, "restore_hours": 2})
    rig.win()
    for begin in (15, 30):
        rig.post(begin=begin)
    for begin in (60, 120):
        rig.post(begin=begin, minutes=45, violation=under)
    rig.step()
    assert rig.offered_kw() == [-80, -40, 80, 13.333]


def test_a_battery_counts_won_energy_until_it_is_restored_or_measured(rig):
    rig.write("m.csv", "Store schedule,Store actual,Store soc", {0: "0,-80,", 15: "0,0,", 300: "0,0,95"})
    rig.start(BATTERY | {"state_of_charge_percent": 80, "restore_hours": 2}, measurements="m.csv")
    rig.win()
    for minutes in (60, 135, 300):
        rig.step(minutes)
        rig.world.close(rig.win(begin=minutes + 31))
    assert rig.offered_kw() == [-80, -80, -20]


def test_what_lost_was_refused_or_was_cancelled_is_free_again(rig):
    rig.start(STEADY | {"available_kw": 100, "divisible": False})
    cancelled = rig.post()
    rig.step()
    lost = rig.post(maximalpreisEuro="0.01")
    rig.step()
    assert rig.offered_kw() == [-100]  # nothing is left for the second tender
    rig.cell.vnb.call("DELETE", f"/NetzengpassDaten/{cancelled['netzengpassUuid']}")
    refused = rig.post()
    rig.cell.vnb.call("DELETE", f"/NetzengpassDaten/{refused['netzengpassUuid']}")
    rig.step()
    assert len(rig.cell.a.get("/Gebote", ausschreibungUuid=rig.cell.a.tender(lost)["ausschreibungUuid"])) == 1
    rig.world.close(lost)
    rig.post(minutes=5, begin=5)
    rig.step()
    assert rig.offered_kw() == [-100, -100, -100]


@pytest.mark.parametrize("seed", range(2))
def test_no_power_is_offered_twice_and_none_is_held_back(rig, seed):
    chance, running, needs = random.Random(seed), [], {}
    for turn in range(14):
        if turn % 5 == 0:
            rig.start(STEADY | {"available_kw": 250}, slices=3, headroom_percent=10)
        if running and chance.random() < 0.3:
            congestion = running.pop(chance.randrange(len(running)))
            rig.cell.vnb.send("DELETE", f"/NetzengpassDaten/{congestion['netzengpassUuid']}")
        rig.world.clock.time = rig.at(2 * turn - 31)
        rig.world.work()
        begin, minutes = 2 * turn + chance.randrange(8), chance.randrange(5, 20)
        kw = chance.choice([40, 100, 160])
        running.append(rig.post(kw, chance.choice([0, 35, 100]), begin, minutes=minutes))
        [need] = rig.cell.a.tender(running[-1])["flexibilitaetsbedarfe"]
        needs[need["flexibilitaetsbedarfUuid"]] = range(begin, begin + minutes)
        rig.step()

        results = rig.cell.a.get("/AusschreibungsErgebnisse")
        ordered_w = {
            e["knotengebotUuid"]: e["deltaPWatt"]
            for r in results
            for e in r["ausschreibungsErgebnisEintraege"]
        }
        held_w, new_w = [0] * 60, 0
        for bid in rig.bids():
            power_w = -sum(
                ordered_w.get(e["knotengebotUuid"], e["deltaPWatt"])
                for e in bid["fixGebote"] + bid["flexGebote"]
            )
            new_w += power_w * (bid["flexibilitaetsbedarfUuid"] == need["flexibilitaetsbedarfUuid"])
            for minute in needs[bid["flexibilitaetsbedarfUuid"]]:
                held_w[minute] += power_w
        assert max(held_w) <= 250_000
        assert new_w == kw * 1100 or max(held_w[begin : begin + minutes]) == 250_000


def test_behind_a_coupling_without_regelbarkeit_it_bids_fix_and_no_more_than_the_need(rig):
    rig.cell = rig.world.cell(a=None)
    above = rig.world.cell(a={"holder": rig.cell.vnb, "regelbarkeit": False})
    rig.start(slices=2, headroom_percent=10)
    congestion = above.post(grid(over(fix=40)))
    rig.cell.forward(congestion)
    rig.step()
    assert [sizes_kw(bid) for bid in rig.bids()] == [([-50, -50], [])]
    rig.world.close(congestion)
    assert rig.step(0) == {"Wind": -100_000}


def test_a_cascade_gets_all_that_is_free_or_an_empty_bid_and_orders_a_part(rig):
    rig.start()
    rig.world.clock.time = rig.at(5)
    rig.post(-120, vdeArN4140=True)
    rig.post(violation=under, vdeArN4140=True)
    rig.step()
    assert [sizes_kw(bid) for bid in rig.bids()] == [([-500], []), ([], [])]
    assert "festpreisEuro" not in rig.bids()[0]["fixGebote"][0]
    rig.world.work()
    rig.post(vdeArN4140=True)
    assert rig.step() == {"Wind": -120_000}
    assert rig.offered_kw()[2:] == [-380]


def test_a_cascade_does_not_wait_for_a_missing_file(rig):
    rig.start(WIND, availability="none.csv")
    rig.post(vdeArN4140=True)
    for _ in range(2):
        with pytest.raises(ToolError, match=r"none\.csv: cannot be read"):
            rig.step()
    assert rig.offered_kw() == [0]


def test_old_tenders_get_no_bid(rig, caplog):
    rig.start()
    rig.post(vdeArN4140=True)
    rig.world.clock.time = datetime.fromisoformat(rig.post()["ausschreibungsende"])
    rig.step()
    assert rig.bids() == []
    assert "Refused" not in caplog.text


def test_a_bad_availability_file_loses_no_tender_and_holds_up_no_other_plant(rig):
    rig.cell = rig.world.cell(a=None)
    connection = rig.cell.vnb.post(f"{rig.cell.path}/Anschluesse", {"anschlussId": "b", "knotenId": "b"})
    rig.cell.vnb.hand_over(connection, rig.cell.a)
    plants = WIND, WIND | {"name": "Other", "connection": "b"}
    rig.post(minutes=30)
    for header, last, fault in (
        ("Wind,Other", "x,30", r"a\.csv: Row 3, column 2.*'x'"),
        ("Wnid,Other", "60,30", "no column 'Wind'. Did you mean 'Wnid'"),
        ("Wind,Other", "60000,30", "Row 3, column 2.*: Wind: 60000 is outside .* Is it in kW"),
        ("Wind,Other", ",30", "Row 3, column 2.*: Wind has no value for 2031-03-04 11:00 to 11:30"),
    ):
        rig.write("a.csv", header, {0: "80,20", 15: last})
        rig.start(*plants, availability="a.csv")
        with pytest.raises(ToolError, match=fault):
            rig.step()
    assert rig.offered_kw() == [-20]
    rig.write("a.csv", "wind [kW],other", {0: "80,20", 15: "60,30"})
    rig.step()
    assert rig.offered_kw() == [-20, -60]


@pytest.mark.parametrize(("each_kw", "fix_kw", "flex_kw"), [(80, -48, -32), (30, -10, -20), (15, 0, -15)])
def test_small_plants_share_the_flex_share(rig, each_kw, fix_kw, flex_kw):
    rig.cell = rig.world.cell(a=None)
    connection = {"anschlussId": "b", "knotenId": "a", "regelbarkeit": True}
    rig.cell.vnb.hand_over(rig.cell.vnb.post(f"{rig.cell.path}/Anschluesse", connection), rig.cell.a)
    rig.start(*(WIND | {"name": name, "connection": name, "available_kw": each_kw} for name in "ab"))
    rig.post(fix=60)
    rig.step()
    assert sizes_kw(*rig.bids()) == ([fix_kw] * 2 * bool(fix_kw), [flex_kw] * 2)

"""The figures of the watch for gaming. The simulation's cheats test its flags on real profiles."""

from datetime import timedelta

import pytest

from tests.delivery.scene import place
from tests.delivery.verified import DEADLINE, TERMS, meter, prove, verified_cell, win
from tests.toy import bid, cleared, toy
from tests.world import QUARTER, fix, flex


def watched(cell):
    return {own["anschlussId"]: own for own in cell.vnb.get("/Marktbeobachtung", netzzelleUuid=cell.id)}


def kinds(own):
    assert own["auffaellig"] == bool(own["auffaelligkeiten"])
    return [sign["art"] for sign in own["auffaelligkeiten"]]


def test_a_price_that_rises_when_the_others_cannot_cover_is_flagged(world):
    cell = world.cell(world.vnb(**TERMS), a=None, b=None)
    for hours, (kw, euro) in enumerate(((-500, 10), (-800, 100), (-500, 15))):
        congestion = cell.post(toy(kw), start=world.start + timedelta(hours=hours))
        bids = bid(cell, congestion, "a", fix(-500, euro)), bid(cell, congestion, "b", fix(-500, 12))
        if not hours:
            assert watched(cell) == {}  # bids are sealed until the deadline
        cleared(cell, congestion, *bids)
    a, b = watched(cell).values()
    figures = "bedarfe", "unverzichtbar", "preisUnverzichtbarEuroProMwh", "preisSonstEuroProMwh"
    assert [[own[name] for name in figures] for own in (a, b)] == [[3, 1, 800, 100], [3, 1, 96, 96]]
    assert (kinds(a), kinds(b)) == (["PREIS"], [])
    assert "800 EUR/MWh" in cell.vnb.send("GET", "/Marktbeobachtung?format=csv").text


def test_proofs_are_held_against_the_meter_and_the_live_values(world):
    cell = verified_cell(world)
    win(cell, over=False)
    world.clock.time = world.start
    cell.a.post(
        "/MomentanDaten", place(cell) | {"leistungsDaten": {"fahrplanwertPWatt": 700_000, "istwertPWatt": 0}}
    )
    world.clock.time += QUARTER
    prove(cell, (900, 400))
    meter(cell, 650)
    [own] = watched(cell).values()
    assert (own["erfuellungProzent"], own["ueberZaehlerProzent"], own["ueberMomentanwertenProzent"]) == (
        50,
        50,
        40,
    )
    assert kinds(own) == ["LIEFERUNG", "ZAEHLER", "MOMENTANWERTE"]


def test_silence_is_flagged_after_the_deadline(world):
    cell = verified_cell(world)
    win(cell)
    assert kinds(watched(cell)["a"]) == []
    world.clock.time += DEADLINE
    assert kinds(watched(cell)["a"]) == ["LIEFERUNG", "NACHWEIS_FEHLT"]


def test_a_baseline_stands_out_only_if_the_times_around_it_lack_it_too(world):
    rises = []
    for around_kw in (400, 1000):  # on other days both have 400 kW
        world.clock.time = world.start - 4 * QUARTER
        cell = verified_cell(world)
        win(cell)
        world.clock.time += QUARTER
        prove(cell, (1000, 500))
        meter(cell, 400, start=world.start - timedelta(days=1))
        meter(cell, around_kw, 500, around_kw, start=world.start - QUARTER)
        [own] = watched(cell).values()
        rises.append((own["basislinieUeberVergleichProzent"], kinds(own)))
    assert rises == [(60, ["BASISLINIE"]), (0, [])]


@pytest.mark.parametrize(
    "decoy",
    [fix(-500, 2501), fix(-500, 5, energieGruppe="e", energiegrenzeWattstunden=1)],
    ids=["dear", "empty"],
)
def test_a_bid_that_cannot_win_hides_no_monopolist(world, decoy):
    cell = world.cell()
    congestion = cell.post(toy())
    cleared(cell, congestion, bid(cell, congestion, "a", fix(-500, 2000)), bid(cell, congestion, "b", decoy))
    monopolist = cell.vnb.get("/Marktbeobachtung")[0]
    assert (monopolist["unverzichtbar"], [own["art"] for own in monopolist["auffaelligkeiten"]]) == (
        1,
        ["PREIS"],
    )


def test_capacity_that_the_meter_never_shows_is_flagged(world):
    cell = verified_cell(world, mindestleistungWatt=0)
    win(cell, flex(-500, 0, leistungspreisEuroProWatt="0.0002"), data=toy(fix_percent=0))
    world.clock.time += QUARTER
    prove(cell, (900, 900))
    meter(cell, 0, 0, 0, start=world.start - QUARTER)
    [conduct] = cell.vnb.get("/Marktbeobachtung")
    assert [own["art"] for own in conduct["auffaelligkeiten"]] == ["BASISLINIE"]

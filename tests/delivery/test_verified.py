"""Paying for what was delivered."""

from datetime import timedelta
from decimal import Decimal

import pytest

from tests.delivery.scene import balance, call
from tests.delivery.verified import (
    DEADLINE,
    TERMS,
    file,
    line,
    meter,
    proof,
    prove,
    series,
    verified_cell,
    win,
)
from tests.toy import bid, cleared, toy
from tests.world import QUARTER, fix, flex, refused

SOURCES = "quelleBasislinie", "quelleIstwert"
PROOFS = "/Erfuellungsnachweise"
READY = flex(-500, 0, leistungspreisEuroProWatt="0.0002")  # 100 EUR for being held ready


def test_half_delivered(world):
    cell = verified_cell(world)
    congestion = win(cell)
    assert cell.a.tender(congestion)["lieferpruefung"] == {
        "nachweisfrist": "336:00:00",
        "poenaleEuroProMwh": "200",
    }
    prove(cell, (900, 650))
    assert line(cell, "betragEuro", "fehlmengeKwh", *SOURCES) == ("37.50", 62.5, "NACHWEIS", "NACHWEIS")


def test_silent_until_the_deadline(world):
    cell = verified_cell(world)
    win(cell)
    world.clock.time += DEADLINE - timedelta(seconds=1)
    assert line(cell) == "OFFEN"
    world.clock.advance(seconds=1)
    assert line(cell, "betragEuro", "status", "version", *SOURCES) == (
        "-25.00",
        "ABGERECHNET",
        1,
        "KEINE",
        "KEINE",
    )
    refused(cell.a.send("POST", PROOFS, json=proof(cell, (900, 400))), 409, "nachweisfrist")


def test_the_proof_claims_a_schedule_of_9_gw(world):
    cell = verified_cell(world, "FAHRPLAN")
    file(cell, 900)
    win(cell)
    prove(cell, (9_000_000, 900))
    assert line(cell, "betragEuro", "basislinieWatt", *SOURCES) == ("-25.00", 900_000, "FAHRPLAN", "NACHWEIS")


@pytest.mark.parametrize(("actual_kw", "euro"), [(1500, "-50.00"), (750, "-37.50"), (9000, "-50.00")])
def test_the_wrong_way(world, actual_kw, euro):
    cell = verified_cell(world)
    win(cell, fix(-500, 0))
    prove(cell, (500, actual_kw))
    assert line(cell) == euro


def test_both_penalties_add_up_and_an_award_keeps_its_terms(world):
    cell = verified_cell(world, settings={"poenaleProzent": 10})
    win(cell)
    cell.vnb.call("PATCH", f"/VnbDaten/{cell.vnb.id}", json={"lieferpruefung": None, "poenaleProzent": 0})
    cell.vnb.call("PATCH", f"{cell.path}/Anschluesse/a", json={"basislinie": "VORHER"})
    prove(cell, (900, 650))
    assert line(cell, "verguetungEuro", "poenaleEuro") == ("50.00", "17.50")


@pytest.mark.parametrize("settings", [{}, {"lieferpruefung": None}])
@pytest.mark.parametrize(
    ("z", "actual", "percent"), [(2, (0, -400), 0), (2, (-100, 0), 100), (2 + 1j, (0, -400), 66.6667)]
)
def test_the_delivered_share_follows_the_effect_with_or_without_verification(
    world, settings, z, actual, percent
):
    cell = verified_cell(world, settings=settings)
    win(cell, fix(-100, 100, deltaQVar=-400_000), data=toy(z=z))
    prove(cell, (0, actual[0]), istwertQVar=actual[1] * 1000)
    assert line(cell, "erfuellungProzent", "verguetungEuro") == (percent, f"{percent:.2f}")


def test_without_verification_meter_values_change_nothing_and_there_is_no_deadline(world):
    cell = verified_cell(world, "FAHRPLAN", {"lieferpruefung": None})
    win(cell, quarters=2)
    world.clock.advance(days=200)
    assert "without lieferpruefung" in meter(cell, 900, 900)["warnungen"][0]
    assert line(cell) == "OFFEN"
    prove(cell, (900, 400), length=2 * QUARTER)
    assert line(cell, "betragEuro", *SOURCES) == ("100.00", None, None)


def test_the_meter_counts_before_the_proof_and_corrects_the_line_for_90_days(world):
    cell = verified_cell(world)
    win(cell)
    prove(cell, (900, 400))
    seen = [line(cell, "betragEuro", "version", "quelleIstwert")]
    for days, kw in ((1, 650), (1, 650), (80, 900), (9, 400)):
        world.clock.advance(days=days)
        warnings = meter(cell, kw)["warnungen"]
        seen.append(line(cell, "betragEuro", "version", "quelleIstwert"))
    assert seen == [
        ("100.00", 1, "NACHWEIS"),
        *[("37.50", 2, "ZAEHLER")] * 2,
        *[("-25.00", 3, "ZAEHLER")] * 2,
    ]
    assert "90 days" in warnings[0]
    assert [line(cell, version=version) for version in (1, 2, 3)] == ["100.00", "37.50", "-25.00"]
    assert cell.a.get("/Zaehlwerte") == cell.vnb.get("/Zaehlwerte") != []


def test_with_a_filed_schedule_and_the_meter_a_line_needs_no_proof(world):
    cell = verified_cell(world, "FAHRPLAN")
    file(cell, 700, length=8 * QUARTER)
    file(cell, 900)
    first = cell.post(toy())
    assert "already tendered" in file(cell, 2000)["warnungen"][0]
    win(cell, ersetztNetzengpassUuid=first["netzengpassUuid"])
    assert line(cell) == "OFFEN"
    meter(cell, 650)
    assert line(cell, "betragEuro", "version", *SOURCES) == ("37.50", 1, "FAHRPLAN", "ZAEHLER")


def test_without_a_schedule_from_before_the_tender_a_bid_is_refused_but_not_in_a_cascade(world):
    cell = verified_cell(world, "FAHRPLAN")
    file(cell, 900)
    congestion = cell.post(toy(), minutes=30)
    file(cell, 900, 900)
    body = cell.a.bid_body(cell.a.tender(congestion), [fix(-500, 1)])
    refused(cell.a.send("POST", "/Gebote", json=body), 400, "FAHRPLAN", "/Fahrplaene")

    later = world.start + 8 * QUARTER
    win(cell, fix(-500), start=later, vdeArN4140=True)
    prove(cell, (900, 1400), start=later)
    assert line(cell, "betragEuro", "erfuellungProzent", "quelleBasislinie") == ("0.00", 0, "NACHWEIS")


def test_delivery_is_judged_per_quarter_hour_and_a_longer_step_is_refused(world):
    cell = verified_cell(world)
    win(cell, quarters=2)
    refused(
        cell.a.send("POST", PROOFS, json=proof(cell, (1000, 500), length=2 * QUARTER)), 400, "quarter hour"
    )
    refused(
        cell.vnb.send("POST", "/Zaehlwerte", json=series(cell, [500], length=2 * QUARTER)),
        400,
        "quarter hour",
    )
    prove(
        cell, (1500, 0), (1500, 1500), (1500, 1500), length=QUARTER / 3
    )  # the first as a whole is delivered
    assert line(cell) == "OFFEN"
    prove(cell, (1000, 1000), start=world.start + QUARTER)
    assert line(cell) == "25.00"


def test_before_takes_the_last_quarter_hour_without_an_order_and_after_an_hour_the_corrected_proof(world):
    cell = verified_cell(world, "VORHER")
    win(cell, quarters=2, over=False)
    win(cell, quarters=4, start=world.start + 2 * QUARTER)
    prove(cell, (1000, 900), *[(5000, 400)] * 4, (1200, 600), (1200, 850), start=world.start - QUARTER)
    assert line(cell) == "OFFEN"
    meter(cell, 100, 900, 400, 400, 400, 400, 600, 850, start=world.start - 2 * QUARTER)
    # 900, 900, 1,100 and 1,100 kW: the last quarter hour has half of its order.
    assert line(cell, "basislinieWatt", "erfuellungProzent", *SOURCES) == (
        1_000_000,
        87.5,
        "VORHER",
        "ZAEHLER",
    )


@pytest.mark.parametrize("baseline", ["VORHER", "HISTORISCH"])
def test_without_meter_values_by_the_deadline_the_proofs_schedule_is_taken(world, baseline):
    cell = verified_cell(world, baseline)
    win(cell)
    prove(cell, (900, 400))
    assert line(cell) == "OFFEN"
    world.clock.time += DEADLINE
    euro, source, remark = line(cell, "betragEuro", "quelleBasislinie", "hinweis")
    assert (euro, source, "proof's schedule" in remark) == ("100.00", "NACHWEIS", True)
    meter(cell, 650, start=world.start - (QUARTER if baseline == "VORHER" else timedelta(days=1)))
    assert line(cell, "betragEuro", "version", "quelleBasislinie") == ("37.50", 2, baseline)


def test_history_is_the_mean_of_five_days_of_the_same_type_without_an_order(world):
    """From Wednesday 16 April 2031 back, over Easter, to before the clocks changed on 30 March."""
    cell, noon = verified_cell(world, "HISTORISCH"), world.start.replace(month=4, day=16, hour=10)
    world.start = noon - timedelta(days=1, hours=5)
    win(cell)
    world.start = noon
    win(cell)
    by_days_ago = {1: 7, 2: 7, 3: 7, 4: 7, 5: 7, 6: -100, 7: -200, 8: -300, 9: -400, 19: 7}
    for days, kw in by_days_ago.items():
        meter(cell, kw, start=noon - timedelta(days=days))
    meter(cell, -500, start=noon - timedelta(days=19) + timedelta(hours=1))
    meter(cell, 7, start=noon - timedelta(days=20) + timedelta(hours=1))
    meter(cell, -550)
    assert line(cell, "basislinieWatt", "betragEuro", *SOURCES) == (
        -300_000,
        "37.50",
        "HISTORISCH",
        "ZAEHLER",
    )


def test_a_quarter_hours_meter_value_proves_an_award_that_begins_inside_it(world):
    cell = verified_cell(world, "VORHER")
    win(cell, start=world.start + QUARTER / 3)
    world.clock.time += QUARTER
    meter(cell, 900, 900 - 500 * 2 / 3, 900 - 500 / 3, start=world.start - QUARTER)
    assert line(cell) == "100.00"


@pytest.mark.parametrize(
    ("baseline_kw", "euro"), [(0, "0.00"), (200, "40.00"), (900, "100.00"), (9000, "0.00"), (None, "0.00")]
)
def test_capacity_is_paid_only_within_the_bounds(world, baseline_kw, euro):
    cell = verified_cell(
        world, settings={"poenaleProzent": 50}, mindestleistungWatt=0, hoechstleistungWatt=1_000_000
    )
    win(cell, READY, data=toy(fix_percent=0))
    assert line(cell) == "OFFEN"
    if baseline_kw is None:
        world.clock.time += DEADLINE
    else:
        prove(cell, (baseline_kw, baseline_kw))
    assert line(cell) == euro


def test_fix_awards_use_the_bounds_first_and_without_bounds_uncalled_flex_needs_nothing(world):
    bounded, free = verified_cell(world, mindestleistungWatt=100_000), verified_cell(world)
    for cell in (bounded, free):
        world.clock.time = world.start - 4 * QUARTER
        win(cell, fix(-500, 1), READY, data=toy(-1000, 50))
    prove(bounded, (850, 350))
    assert [line(cell, "betragEuro", "bereitProzent") for cell in (bounded, free)] == [
        ("50.00", 50),
        ("100.00", 100),
    ]


def test_a_call_is_judged_by_its_energy(world):
    cell = verified_cell(world, "VORHER")
    win(cell, flex(-500, 400), data=toy(fix_percent=0), over=False)
    world.clock.time = world.start + QUARTER / 3
    call(cell, -300)
    world.clock.time = world.start + QUARTER
    meter(cell, 900, 800, start=world.start - QUARTER)  # 25 of the 50 kWh
    assert line(cell, "verguetungEuro", "poenaleEuro") == ("10.00", "5.00")


@pytest.mark.parametrize(
    ("above", "below", "penalty"),
    [
        (TERMS | {"poenaleProzent": 90}, TERMS, "12.50"),
        ({"poenaleProzent": 90}, TERMS, "12.50"),
        (TERMS | {"poenaleProzent": 90}, {}, "0.00"),
    ],
)
def test_a_forwarded_winner_is_judged_once_in_its_own_cell(world, above, below, penalty):
    neighbour = world.vnb(**below)
    top, cell = (
        world.cell(world.vnb(**above), c={"holder": neighbour, "basislinie": "FAHRPLAN"}),
        world.cell(neighbour, a=None),
    )
    congestion = top.post(toy())
    cell.forward(congestion, arbitrage=10)
    assert cleared(top, congestion, bid(cell, congestion, "a", fix(-500, 100))) == [-500]
    world.clock.time = world.start + QUARTER
    prove(cell, (900, 650))
    top.vnb.post("/Zaehlwerte", series(top, [0]) | {"anschlussId": "c"})
    [paid] = top.vnb.get("/Abrechnungen")["positionen"]
    assert (paid["verguetungEuro"], paid["poenaleEuro"], "basislinieWatt" in paid) == (
        "55.00",
        penalty,
        False,
    )
    assert [balance(party) for party in (neighbour, cell.a)] == [5, 50 - Decimal(penalty)]


def test_connections_with_senseless_terms_are_refused(world):
    cell = verified_cell(world, mindestleistungWatt=5, zaehlpunktId="DE 001")
    refused(
        cell.vnb.send("PATCH", f"{cell.path}/Anschluesse/a", json={"hoechstleistungWatt": 4}),
        400,
        "mindestleistungWatt",
    )
    twin = {"anschlussId": "b", "knotenId": "b", "zaehlpunktId": "de001"}
    refused(cell.vnb.send("POST", f"{cell.path}/Anschluesse", json=twin), 409, "connection a")
    [own] = cell.a.get(f"/BieterDaten/{cell.a.id}")["anschluesse"]
    assert (own["basislinie"], own["mindestleistungWatt"], "hoechstleistungWatt" in own) == (
        "NACHWEIS",
        5,
        False,
    )


def amounts(cell):
    return [own["betragEuro"] for own in cell.a.get("/Abrechnungen")["positionen"]]


def test_a_meter_step_is_shared_among_the_orders_in_it(world):
    cell, five = verified_cell(world, "FAHRPLAN"), QUARTER / 3
    file(cell, 900)
    orders = [
        (cell.post(toy(kw), world.start + at, minutes), kw)
        for kw, at, minutes in ((-500, 0 * five, 5), (-200, five, 10))
    ]
    for congestion, kw in orders:
        bid(cell, congestion, "a", fix(kw, 100))
    for congestion, _ in orders:
        world.close(congestion)
    world.clock.time = world.start + QUARTER
    meter(cell, 600)
    assert amounts(cell) == ["100.00", "100.00"]
    meter(cell, 750)
    assert [own["erfuellungProzent"] for own in cell.a.get("/Abrechnungen")["positionen"]] == [50, 50]


@pytest.mark.parametrize(
    ("filed_kw", "metered_kw", "euro"), [((0, 1500, 1500), 1000, "-16.67"), ((1900, 900, 900), 900, "100.00")]
)
def test_a_meter_step_is_held_against_the_schedule_of_all_its_time(world, filed_kw, metered_kw, euro):
    cell, five = verified_cell(world, "FAHRPLAN"), QUARTER / 3
    file(cell, *filed_kw, length=five)
    congestion = cell.post(toy(), world.start + five, 10)
    cleared(cell, congestion, bid(cell, congestion, "a", fix(-500, 100)))
    world.clock.time = world.start + QUARTER
    meter(cell, metered_kw)
    assert line(cell) == euro


def test_values_for_a_part_of_a_quarter_hour_count_for_that_part(world):
    cell = verified_cell(world)
    win(cell)
    prove(cell, (900, 400), (900, 400), length=QUARTER / 3)
    world.clock.time += DEADLINE
    assert line(cell, "erfuellungProzent") == (66.6667,)
    meter(cell, 900, length=QUARTER / 3)
    assert line(cell, "erfuellungProzent") == (33.3333,)


def test_var_without_an_effect_need_no_value(world):
    cell = verified_cell(world, "FAHRPLAN")
    file(cell, 900)
    win(cell, fix(-500, 100, deltaQVar=-100_000))
    meter(cell, 400)
    assert line(cell) == "100.00"


def test_an_invented_schedule_of_var_is_corrected_by_the_meter_before_the_order(world):
    cell, before = verified_cell(world, "VORHER"), world.start - QUARTER
    win(cell, fix(0, 100, deltaQVar=-400_000), data=toy(z=2 + 2j), quarters=8)
    meter(cell, *[900] * 9, start=before, leistungQVar=0)
    prove(cell, *[(900, 900)] * 9, start=before, fahrplanwertQVar=400_000, istwertQVar=0)
    assert line(cell, "erfuellungProzent") == (0,)


def test_the_same_values_in_shorter_steps_are_no_correction(world):
    cell = verified_cell(world)
    win(cell)
    prove(cell, (900, 400))
    assert prove(cell, *[(900, 400)] * 3, length=QUARTER / 3)["version"] == 1
    assert line(cell, "betragEuro", "version") == ("100.00", 1)

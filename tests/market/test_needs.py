from datetime import timedelta

import pytest

from app.core.clock import iso
from tests.world import QUARTER, grid, over, pairs, span, under, voltages


def amounts(tender):
    return [
        {n["knotenId"]: (n["deltaPMaxWatt"], n["deltaQMaxVar"]) for n in need["knotenflexibilitaetsbedarfe"]}
        for need in tender["flexibilitaetsbedarfe"]
    ]


@pytest.fixture
def cell(world):
    """One bidder holds a, b and c."""
    cell = world.cell(a=None)
    for name in "bc":
        added = cell.vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": name, "knotenId": name})
        cell.vnb.hand_over(added, cell.a)
    return cell


def test_each_bidder_sees_its_own_nodes_and_one_without_effect_gets_no_tender(world):
    cell = world.cell()
    congestion = cell.post()
    tender = cell.a.tender(congestion)
    assert amounts(tender) == [{"a": (-100_000, 0)}]
    assert amounts(cell.b.tender(congestion)) == [{"b": (-200_000, 0)}]
    assert cell.c.tender(congestion) is None
    assert tender["ausschreibungsende"] == congestion["ausschreibungsende"] == "2031-03-04T10:30:00.000Z"
    assert (tender["bieterUuid"], tender["netzzelleUuid"], tender["vdeArN4140"]) == (
        cell.a.id,
        cell.id,
        False,
    )
    assert "ursprungsAusschreibungsUuid" not in tender


def test_undervoltage_reactive_power_rounding_and_the_one_percent_rule(cell):
    data = grid(under("a"), a={"a": 3 + 10j, "b": 0.11 + 0.09j, "c": 0.05})
    assert amounts(cell.a.tender(cell.post(data))) == [
        {"a": (333_334, 100_000), "b": (9_090_910, 0), "c": (0, 0)}
    ]


def test_the_safety_margin_raises_the_need(world):
    cell = world.cell(world.vnb(sicherheitsaufschlagProzent=10))
    assert amounts(cell.a.tender(cell.post())) == [{"a": (-110_000, 0)}]


def test_one_need_per_interval_takes_the_strongest_direction_and_the_largest_amount(cell):
    rows = {"a": {"a": 10, "b": 2, "c": 4}, "b": {"b": 10, "c": 1}, "c": {"c": 8}}
    tender = cell.a.tender(cell.post(grid(over("a", 50, 20), under("b", 30, 70), over("c", 60, 40), **rows)))
    assert amounts(tender) == [{"a": (-300_000, 0), "b": (60_000, 0), "c": (-250_000, 0)}]
    assert tender["flexibilitaetsbedarfe"][0]["fixGeboteProzent"] == 70


def test_time_is_cut_at_every_start_and_end_of_violations_and_matrices(world, cell):
    at = [world.start + timedelta(minutes=m) for m in (0, 7, 10, 20, 30, 40, 45)]
    nodes = {"knotenspannungen": voltages(*"abc")}
    row = {"a": 10, "b": 5, "c": 0}
    data = {
        "spannungsbandverletzungen": [
            over(volts=50) | nodes | span(at[0], at[3] - at[0]),
            over(volts=80) | nodes | span(at[2], at[4] - at[2]),
            over(volts=-10) | nodes | span(at[4], at[5] - at[4]),
            over(volts=10) | nodes | span(at[5], at[6] - at[5]),
        ],
        "sensitivitaetsMatrizen": [
            {"knotenSensitivitaeten": pairs(a=row | {"a": 20})}
            | span(at[0] - QUARTER, at[1] - at[0] + QUARTER),
            {"knotenSensitivitaeten": pairs(a=row)} | span(at[1], 8 * QUARTER),
        ],
    }
    needs = cell.a.tender(cell.post(data))["flexibilitaetsbedarfe"]
    found = [
        (n["startzeit"], n["endzeit"], n["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"]) for n in needs
    ]
    expected = [(0, -50_000), (1, -100_000), (2, -160_000), (3, -160_000), (5, -20_000)]
    assert found == [(iso(at[i]), iso(at[i + 1]), watts) for i, watts in expected]


@pytest.mark.parametrize("sign", [1, -1], ids=["branch", "nodal"])
@pytest.mark.parametrize("dense", [False, True])
def test_a_current_violation_in_either_form_and_sign(cell, sign, dense):
    z = {"a": {"a": 2 + 2j, "b": 1 + 1j, "c": 2 + 2j}, "b": {"b": 1 + 1j, "c": 1 + 1j}, "c": {"c": 3 + 3j}}
    full = [[2, 1, 2], [1, 1, 1], [2, 1, 3]]
    line = {"startKnotenId": "a", "endKnotenId": "b", "stromAmpere": 110.5, "grenzstromAmpere": "100"}
    matrix = {"knotenIds": [*"abc"], "realTeil": full, "imaginaerTeil": [[str(x) for x in r] for r in full]}
    data = {
        "grenzstromverletzungen": [line | {"knotenspannungen": voltages(*"abc")}],
        "sensitivitaetsMatrizen": [matrix if dense else {"knotenSensitivitaeten": pairs(**z)}],
        "admitanzMatrizen": [{"knotenAdmitanzen": pairs(b={"a": sign / (1 + 1j)})}],
    }
    watts = -363_731  # 10.5 A × √3 × 20 kV
    assert amounts(cell.a.tender(cell.post(data))) == [{"a": (watts, 0), "b": (0, 0), "c": (watts, 0)}]


def test_the_answer_holds_the_data_as_posted_and_names_an_overlap(world, cell):
    first = cell.post(maximalpreisEuro="100.00")
    assert first == cell.state(first)
    assert (first["status"], first["maximalpreisEuro"], first["ueberschneidungen"]) == (
        "AUSGESCHRIEBEN",
        "100.00",
        [],
    )
    assert first["spannungsbandverletzungen"] == [grid()["spannungsbandverletzungen"][0] | span(world.start)]
    assert first["sensitivitaetsMatrizen"] == [grid()["sensitivitaetsMatrizen"][0] | span(world.start)]
    assert cell.post(start=world.start + QUARTER)["ueberschneidungen"] == []
    assert cell.post(start=world.start - QUARTER / 3)["ueberschneidungen"] == [first["netzengpassUuid"]]
    assert [c["status"] for c in cell.vnb.get("/NetzengpassDaten")] == ["AUSGESCHRIEBEN"] * 3
    assert cell.vnb.post("/NetzengpassDaten", first)["netzengpassUuid"] != first["netzengpassUuid"]


def test_it_warns_of_kilovolts_and_of_a_tender_without_bidders(world):
    assert "Are they in V?" in world.cell(kv=0.4).post()["warnungen"][0]
    assert "No bidder" in world.cell(c=None).post()["warnungen"][0]

"""The field test and the SimBench grids, over HTTP."""

from decimal import Decimal

import pytest

from app.demo.cases import FieldTest, GridCase
from tests import simbench
from tests.world import fix


def test_the_field_test_gives_the_recorded_needs_and_awards(world):
    test = FieldTest(world.operator, automatischeFreigabe=True)
    congestion = test.play(world.start)
    needs = {cell: {} for cell in test.cell_ids}
    for (cell, _), tender in test.tenders.items():
        [need] = tender["flexibilitaetsbedarfe"]
        assert need["fixGeboteProzent"] == 85
        for node in need["knotenflexibilitaetsbedarfe"]:
            needs[cell][node["knotenId"]] = node["deltaPMaxWatt"]
            assert node["deltaQMaxVar"] == 0
    assert needs == test.case["deltaPMaxWatt"]

    world.close(congestion)

    recorded = {id_: node_bid["angenommen"] for id_, (_, node_bid) in test.bids.items()}
    for readers in ([test.vnbs["primary"]], [test.parties["wind"], test.parties["battery"]]):
        results = [result for reader in readers for result in reader.get("/AusschreibungsErgebnisse")]
        entries = [entry for result in results for entry in result["ausschreibungsErgebnisEintraege"]]
        assert len(entries) == len(recorded) == 7
        assert {entry["knotengebotUuid"]: entry["angenommen"] for entry in entries} == recorded
    state = test.vnbs["primary"].get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}")
    battery, wind = Decimal("2.5623948625") * Decimal("1.1"), Decimal("0.00009612") * 23925 / 4
    assert Decimal(state["kostenEuro"]) == battery + wind
    assert (state["status"], state["pruefung"], state["vollstaendigBehoben"]) == (
        "ABGESCHLOSSEN",
        "LINEAR",
        True,
    )


def cleared(world, case, congestion):
    world.close(congestion) if "ausschreibungsende" in congestion else world.work()
    [clearing] = case.vnb.get("/ClearingErgebnisse")
    assert (clearing["pruefung"], clearing["vollstaendigBehoben"]) == ("AC", True)
    assert case.vnb.get(f"/ClearingErgebnisse/{clearing['clearingUuid']}/Nachrechnung")["uebereinstimmung"]
    return clearing


@pytest.mark.parametrize(
    ("method", "reference"), [("MERIT_ORDER", "meritOrderEuro"), ("OPTIMAL", "optimalEuro")]
)
@pytest.mark.parametrize("name", simbench.NAMES)
def test_pandapower_finds_no_violation_after_the_award(world, name, method, reference):
    data = simbench.case_of(name)
    case = GridCase(world.operator, data, bidders=1, clearingVerfahren=method, automatischeFreigabe=True)
    clearing = cleared(world, case, case.play(world.start))

    assert simbench.power_flow(name).res_bus.vm_pu.max() > data["obereGrenzePu"]
    net = simbench.after(name, clearing["clearingEintraege"])
    assert net.res_bus.vm_pu.max() <= data["obereGrenzePu"]
    assert net.res_line.loading_percent.max() <= 100
    assert float(clearing["kostenEuro"]) <= data["reference"][reference] * 1.005
    for relief in clearing["entlastungen"]:
        if relief["art"] == "UEBERSPANNUNG":
            assert relief["wertNachher"] == pytest.approx(simbench.volts(net, relief["knotenId"]), rel=1e-6)


@pytest.mark.parametrize("name", simbench.NAMES)
def test_a_cascade_orders_just_enough(world, name):
    data = simbench.case_of(name)
    case = GridCase(world.operator, data, bidders=1, automatischeFreigabe=True)
    congestion = case.vnb.post("/NetzengpassDaten", case.data(world.clock.now()) | {"vdeArN4140": True})
    case.bid(congestion)
    net = simbench.after(name, cleared(world, case, congestion)["clearingEintraege"])
    assert data["obereGrenzePu"] - 3e-4 < net.res_bus.vm_pu.max() <= data["obereGrenzePu"]
    assert net.res_line.loading_percent.max() <= 100


@pytest.mark.parametrize("method", ["MERIT_ORDER", "OPTIMAL"])
def test_reactive_power_cures_an_undervoltage_where_the_linear_model_underbuys(world, method):
    data = simbench.case_of("mv-rural")
    nodes = data["netzengpassDaten"]["spannungsbandverletzungen"][0]["knotenspannungen"]
    low = {"knotenId": "15", "spannungVolt": 21561.0658, "knotenspannungen": nodes}
    band = {"unteresSpannungsbandVolt": 22_000, "oberesSpannungsbandVolt": 23_000}
    data["netzengpassDaten"]["spannungsbandverletzungen"] = [low | band]
    case = GridCase(world.operator, data, bidders=1, clearingVerfahren=method, automatischeFreigabe=True)
    congestion = case.vnb.post("/NetzengpassDaten", case.data(world.start))
    assert "outside the band" in congestion["warnungen"][0]
    tender = case.bidders[0].tender(congestion)
    [need] = [
        n for n in tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"] if n["knotenId"] == "15"
    ]
    assert simbench.volts(simbench.power_flow("mv-rural", [("15", 0, need["deltaQMaxVar"])]), "15") < 22_000

    step = fix(0, 1, "15", deltaQVar=need["deltaQMaxVar"] // 50 + 1, anschlussId="sgen-92")
    case.bidders[0].bid(tender, [step] * 70)
    entries = cleared(world, case, congestion)["clearingEintraege"]

    assert len(entries) > 50
    assert simbench.volts(simbench.after("mv-rural", entries), "15") >= 22_000
    assert simbench.volts(simbench.after("mv-rural", entries[1:]), "15") < 22_000


def test_an_absurd_free_bid_neither_wins_nor_fails_the_tender(world):
    case = GridCase(world.operator, simbench.case_of("mv-rural"), bidders=1, automatischeFreigabe=True)
    case.case["fixGebote"] += [fix(kw, 0, "15", anschlussId="sgen-92") for kw in (-9e6, -4e5, -3e4)]
    assert cleared(world, case, case.play(world.start))["kostenEuro"].startswith("65.22")


@pytest.mark.parametrize("name", simbench.NAMES)
def test_needs_follow_pandapowers_derivatives(world, name):
    data = simbench.case_of(name)
    posted = data["netzengpassDaten"]
    worst = max(posted["spannungsbandverletzungen"], key=lambda violation: violation["spannungVolt"])
    nodes = posted["spannungsbandverletzungen"][0]["knotenspannungen"]
    posted |= {
        "spannungsbandverletzungen": [worst | {"knotenspannungen": nodes}],
        "grenzstromverletzungen": [],
    }
    case = GridCase(world.operator, data, bidders=1)
    tender = case.bidders[0].tender(case.vnb.post("/NetzengpassDaten", case.data(world.start)))
    needs = tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"]
    excess = worst["spannungVolt"] - worst["oberesSpannungsbandVolt"]
    strongest = min((n for n in needs if n["deltaPMaxWatt"]), key=lambda n: abs(n["deltaPMaxWatt"]))
    for p_w, q_var in ((strongest["deltaPMaxWatt"], 0), (0, strongest["deltaQMaxVar"])):
        ends = [
            simbench.power_flow(name, [(strongest["knotenId"], p_w * s, q_var * s)]) for s in (-0.01, 0.01)
        ]
        slope = (
            simbench.volts(ends[0], worst["knotenId"]) - simbench.volts(ends[1], worst["knotenId"])
        ) / 0.02
        assert slope == pytest.approx(excess, rel=1e-3)

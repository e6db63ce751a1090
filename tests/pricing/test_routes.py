import json
from decimal import Decimal
from pathlib import Path

import pytest

from tests.community.files import community, sample, send_file, taking_part, upload, workbook
from tests.community.test_statements import lines, spot_prices
from tests.world import refused

CASES = sorted((Path(__file__).parents[1] / "cases/pricing").glob("*.json"))
PRICES = {"bezugspreisEuroProKwh": 0.35, "einspeisepreisEuroProKwh": 0.15}
DAY, USED, MADE = "2026-06-01", [15, 15, 0, 2], [14, 16, 3, 0]
PLACES = [
    {"teilnehmerId": "1", "breitengrad": 47, "laengengrad": 15},
    {"teilnehmerId": "9", "breitengrad": 47.01, "laengengrad": 15},
]


@pytest.fixture
def manager(world):
    return world.operator.invite("GEMEINSCHAFT")


def peers(**members):
    """A list is consumption, unless the name begins with G."""
    listed = [
        {"teilnehmerId": name}
        | (own if isinstance(own, dict) else {"erzeugungKwh" if name[0] == "G" else "verbrauchKwh": own})
        for name, own in members.items()
    ]
    return PRICES | {"teilnehmer": listed}


def bills(answer):
    return {member["teilnehmerId"]: member["rechnungEuro"] for member in answer["teilnehmer"]}


def test_the_papers_prices_and_the_comparison(manager):
    body = peers(A=[1500, 1500, 0, 1], G=[1400, 1600, 1, 0])
    comparison = manager.post("/P2pPreise", body)
    sdr, mmr, shared = comparison["vergleich"]
    assert sdr["verkaufspreisEuroProKwh"] == [pytest.approx(0.15594059, abs=5e-9), 0.15, 0.15, None]
    assert sdr["kaufpreisEuroProKwh"] == [pytest.approx(0.16887789, abs=5e-9), 0.15, None, 0.35]
    assert (mmr["verkaufspreisEuroProKwh"][1], mmr["kaufpreisEuroProKwh"][1]) == (0.24375, 0.25)
    assert (bills(shared), comparison["netzrechnungEuro"]) == ({"A": "35.35", "G": "-15.15"}, "20.20")
    assert [member["rechnungOhneGemeinschaftEuro"] for member in comparison["teilnehmer"]] == [
        "1050.35",
        "-450.15",
    ]
    alone = manager.post("/P2pPreise", body | {"mechanismus": "MMR"})
    assert alone | mmr == alone


def test_the_steps_under_either_rule_are_counted(manager):
    body = peers(A=[2] * 4, G=[1] * 4) | {
        "mechanismus": "SDR",
        "einspeisepreisEuroProKwh": [-0.35, 0, 0.4, 0.1],
    }
    answer = manager.post("/P2pPreise", body)
    assert (answer["kaufpreisEuroProKwh"][:3], answer["verkaufspreisEuroProKwh"][:3]) == (
        [0, 0.175, 0.35],
        [-0.35, 0, 0.4],
    )
    assert (
        answer["schritteEinspeisepreisNichtPositiv"],
        answer["schritteEinspeisepreisUeberBezugspreis"],
    ) == (2, 1)


def test_the_cases_give_their_optima_in_any_order_of_members(manager):
    assert len(CASES) == 4
    for path in CASES:
        case = json.loads(path.read_text())
        answer = manager.post("/P2pHandel", case["request"])
        assert {name: answer[name] for name in case["expected"]} == pytest.approx(
            case["expected"], rel=1e-6
        ), path.name
        assert sum(map(Decimal, bills(answer).values())) == Decimal(answer["netzrechnungEuro"])
        for member, row in zip(answer["teilnehmer"], answer["matrix"]["energieKwh"], strict=True):
            assert [sum(row), sum(member["verlauf"]["verkauftKwh"])] == pytest.approx(
                [member["verkauftKwh"]] * 2
            )
        case["request"]["teilnehmer"].reverse()
        assert manager.post("/P2pHandel", case["request"])["teilnehmer"] == answer["teilnehmer"][::-1]


def test_the_rule_for_bills_the_fee_and_who_loses(manager):
    keen = {"co2GewichtEuroProKg": 0.1}
    body = peers(A={"verbrauchKwh": [30]} | keen, B={"verbrauchKwh": [10]} | keen, C=[50], G1=[15], G2=[5])
    answer = manager.post(
        "/P2pHandel", body | {"grenzemissionenKgProKwh": 0.5, "netzentgeltEuroProKwh": 0.02}
    )
    assert [row[:3] for row in answer["matrix"]["energieKwh"][3:]] == [[11.25, 3.75, 0], [3.75, 1.25, 0]]
    assert bills(answer) == {"A": "11.55", "B": "3.85", "C": "17.50", "G1": "-6.00", "G2": "-2.00"}
    assert (answer["verlierer"], answer["netzentgeltEuro"]) == (["A", "B"], "0.40")
    assert answer["teilnehmer"][0]["vermiedeneEmissionenKg"] == 7.5


def test_equal_members_get_equal_bills_and_equal_supply(manager):
    twin = {
        "verbrauchKwh": [0, 2],
        "erzeugungKwh": [2, 0],
        "speicher": {"kapazitaetKwh": 3, "leistungKw": 16},
    }
    traded = bills(manager.post("/P2pHandel", peers(A=twin, B=twin, C=[2, 0])))
    assert abs(Decimal(traded["A"]) - Decimal(traded["B"])) <= Decimal("0.01")
    here = {"breitengrad": 47, "laengengrad": 15}
    flats = peers(
        A=here | {"verbrauchKwh": [1]}, B=here | {"verbrauchKwh": [3]}, G=here | {"erzeugungKwh": [1]}
    )
    assert manager.post("/RegionaleZuordnungen", flats)["matrix"]["energieKwh"] == [[0.25, 0.75]]


def test_a_table_loses_no_member_in_silence(manager):
    def table(header, row):
        return f"Beginn;{header}\n01.06.2026 00:00;{row}\n01.06.2026 00:15;{row}\n".encode()

    header = "A Verbrauch;A PV-Erzeugung;Preisinger Verbrauch;Leer Verbrauch;Summe Verbrauch;Bezugspreis"
    answer = manager.upload("/P2pPreise", table(header, "1;3;2;;3;0,3"), **PRICES)
    assert [(m["teilnehmerId"], m["lieferungKwh"]) for m in answer["teilnehmer"]] == [
        ("A", 4),
        ("Preisinger", 0),
    ]
    assert all(name in str(answer["warnungen"]) for name in ("Leer", "Summe", "Bezugspreis")), answer[
        "warnungen"
    ]
    refused(
        send_file(manager, "/P2pPreise", table("A Verbrauch;C Verbrauch", "1;-1"), **PRICES), 400, "negative"
    )
    long = manager.upload("/P2pPreise", table("teilnehmerId;verbrauchKwh;erzeugungKwh", "A;1;3"), **PRICES)
    assert [(m["teilnehmerId"], m["lieferungKwh"]) for m in long["teilnehmer"]] == [("A", 4)]


def test_matching_goes_the_long_way_to_share_more(manager):
    def at(kilometre, **series):
        return {"breitengrad": kilometre / 111.19492664, "laengengrad": 0} | series

    body = peers(
        G1=at(0, erzeugungKwh=[1]),
        A=at(3, verbrauchKwh=[1]),
        G2=at(4, erzeugungKwh=[2], verbrauchKwh=[1]),
        B=at(8, verbrauchKwh=[4]),
    )
    answer = manager.post("/RegionaleZuordnungen", body | {"maxEntfernungKm": 4.5})
    assert (answer["geteiltKwh"], answer["mittlereEntfernungKm"]) == (2, pytest.approx(3.5))
    assert answer["matrix"] == {"von": ["G1", "G2"], "an": ["A", "B"], "energieKwh": [[1, 0], [0, 1]]}
    assert [(o["teilnehmerId"], o["anteilProzent"]) for o in answer["teilnehmer"][3]["herkunft"]] == [
        ("G2", 25)
    ]
    assert (
        manager.post("/RegionaleZuordnungen", body | {"maxEntfernungKm": 0.5})["mittlereEntfernungKm"] is None
    )


@pytest.mark.parametrize("path", ["/P2pPreise", "/P2pHandel", "/RegionaleZuordnungen"])
def test_sent_uploaded_and_stored_series_give_the_same(world, manager, path):
    used, made = (own + [0] * 92 for own in (USED, MADE))
    upload(manager, DAY, {1: [2 * kwh for kwh in used]}, {9: made})
    stored = community(manager, taking_part(1, teilnahmefaktorProzent=50), 9).split("/")[-1]
    spot = spot_prices(manager, [150] * 24)
    linked = {
        "bezugspreisEuroProKwh": {"preisreiheUuid": spot, "euroProKwh": 0.2},
        "einspeisepreisEuroProKwh": {"preisreiheUuid": spot},
    }
    table = "Beginn;1 Verbrauch [kWh];9 Erzeugung [kWh]\n"
    table += "".join(f"01.06.2026 {i // 4:02}:{i % 4 * 15:02};{used[i]};{made[i]}\n" for i in range(96))
    members = [PLACES[0] | {"verbrauchKwh": used}, PLACES[1] | {"erzeugungKwh": made}]
    body = PRICES | {"startzeit": "2026-06-01T00:00:00+02:00", "teilnehmer": members}

    sent = manager.post(path, body)
    assert manager.post(path, linked | {"gemeinschaftUuid": stored, "teilnehmer": PLACES}) == sent
    assert manager.upload(path, table.encode(), anfrage=json.dumps({"teilnehmer": PLACES}), **PRICES) == sent
    job = manager.send("POST", path, json=body, headers={"Prefer": "respond-async"}).headers["Location"]
    world.run_jobs()
    assert manager.get(f"{job}/Ergebnis") == sent
    book, text = (manager.send("POST", f"{path}?format={format_}", json=body) for format_ in ("xlsx", "csv"))
    assert ("Ergebnis" in workbook(book.content).sheetnames, text.text.count("\n") > 1) == (True, True)
    refused(send_file(manager, path, table.encode(), anfrage="{"), 400, "anfrage")
    stranger = json.dumps({"teilnehmer": [{"teilnehmerId": "Xaver"}]})
    refused(
        send_file(manager, path, table.encode(), anfrage=stranger), 400, "teilnehmer[0].teilnehmerId", "Xaver"
    )


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        (
            "/P2pPreise",
            peers(A=[1, 1], Bert=[1], G=[1, 1]),
            ["teilnehmer[1].verbrauchKwh", "Bert", "others have 2"],
        ),
        ("/P2pPreise", peers(Gerda=[1, -1]), ["teilnehmer[0].erzeugungKwh[1]", "Gerda", "negative"]),
        (
            "/P2pPreise",
            peers(A=[1]) | {"bezugspreisEuroProKwh": [1, 2]},
            ["bezugspreisEuroProKwh", "2 values for 1"],
        ),
        ("/P2pPreise", peers(A=[1]) | {"bezugspreisEuroProKwh": [None]}, ['"bezugspreisEuroProKwh[0]"']),
        (
            "/P2pPreise",
            peers(A=[1]) | {"einspeisepreisEuroProKwh": None},
            ["einspeisepreisEuroProKwh", "required"],
        ),
        (
            "/P2pHandel",
            peers(
                Anna={
                    "verbrauchKwh": [1],
                    "speicher": {"kapazitaetKwh": 1, "leistungKw": 1, "wirkungsgrad": 90},
                }
            ),
            ["teilnehmer[0].speicher.wirkungsgrad", "Anna"],
        ),
        ("/P2pHandel", peers(**{f"M{i}": [1] for i in range(1001)}), ["teilnehmer", "1,000 members"]),
        ("/RegionaleZuordnungen", peers(Anna=[1]), ["teilnehmer[0].breitengrad", "Anna"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_bad_input_names_the_member_and_the_field(manager, path, body, words):
    refused(manager.send("POST", path, json=body), 400, *words)


@pytest.mark.parametrize("mechanism", ["SDR", "MMR", "BS"])
def test_a_mechanism_as_the_tariff_of_statements(manager, mechanism):
    upload(manager, DAY, {1: USED + [0] * 92}, {9: MADE + [0] * 92})
    chosen = {
        "art": mechanism,
        "bezugspreis": {"euroProKwh": "0.35"},
        "einspeisepreis": {"euroProKwh": "0.15"},
    }
    path = community(manager, 1, 9, tarif={"mechanismus": chosen})
    priced = manager.post(
        "/P2pPreise", PRICES | {"gemeinschaftUuid": path.split("/")[-1], "mechanismus": mechanism}
    )
    whole = manager.post(f"{path}/Abrechnungen", {})
    assert {s["mitgliedId"]: s["summeEuro"] for s in whole["mitglieder"]} == bills(priced)
    rest = manager.post(
        f"{path}/Abrechnungen", {"tarif": {"mechanismus": chosen | {"restBeimLieferanten": True}}}
    )
    assert (rest["summeEuro"], lines(rest["mitglieder"][0])[1]) == (
        "0.00",
        ("ABZUG_NETZBEZUG", "3.000", "-0.350000", "-1.05"),
    )
    savings = [
        [s["ersparnisEuro"] for s in own]
        for own in (whole["mitglieder"], rest["mitglieder"], priced["teilnehmer"])
    ]
    assert savings == [savings[2]] * 3
    assert (
        "Netzbezug, vom Lieferanten"
        in manager.send("GET", f"{path}/Abrechnungen/{rest['abrechnungUuid']}?format=html").text
    )


def test_a_static_communitys_statements_meet_the_grid_bill_or_name_their_balance(manager):
    id_ = manager.upload("/Gemeinschaften/Import", sample("eda-2026-static.xlsx"))["gemeinschaftUuid"]
    priced = manager.post("/P2pPreise", PRICES | {"gemeinschaftUuid": id_})
    prices = {"bezugspreis": {"euroProKwh": "0.35"}, "einspeisepreis": {"euroProKwh": "0.15"}}
    path = f"/Gemeinschaften/{id_}/Abrechnungen"
    for own in priced["vergleich"]:
        billing = manager.post(path, {"tarif": {"mechanismus": prices | {"art": own["mechanismus"]}}})
        assert {s["mitgliedId"]: s["summeEuro"] for s in billing["mitglieder"]} == bills(own)
    rest = manager.post(
        path, {"tarif": {"mechanismus": prices | {"art": "MMR", "restBeimLieferanten": True}}}
    )
    assert f"sums to {rest['summeEuro']} EUR" in rest["warnungen"][0]

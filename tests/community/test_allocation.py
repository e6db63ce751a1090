"""POST /Energiezuteilungen."""

import json
from pathlib import Path

import pytest

from tests.community.files import saved, send_file, workbook
from tests.world import refused

PATH = "/Energiezuteilungen"
CASES = sorted((Path(__file__).parents[1] / "cases/allocation").glob("*.json"))


def request(points, *communities, **fields):
    """Names that begin with G produce."""
    listed = [
        {"zaehlpunktId": name, "richtung": "ERZEUGUNG" if name[0] == "G" else "VERBRAUCH"}
        | (own if isinstance(own, dict) else {"werteKwh": own})
        for name, own in points.items()
    ]
    return {"zaehlpunkte": listed, "gemeinschaften": list(communities)} | fields


def group(name, kind="BEG", key="DYNAMISCH", **shares):
    listed = [{"zaehlpunktId": point} | terms for point, terms in shares.items()]
    return {"gemeinschaftId": name, "typ": kind, "verteilung": key, "teilnahmen": listed}


def column(answer, field, community=0):
    return [share[field] for share in answer["gemeinschaften"][community]["teilnahmen"] if field in share]


def test_the_studys_tables(manager):
    assert len(CASES) == 8
    for path in CASES:
        case = json.loads(path.read_text())
        answer = manager.post(PATH, case["request"])
        found = {
            field: {p["zaehlpunktId"]: p[field][0] for p in answer["zaehlpunkte"] if field in p}
            for field in ("restnetzbezugKwh", "ueberschussKwh")
        }
        found["eigendeckungKwh"] = {
            c["gemeinschaftId"]: {
                s["zaehlpunktId"]: s["eigendeckungKwh"][0] for s in c["teilnahmen"] if "anteilKwh" in s
            }
            for c in answer["gemeinschaften"]
        }
        assert found == case["expected"], path.name


def test_keys_above_100_are_cut_and_none_mean_equal_parts(manager):
    points = {"A": [100], "B": [100], "G": [30]}
    answer = manager.post(
        PATH,
        request(
            points, group("C", "GEA", "STATISCH", A={"anteilProzent": 80}, B={"anteilProzent": 40}, G={})
        ),
    )
    assert column(answer, "anteilProzent") == [66.6666, 33.3333]
    assert (column(answer, "anteilKwh"), answer["zaehlpunkte"][2]["ueberschussKwh"]) == (
        [[19.99998], [9.99999]],
        [0.00003],
    )
    assert "120 %" in answer["warnungen"][0]
    assert column(
        manager.post(PATH, request(points, group("C", "GEA", "STATISCH", A={}, B={}, G={}))), "anteilKwh"
    ) == [[15], [15]]


def test_a_static_beg_reports_its_areas_and_the_renewable_part(manager):
    points = {
        "A": {"werteKwh": [10, 0], "netzbetreiberId": "N1"},
        "B": {"werteKwh": [2, 0], "netzbetreiberId": "N1"},
        "C": {"werteKwh": [50, 0], "netzbetreiberId": "N2"},
        "G1": [30, 0],
        "G2": {"werteKwh": [10, 0], "erneuerbar": False},
    }
    keys = {name: {"anteilProzent": key} for name, key in zip("ABC", (30, 30, 40), strict=True)}
    answer = manager.post(PATH, request(points, group("C", key="STATISCH", **keys, G1={}, G2={})))
    areas = [
        (area["netzbetreiberId"], area["mengeKwh"]) for area in answer["gemeinschaften"][0]["netzgebiete"]
    ]
    assert areas == [("N1", [12, 0]), ("N2", [16, 0])]
    assert column(answer, "eigendeckungKwh") == [[6, 0], [2, 0], [16, 0]]
    assert column(answer, "eigendeckungErneuerbarKwh") == [[4.5, 0], [1.5, 0], [12, 0]]
    assert column(answer, "lieferungKwh") == [[18, 0], [6, 0]]


def test_halves_round_up_and_a_missing_value_is_no_zero(manager):
    points = {"A": [1, 1, 0], "B": [1, None, 1], "G": [0.000005, 4.000003, 1]}
    answer = manager.post(PATH, request(points, group("C", A={}, B={}, G={})))
    assert column(answer, "anteilKwh") == [[0.000003, 4.000003, 0], [0.000003, None, 1]]
    assert [point["fehlend"] for point in answer["zaehlpunkte"]] == [0, 1, 0]


def test_a_random_order_is_named_and_can_be_repeated(manager):
    body = request(
        {"A": [5], "G1": [4], "G2": [4]},
        group("X", A={}, G1={}),
        group("Y", A={}, G2={}),
        verfahren="OHNE_PRIORITAET",
    )
    first = manager.post(PATH, body)
    assert manager.post(PATH, body | {"seed": first["seed"]}) == first
    assert {tuple(manager.post(PATH, body | {"seed": seed})["reihenfolge"]) for seed in range(9)} == {
        ("X", "Y"),
        ("Y", "X"),
    }
    assert column(manager.post(PATH, body | {"reihenfolge": ["Y", "X"]}), "eigendeckungKwh") == [[1]]


FIRST, SECOND = {"prioritaet": 1}, {"prioritaet": 2}
POINTS = {"Anna": [1], "Bert": [1], "Cleo": [1]}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            request(POINTS, group("X", Anna={}), group("Y", Anna={"teilnahmefaktorProzent": 1})),
            ["Anna", "101 %"],
        ),
        (
            request(
                POINTS,
                group("X", "EEG", Bert={}),
                group("Y", "EEG_REGIONAL", Bert={}),
                verfahren="HIERARCHISCH",
            ),
            ["Bert"],
        ),
        (
            request(
                POINTS,
                group("X", Anna=FIRST, Cleo=SECOND),
                group("Y", Anna=SECOND, Bert=FIRST),
                group("Z", Bert=SECOND, Cleo=FIRST),
                verfahren="FIXE_PRIORITAET",
            ),
            ["circle", "X before Y (at Anna)", "Y before Z (at Bert)", "Z before X (at Cleo)"],
        ),
        (
            request(POINTS, group("X"), group("Y"), verfahren="OHNE_PRIORITAET", reihenfolge=["X"]),
            ["reihenfolge"],
        ),
        (request(POINTS, group("X", Dora={})), ["gemeinschaften[0].teilnahmen[0].zaehlpunktId", "Dora"]),
        (request(POINTS | {"Dora": [1, 2]}, group("X")), ["zaehlpunkte[3].werteKwh", "Dora has 2"]),
        (request({"Anna": [-1]}, group("X")), ["zaehlpunkte[0].werteKwh[0]"]),
        (request({"G": {"werteKwh": [1], "erneuerbar": False}}, group("X", "EEG", G={})), ["not renewable"]),
        (request(POINTS, group("X"), startzeit="2026-06-01T10:07:00Z"), ["quarter hour"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_what_cannot_be_allocated_is_named(manager, body, words):
    refused(manager.send("POST", PATH, json=body), 400, *words)


def test_the_template_goes_in_and_a_workbook_comes_out(manager):
    book = workbook(manager.send("GET", PATH + "/Vorlage").content)
    for sheet, cell in (("Zaehlpunkte", "A2"), ("Teilnahmen", "B2"), ("Werte", "B1")):
        book[sheet][cell] = "=1+1"
        book[sheet][cell].data_type = "s"
    book["Gemeinschaften"]["C2"], book["Teilnahmen"]["D2"], book["Teilnahmen"]["D3"] = "statisch", "75 %", 25
    book["Teilnahmen"]["G1"] = "Bemerkung"
    book["Werte"].insert_rows(1, 2)
    answer = workbook(send_file(manager, PATH, saved(book)).content)
    assert [cell.value for cell in answer["Viertelstunden"][3][:3]] == [
        "2026-06-01T12:15:00+02:00",
        0.675,
        0.4,
    ]
    assert (answer["Summen"]["B2"].value, answer["Summen"]["B2"].data_type) == ("=1+1", "s")
    as_json = send_file(manager, PATH, saved(book), {"Accept": "application/json"}).json()
    assert column(as_json, "eigendeckungKwh") == [[0.3, 0.4], [0.1, 0.1]]


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "words"),
    [
        ("Werte", "C3", "viel", ["Werte", "row 3", "viel"]),
        ("Werte", "A3", "01.06.2026 13:00", ["Werte", "row 3", "quarter hour"]),
        ("Werte", "D1", "Keller", ["Dach"]),
        ("Teilnahmen", "C3", 120, ["Teilnahmen", "row 3", "teilnahmefaktorProzent"]),
        ("Teilnahmen", "B4", "Keller", ["Teilnahmen", "row 4", "Keller"]),
        ("Teilnahmen", "D1", "Anteil %", ["Teilnahmen", "column 4", "anteilProzent"]),
        ("Einstellungen", "A2", "egal", ["Einstellungen", "row 2", "VERTEILT"]),
        ("Zaehlpunkte", "B2", "hin", ["Zaehlpunkte", "row 2", "VERBRAUCH"]),
    ],
)
def test_a_fault_in_the_workbook_names_its_place(manager, sheet, cell, value, words):
    book = workbook(manager.send("GET", PATH + "/Vorlage").content)
    book[sheet][cell] = value
    detail = refused(send_file(manager, PATH, saved(book)), 400)["detail"].lower()
    assert all(word.lower() in detail for word in words), detail

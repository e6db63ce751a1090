"""Meter values, dated participations and runs."""

import csv
import io

import pytest

from tests.community.files import community, point, record, send_file, taking_part, upload, workbook
from tests.world import refused

DAY = "2026-06-01"


def by_member(run, field):
    return {member["mitgliedId"]: member[field] for member in run["mitglieder"]}


@pytest.mark.parametrize(
    ("first", "counts", "months"),
    [("2026-03-28", [96, 92, 96, 96, 96], [380, 96]), ("2026-10-24", [96, 100, *[96] * 7], [772, 96])],
)
def test_days_of_92_and_100_quarter_hours_and_a_months_local_edge(manager, first, counts, months):
    upload(manager, first, {1: [1] * sum(counts)}, {2: [3] * sum(counts)})
    path = community(manager, 1, 2)
    days, by_month = (manager.post(f"{path}/Laeufe", {"aufloesung": step}) for step in ("TAG", "MONAT"))
    assert days["gesamt"]["verlauf"]["eigendeckungKwh"] == counts
    assert by_month["gesamt"]["verlauf"]["eigendeckungKwh"] == months
    assert by_month["startzeiten"][1] in ("2026-03-31T22:00:00.000Z", "2026-10-31T23:00:00.000Z")
    assert (days["gesamt"]["autarkieProzent"], days["gesamt"]["eigenverbrauchProzent"]) == (100, 33.3333)


def test_joining_a_new_factor_leaving_and_a_member_with_two_points(manager):
    upload(manager, DAY, dict.fromkeys((1, 2, 3), (1,) * 384), {9: [1] * 384})
    path = community(
        manager, 1, taking_part(2, "2026-06-02"), taking_part(3, "2026-06-04", mitgliedId="1"), 9
    )
    manager.post(
        f"{path}/Teilnahmen",
        {"zaehlpunktId": point(2), "gueltigAb": "2026-06-03", "teilnahmefaktorProzent": 25},
    )
    manager.call("DELETE", f"{path}/Teilnahmen", params={"zaehlpunktId": point(2), "gueltigAb": "2026-06-04"})
    courses = by_member(manager.post(f"{path}/Laeufe", {"aufloesung": "TAG"}), "verlauf")
    assert courses["1"]["eigendeckungKwh"] == [96, 48, 76.8, 96]
    assert courses["1"]["verbrauchKwh"] == [96, 96, 96, 192]
    assert courses["2"]["eigendeckungKwh"] == [None, 48, 19.2, None]
    assert courses["2"]["restnetzbezugKwh"] == [None, 48, 76.8, None]
    assert (courses["9"]["lieferungKwh"], courses["2"]["fehlend"]) == ([96] * 4, [0] * 4)


def test_a_measured_zero_is_not_a_missing_value(manager):
    upload(manager, DAY, {1: [0, None, 2], 2: [1, 1, 1]}, {9: [3, 3, 3]})
    run = manager.post(
        f"{community(manager, 1, 2, 9)}/Laeufe", {"aufloesung": "VIERTELSTUNDE", "mitgliedId": "1"}
    )
    [member] = run["mitglieder"]
    assert member["verlauf"]["eigendeckungKwh"][:4] == [0, None, 2, None]
    assert member["verlauf"]["fehlend"][:4] == [0, 1, 0, 1]
    assert (member["fehlend"], run["gesamt"]["fehlend"], run["gesamt"]["eigendeckungKwh"]) == (94, 280, 5)


def test_a_later_file_corrects_and_an_old_provisional_one_does_not(manager):
    provisional, measured = record(1, DAY, [1, 2, 3], "L3"), record(1, DAY, [1, None, 24000.000001, 4])
    counts = [
        manager.upload("/Lastgaenge", file)["reihen"][0]
        for file in (provisional, measured, measured, provisional)
    ]
    names = ("neu", "korrigiert", "unveraendert", "verworfen")
    assert [tuple(map(own.get, names)) for own in counts] == [
        (3, 0, 0, 0),
        (1, 2, 0, 0),
        (0, 0, 3, 0),
        (0, 0, 1, 2),
    ]
    stored = manager.get("/Lastgaenge", zaehlpunktId=point(1).lower())
    assert stored["werteKwh"][:5] == [1, 2, 24000.000001, 4, None]
    assert stored["qualitaeten"][:5] == ["L1", "L3", "L1", "L1", None]


def test_the_upload_asks_for_what_the_file_lacks(manager):
    table = b"Datum von;kWh\n01.06.2026 00:00;0,5\n01.06.2026 00:15;1\n"
    [series] = manager.upload("/Lastgaenge/Vorschau", table)["reihen"]
    assert (series["zaehlpunktId"], series["richtung"], series["summeKwh"]) == (None, None, 1.5)
    errors = refused(send_file(manager, "/Lastgaenge", table), 400)["errors"]
    assert [error["field"] for error in errors] == ["zaehlpunktId", "richtung"]
    refused(send_file(manager, "/Lastgaenge", table, zaehlpunktId=point(1)[:-1]), 400, "33")
    refused(send_file(manager, "/Lastgaenge", record(1, DAY, [1]), zaehlpunktId=point(2)), 400, "contradicts")
    assert (
        manager.upload("/Lastgaenge", table, zaehlpunktId=point(1), richtung="ERZEUGUNG")["reihen"][0]["neu"]
        == 2
    )
    assert [(p["richtung"], p["netzbetreiberId"]) for p in manager.get("/Zaehlpunkte")] == [
        ("ERZEUGUNG", "AT009999")
    ]


def test_the_rules_of_participation(world, manager):
    upload(manager, DAY, {1: [1]}, {9: [1]})
    paths = [community(manager, taking_part(1, teilnahmefaktorProzent=10), name=name) for name in "ABCDE"]
    manager.post(f"{paths[0]}/Teilnahmen", taking_part(9))
    sixth, before = community(manager, name="F"), world.contents()
    for path, entry, status, word in [
        (sixth, taking_part(1, "2027-01-01", teilnahmefaktorProzent=1), 409, "more than 5"),
        (paths[0], taking_part(1, "2026-07-01", teilnahmefaktorProzent=61), 409, "On 2026-07-01"),
        (paths[0], taking_part(1, teilnahmefaktorProzent=10.5), 400, "teilnahmefaktorProzent"),
        (paths[0], taking_part(1, "2026-06-01T12:00:00"), 400, "gueltigAb"),
        (paths[0], taking_part(1, gueltigBis="2025-01-01"), 400, "gueltigBis"),
        (paths[0], taking_part(7), 400, "richtung"),
        (paths[0], taking_part(9, anteilProzent=5), 400, "only a consumer"),
    ]:
        refused(manager.send("POST", f"{path}/Teilnahmen", json=entry), status, word)
    refused(manager.send("PATCH", f"/Zaehlpunkte/{point(9)}", json={"erneuerbar": False}), 409, "renewable")
    refused(
        manager.send("POST", f"{paths[0]}/Laeufe", json={"von": "2020-01-01", "bis": "2026-01-01"}),
        400,
        "1830",
    )
    refused(manager.send("POST", f"{sixth}/Laeufe", json={}), 400, "no meter values")
    assert world.contents() == before
    assert manager.post(f"{sixth}/Laeufe", {"von": DAY, "bis": DAY})["mitglieder"] == []


def test_two_managers_with_the_same_point_see_only_their_own(world, manager):
    other = world.vnb()
    upload(manager, DAY, {1: [1]}, {9: [5]})
    upload(other, DAY, {1: [2]}, {9: [5]})
    runs = [party.post(f"{community(party, 1, 9)}/Laeufe", {}) for party in (manager, other)]
    assert [run["gesamt"]["eigendeckungKwh"] for run in runs] == [1, 2]
    assert [party.get("/Lastgaenge", zaehlpunktId=point(1))["summeKwh"] for party in (manager, other)] == [
        1,
        2,
    ]


@pytest.fixture
def linked(manager):
    """Point 1 gives half to a building with a small plant, and half to an EEG with a large one."""
    upload(manager, DAY, {1: [8], 2: [2]}, {8: [2], 9: [20]})
    half = taking_part(1, teilnahmefaktorProzent=50)
    community(manager, half, 8, name="Haus", typ="GEA")
    return community(manager, half, 2, 9)


def test_other_keys_factors_and_procedures_side_by_side(manager, linked):
    variants = [
        {"verteilung": "STATISCH", "teilnahmen": [{"zaehlpunktId": point(1), "anteilProzent": 10}]},
        {"teilnahmen": [{"zaehlpunktId": point(1), "teilnahmefaktorProzent": 25}]},
        {"verfahren": "HIERARCHISCH"},
        {"verfahren": "OHNE_PRIORITAET", "reihenfolge": ["Sonnenhof", "Haus"]},
    ]
    results = manager.post(f"{linked}/Vergleiche", {"varianten": variants})["varianten"]
    figures = [
        (v["gesamt"]["eigendeckungKwh"], v["gesamt"]["restnetzbezugKwh"], v["mehrEigendeckungKwh"])
        for v in results
    ]
    assert figures == [(6, 2, 0), (2, 6, -4), (4, 4, -2), (8, 0, 2), (10, 0, 4)]
    too_much = {"varianten": [{"teilnahmen": [{"zaehlpunktId": point(1), "teilnahmefaktorProzent": 51}]}]}
    refused(manager.send("POST", f"{linked}/Vergleiche", json=too_much), 400, "101 %")


def test_suggestions_can_be_checked_as_a_variant(manager, linked):
    for goal, shared in (("FAKTOREN", 10), ("ANTEILE", 8)):
        suggestion = manager.post(f"{linked}/Vorschlaege", {"ziel": goal})
        assert [v["geteiltAlleGemeinschaftenKwh"] for v in suggestion["varianten"]] == [8, shared]
        variant = {
            "verteilung": suggestion["varianten"][1]["verteilung"],
            "teilnahmen": suggestion["teilnahmen"],
        }
        again = manager.post(f"{linked}/Vergleiche", {"varianten": [variant]})
        assert again["varianten"][1]["gesamt"] == suggestion["varianten"][1]["gesamt"]


def test_a_run_as_csv_and_workbook_keeps_text_as_text(manager):
    upload(manager, DAY, {1: [0.25]}, {9: [1]})
    path = community(manager, taking_part(1, mitgliedId="=cmd|x"), 9) + "/Laeufe"
    text = manager.send("POST", path, json={}, headers={"Accept": "text/csv"}).content.decode("utf-8-sig")
    rows = {row["mitgliedId"]: row for row in csv.DictReader(io.StringIO(text), delimiter=";")}
    assert (rows["'=cmd|x"]["eigendeckungKwh"], rows["9"]["startzeit"]) == (
        "0,25",
        "2026-06-01T00:00:00+02:00",
    )
    cells = workbook(manager.send("POST", path + "?format=xlsx", json={}).content)["Summen"]["A"]
    assert ("=cmd|x", "s") in [(cell.value, cell.data_type) for cell in cells]

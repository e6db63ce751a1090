"""From a grid operator's files to a stored community, its audit and statements."""

import json

import pytest

from tests.community.files import SAMPLES, point, sample, saved, send_file, workbook
from tests.world import refused

EXPECTED = {
    n: e for n, e in json.loads((SAMPLES / "expected.json").read_text()).items() if (SAMPLES / n).exists()
}
REPORTS = [name for name in EXPECTED if name.startswith("eda")]
TARIFF = {"verbrauch": {"euroProKwh": "0.10"}, "erzeugung": {"euroProKwh": "0.10"}}


def terms(community):
    names = ("gueltigAb", "gueltigBis", "teilnahmefaktorProzent", "anteilProzent")
    return [(int(t["zaehlpunktId"][-3:]), *map(t.get, names)) for t in community["teilnahmen"]]


def reported(name, label):
    """The report's own column sums, by point."""
    rows = list(workbook(sample(name))["Energiedaten"].values)
    by_label = {str(row[0]).lower()[:9]: row for row in rows}
    columns = zip(rows[1], by_label["metercode"], by_label["spaltensu"], strict=True)
    return {id_: total for id_, code, total in columns if str(code).startswith(label)}


def moved(name, old, new):
    book = workbook(sample(name))
    for row in book["Energiedaten"].iter_rows():
        for cell in row:
            if isinstance(cell.value, str):
                cell.value = cell.value.replace(old, new)
    return book


def test_the_preview_gives_the_expected_readings_and_stores_nothing(world, manager):
    before = world.contents()
    for name, expected in EXPECTED.items():
        series = manager.upload("/Lastgaenge/Vorschau", sample(name))["reihen"]
        assert [{key: own[key] for key in expected["reihen"][0]} for own in series] == expected["reihen"], (
            name
        )
    assert (len(EXPECTED), world.contents()) == (6, before)


@pytest.mark.parametrize("name", REPORTS)
def test_two_calls_lead_from_a_report_to_community_audit_and_statements(manager, name):
    made = manager.upload("/Gemeinschaften/Import", sample(name))
    billing = manager.post(f"/Gemeinschaften/{made['gemeinschaftUuid']}/Abrechnungen", {"tarif": TARIFF})

    audit = made["pruefung"]
    assert audit == manager.upload("/Zuteilungspruefungen", sample(name))
    assert audit["abweichendeViertelstunden"] == EXPECTED[name]["abweichendeViertelstunden"]
    assert audit["geprueftViertelstunden"] == EXPECTED[name]["reihen"][0]["anzahl"]
    assert len({d["startzeit"] for d in audit["abweichungen"]}) == audit["abweichendeViertelstunden"]
    assert (billing["status"], billing["fehlend"], len(billing["mitglieder"])) == ("ENTWURF", 0, 6)
    covers, gaps = (
        reported(name, "Eigendeckung gemein"),
        {p["zaehlpunktId"]: p["abweichungKwh"] for p in audit["zaehlpunkte"]},
    )
    own = manager.post(
        f"/Gemeinschaften/{made['gemeinschaftUuid']}/Abrechnungen", {"tarif": TARIFF, "mengen": "EIGENE"}
    )
    for theirs, ours in zip(billing["mitglieder"][:4], own["mitglieder"], strict=False):
        [line], [our_line] = theirs["positionen"], ours["positionen"]
        cover, gap = covers[line["zaehlpunktId"]], gaps[line["zaehlpunktId"]]
        assert float(line["menge"]) == pytest.approx(cover, abs=6e-4)
        assert float(our_line["menge"]) == pytest.approx(cover - gap, abs=6e-4)


def test_a_static_report_gives_its_keys_and_a_second_import_changes_nothing(world, manager):
    made = manager.upload("/Gemeinschaften/Import", sample("eda-2026-static.xlsx"))
    assert made["gemeinschaft"]["verteilung"] == "STATISCH"
    assert terms(made["gemeinschaft"]) == [
        (1, "2026-06-01", None, 100, 40),
        (2, "2026-06-01", None, 60, 25),
        (3, "2026-06-01", None, 100, 15),
        (4, "2026-06-02", None, 100, 10),
        (5, "2026-06-01", None, 100, None),
        (6, "2026-06-01", None, 80, None),
    ]
    before = world.contents()
    again = manager.upload("/Gemeinschaften/Import", sample("eda-2026-static.xlsx"))
    assert {(own["neu"], own["korrigiert"]) for own in again["reihen"]} == {(0, 0)}
    assert {name for name, rows in world.contents().items() if rows != before[name]} == {"trail", "ledgers"}


def test_later_and_earlier_reports_continue_the_community_and_keep_its_members(manager):
    name = "eda-2026-static.xlsx"
    made = manager.upload("/Gemeinschaften/Import", sample(name))
    path = f"/Gemeinschaften/{made['gemeinschaftUuid']}"
    change = {
        "zaehlpunktId": point(1),
        "gueltigAb": "2026-06-02",
        "mitgliedId": "tenant",
        "anteilProzent": 40,
    }
    manager.post(f"{path}/Teilnahmen", change)
    july = moved(name, ".06.2026", ".07.2026")
    for cell in july["Energiedaten"][10][21:31:2]:
        cell.value = "03.07.2026 23:59:59"  # the third point leaves
    for content in (saved(july), saved(moved(name, ".06.2026", ".05.2026")), sample(name)):
        community = manager.upload("/Gemeinschaften/Import", content)["gemeinschaft"]
    assert len(manager.get("/Gemeinschaften")) == 1
    assert terms(community)[:3] == [
        (1, "2026-05-01", "2026-05-03", 100, 40),
        (1, "2026-06-01", "2026-06-01", 100, 40),
        (1, "2026-06-02", None, 100, 40),
    ]
    assert community["teilnahmen"][2]["mitgliedId"] == "tenant"
    assert [t[1:3] for t in terms(community) if t[0] == 3] == [
        ("2026-05-01", "2026-05-03"),
        ("2026-06-01", "2026-07-03"),
    ]


def test_a_member_list_sets_up_a_whole_community(manager):
    for _ in range(2):
        community = manager.upload("/Gemeinschaften/Import", sample("member-list.xml"))["gemeinschaft"]
    assert (community["typ"], community["verteilung"], len(manager.get("/Gemeinschaften"))) == (
        "EEG_LOKAL",
        "STATISCH",
        1,
    )
    assert terms(community) == [
        (1, "2026-01-01", "2026-05-31", 100, 80),
        (1, "2026-06-01", None, 60, 80),
        (2, "2026-01-17", None, 100, 40),
        (5, "2026-01-01", None, 100, None),
    ]


def test_a_file_that_does_not_fit_changes_nothing(world, manager):
    manager.upload("/Gemeinschaften/Import", sample("eda-2026-static.xlsx"))
    broken, before = workbook(sample("eda-2026-dynamic.xlsx")), world.contents()
    broken["Energiedaten"]["L200"] = "n/v?"
    for path in ("/Gemeinschaften/Import", "/Lastgaenge", "/Lastgaenge/Vorschau", "/Zuteilungspruefungen"):
        refused(send_file(manager, path, saved(broken)), 400, "200", "n/v?")
        refused(manager.send("POST", path, data={"datei": "name.xlsx"}), 400, "must be a file")
        refused(manager.send("POST", path, json={}), 400, "datei")
    refused(send_file(manager, "/Zuteilungspruefungen", sample("mscons-autumn.txt")), 400, "EDA report")
    refused(send_file(manager, "/Lastgaenge", sample("member-list.xml")), 400, "/Gemeinschaften/Import")
    refused(
        send_file(manager, "/Gemeinschaften/Import", sample("eda-2026-seven-wrong.xlsx"), name="Another"),
        409,
        "more than 100",
    )
    refused(send_file(manager, "/Lastgaenge", b" " * 50_200_000), 413, "50 MB")
    assert world.contents() == before

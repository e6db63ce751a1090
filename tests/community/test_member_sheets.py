"""Members from a manager's own sheet."""

import pytest

from tests.community.billing import iban
from tests.community.files import point, sample, send_file
from tests.world import refused

SHEET = f"""Mitgliederliste 2026

Nr.;Vorname;Nachname;Straße;PLZ;Ort;E-Mail;IBAN;Mandatsreferenz;Mandatsdatum;Zählpunkt;USt Einspeisung;Notiz
17;Jörg;Müller;Weg 1;8010;Graz;j@example.org;{iban(1)};M-17;2.1.2026;{point(1)};;zahlt spät
;;;;;;;;;;{point(2)};Landwirt 13 %;
18;Neu;Zugezogen;Weg 2;8010;Graz;;;;;{point(5)};;
"""


@pytest.fixture
def path(manager):
    report = sample("faults/eda-operator-allocated-less.csv")
    return "/Gemeinschaften/" + manager.upload("/Gemeinschaften/Import", report)["gemeinschaftUuid"]


def test_a_sheet_names_the_members_that_a_report_has_left_unnamed(world, manager, path):
    before = world.contents()
    preview = manager.upload(f"{path}/Mitglieder/Vorschau", SHEET.encode("cp1252"))
    assert world.contents() == before
    assert manager.upload(f"{path}/Mitglieder/Import", SHEET.encode("cp1252")) == preview
    assert any(point(5) in text for text in preview["warnungen"])

    community = manager.get(path)
    [member] = [own for own in community["mitglieder"] if own["mitgliedsnummer"] == "17"]
    assert (member["name"], member["anschrift"]) == ("Jörg Müller", "Weg 1\n8010 Graz")
    assert member["mandat"] == {"referenz": "M-17", "datum": "2026-01-02"}
    assert member["umsatzsteuerErzeugung"] == {"art": "LANDWIRT", "prozent": "13"}
    assert {own["mitgliedId"] for own in community["teilnahmen"]} == {member["mitgliedId"]}
    assert len(community["mitglieder"]) == 2

    manager.upload(f"{path}/Mitglieder/Import", SHEET.encode())
    assert manager.get(path) == community


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        pytest.param(iban(1), iban(1)[:-1] + "7", ("Row 4", "IBAN"), id="wrong IBAN"),
        pytest.param(point(5), point(1), (point(1),), id="point of two members"),
        pytest.param("2.1.2026", "", ("Row 4", "mandate"), id="mandate without date"),
        pytest.param("Landwirt 13 %", "weiß nicht", ("Row 5", "weiß nicht"), id="unknown VAT"),
    ],
)
def test_a_faulty_sheet_stores_nothing_and_names_the_place(world, manager, path, old, new, words):
    before = world.contents()
    refused(send_file(manager, f"{path}/Mitglieder/Import", SHEET.replace(old, new).encode()), 400, *words)
    assert world.contents() == before

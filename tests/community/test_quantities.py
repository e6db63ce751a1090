"""Whose allocation is billed: the grid operator's wherever a report has it."""

import pytest

from tests.community.billing import draft
from tests.community.files import record, sample

REPORT = sample("faults/eda-operator-allocated-less.csv")
TARIFF = {"verbrauch": {"euroProKwh": "0.10"}, "erzeugung": {"euroProKwh": "0.10"}}


@pytest.fixture
def path(manager):
    """The grid operator has allocated 8 kWh, where the rules give 16."""
    path = "/Gemeinschaften/" + manager.upload("/Gemeinschaften/Import", REPORT)["gemeinschaftUuid"]
    manager.call("PATCH", path, json={"tarif": TARIFF})
    return path


def amounts(billing):
    return [(own["positionen"][0]["menge"], own["summeEuro"]) for own in billing["mitglieder"]]


def test_the_operators_figures_are_billed_and_the_difference_is_named(manager, path):
    billing = draft(manager, path)
    for shown in (manager.get(billing), manager.post(f"{billing}/Abschluss", {})):
        assert amounts(shown) == [("8.000", "0.80"), ("8.000", "-0.80")]
        assert (shown["mengeNetzbetreiberKwh"], shown["mengeEigeneKwh"]) == ("16.000", "0.000")
        assert (
            sum(
                all(figure in text for figure in ("8.000", "16.000", "0.80", "1.60"))
                for text in shown["warnungen"]
            )
            == 2
        )

    correction = draft(manager, path, mengen="EIGENE")
    assert amounts(manager.get(correction)) == [("16.000", "1.60"), ("16.000", "-1.60")]
    first_row = manager.send("GET", correction, params={"format": "csv"}).text.splitlines()[1]
    assert first_row.startswith("KORREKTUR;0,80;0,80;")
    assert "Korrektur" in manager.send("GET", correction, params={"format": "html"}).text


def test_a_meter_file_keeps_the_operators_figures_and_other_days_are_ours(manager, path):
    manager.post(f"{draft(manager, path)}/Abschluss", {})
    answer = manager.upload("/Lastgaenge", record(1, "2026-01-15", [3] * 192))
    manager.upload("/Lastgaenge", record(2, "2026-01-16", [1] * 96, direction="ERZEUGUNG"))
    assert any("grid operator" in text for text in answer["warnungen"])
    assert [(own["von"], own["bis"]) for own in answer["zuKorrigieren"]] == [("2026-01-15", "2026-01-15")]
    again = manager.get(draft(manager, path, von="2026-01-15", bis="2026-01-15"))
    assert again["differenzEuro"] == "0.00"
    later = manager.get(draft(manager, path, von="2026-01-16", bis="2026-01-16"))
    assert (amounts(later)[0], later["mengeNetzbetreiberKwh"]) == (("96.000", "9.60"), "0.000")


def test_a_newer_report_replaces_them_and_the_same_one_changes_nothing(manager, path):
    manager.post(f"{draft(manager, path)}/Abschluss", {})
    into = {"gemeinschaftUuid": path.split("/")[-1]}
    assert not manager.upload("/Gemeinschaften/Import", REPORT, **into).get("zuKorrigieren")
    newer = REPORT.replace(b"00:00:00;1;0;0;0;0", b"00:00:00;1;1;1;1;0", 1)
    assert manager.upload("/Gemeinschaften/Import", newer, **into)["zuKorrigieren"]
    assert amounts(manager.get(draft(manager, path))) == [("9.000", "0.90"), ("9.000", "-0.90")]

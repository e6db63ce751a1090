"""From a dropped file to stored data: the main path in Chromium, and the rest over HTTP."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from app.community.services import files
from tests.community.files import community, point, record, sample
from tests.console.browsing import MARKUP, fault_of
from tests.console.community.pages import HOME, TABS, confirm, drop, faults, numbers, table, text


def test_from_a_dropped_report_to_final_statements_on_a_german_phone(manager, tab):
    page = tab(manager, language="de-AT", phone=True)
    main = page.locator("main")

    def go(name, role="link"):
        with page.expect_navigation():
            main.get_by_role(role, name=name).first.click()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url

    report = {"name": "report.xlsx", "mimeType": "text/plain", "buffer": sample("eda-2026-seven-wrong.xlsx")}
    page.set_input_files("#file", report)
    go("Vorschau anzeigen", "button")
    expect(main).to_contain_text("Erkannt: EDA-Report")
    expect(main).to_contain_text("In 7 von")
    page.fill("#name", MARKUP)
    page.select_option("#typ", "EEG_LOKAL")
    go("Import bestätigen", "button")
    expect(main).to_contain_text(f"Eine neue Gemeinschaft entsteht: {MARKUP} (lokale EEG)")
    assert manager.get("/Gemeinschaften") == manager.get("/Zaehlpunkte") == []
    go("Import bestätigen", "button")
    expect(page.locator("h1")).to_have_text(f"{MARKUP}: Energie")
    expect(page.get_by_role("img", name="Je Tag").locator("rect").first).to_be_visible()
    for name, words in {
        "Prüfung": "In 7 von",
        "Verteilung": "Statisch, Vorschlag",
        "Preise": "Mittelpreis",
    }.items():
        go(name)
        expect(main).to_contain_text(words)

    go("Abrechnungen")
    page.fill("#buy", "11,5")
    page.fill("#sell", "neun")
    go("Entwurf erstellen", "button")
    assert (fault_of(page, "sell"), page.input_value("#buy")) == (
        "Bitte eine Zahl eingeben, etwa 12,5.",
        "11,5",
    )
    page.fill("#sell", "9")
    go("Entwurf erstellen", "button")
    go("Abschließen", "button")
    [own] = manager.get("/Gemeinschaften")
    path = f"/Gemeinschaften/{own['gemeinschaftUuid']}/Abrechnungen"
    billing = manager.get(f"{path}/{manager.get(path)[0]['abrechnungUuid']}")
    assert (billing["status"], billing["tarif"]["verbrauch"]["euroProKwh"]) == ("ENDGUELTIG", "0.115")
    expect(main).to_contain_text(f"{billing['summeEuro'].replace('.', ',')} EUR")
    go("Druckansicht")
    expect(page.locator("section")).to_have_count(len(billing["mitglieder"]))


def test_an_ambiguous_meter_file_gets_its_hints_and_makes_a_community(manager, visitor):
    assert faults(drop(visitor, b"")) == {"file": "Choose a file that is not empty."}
    preview = drop(visitor, b"Beginn;kWh\n01/02/2026 00:00;1,5\n01/02/2026 00:15;2\n")
    url, hints = preview.url.path, {"datumsfolge": "TAG_MONAT"}
    assert list(faults(preview)) == ["datumsfolge"]
    assert list(faults(visitor.submit(url, **hints))) == ["zaehlpunktId", "richtung"]
    hints |= {"zaehlpunktId": "Dach", "richtung": "ERZEUGUNG", "name": "Hof"}
    assert list(faults(visitor.submit(url, **hints, zeitzone="Mars"))) == ["zeitzone"]
    assert faults(visitor.submit(url, **hints)) == {"typ": "Is required for a new community."}
    preview, token = visitor.submit(url, **hints, typ="GEA"), visitor.token()
    first, twin = (confirm(visitor, preview, form_token=token) for _ in range(2))
    assert first.url == twin.url
    assert table(first, "Members")[0][:5] == ["Dach", "–", "–", "–", "3.5"]
    assert "already imported" in confirm(visitor, preview).text
    assert [own["typ"] for own in manager.get("/Gemeinschaften")] == ["GEA"]


@pytest.mark.parametrize(
    ("content", "words", "path"),
    [
        (sample("member-list.xml"), "member list", "/Gemeinschaften"),
        (sample("mscons-autumn.txt"), "meter values (MSCONS)", "/Zaehlpunkte"),
        (b"Zeit;EUR/MWh\n01.06.2026 00:00;1\n01.06.2026 01:00;2\n", "spot prices", "/Boersenpreise"),
    ],
    ids=["members", "meter", "prices"],
)
def test_a_preview_changes_no_row_and_its_confirmation_stores_the_file(
    world, manager, visitor, content, words, path
):
    preview = drop(visitor, content)
    before = world.contents()
    assert f"Recognised: {words}" in text(visitor.get(preview.url).text)
    assert (world.contents(), manager.get(path)) == (before, [])
    assert confirm(visitor, preview).status_code == 200
    assert manager.get(path)


def test_a_preview_counts_corrections_and_held_files_do_not_pile_up(world, manager, visitor, stored):
    preview = drop(
        visitor, record(1, "2026-06-01", [1] * 90 + [2] * 8), gemeinschaftUuid=stored[0].split("/")[-1]
    )
    assert "participations: 0. Values: 2 new, 6 corrected, 90 unchanged." in text(preview.text)
    for _ in range(files.MAX_HELD):
        newest = manager.upload("/Dateien", b"x")["dateiUuid"]
    assert visitor.get(preview.url).status_code == 404
    assert newest.replace("-", "") in str(world.contents()).replace("-", "")
    world.clock.time += files.KEPT_FOR + timedelta(seconds=1)
    world.worker.prune()
    assert newest.replace("-", "") not in str(world.contents()["held_files"]).replace("-", "")


def test_a_file_that_clashes_with_another_community_says_where(visitor, stored):
    refused = drop(visitor, record(1, "2026-06-01", [1]), name="Second", typ="BEG")
    assert refused.status_code == 409
    assert f"{point(1)} would be in" in text(refused.text)
    assert 'name="confirm"' not in refused.text


def test_an_imports_audit_is_kept_once_and_an_empty_community_says_so(manager, visitor):
    for _ in range(2):
        made = manager.upload("/Gemeinschaften/Import", sample("eda-2026-seven-wrong.xlsx"))
    path, url = (f"{base}/{made['gemeinschaftUuid']}" for base in ("/Gemeinschaften", HOME))
    [kept] = manager.get(f"{path}/Pruefungen")
    assert manager.get(f"{path}/Pruefungen/{kept['pruefungUuid']}") == made["pruefung"]
    shown = numbers(table(visitor.get(f"{url}/audit"), "Deviations"), 5)[:, 0]
    assert shown.tolist() == [own["abweichungKwh"] for own in made["pruefung"]["abweichungen"]][:50]
    assert "No EDA report" in visitor.get(f"{url}/audit?from=2030-01-01").text
    manager.call("DELETE", path)
    empty = f"{HOME}/{community(manager).split('/')[-1]}"
    assert {visitor.get(empty + own).status_code for own in TABS} == {200}
    assert "no meter values yet" in visitor.get(empty).text

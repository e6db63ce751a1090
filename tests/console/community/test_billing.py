"""A manager's whole job in the browser, and the forms that it does not touch."""

import io
import zipfile
from pathlib import Path

from playwright.sync_api import expect

from tests.community.billing import ISSUER, payments
from tests.community.files import record
from tests.console.browsing import MARKUP, Walk
from tests.console.community.pages import HOME, confirm, drop, faults, table, text

EXAMPLE = Path(__file__).parents[3] / "examples/community"


def test_from_a_report_to_paid_invoices_on_a_phone(manager, tab):
    page = tab(manager, phone=True)
    walk = Walk(page)
    page.set_input_files("#file", EXAMPLE / "report.csv")
    walk.press("Show the preview")
    walk.fill(name="Sonnenhof", typ="EEG_LOKAL").press("Update the preview").press("Confirm the import")
    walk.follow("Members")
    page.set_input_files("#file", EXAMPLE / "members.csv")
    walk.press("Show the preview").sees("Hof Eiche").press("Confirm the import")
    walk.follow("Bäckerei am Platz").fill(name=MARKUP, iban="AT61 1904 3002 3457 3202").press("Save")
    walk.sees("IBAN").fill(iban="").press("Save").sees(MARKUP)
    walk.follow("Settings").fill(**{name: ISSUER[name] for name in ISSUER.keys() - {"name"}})
    walk.press("Save the details")

    walk.follow("Statements").fill(buy="0,11", buy_vat="20", sell="9").press("Draft the statements")
    walk.sees("Did you mean 11 ct?").fill(buy="11").press("Draft the statements").press("Make final")
    walk.follow("Invoices and bank files")
    with page.expect_download() as download:
        page.get_by_role("link", name="All files as a zip").click()
    archive = zipfile.ZipFile(io.BytesIO(Path(download.value.path()).read_bytes()))
    debited = sum(payments(archive.read("lastschriften.xml")).values())
    walk.sees(f"Direct debits: {debited} EUR").press("Direct debits are booked").press("Transfers are booked")
    walk.follow("Show only what is open")
    expect(page.locator("tbody tr")).to_have_count(1)
    walk.press("Mark as paid").sees("Nothing is open.")
    walk.follow("Prices for a town").press("Calculate").sees("Each household")


def test_values_without_a_community_lead_to_their_points_which_can_join_one(manager, visitor):
    landed = confirm(visitor, drop(visitor, record(1, "2026-06-01", [1] * 96)))
    [row] = table(landed, "Metering points")
    assert row[2] == "none yet"
    joined = visitor.submit(f"{HOME}/points", join=f"VERBRAUCH {row[0]}", name="Neu", typ="BEG")
    url = joined.url.path
    assert "Alt: Settings" in text(visitor.submit(f"{url}/settings", name="Alt").text)
    assert "is deleted" in visitor.submit(f"{url}/settings", delete="").text
    assert manager.get("/Gemeinschaften") == []


def test_a_tariffs_changes_and_a_price_that_is_meant_to_be_tiny(manager, visitor, stored):
    path, url = stored[0], stored[1] + "/statements"
    form = {"buy": "0.5", "sell": "8", "since_0": "01.06.2026", "for_0": "1; 9", "buy_0": "12"}
    assert list(faults(visitor.submit(url, **form))) == ["buy"]
    assert list(faults(visitor.submit(url, **form, sure="buy=0.4"))) == ["buy"]
    draft = visitor.submit(url, **form, sure="buy=0.5")
    [change] = manager.get(path)["tarif"]["abweichungen"]
    assert (change["gueltigAb"], change["fuer"], change["verbrauch"]["euroProKwh"]) == (
        "2026-06-01",
        ["1", "9"],
        "0.12",
    )
    assert len(table(visitor.get(draft.url, params={"member": "1"}), "Lines")) == 2
    visitor.submit(draft.url.path, despite="on")

    changed = confirm(visitor, drop(visitor, record(1, "2026-06-01", [0])))
    assert changed.url.path == draft.url.path
    assert table(visitor.submit(changed.url.path, correct=""), "Members")[0][3] == "−0.12"
    visitor.submit(url, buy="10", sell="8", buy_0="")
    assert not manager.get(path)["tarif"].get("abweichungen")


def test_a_point_moves_to_another_member(manager, visitor, stored):
    plant = next(one for one in manager.get(stored[0])["teilnahmen"] if one["mitgliedId"] == "8")
    visitor.submit(f"{stored[1]}/members/details?member=1", name="Haus 1", point=plant["zaehlpunktId"])
    assert [one["mitgliedId"] for one in manager.get(stored[0])["mitglieder"]] == ["1", "2", "9"]

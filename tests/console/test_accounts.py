"""People, tokens, the trail, suspension, export and erasure, in a browser."""

import json
import zipfile

from playwright.sync_api import expect

from app.demo.client import Party, new_credentials
from tests.community.files import community, point, upload
from tests.console.browsing import MARKUP, Visitor


def test_a_vnb_adds_a_reader_makes_a_token_and_reads_the_trail(world, tab):
    vnb = world.vnb()
    page = tab(vnb)
    page.goto("/console/account/people")
    page.fill("#username", MARKUP)
    page.get_by_role("button", name="Add").click()
    code = page.locator(".secret").inner_text()

    reader = tab(None, language="de", phone=True)
    reader.get_by_role("link", name="Neues Passwort setzen").click()
    reader.fill("#code", code)
    reader.fill("#password", "mein eigenes")
    reader.keyboard.press("Enter")
    expect(reader.locator("header")).to_contain_text("nur lesen")
    reader.goto("/console/account/tokens")
    reader.fill("#name", "Leitwarte")
    reader.fill("#last_day", "2031-03-31")
    reader.get_by_role("button", name="Token erstellen").click()
    machine = Party(world.http, reader.locator(".secret").inner_text())
    assert [(one["nurLesen"], one["gueltigBis"]) for one in machine.get("/ApiTokens")] == [
        (True, "2031-03-31T22:00:00.000Z")
    ]

    page.goto("/console/account/people")
    page.get_by_role("row", name=MARKUP).get_by_role("button", name="Remove").click()
    expect(page.get_by_role("status")).to_contain_text("removed")
    assert machine.send("GET", "/Konto").status_code == 401
    page.get_by_role("link", name="Trail").click()
    expect(page.get_by_role("row", name="POST /console/account/tokens")).to_contain_text(MARKUP)


def test_the_operator_withdraws_suspends_resets_and_erases(world, tab):
    vnb = world.vnb()
    world.operator.post("/AuthentifizierungsDaten", {})
    page = tab(world.operator)
    page.get_by_role("link", name="Invitations").click()
    page.get_by_role("button", name="Withdraw").click()
    expect(page.get_by_role("button", name="Withdraw")).to_have_count(0)
    page.get_by_role("link", name="Accounts").click()
    page.get_by_role("link", name=vnb.auth[0]).click()
    page.get_by_role("button", name="Suspend").click()
    expect(page.get_by_role("status")).to_contain_text("suspended")
    expect(tab(vnb, language="de").locator("#password-note")).to_have_text(
        "Der Plattformbetreiber hat dieses Konto gesperrt."
    )
    page.get_by_role("button", name="Let it in again").click()
    page.get_by_role("button", name="Issue a code").click()
    body = {"code": page.locator(".secret").inner_text(), "neuesPasswort": "a new one"}
    assert world.stranger.post("/Konto/NeuesPasswort", body)["kontoUuid"] == vnb.id
    page.fill("#name", vnb.auth[0])
    page.get_by_role("button", name="Erase for good").click()
    expect(page.locator("main")).to_contain_text("The account's trail, which cannot be changed")
    assert [account["geloescht"] for account in world.operator.get("/Konten")] == [True]


def test_a_manager_exports_and_erases_a_member_a_point_and_the_account(world, tab):
    manager = world.operator.invite("GEMEINSCHAFT")
    upload(manager, "2026-06-01", {1: [1] * 96}, {9: [2] * 96})
    path = community(manager, 1, 9)
    manager.post(f"{path}/Mitglieder", {"mitgliedId": "1", "name": MARKUP})
    page = tab(manager, language="de")
    page.goto(f"/console/communities/{path.split('/')[-1]}/members")

    def downloaded(link):
        with page.expect_download() as download:
            link.click()
        return download.value.path()

    row = page.get_by_role("row", name=point(1))
    assert json.loads(downloaded(row.get_by_role("link", name="Exportieren")).read_bytes())["name"] == MARKUP
    row.get_by_role("button", name="Löschen").click()
    expect(page.locator("main")).to_contain_text("Name, Anschrift, E-Mail-Adresse")
    page.get_by_role("link", name="Zurück").click()
    page.get_by_role("link", name=point(1)).click()
    assert json.loads(downloaded(page.get_by_role("link", name="Exportieren")).read_bytes())["lastgaenge"]
    page.get_by_role("button", name="Löschen").click()
    expect(page.locator("main")).to_contain_text("Zählpunkte samt Werten und Teilnahmen: 1")
    page.goto("/console/account/data")
    with zipfile.ZipFile(downloaded(page.get_by_role("link", name="Export herunterladen"))) as archive:
        assert point(9).encode() in archive.read("Zaehlpunkte.jsonl")
    page.fill("#name", manager.auth[0])
    page.get_by_role("button", name="Endgültig löschen").click()
    expect(page.locator("h1")).to_have_text("Gelöscht")
    assert manager.send("GET", "/Konto").status_code == 401


def test_a_reader_changes_nothing_through_a_form(world):
    cell, login = world.cell(), new_credentials("reader")
    congestion = cell.post()["netzengpassUuid"]
    cell.vnb.post("/Personen", login | {"nurLesen": True})
    with Visitor(world, Party(world.http, tuple(login.values()))) as visitor:
        before = world.contents()
        for path, fields in (
            (f"/console/congestions/{congestion}", {"cancel": "1"}),
            ("/console/account/people", {"username": "another"}),
            ("/console/account/data", {"name": cell.vnb.auth[0]}),
        ):
            assert "may only read" in visitor.submit(path, **fields).text, path
        assert world.contents() == before

"""Bid terms, revisions, schedules, meter files and the watch, in Chromium."""

from playwright.sync_api import expect

from tests.console.browsing import Visitor, fault_of
from tests.delivery.verified import prove, verified_cell
from tests.formats.files import csv
from tests.toy import bid, in_turn, toy
from tests.world import QUARTER, fix


def send(page, button, **fields):
    for name, value in fields.items():
        page.fill(f"#{name}", value)
    with page.expect_navigation():
        page.get_by_role("button", name=button, exact=True).click()


def upload(page, *rows):
    content = csv("Zählpunkt;Richtung;Beginn;kWh", *rows)
    page.set_input_files("#file", {"name": "meter.csv", "mimeType": "text/csv", "buffer": content})
    send(page, "Upload")


def test_a_new_grid_operator_verifies_delivery_and_can_change_the_terms(world, tab):
    code = world.operator.post("/AuthentifizierungsDaten", {})["uuid"]
    with Visitor(world) as visitor:
        visitor.submit("/console/join", code=code, username="netz", password="a-long-password")
    vnb = world.stranger
    vnb.auth = ("netz", "a-long-password")
    page = tab(vnb, language="de-DE", phone=True)
    page.goto("/console/cells/settings")
    expect(page.locator("[name=verify]")).to_be_checked()
    send(page, "Speichern", factor="0,5", proof_days="91")
    assert (fault_of(page, "factor"), fault_of(page, "proof_days")) == (
        "Muss mindestens 1 sein.",
        "Darf höchstens 90 sein.",
    )
    send(page, "Speichern", ceiling="900,5", factor="10", proof_days="2", shortfall="200")
    stored = vnb.get(f"/VnbDaten/{code}")
    assert (stored["hoechstpreisEuroProMwh"], stored["einspeisevorrangFaktor"]) == ("900.5", 10)
    assert stored["lieferpruefung"] == {"nachweisfrist": "48:00:00", "poenaleEuroProMwh": "200"}
    page.uncheck("[name=verify]")
    send(page, "Speichern", factor="")
    assert not {"lieferpruefung", "einspeisevorrangFaktor"} & set(vnb.get(f"/VnbDaten/{code}"))


def test_from_a_filed_schedule_to_a_line_checked_against_the_meter(world, tab):
    cell = verified_cell(world)
    operator, bidder = tab(cell.vnb), tab(cell.a, phone=True)
    operator.goto(f"/console/cells/{cell.id}/connection?id=a")
    operator.select_option("#baseline", "FAHRPLAN")
    send(operator, "Save", point_id="DE1", least_w="5", most_w="-5")
    assert fault_of(operator, "least_w") == "Must not be above the highest power."
    send(operator, "Save", least_w="0", most_w="")

    bidder.get_by_role("link", name="Schedules").click()
    send(bidder, "File the schedule", kw="900", to="12:15", **{"from": "12:00"})
    expect(bidder.locator("tbody")).to_contain_text("2031-03-04 12:00–12:15")
    congestion = cell.post(toy())
    bidder.goto(f"/console/tenders/{cell.a.tender(congestion)['ausschreibungUuid']}")
    expect(bidder.locator("main")).to_contain_text("within 14 days, and what is not delivered costs 200")
    bidder.locator("main summary").click()
    send(bidder, "Place the bid", kw="1000", price="800", least_w="100")
    assert fault_of(bidder, "least_w") == "Only a divisible bid has a smallest part."
    bidder.check("[name=divisible]")
    send(bidder, "Place the bid")
    world.close(congestion)
    operator.goto(f"/console/congestions/{congestion['netzengpassUuid']}")
    expect(operator.locator("main")).to_contain_text("in part: \N{MINUS SIGN}500.0 kW, 100.00 EUR")

    world.clock.time = world.start + QUARTER
    prove(cell, (900, 400))
    operator.goto("/console/cells/meters")
    upload(operator, "DE2;Erzeugung;04.03.2031 12:00;162,5", "DE2;Erzeugung;04.03.2031 11:45;225")
    expect(operator.get_by_role("alert")).to_contain_text("DE2")
    upload(operator, "DE1;Erzeugung;04.03.2031 12:00;162,5", "DE1;Erzeugung;04.03.2031 11:45;225")
    expect(operator.locator("tbody")).to_contain_text("11:45–12:15")
    bidder.goto("/console/statement")
    for text in ("37.50", "filed schedule", "650", "meter"):
        expect(bidder.locator("tbody")).to_contain_text(text)
    operator.get_by_role("link", name="Market watch").click()
    expect(operator.locator(".note.warn")).to_contain_text("claim more than the meter shows, by 50%")


def test_a_large_meter_file_is_read_by_a_job(world, monkeypatch):
    monkeypatch.setattr("app.community.services.meters.DIRECT_FILE_BYTES", 1)
    cell = verified_cell(world, zaehlpunktId="DE1")
    content = csv("Beginn;kWh", "04.03.2031 09:00;1", "04.03.2031 09:15;2")
    with Visitor(world, cell.vnb) as visitor:
        sent = visitor.submit(
            "/console/cells/meters", {"file": content}, zaehlpunktId="DE1", richtung="VERBRAUCH"
        )
        assert "<progress" in visitor.get(sent.headers["location"]).text
        world.run_jobs()
        assert "09:00–09:30" in visitor.get(sent.headers["location"]).text


def test_the_pages_show_revisions_leeway_and_the_exact_reasons(world, tab):
    cell = verified_cell(world)
    first = cell.post(toy())
    bid(cell, first, "a", fix(-500, 10))
    second = cell.post(**in_turn(world, -550, 0), ersetztNetzengpassUuid=first["netzengpassUuid"])
    bid(cell, second, "a", fix(-550, 10**6, blockGruppe="night"))
    world.close(second)
    operator, bidder = tab(cell.vnb), tab(cell.a)
    operator.goto(f"/console/congestions/{first['netzengpassUuid']}")
    operator.get_by_role("link", name=second["netzengpassUuid"][:8]).click()
    expect(operator.locator("main")).to_contain_text("over the price ceiling")
    bidder.goto(f"/console/tenders/{cell.a.tender(second)['ausschreibungUuid']}")
    expect(bidder.get_by_role("region", name="What is harmless")).to_contain_text("300")
    expect(bidder.get_by_role("region", name="Your bids")).to_contain_text("Block night")
    bidder.get_by_role("link", name="The earlier tender").click()
    expect(bidder.locator("main")).to_contain_text("replaced by a revised forecast")

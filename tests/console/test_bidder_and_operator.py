"""The main paths of a bidder and of the platform operator, in Chromium."""

from uuid import UUID

from playwright.sync_api import expect

from app.operation import services as operation
from tests.console.browsing import MARKUP, Visitor, fault_of
from tests.delivery.scene import at_minute, award, call, call_body, prove
from tests.world import flex, grid, over


def test_a_bidder_bids_on_a_german_phone_and_sees_its_award_call_and_earnings(world, tab):
    cell = world.cell(**{MARKUP: {"knotenId": "a"}})
    congestion = cell.post(grid(over(fix=60)))
    page = tab(getattr(cell, MARKUP), language="de-AT", phone=True)
    expect(page.locator("main")).to_contain_text("04.03.2031 11:30 in 30 min")
    page.get_by_role("link", name="04.03.2031 12:00–12:15").click()

    def bid(kind, kw, price):
        page.select_option("#kind", kind)
        page.fill("#kw", kw)
        page.fill("#price", price)
        with page.expect_navigation():
            page.keyboard.press("Enter")

    bid("flex", "1.500", "-3")
    assert (fault_of(page, "kw"), fault_of(page, "price")) == (
        "Bitte 1500 oder 1,500 schreiben: es kann beides heißen.",
        "Muss mindestens 0 sein.",
    )
    assert [page.input_value(f"#{name}") for name in ("kind", "kw", "price")] == ["flex", "1.500", "-3"]
    expect(page.locator("#kw")).to_be_focused()
    bid("flex", "5", "1")
    page.get_by_role("button", name="Zurückziehen").click()
    bid("flex", "39,5", "89,27")
    bid("fix", "60,5", "200")
    flex_bid, fix_bid = getattr(cell, MARKUP).get("/Gebote")
    assert (
        flex_bid["flexGebote"][0]["deltaPWatt"],
        flex_bid["flexGebote"][0]["arbeitspreisEuroProWattstunde"],
    ) == (
        -39_500,
        "0.00008927",
    )
    assert fix_bid["fixGebote"][0]["festpreisEuro"] == "3.025"

    world.close(congestion)
    bid("fix", "1", "1")
    expect(page.get_by_role("alert")).to_have_text("Die Ausschreibung ist beendet, seit 04.03.2031 11:30.")
    expect(page.locator("main")).to_contain_text("Zuschlag: −60,5 kW")
    at_minute(world, 0)
    call(cell, -20, MARKUP)
    page.get_by_role("link", name="Zuschläge und Abrufe").click()
    expect(page.locator(".note")).to_have_text(f"Jetzt abgerufen: −20,0 kW an {MARKUP}, bis 12:15.")
    at_minute(world, 15)
    prove(cell, -80.5, connection=MARKUP)
    page.get_by_role("link", name="Erlöse").click()
    page.get_by_role("link", name="English").click()
    expect(page.locator(".figures")).to_contain_text("Balance3.48 EUR")
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    assert ";3,03;" in download.value.path().read_text(encoding="utf-8")


def test_a_form_sent_twice_bids_once_and_no_rival_gets_in(world):
    cell = world.cell()
    tender = cell.a.tender(cell.post(vdeArN4140=True))
    path = f"/console/tenders/{tender['ausschreibungUuid']}"
    fields = {
        "need": tender["flexibilitaetsbedarfe"][0]["flexibilitaetsbedarfUuid"],
        "connection": "a",
        "kw": "-7",
    }
    with Visitor(world, cell.a) as own, Visitor(world, cell.b) as rival:
        once = fields | {"form_token": own.token()}
        assert [own.post(path, data=once).status_code for _ in range(2)] == [303, 303]
        assert (rival.get(path).status_code, rival.submit(path, **fields).status_code) == (404, 404)
    assert [bid["fixGebote"][0]["deltaPWatt"] for bid in cell.a.get("/Gebote")] == [-7000]


def test_the_operator_sees_what_has_failed_and_invites_a_vnb_who_joins(world, tab):
    world.cell().post()
    at_minute(world, 1)
    page = tab(world.operator)
    expect(page.locator("main")).to_contain_text("No worker is running")
    expect(page.locator(".figures")).to_contain_text("1,860.0 s")
    with world.database.write() as tx:
        operation.beat(tx, UUID(int=1), 0)
    world.work()
    page.reload()
    expect(page.locator(".figures")).to_contain_text("Workers running1")
    expect(page.get_by_role("region", name="Failed tenders")).to_contain_text("No worker finished")

    page.get_by_role("link", name="Invitations").click()
    page.get_by_role("button", name="Invite").click()
    code = page.locator("tbody code").first.inner_text()
    page.get_by_role("button", name="Log out").click()
    page.get_by_role("link", name="Make an account").click()
    for password in ("short", "long enough"):
        page.fill("#code", code)
        page.fill("#username", MARKUP)
        page.fill("#password", password)
        page.get_by_role("button", name="Make the account").click()
        if password == "short":
            assert "8" in fault_of(page, "password")
    expect(page.locator("header .name")).to_have_text(MARKUP)
    assert world.operator.get("/AuthentifizierungsDaten")[-1]["benutzername"] == MARKUP


def test_the_call_that_holds_is_shown_with_its_reactive_power(world):
    cell = world.cell()
    award(cell, flex=[flex(-100, deltaQVar=-10_000)], fix_percent=0)
    at_minute(world, 0)
    cell.vnb.post("/FlexibilitaetsAbrufe", call_body(cell, 0, deltaQVar=-5000))
    with Visitor(world, cell.a) as visitor:
        assert "Called now: 0.0 kW, −5.0 kvar at a," in visitor.get("/console/awards").text

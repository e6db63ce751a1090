"""The grid operator's pages, and the overview routes behind them."""

import html
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.console.browsing import MARKUP, Visitor, fault_of
from tests.delivery.scene import at_minute, award, place, reading
from tests.world import QUARTER, fix, flex, grid, ids, over, refused, span


def path_of(posted):
    return f"/console/congestions/{posted.get('ausschreibungsWeitergabeUuid') or posted['netzengpassUuid']}"


def text(response):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", response.text)).split())


def boxes(response):
    """A letter per quarter hour."""
    found = re.findall(r'class="light (GRUEN|GELB|ROT)(?: now)?"(?! aria)', response.text)
    return "".join({"GRUEN": ".", "GELB": "y", "ROT": "r"}[colour] for colour in found)


def test_a_vnb_excludes_across_pages_approves_and_calls_on_a_german_phone(world, tab):
    name = f"../{MARKUP}"
    cell = world.cell(world.vnb(auto=False), **{name: {"knotenId": "a"}})
    bidder, congestion = getattr(cell, name), cell.post(grid(over(fix=0)))
    bid = bidder.bid(bidder.tender(congestion), flex=[flex(-1.25, 100 + n) for n in range(90)])
    world.close(congestion)
    page = tab(cell.vnb, language="de-DE", phone=True)

    def press(button):
        with page.expect_navigation():
            page.get_by_role("button", name=button).click()

    expect(page.locator(".note")).to_contain_text("fällig bis 04.03.2031 11:35:00 (noch 5 min)")
    page.locator(".note a").click()
    press("Ausschließen, neue Runde")
    expect(page.get_by_role("alert")).to_have_text("Bitte die auszuschließenden Gebote ankreuzen.")
    page.get_by_label("Rang 2 an").check()
    with page.expect_navigation():
        page.keyboard.press("Enter")  # must not approve
    press("Weiter")
    page.get_by_label("Rang 51 an").check()
    press("Alles freigeben")
    expect(page.get_by_role("alert")).to_contain_text("Es sind Gebote angekreuzt")
    page.get_by_label("Folgeengpass").check()
    press("Ausschließen, neue Runde")
    world.work()
    page.reload()
    page.select_option("#round", "1")
    press("Anzeigen")
    expect(page.get_by_role("row").filter(has_text="Folgeengpass").locator(".n").first).to_have_text("2")
    page.select_option("#round", label="2 (letzte)")
    press("Anzeigen")
    press("Alles freigeben")
    world.work()
    outcome = cell.outcome(congestion, bid)
    assert [n for n, reason in enumerate(outcome) if reason == "FOLGEENGPASS"] == [1, 50]
    assert outcome.count("ZUSCHLAG") == 80
    page.reload()
    expect(page.get_by_role("region", name="Verletzungen")).to_contain_text(
        "19.950,00 V 20.000,00 V 19.950,00 V", use_inner_text=True
    )
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    at_minute(world, 1)
    for kw in (-3, -7.5):
        bidder.post("/MomentanDaten", place(cell, name) | {"leistungsDaten": reading(kw)})
    page.locator(".figures a").click()
    expect(page.get_by_role("region", name="Momentandaten").locator("td:nth-child(2)")).to_have_text(["−7,5"])
    page.fill("#kw", "-120")
    press("Abrufen")
    assert (fault_of(page, "kw"), page.input_value("#kw")) == ("Muss mindestens -100 sein.", "-120")
    page.fill("#kw", "-20,5")
    press("Abrufen")
    assert [call["deltaPWatt"] for call in bidder.get("/FlexibilitaetsAbrufe")] == [-20_500]
    page.get_by_role("link", name=name).click()
    press("Widerrufen")
    assert cell.vnb.get(cell.path)["anschlussZugangsberechtigungen"][0]["widerrufen"]


def test_the_light_is_red_only_where_the_market_did_not_relieve(world):
    cell, hour = world.cell(), timedelta(hours=1)
    entries = [over() | span(world.start + n * QUARTER) for n in (0, 3)]
    entries = [
        entry | {"knotenspannungen": grid()["spannungsbandverletzungen"][0]["knotenspannungen"]}
        for entry in entries
    ]
    partly = cell.post(grid(*entries), minutes=60)
    cell.a.bid(cell.a.tender(partly), [fix(-100, 1)])
    world.close(partly)
    cell.post(start=world.start + hour + timedelta(minutes=10), minutes=10)
    cell.post(start=world.start + 2 * hour, vdeArN4140=True)
    cancelled = cell.post(start=world.start + 3 * hour)
    with Visitor(world, cell.vnb) as visitor:
        assert visitor.submit(path_of(cancelled), cancel="").status_code == 303
        assert "has already ended" in visitor.submit(path_of(cancelled), cancel="").text
        assert boxes(visitor.get("/console/lights")) == "." * 48 + "y..ryy..r" + "." * 39
        shown = text(visitor.get(path_of(partly)))
        assert "Violations, 2031-03-04 12:45–13:00" in shown
        assert "only 0 %" in shown
        first = visitor.get(path_of(partly), params={"at": world.start.timestamp()})
        assert "a won 1 a fix −100.0 0.0 100.0 0.01 40.00 1.00" in text(first)
        assert visitor.get("/console/lights?day=soon").status_code == 400
    refused(cell.vnb.send("GET", "/Netzampel", params=span(world.start, 32 * 24 * hour)), 400, "31 days")


@pytest.mark.parametrize(
    ("day", "lights"), [((3, 30), "." * 8 + "y" + "." * 83), ((10, 26), "." * 12 + "y" + "." * 87)]
)
def test_a_day_on_which_the_clocks_change(world, day, lights):
    cell, start = world.cell(a=None), datetime(2031, *day, 1, tzinfo=UTC)
    cell.post(start=start)
    with Visitor(world, cell.vnb) as visitor:
        assert boxes(visitor.get("/console/lights", params={"day": start.date()})) == lights


def test_each_vnb_of_a_tree_sees_only_its_own_part(world):
    middle, lowest = world.vnb(auto=False), world.vnb()
    bottom, below = world.cell(lowest, plant=None), world.cell(middle, inner=lowest)
    cell = world.cell(a=None, outer={"holder": middle, "knotenId": "a"})
    congestion = cell.post(maximalpreisEuro="987.65")
    forwarding = below.forward(congestion, arbitrage=37)
    bottom.forward(congestion)
    offers = [fix(-100, 11, "plant"), fix(-100, 77.77, "plant")]
    bottom.plant.bid(bottom.plant.tender(congestion), offers)
    cell.a.bid(cell.a.tender(congestion), [fix(-100, 43.21)])
    with Visitor(world, cell.vnb) as top, Visitor(world, middle) as neighbour:
        sealed = text(top.get(path_of(congestion)))
        assert "Sealed" in sealed
        assert "43.21" not in sealed
        world.close(congestion)
        waiting = text(top.get(path_of(congestion)))
        assert "Behind the coupling outer in review A further cell, at depth 2 done" in waiting
        assert "a not cleared yet a fix −100.0 0.0 – – 1,728.40 43.21" in waiting
        assert "verdict is due" not in top.get("/console/lights").text
        lights = neighbour.get("/console/lights")
        assert (boxes(lights).strip("."), "verdict is due" in lights.text) == ("y", True)
        verdict = {"clearing": below.clearings(congestion)[0]["clearingUuid"], "verdict": "approve"}
        for visitor, foreign in ((top, forwarding), (neighbour, congestion)):
            assert visitor.get(path_of(foreign)).status_code == 404
            for fields in (verdict, {"cancel": ""}):
                assert visitor.submit(path_of(foreign), **fields).status_code == 404
        assert neighbour.submit(path_of(forwarding), **verdict).status_code == 303
        world.work()
        above, own = top.get(path_of(congestion)), neighbour.get(path_of(forwarding))
    assert "outer won 1 a fix −100.0 0.0 100.0 0.1507 602.80 15.07" in text(above)
    assert "Cost, if all is called 11.00 EUR" in text(own)
    seen = above.text + str(cell.vnb.get(f"/Vorgaenge/{congestion['netzengpassUuid']}"))
    for secret in (below.id, bottom.id, middle.auth[0], cell.a.auth[0], "inner", "plant"):
        assert secret not in seen
    assert not re.search(r"11\.00|77\.77|37 %", text(above))
    seen = text(own) + str(middle.get(f"/Vorgaenge/{forwarding['ausschreibungsWeitergabeUuid']}"))
    assert not re.search(rf"987\.65|43\.21|15\.07|entlastungen|{cell.id[:8]}", seen)


@pytest.mark.parametrize(
    ("verdict", "reasons"), [("rest", ["AUSGESCHLOSSEN", "ZUSCHLAG"]), ("reject", ["ABGELEHNT"] * 2)]
)
def test_a_final_verdict_cannot_be_given_twice(world, verdict, reasons):
    cell = world.cell(world.vnb(auto=False), a=None)
    congestion = award(cell, [fix(-50, 1), fix(-50, 2)])
    [bid], [clearing] = cell.a.get("/Gebote"), cell.clearings(congestion)
    fields = {"clearing": clearing["clearingUuid"], "verdict": verdict, "exclude": ids(bid)[0]}
    with Visitor(world, cell.vnb) as visitor:
        assert visitor.submit(path_of(congestion), **fields).status_code == 303
        world.work()
        again = visitor.submit(path_of(congestion), **fields)
    assert cell.outcome(congestion, bid) == reasons
    assert (again.status_code, "already has its verdict" in again.text) == (409, True)
    assert "A limit stays violated" in again.text


def test_congestions_are_listed_newest_first_in_pages(world):
    cell = world.cell(a=None)
    posted = [path_of(cell.post()) for _ in range(27)]
    with Visitor(world, cell.vnb) as visitor:
        first = visitor.get("/console/congestions").text
        second = visitor.get(re.search(r'href="([^"]+)">Older', first)[1]).text
        assert visitor.get("/console/congestions?before=x").status_code == 400
    assert re.findall(r"/console/congestions/[\w-]+", first + second) == posted[::-1]
    assert "Older" not in second


def test_a_vnb_keeps_its_cells_connections_and_settings(world):
    vnb, name = world.vnb(), "a/../b?c#d"
    with Visitor(world, vnb) as visitor, Visitor(world, world.vnb()) as other:
        visitor.headers["accept-language"] = "de"
        path = visitor.submit("/console/cells", kv="0,4").headers["location"]
        new = {"connection": name, "node": "7", "cap": "12,5", "controllable": "on"}
        own = visitor.submit(path, **new).headers["location"]
        twice = visitor.submit(path, **new).text
        assert 'id="connection-note" class="fault">Diesen Anschluss gibt es' in twice
        assert 'value="12,5"' in twice

        def stored(*names):
            [cell] = vnb.get("/NetzzellenDaten")
            return [(cell | cell["anschlussZugangsberechtigungen"][0]).get(name) for name in names]

        assert stored("spannungsebene", "anschlussId", "flexibilitaetWatt") == [0.4, name, 12_500]
        [permission] = stored("berechtigungUuid")
        assert permission in visitor.get(path).text
        visitor.submit(own, priority="on", cap="")
        assert stored("regelbarkeit", "einspeisevorrang", "flexibilitaetWatt") == [False, True, None]
        answers = other.get(path), other.get(own), other.submit(path, **new), other.submit(own, revoke="")
        assert [answer.status_code for answer in answers] == [404] * 4
        visitor.submit(own, revoke="")
        assert permission not in visitor.get(path).text
        visitor.submit(own, grant="")
        assert stored("widerrufen") == [False]

        settings = {"verdict_period": "2,5", "cascade_period": "6", "method": "OPTIMAL"}
        settings |= {"margin_percent": "7,5", "penalty_percent": "0"}
        early = visitor.submit("/console/cells/settings", lead_time="10", **settings).text
        assert 'id="lead_time-note" class="fault">Muss mindestens 30 sein' in early
        visitor.submit("/console/cells/settings", lead_time="45", **settings)
    saved = vnb.get(f"/VnbDaten/{vnb.id}")
    names = (
        "ausschreibungsendeVorlaufzeit",
        "bewertungsfrist",
        "sicherheitsaufschlagProzent",
        "automatischeFreigabe",
    )
    assert [saved[name] for name in names] == ["00:45:00", "00:02:30", 7.5, False]

"""Each role of the market, from an empty service to its statement, in browsers and without one call of the
API.

The community manager's job is in `community/test_billing.py`.
"""

import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.console.browsing import MARKUP, Visitor, Walk
from tests.console.test_vnb import boxes, path_of, text
from tests.world import fix, grid, over

EXAMPLES = Path(__file__).parents[2] / "examples"
START = datetime(2035, 6, 1, 12, tzinfo=UTC)  # of the example's congestion
UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def join(tab, code, name, **options):
    walk = Walk(tab(**options))
    walk.page.goto("/console/join")
    return walk.fill(code=code, username=name, password="long-enough").press("Make the account")


def invite(operator):
    operator.follow("Invitations").press("Invite")
    return re.search(UUID, operator.page.locator("main").inner_text())[0]


def add_connection(vnb, cell, **fields):
    vnb.follow("Cells").follow(cell).fill(**fields).press("Add the connection")
    return vnb.page.locator("code.secret").inner_text()


def test_an_operator_a_vnb_a_neighbour_and_two_bidders_get_to_their_statements(world, tab):
    world.clock.time = START - timedelta(hours=1)
    operator = Walk(tab(world.operator))
    vnb, neighbour = join(tab, invite(operator), "upper"), join(tab, invite(operator), "lower", phone=True)
    vnb.follow("Cells").fill(name="Nord", kv="20").press("Create the cell")
    neighbour.follow("Cells").fill(name="Stadt", kv="0.4").press("Create the cell")
    wind = join(tab, add_connection(vnb, "Nord", connection="A2", node="2", name=MARKUP), "wind", phone=True)
    roof = join(tab, add_connection(neighbour, "Stadt", connection="PV", node="x"), "dach")
    coupling = add_connection(vnb, "Nord", connection="K", node="3", name="Stadtwerke")
    neighbour.follow("Inbox").follow("Redeem a coupling").fill(code=coupling).press("Redeem")
    wind.follow("Tenders").sees("No tender is open")

    vnb.follow("Congestions").page.set_input_files(
        "#files", sorted((EXAMPLES / "congestion-tables").iterdir())
    )
    vnb.press("Send the tenders").sees("The tenders are out.")
    neighbour.follow("Inbox").follow("2035-06-01").fill(arbitrage="10").press("Forward")
    roof.follow("Tenders").follow("2035-06-01").fill(kw="200", price="80").press("Place the bid")
    wind.sees("Nord").follow("2035-06-01")  # the list has updated by itself
    wind.fill(kw="4,505,000", price="100").press("Place the bid").sees("would be enough")
    wind.fill(kw="2000").press("Place the bid").sees("Your answer is stored.")

    world.clock.time = START - timedelta(minutes=30)
    world.work()
    neighbour.sees("Your verdict on round 1").check().press("Approve all")
    world.work()
    vnb.sees("Your verdict on round 1").check()
    expect(vnb.page.get_by_role("img", name="violations and winners")).to_contain_text("−2,000.0 kW")
    vnb.press("Approve all")
    world.work()

    world.clock.time = START + timedelta(minutes=30)
    for bidder, planned_kw, measured_kw, earned in (
        (wind, "2000", "0", "50.00"),
        (roof, "250", "50", "4.00"),
    ):
        bidder.follow("Awards and calls").follow("Send the proof")
        bidder.fill(schedule_0=planned_kw, actual_0=measured_kw).press("Send the proof")
        bidder.follow("Earnings").sees(f"Income{earned} EUR")
    wind.follow("Price history").sees("100.00").follow("API tokens")
    neighbour.follow("Statement").sees("Balance0.40 EUR")
    vnb.follow("Statement").sees("Expenses54.40 EUR").sees("Stadtwerke (K)")
    operator.follow("Fees")


def test_a_cascade_shows_on_every_page_and_takes_nothing_that_was_typed(world, tab):
    cell = world.cell()
    bidder = Walk(tab(cell.a)).follow("Schedules").fill(kw="12")
    cell.post(vdeArN4140=True)
    bidder.sees("answer at once")
    assert bidder.page.input_value("#kw") == "12"
    bidder.follow("answer at once").fill(kw="100").press("Place the bid").sees("Your answer is stored.")


def test_a_neighbours_light_is_red_during_a_cascade_above_it(world):
    below = world.cell(x=None)
    above = world.cell(a=below.vnb)
    with Visitor(world, below.vnb) as visitor:
        assert "Green all day" in visitor.get("/console/lights").text
        cascade = above.post(vdeArN4140=True)
        page = visitor.get("/console/lights")
        assert ("Cascade in the grid above" in text(page), boxes(page).strip(".")) == (True, "r")
        below.forward(cascade)
        page = visitor.get("/console/lights")
        assert ("Forwarding (cascade)" in text(page), "grid above" in text(page)) == (True, False)


def test_a_cheaper_loser_shows_its_higher_price_per_effect(world):
    cell = world.cell(a=None, b=None)
    congestion = cell.post(grid(over(), a={"a": 10, "b": 1}))
    cell.a.bid(cell.a.tender(congestion), [fix(-110, 124)])
    cell.b.bid(cell.b.tender(congestion), [fix(-110, 42, "b")])
    world.close(congestion)
    [round_] = cell.vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}/Protokoll")["runden"]
    need_w = cell.a.tender(congestion)["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"][0][
        "deltaPMaxWatt"
    ]
    winner, loser = round_["kandidaten"]
    assert winner["wirkungProzent"] == pytest.approx(100 * -110_000 / need_w, rel=1e-3)
    assert loser["wirkungProzent"] == pytest.approx(winner["wirkungProzent"] / 10, rel=1e-2)
    assert (winner["grund"], loser["grund"]) == ("ZUSCHLAG", "NICHT_BENOETIGT")
    assert winner["preisJeWirkungEuroProProzent"] < loser["preisJeWirkungEuroProProzent"]
    with Visitor(world, cell.vnb) as visitor:
        assert f"{loser['wirkungProzent']:.1f}" in text(visitor.get(path_of(congestion)))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        pytest.param("a.json", b"{", "neither a congestion", id="broken JSON"),
        pytest.param(
            "a.json", b'{"spannungsbandverletzungen": [{}]}', "spannungsbandverletzungen.0", id="fields"
        ),
        pytest.param("../knoten.csv", b"a;b\n1;2\n", "one CSV file is not a set of tables", id="one table"),
    ],
)
def test_an_upload_that_is_no_congestion_says_why(world, name, content, words):
    cell = world.cell()
    with Visitor(world, cell.vnb) as visitor:
        answer = visitor.submit("/console/congestions", {"files": (name, content)}, cell=cell.id)
        assert (answer.status_code, words in text(answer), "/tmp" in answer.text) == (400, True, False)
        good = json.dumps(cell.body() | {"netzzelleUuid": None}).encode("utf-8-sig")
        assert (
            visitor.submit("/console/congestions", {"files": (name, good)}, cell=cell.id).status_code == 303
        )

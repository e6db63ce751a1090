"""A revised forecast buys only what is missing."""

from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import pytest

from app.accounts.model import Account, Role
from app.demo.cases import GridCase
from app.market.schemas.congestions import CongestionIn
from app.market.services import congestions
from tests import simbench
from tests.toy import bid, cleared, entries_of, in_turn, needs_kw, toy
from tests.world import QUARTER, fix, flex, grid, over, refused, span, under

DONE = "ABGESCHLOSSEN"


@pytest.fixture
def cell(world):
    """Its tenders end an hour ahead, and from its first result on half an hour: a revision still has time."""
    world.start += 4 * QUARTER
    return world.cell(world.vnb(ausschreibungsendeVorlaufzeit="PT1H"), a=None, b=None)


def shorten_lead(cell, minutes):
    cell.vnb.call(
        "PATCH", f"/VnbDaten/{cell.vnb.id}", json={"ausschreibungsendeVorlaufzeit": f"PT{minutes}M"}
    )


def bought(cell, *node_bids, data=None, **fields):
    congestion = cell.post(data or toy(), **fields)
    cleared(cell, congestion, bid(cell, congestion, "a", *node_bids))
    shorten_lead(cell, 45)
    return congestion


def revise(cell, earlier, data, **fields):
    return cell.post(data, ersetztNetzengpassUuid=earlier["netzengpassUuid"], **fields)


def test_before_its_result_the_earlier_congestion_is_cancelled(cell):
    first = cell.post(toy())
    placed = bid(cell, first, "a", fix(-500, 5))
    second = revise(cell, first, toy(-550))
    assert (second["status"], second["ueberschneidungen"]) == ("AUSGESCHRIEBEN", [])
    state = cell.state(first)
    assert (state["status"], state["ersetztDurchNetzengpassUuid"]) == (
        "ABGEBROCHEN",
        second["netzengpassUuid"],
    )
    [entry] = entries_of(cell, first, placed)
    assert (entry["grund"], entry["grundDetail"]) == ("ABGEBROCHEN", "ERSETZT")
    for party in (cell.a, cell.b):
        assert party.tender(second)["ersetztAusschreibungUuid"] == party.tender(first)["ausschreibungUuid"]
    assert needs_kw(cell.a, second) == [(-550, 100)]
    refused(
        cell.a.send("POST", "/Gebote", json=cell.a.bid_body(cell.a.tender(first), [fix(-1, 1)])),
        409,
        "revised",
    )


def test_after_its_result_only_the_rest_is_bought_and_revisions_chain(world, cell):
    first = bought(cell, fix(-500, 5))
    second = revise(cell, first, toy(-550))
    assert needs_kw(cell.b, second) == [(-50, 100)]
    assert cleared(cell, second, bid(cell, second, "b", *[fix(-50, 1)] * 3)).count(-50) == 1
    state = cell.state(second)
    assert (state["kostenEuro"], state["vollstaendigBehoben"]) == ("1.00", True)
    assert (state["entlastungen"][0]["wertVorher"], state["entlastungen"][0]["wertNachher"]) == (
        20_000,
        19_945,
    )
    shorten_lead(cell, 30)
    third = revise(cell, second, toy(-600))
    assert needs_kw(cell.a, third) == [(-50, 100)]
    assert needs_kw(cell.a, revise(cell, third, toy(-560))) == [(-10, 100)]
    assert [cell.state(own)["status"] for own in (first, second, third)] == [DONE, DONE, "ABGEBROCHEN"]
    again = cell.body(toy(), ersetztNetzengpassUuid=first["netzengpassUuid"])
    refused(cell.vnb.send("POST", "/NetzengpassDaten", json=again), 409, second["netzengpassUuid"])


@pytest.mark.parametrize("data", [toy(-500), toy(-450), grid(over(volts=-10), a={"a": 2, "b": 2})])
def test_without_a_rest_it_is_done_at_once_even_during_delivery(world, cell, data):
    first = bought(cell, fix(-500, 5))
    world.clock.time = world.start
    second = revise(cell, first, data)
    assert (second["status"], second["kostenEuro"], second["vollstaendigBehoben"]) == (DONE, "0.00", True)
    assert (cell.a.tender(second), len(cell.results(second))) == (None, 1)
    assert cell.vnb.get(f"/Vorgaenge/{second['netzengpassUuid']}")["status"] == DONE
    assert len(cell.a.get("/Abrechnungen")["positionen"]) == 1


def test_a_forecast_that_no_longer_has_a_violation_cancels_the_open_tender(cell):
    first = cell.post(toy())
    assert revise(cell, first, grid(over(volts=-10), a={"a": 2, "b": 2}))["status"] == DONE
    assert cell.state(first)["status"] == "ABGEBROCHEN"


@pytest.mark.parametrize(
    ("kw", "fix_percent", "rest"),
    [
        (-550, 50, (-50, 50)),
        (-550, 0, (-50, 0)),
        (-500, 80, (-150, 100)),
        (-550, 80, (-190, 100)),
        (-500, 50, None),
    ],
)
def test_flex_awards_count_towards_the_cover_and_never_towards_the_fix_share(cell, kw, fix_percent, rest):
    first = bought(cell, fix(-250, 5), flex(-250), data=toy(fix_percent=50))
    assert needs_kw(cell.a, revise(cell, first, toy(kw, fix_percent))) == (rest and [rest])


def test_no_flex_is_bought_where_only_the_fix_share_lacks(cell):
    second = revise(cell, bought(cell, flex(-500), data=toy(fix_percent=0)), toy(-500, 20))
    placed = bid(cell, second, "b", fix(-60, 9), flex(-100, 1))
    assert cleared(cell, second, placed) == [-60, "NICHT_BENOETIGT"]
    assert cell.state(second)["vollstaendigBehoben"]


def test_the_safety_margin_is_on_the_whole_forecast(cell):
    cell.vnb.call("PATCH", f"/VnbDaten/{cell.vnb.id}", json={"sicherheitsaufschlagProzent": 10})
    assert needs_kw(cell.a, revise(cell, bought(cell, fix(-550, 5)), toy(-550))) == [(-55, 100)]


def test_a_revoked_connections_awards_do_not_count(cell):
    first = bought(cell, fix(-500, 5))
    cell.vnb.call("DELETE", f"{cell.path}/Anschluesse/a")
    assert needs_kw(cell.b, revise(cell, first, toy(-550))) == [(-550, 100)]


def test_a_revision_may_undo_a_fix_award_despite_the_cap_and_needs_no_undoing_of_flex(world, cell):
    cell.vnb.call("PATCH", f"{cell.path}/Anschluesse/a", json={"flexibilitaetWatt": 500_000})
    first = bought(cell, fix(-250, 5), flex(-250), data=toy(fix_percent=50))
    second = revise(cell, first, toy(100))
    assert needs_kw(cell.a, second) == [(350, pytest.approx(100))]
    assert cleared(cell, second, bid(cell, second, "a", fix(350, 5))) == [350]
    assert cell.state(second)["vollstaendigBehoben"]


def test_intervals_are_cut_where_the_standing_awards_end(world, cell):
    second = revise(cell, bought(cell, fix(-500, 5)), toy(), minutes=30)
    [need] = cell.a.tender(second)["flexibilitaetsbedarfe"]
    assert {name: need[name] for name in ("startzeit", "endzeit")} == span(world.start + QUARTER)
    assert cleared(cell, second, bid(cell, second, "a", fix(-500, 5))) == [-500]
    assert [relief["eingehalten"] for relief in cell.state(second)["entlastungen"]] == [True, True]


def test_the_light_follows_the_latest_forecast(world, cell):
    def lights():
        [own] = cell.vnb.get("/Netzampel", **span(world.start))
        return [light["ampelphase"] for light in own["ampelphasen"]]

    first = bought(cell, fix(-400, 5))
    assert lights() == ["ROT"]
    revise(cell, first, toy(-400))
    assert lights() == ["GELB"]


def test_a_refused_revision_leaves_the_earlier_congestion_as_it_is(world, cell):
    first, other_cell = cell.post(**in_turn(world, -500, -500)), world.cell(cell.vnb)
    named, before = {"ersetztNetzengpassUuid": first["netzengpassUuid"]}, world.contents()
    for body, status, words in (
        (cell.body(toy(), start=world.clock.now() + QUARTER, **named), 400, "vdeArN4140"),
        (other_cell.body(toy(), **named), 400, "another cell"),
        (cell.body(toy(), ersetztNetzengpassUuid=cell.id), 404, "congestion"),
    ):
        refused(cell.vnb.send("POST", "/NetzengpassDaten", json=body), status, words)
    assert world.contents() == before


def test_of_revisions_that_race_one_wins(cell):
    body = cell.body(toy(-550), ersetztNetzengpassUuid=cell.post(toy())["netzengpassUuid"])
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda _: cell.vnb.send("POST", "/NetzengpassDaten", json=body), range(4))
        assert sorted(answer.status_code for answer in answers) == [200, 409, 409, 409]


def test_a_result_that_comes_out_while_a_revision_is_planned_counts(world, cell):
    first = cell.post(toy())
    bid(cell, first, "a", fix(-500, 5))
    shorten_lead(cell, 30)
    body = CongestionIn.model_validate(cell.body(toy(-550), ersetztNetzengpassUuid=first["netzengpassUuid"]))
    vnb = Account(UUID(cell.vnb.id), Role.VNB)
    with world.database.read() as tx:
        stale = congestions.plan(tx, vnb, body)
    world.close(first)
    with world.database.write() as tx:
        congestions.post(tx, vnb, body, stale)
    assert needs_kw(cell.a, cell.vnb.get("/NetzengpassDaten")[-1]) == [(-50, 100)]


def test_on_a_real_grid_the_awards_of_both_congestions_together_cure_it(world):
    data = simbench.case_of("mv-rural")
    case = GridCase(world.operator, data, 1, automatischeFreigabe=True, ausschreibungsendeVorlaufzeit="PT50M")
    first = case.vnb.post("/NetzengpassDaten", case.data(world.start) | {"maximalpreisEuro": 30})
    case.bid(first)
    world.close(first)
    case.vnb.call("PATCH", f"/VnbDaten/{case.vnb.id}", json={"ausschreibungsendeVorlaufzeit": "PT30M"})
    second = case.vnb.post(
        "/NetzengpassDaten", case.data(world.start) | {"ersetztNetzengpassUuid": first["netzengpassUuid"]}
    )
    case.bid(second)
    world.close(second)
    partial, rest = case.vnb.get("/ClearingErgebnisse")
    assert (partial["vollstaendigBehoben"], rest["vollstaendigBehoben"]) == (False, True)
    highest_pu = simbench.after(
        "mv-rural", partial["clearingEintraege"] + rest["clearingEintraege"]
    ).res_bus.vm_pu.max()
    assert data["obereGrenzePu"] - 0.002 < highest_pu <= data["obereGrenzePu"]
    third = case.data(world.start) | {"ersetztNetzengpassUuid": second["netzengpassUuid"]}
    assert case.vnb.post("/NetzengpassDaten", third)["status"] == DONE


def in_a_row(cell, *forecasts, minutes_long=15):
    """Each forecast revises the one before, after its result. So each has a shorter lead time."""
    earlier = None
    for minutes, data in zip((55, 45, 35), forecasts, strict=False):
        lead = {"ausschreibungsendeVorlaufzeit": f"00:{minutes}:00"}
        cell.vnb.call("PATCH", f"/VnbDaten/{cell.vnb.id}", json=lead)
        yield (congestion := cell.post(data, minutes=minutes_long, ersetztNetzengpassUuid=earlier))
        earlier = congestion["netzengpassUuid"]


def test_an_award_that_was_undone_leaves_the_cap_free(world):
    cell = world.cell(a={"flexibilitaetWatt": 500_000})
    congestions = in_a_row(cell, toy(), grid(under("a", -0.001), a={"a": 2}), toy())
    for congestion, kw in zip(congestions, (-500, 500, -500), strict=True):
        assert cleared(cell, congestion, bid(cell, congestion, "a", fix(kw, 5))) == [kw]


def test_a_revoked_plants_award_leaves_the_couplings_cap_free(world):
    below = world.cell(a=None, b=None)
    top = world.cell(c={"holder": below.vnb, "flexibilitaetWatt": 500_000})
    for congestion, plant in zip(in_a_row(top, toy(), toy()), "ab", strict=True):
        below.forward(congestion)
        assert cleared(top, congestion, bid(below, congestion, plant, fix(-500, 5))) == [-500]
        below.vnb.call("DELETE", f"{below.path}/Anschluesse/{plant}")


def test_leeway_is_harmless_whether_standing_flex_is_called_or_not(world):
    cell = world.cell(a=None)
    congestions = in_a_row(
        cell,
        *(in_turn(world, kw, last, fix_percent=0)["data"] for kw, last in ((-500, -500), (-600, 0))),
        minutes_long=30,
    )
    first = next(congestions)
    cleared(cell, first, *(bid(cell, first, "a", flex(-500), need=need) for need in (0, 1)))
    [calm] = cell.a.tender(next(congestions))["spielraeume"]
    assert calm["knotenspielraeume"][0]["deltaPMaxWatt"] == 300_000

"""The clearing finds the relief that the bids allow."""

import pytest

from app.demo.client import forwarding_body
from tests.toy import bid, cleared, flex_for, in_turn, toy
from tests.world import fix, grid, over, under


@pytest.fixture(params=["MERIT_ORDER", "OPTIMAL"])
def vnb(request, world):
    return world.vnb(clearingVerfahren=request.param)


def test_the_budget_is_one_sum_over_all_intervals(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(**in_turn(world, -500, -500, -500), maximalpreisEuro=100)
    bids = [bid(cell, congestion, "a", fix(-500, euro), need=i) for i, euro in enumerate((20, 20, 300))]
    assert cleared(cell, congestion, *bids) == [-500, -500, "MAXIMALPREIS"]


def test_an_early_dear_interval_does_not_use_up_the_budget(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(**in_turn(world, -500, -500, -500), maximalpreisEuro=100)
    bids = [bid(cell, congestion, "a", fix(-500, euro), need=i) for i, euro in enumerate((90, 50, 50))]
    assert cleared(cell, congestion, *bids) == ["MAXIMALPREIS", -500, -500]


@pytest.mark.parametrize("ceiling", [20_000, 1_000_000])
def test_cover_comes_before_the_fix_share(world, vnb, ceiling):
    cell = world.cell(vnb)
    congestion = cell.post(toy(fix_percent=50), maximalpreisEuro=100, hoechstpreisEuroProMwh=ceiling)
    placed = bid(cell, congestion, "a", fix(-1, 95), flex_for(-500, 10))
    assert cleared(cell, congestion, placed) == [
        "HOECHSTPREIS" if ceiling == 20_000 else "MAXIMALPREIS",
        -500,
    ]


@pytest.mark.parametrize(
    ("group", "cap_w", "reason"), [("g", None, "EXKLUSIVGRUPPE"), (None, 500_000, "ANSCHLUSSGRENZE")]
)
def test_a_small_bid_does_not_use_up_its_group_or_its_cap(world, vnb, group, cap_w, reason):
    cell = world.cell(vnb, a={"flexibilitaetWatt": cap_w})
    congestion = cell.post(toy())
    placed = bid(
        cell, congestion, "a", fix(-100, 1, exklusivGruppe=group), fix(-500, 10, exklusivGruppe=group)
    )
    first, second = cleared(cell, congestion, placed)
    assert (first in (reason, "NICHT_BENOETIGT"), second) == (True, -500)
    [clearing] = cell.clearings(congestion)
    assert [entry["durchSuche"] for entry in clearing["clearingEintraege"]] == [True]
    assert clearing.get("optimumErreicht", True)


def test_a_group_goes_to_the_interval_that_has_nothing_else(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(**in_turn(world, -500, -500))
    either = [bid(cell, congestion, "a", fix(-500, 5, exklusivGruppe="g"), need=i) for i in (0, 1)]
    first_only = bid(cell, congestion, "b", fix(-500, 6))
    assert cleared(cell, congestion, *either, first_only) == ["EXKLUSIVGRUPPE", -500, -500]


def test_a_cheap_bid_that_deepens_another_violation_does_not_block_the_cure(world, vnb):
    cell = world.cell(vnb, a=None, b=None, c=None)
    z = {"hi": {"hi": 9, "lo": 0, "a": 2, "b": 2, "c": 0}, "lo": {"lo": 9, "a": 1, "b": 0, "c": 2}}
    congestion = cell.post(grid(over("hi"), under("lo"), **z))
    bids = [
        bid(cell, congestion, *own)
        for own in (("a", fix(-500, 1)), ("b", fix(-500, 10)), ("c", fix(500, 10)))
    ]
    assert cleared(cell, congestion, *bids) == ["NICHT_BENOETIGT", -500, 500]
    assert cell.state(congestion)["vollstaendigBehoben"]


def test_a_huge_bid_counts_only_for_what_is_open(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(toy(-100))
    placed = bid(cell, congestion, "a", fix(-10_000, 900), fix(-100, 10))
    assert cleared(cell, congestion, placed) == ["NICHT_BENOETIGT", -100]
    assert [entry["durchSuche"] for entry in cell.clearings(congestion)[0]["clearingEintraege"]] == [False]


def test_of_equal_bids_the_search_takes_the_earlier(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(toy(), maximalpreisEuro=10)
    placed = bid(cell, congestion, "a", fix(-100, 1), *[fix(-500, 10)] * 6)
    assert cleared(cell, congestion, placed)[:3] == ["NICHT_BENOETIGT", -500, "NICHT_BENOETIGT"]


def test_a_forwarding_and_a_cascade_search_too(world):
    neighbour = world.vnb()
    top, below = world.cell(a=neighbour), world.cell(neighbour, b=None)
    grouped = fix(-100, 1, exklusivGruppe="g"), fix(-500, 10, exklusivGruppe="g")
    for fields in ({}, {"vdeArN4140": True}):
        congestion = top.post(toy(), **fields)
        neighbour.post("/AusschreibungsWeitergaben", forwarding_body(neighbour.tender(congestion), below.id))
        assert cleared(top, congestion, bid(below, congestion, "b", *grouped)) == ["EXKLUSIVGRUPPE", -500]


def emergency(cell, kw):
    congestion = cell.post(toy(kw), vdeArN4140=True)
    bids = [bid(cell, congestion, "a", fix(-500)), bid(cell, congestion, "b")]
    cell.world.work()
    cell.judge(congestion)
    return cleared(cell, congestion, *bids)


@pytest.mark.parametrize(("cascade_kw", "rounds"), [(-500, 2), (-100, 1)])
def test_a_cascade_takes_a_cap_from_a_proposal_which_is_cleared_again(world, cascade_kw, rounds):
    cell = world.cell(world.vnb(auto=False), a={"flexibilitaetWatt": 600_000}, b=None)
    market = cell.post(toy())
    bids = bid(cell, market, "a", fix(-500, 5)), bid(cell, market, "b", fix(-500, 9))
    world.close(market)
    verdict_on_the_first = cell.verdict_body(market)

    assert emergency(cell, cascade_kw) == [cascade_kw]

    assert len(cell.clearings(market)) == rounds
    [stage] = cell.vnb.get("/Vorgaenge", bewertungOffen=True)
    assert stage["bewertungsende"] == cell.clearings(market)[-1]["bewertungsende"]
    if rounds == 2:
        assert cell.vnb.send("POST", "/ClearingBewertungen", json=verdict_on_the_first).status_code == 409
        record = cell.vnb.get(f"/NetzengpassDaten/{market['netzengpassUuid']}/Protokoll")
        assert ["verdraengtUm" in own for own in record["runden"]] == [True, False]
    cell.judge(market)
    assert cleared(cell, market, *bids) == (
        ["ANSCHLUSSGRENZE", -500] if rounds == 2 else [-500, "NICHT_BENOETIGT"]
    )


def test_a_cascade_leaves_a_final_award_its_cap(world):
    cell = world.cell(world.vnb(auto=False), a={"flexibilitaetWatt": 600_000}, b=None)
    market = cell.post(toy())
    bid(cell, market, "a", fix(-500, 5))
    world.close(market)
    cell.judge(market)
    assert emergency(cell, -500) == [-100]


def test_a_displaced_forwarding_takes_the_round_above_with_it(world):
    neighbour = world.vnb(auto=False)
    top = world.cell(world.vnb(auto=False), c=neighbour)
    below = world.cell(neighbour, a={"flexibilitaetWatt": 500_000}, b=None)
    market = top.post(toy())
    below.forward(market)
    bids = bid(below, market, "a", fix(-500, 5)), bid(below, market, "b", fix(-500, 9))
    world.close(market)
    below.judge(market)

    assert emergency(below, -500) == [-500]

    below.judge(market)
    top.judge(market)
    assert [len(cell.clearings(market)) for cell in (top, below)] == [2, 2]
    assert cleared(top, market, *bids) == ["ANSCHLUSSGRENZE", -500]

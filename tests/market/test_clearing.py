"""The market rules by example. Node "a" needs −100 kW, and "b" −200 kW."""

import pytest

from app.market.services import progress
from tests.world import QUARTER, fix, flex, grid, ids, over, span, under, voltages

WON, SPARE = "ZUSCHLAG", "NICHT_BENOETIGT"


@pytest.fixture(params=["MERIT_ORDER", "OPTIMAL"])
def vnb(request, world):
    return world.vnb(clearingVerfahren=request.param)


def play(cell, congestion, **bids):
    """Bids by connection, as fix bids or (fix, flex). Returns the reasons, in that order."""
    placed = []
    for name, own in bids.items():
        bidder = getattr(cell, name)
        placed.append(bidder.bid(bidder.tender(congestion), *(own if isinstance(own, tuple) else [own])))
    cell.world.close(congestion)
    return cell.outcome(congestion, *placed)


def two_intervals(world):
    nodes = {"knotenspannungen": voltages(*"abc")}
    return grid(over() | span(world.start), over() | span(world.start + QUARTER) | nodes)


def test_price_counts_per_effect_not_per_watt(world, vnb):
    cell = world.cell(vnb)
    assert play(cell, cell.post(), a=[fix(-100, 10)], b=[fix(-200, 11, "b")]) == [WON, SPARE]


def test_a_tie_goes_to_the_earlier_bid(world, vnb):
    cell = world.cell(vnb)
    assert play(cell, cell.post(), b=[fix(-200, "3.3", "b")], a=[fix(-100, "3.3")]) == [WON, SPARE]


def test_fix_share_first_then_flex_then_more_fix(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(grid(over(fix=50)))
    bids = ([fix(-50, 1), fix(-20, 2), fix(-20, 9)], [flex(-30, 400)])
    assert play(cell, congestion, a=bids) == [WON, WON, SPARE, WON]
    [clearing] = cell.clearings(congestion)
    entries = [(e["rang"], e["gebotsart"], e["kostenEuro"]) for e in clearing["clearingEintraege"]]
    assert entries == [(1, "FIX", "1"), (2, "FLEX", "3.00"), (3, "FIX", "2")]
    assert clearing["kostenEuro"] == "6.00"


def test_tenths_add_up_within_the_tolerance(world, vnb):
    cell = world.cell(vnb)
    bids = ([fix(-10, 1), fix(-70, 7), fix(-5, 20)], [flex(-20)])
    assert play(cell, cell.post(grid(over(fix=80))), a=bids) == [WON, WON, SPARE, WON]


def test_a_flex_bid_costs_by_apparent_power_and_p_and_q_add_up(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(grid(over(fix=0), a={"a": 10 + 17.5j, "b": 0, "c": 0}))
    bid = flex(-30, 200, deltaQVar=-40_000, leistungspreisEuroProWatt="0.00001")
    assert play(cell, congestion, a=([], [bid])) == [WON]
    state = cell.state(congestion)
    assert (state["kostenEuro"], state["vollstaendigBehoben"]) == ("3.00", True)


def test_optimal_beats_a_greedy_choice(world):
    costs = {}
    for method in ("MERIT_ORDER", "OPTIMAL"):
        cell = world.cell(world.vnb(clearingVerfahren=method))
        congestion = cell.post(start=world.clock.now() + 4 * QUARTER)
        play(cell, congestion, a=[fix(-60, 6), fix(-60, 7), fix(-100, 12)])
        costs[method] = cell.state(congestion)["kostenEuro"]
    assert costs == {"MERIT_ORDER": "13.00", "OPTIMAL": "12.00"}


@pytest.mark.parametrize(("other_kw", "expected"), [(-200, ["EINSPEISEVORRANG", WON]), (-120, [WON, WON])])
def test_priority_feed_in_comes_last(world, vnb, other_kw, expected):
    cell = world.cell(vnb, a={"einspeisevorrang": True}, b=None)
    assert play(cell, cell.post(), a=[fix(-50, 0)], b=[fix(other_kw, 90, "b")]) == expected


def test_raising_a_priority_plant_is_no_curtailment(world, vnb):
    cell = world.cell(vnb, a={"einspeisevorrang": True}, b=None)
    assert play(cell, cell.post(grid(under("a"))), a=[fix(100, 1)], b=[fix(200, 2, "b")]) == [WON, SPARE]


def test_the_safety_margin_is_bought(world):
    cell = world.cell(world.vnb(sicherheitsaufschlagProzent=10))
    assert play(cell, cell.post(), a=[fix(-100, 1), fix(-10, 1), fix(-10, 2)]) == [WON, WON, SPARE]


def test_partial_relief_is_reported(world, vnb):
    cell = world.cell(vnb)
    congestion = cell.post(maximalpreisEuro=5)
    assert play(cell, congestion, a=[fix(-40, 2), fix(-60, 6), fix(-20, 3)]) == [WON, "MAXIMALPREIS", WON]
    state = cell.state(congestion)
    [relief] = state["entlastungen"]
    assert (state["kostenEuro"], state["vollstaendigBehoben"]) == ("5.00", False)
    assert (relief["behobenProzent"], relief["wertNachher"], relief["eingehalten"]) == (60, 19_970, False)


def test_an_exclusive_group_holds_over_all_intervals_and_per_bidder(world):
    cell = world.cell()
    congestion, group = cell.post(two_intervals(world), minutes=30), {"exklusivGruppe": "g"}
    bids = [
        cell.a.bid(cell.a.tender(congestion), [fix(-50, 1, **group), fix(-50, 2, **group), fix(-50, 9)]),
        cell.a.bid(cell.a.tender(congestion), [fix(-100, 1, **group)], need=1),
        cell.b.bid(cell.b.tender(congestion), [fix(-200, 5, "b", **group)], need=1),
    ]
    world.close(congestion)
    assert cell.outcome(congestion, *bids) == [WON, "EXKLUSIVGRUPPE", WON, "EXKLUSIVGRUPPE", WON]


def test_conflicting_violations_are_both_cured(world, vnb):
    cell = world.cell(vnb, a=None, b=None)
    congestion = cell.post(grid(over("a"), under("b"), a={"a": 10, "b": 2}, b={"b": 10}))
    outcome = play(cell, congestion, a=[fix(-100, 1), fix(-25, 1), fix(-25, 3)], b=[fix(125, 2, "b")])
    assert outcome == [WON, WON, SPARE, WON]
    assert cell.state(congestion)["vollstaendigBehoben"]


@pytest.mark.parametrize(("cure", "expected"), [(30, [WON, SPARE, WON]), (5, ["FOLGEENGPASS", WON, SPARE])])
def test_a_watched_limit_is_cured_or_the_bid_that_breaks_it_goes(world, vnb, cure, expected):
    cell = world.cell(vnb, a=None, b=None)
    cell.c = cell.vnb.hand_over(
        cell.vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": "c", "knotenId": "c"}), cell.a
    )
    rows = {"a": {"a": 10, "b": 5, "c": 0}, "w": {"a": 4, "b": 0, "c": 10}}
    data = grid(over("a"), under("w", -10), **rows)
    data["sensitivitaetsMatrizen"][0]["knotenSensitivitaeten"].append(
        {"knotenId1": "w", "knotenId2": "w", "realTeil": 10, "imaginaerTeil": 0}
    )
    congestion = cell.post(data)
    assert play(cell, congestion, a=[fix(-100, 1)], b=[fix(-200, 50, "b")], c=[fix(cure, 1, "c")]) == expected
    assert cell.state(congestion)["vollstaendigBehoben"]


def test_no_power_is_sold_twice(world, vnb):
    cell = world.cell(vnb, a={"flexibilitaetWatt": 120_000})
    starts = [world.start, world.start + QUARTER / 3, world.start + 2 * QUARTER]
    congestions = [cell.post(start=start) for start in starts]
    bids = [cell.a.bid(cell.a.tender(c), [fix(-80, 1), fix(-20, 1)]) for c in congestions]
    for congestion in congestions:
        world.close(congestion)
    outcomes = [cell.outcome(*pair) for pair in zip(congestions, bids, strict=True)]
    assert outcomes == [[WON, WON], ["ANSCHLUSSGRENZE", WON], [WON, WON]]


def test_a_cap_that_fills_up_during_a_computation_is_seen(world):
    cell = world.cell(a={"flexibilitaetWatt": 100_000})
    congestions = [cell.post(), cell.post()]
    bids = [cell.a.bid(cell.a.tender(c), [fix(-100, 1)]) for c in congestions]
    world.clock.advance(minutes=30)
    claims = [world.worker.claim(), world.worker.claim()]
    with world.database.read() as tx:
        steps = [progress.next_step(tx, claim.congestion_id, 10) for claim in claims]
    for step in steps:
        with world.database.write() as tx:
            step.write(tx)
    for claim in claims:
        world.worker.advance(claim)
    assert sorted(cell.outcome(*pair) for pair in zip(congestions, bids, strict=True)) == [
        ["ANSCHLUSSGRENZE"],
        [WON],
    ]


def test_a_rejected_award_frees_its_cap(world):
    cell = world.cell(world.vnb(auto=False), a={"flexibilitaetWatt": 100_000})
    first, second = cell.post(), cell.post(start=world.start + QUARTER / 3)
    bids = [cell.a.bid(cell.a.tender(c), [fix(-100, 1)]) for c in (first, second)]
    world.close(first)
    cell.judge(first, accept=False)
    world.close(second)
    assert [e["knotengebotUuid"] for e in cell.clearings(second)[0]["clearingEintraege"]] == ids(bids[1])


def test_the_bid_of_a_revoked_connection_loses(world):
    cell = world.cell()
    congestion = cell.post()
    bid = cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    cell.vnb.call("DELETE", f"{cell.path}/Anschluesse/a")
    world.close(congestion)
    assert cell.outcome(congestion, bid) == ["ANSCHLUSS_WIDERRUFEN"]

"""Divisible bids, blocks, energy limits, and the leeway that lets a battery plan."""

import pytest

from app.demo.cases import GridCase
from tests import simbench
from tests.delivery.scene import prove
from tests.toy import bid, cleared, entries_of, in_turn, toy
from tests.world import QUARTER, fix, flex, ids, refused, span

BLOCK = {"blockGruppe": "run"}


def battery(limit_kwh=None):
    return {"energieGruppe": "store", "energiegrenzeWattstunden": limit_kwh and limit_kwh * 1000}


@pytest.mark.parametrize(
    ("least_kw", "outcome", "euro"),
    [(None, [-300, -200], "4.00"), (250, [-300, -250], "4.50"), (600, ["NICHT_BENOETIGT", -600], "6.00")],
)
def test_a_divisible_bid_wins_in_part_and_is_paid_pro_rata(world, least_kw, outcome, euro):
    cell = world.cell()
    congestion = cell.post(toy())
    divisible = fix(-800, 8, teilbar=True, mindestWatt=least_kw and least_kw * 1000)
    bids = bid(cell, congestion, "a", fix(-300, 2)), bid(cell, congestion, "b", divisible)
    assert (cleared(cell, congestion, *bids), cell.state(congestion)["kostenEuro"]) == (outcome, euro)
    world.clock.time = world.start + QUARTER
    prove(cell, outcome[1], connection="b")
    [line] = cell.b.get("/Abrechnungen")["positionen"]
    assert (float(line["betragEuro"]), line["erfuellungProzent"]) == (-outcome[1] / 100, 100)


def test_a_budget_buys_as_much_of_a_divisible_bid_as_it_can(world):
    cell = world.cell()
    congestion = cell.post(toy(), maximalpreisEuro=1)
    assert cleared(cell, congestion, bid(cell, congestion, "a", fix(-900, 7, teilbar=True))) == [-128.571]


@pytest.mark.parametrize(("others_eur", "block_wins"), [((2, 20), True), ((4, 5), False), ((20, 2), True)])
def test_a_block_wins_whole_or_not_at_all(world, others_eur, block_wins):
    cell = world.cell()
    congestion = cell.post(**in_turn(world, -500, -500))
    block = [bid(cell, congestion, "a", fix(-500, euro, **BLOCK), need=i) for i, euro in enumerate((1, 9))]
    others = [bid(cell, congestion, "b", fix(-500, euro), need=i) for i, euro in enumerate(others_eur)]
    won = [outcome == -500 for outcome in cleared(cell, congestion, *block, *others)]
    assert won == [block_wins] * 2 + [not block_wins] * 2


def test_a_blocks_name_is_the_bidders_own_and_one_barred_bid_bars_it(world):
    cell = world.cell()
    congestion = cell.post(**in_turn(world, -500, -500))
    block = [bid(cell, congestion, "a", fix(-500, euro, **BLOCK), need=i) for i, euro in enumerate((1, 9999))]
    other = bid(cell, congestion, "b", fix(-500, 5, **BLOCK))
    assert cleared(cell, congestion, *block, other) == ["BLOCKGRUPPE", "HOECHSTPREIS", -500]
    assert "run" not in str(
        cell.vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}/Protokoll")
    ).replace("rund", "")


@pytest.mark.parametrize("accept", [True, False])
def test_excluding_one_bid_excludes_its_block(world, accept):
    cell = world.cell(world.vnb(auto=False))
    congestion = cell.post(**in_turn(world, -500, -500))
    block = [bid(cell, congestion, "a", fix(-500, 1, **BLOCK), need=i) for i in (0, 1)]
    world.close(congestion)
    cell.judge(congestion, accept, exclude=ids(block[0]))
    assert cleared(cell, congestion, *block) == ["AUSGESCHLOSSEN"] * 2


def test_the_smallest_energy_limit_counts_in_each_direction_with_flex_in_full(world):
    cell = world.cell()
    congestion = cell.post(**in_turn(world, -500, -500, 500, fix_percent=0))
    bids = [
        bid(cell, congestion, "a", flex(-500, teilbar=True, **battery(200))),
        bid(cell, congestion, "a", fix(-500, 5, teilbar=True, **battery(150)), need=1),
        bid(cell, congestion, "a", fix(500, 5, teilbar=True, **battery(100)), need=2),
    ]
    first, second, third = cleared(cell, congestion, *bids)
    assert (first + second, third) == (-600, 400)


def test_an_energy_limit_goes_where_nothing_else_helps(world):
    cell = world.cell()
    congestion = cell.post(**in_turn(world, -500, -500))
    stored = [bid(cell, congestion, "a", fix(-500, 1, **battery(125 if i else None)), need=i) for i in (0, 1)]
    assert cleared(cell, congestion, *stored, bid(cell, congestion, "b", fix(-500, 9)))[1:] == [-500, -500]


def test_a_bid_beyond_its_energy_limit_is_told_so(world):
    cell = world.cell()
    congestion = cell.post(toy())
    placed = bid(cell, congestion, "a", fix(-500, 1, **battery(124)))
    assert cleared(cell, congestion, placed) == ["ENERGIEGRENZE"]
    assert entries_of(cell, congestion, placed)[0]["grund"] == "ANSCHLUSSGRENZE"


def test_forwarded_bids_keep_their_terms(world):
    neighbour = world.vnb()
    top, below = world.cell(a=None, c=neighbour), world.cell(neighbour, a=None, b=None)
    congestion = top.post(**in_turn(world, -500, -500))
    below.forward(congestion, arbitrage=10)
    bid(top, congestion, "a", fix(-300, 1))
    bid(top, congestion, "a", fix(-500, 1), need=1)
    divisible = bid(below, congestion, "a", fix(-1000, 10, teilbar=True, mindestWatt=50_000))
    block = [bid(below, congestion, "b", fix(-100, euro, **BLOCK), need=i) for i, euro in enumerate((0, 40))]
    assert cleared(top, congestion, divisible, *block) == [-200, "BLOCKGRUPPE", "BLOCKGRUPPE"]
    [own] = below.a.get("/AusschreibungsErgebnisse")[0]["ausschreibungsErgebnisEintraege"]
    assert (own["deltaPWatt"], own["kostenEuro"]) == (-200_000, "2.00")
    assert (below.a.get("/Abrechnungen")["offenEuro"], neighbour.get("/Abrechnungen")["offenEuro"]) == (
        "2.00",
        "0.20",
    )


def test_a_block_across_two_cells_needs_its_bid_below_to_win(world):
    neighbour = world.vnb(hoechstpreisEuroProMwh=1)
    top = world.cell(a=None, c=neighbour)
    below = world.cell(neighbour, b=top.a)
    congestion = top.post(toy())
    below.forward(congestion)
    tenders = [top.a.tender(congestion, cell.id) for cell in (top, below)]
    bids = [
        top.a.bid(tender, [fix(-250, 5, node, **BLOCK)]) for tender, node in zip(tenders, "ab", strict=True)
    ]
    assert cleared(top, congestion, *bids) == ["BLOCKGRUPPE", "HOECHSTPREIS"]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"mindestWatt": 5}, "needs teilbar"),
        ({"teilbar": True, "mindestWatt": 500_001}, "more than the bid's own size"),
        ({"energiegrenzeWattstunden": 5}, "needs an energieGruppe"),
        (battery(-1), "energiegrenzeWattstunden"),
    ],
)
def test_terms_that_make_no_sense_are_refused(world, terms, words):
    cell = world.cell()
    body = cell.a.bid_body(cell.a.tender(cell.post(toy())), [fix(-500, 1, **terms)])
    refused(cell.a.send("POST", "/Gebote", json=body), 400, words)


def test_a_tender_lists_the_leeway_of_its_calm_intervals_also_when_forwarded(world):
    neighbour = world.vnb()
    top, below = world.cell(a=None, c=neighbour), world.cell(neighbour, b=None)
    congestion = top.post(**in_turn(world, -500, 0))
    below.forward(congestion)
    for party, node in ((top.a, "a"), (below.b, "b")):
        own = {"knotenId": node, "deltaPMinWatt": -20_000_000, "deltaPMaxWatt": 300_000}
        assert party.tender(congestion)["spielraeume"] == [
            span(world.start + QUARTER) | {"knotenspielraeume": [own]}
        ]


def test_a_calm_interval_that_lacks_data_is_only_warned_of(world):
    cell, options = world.cell(), in_turn(world, -500, 0)
    congestion = cell.post(options["data"], minutes=15)
    assert (cell.a.tender(congestion)["spielraeume"], "No leeway" in congestion["warnungen"][0]) == ([], True)


def test_pandapower_finds_each_leeway_harmless_and_a_little_more_harmful(world):
    data = simbench.case_of("mv-rural")
    case = GridCase(world.operator, data, bidders=1)
    body, calm = case.data(world.start), case.data(world.start + QUARTER)
    band = {"oberesSpannungsbandVolt": 21_700, "unteresSpannungsbandVolt": 20_000}
    body["spannungsbandverletzungen"] += [entry | band for entry in calm["spannungsbandverletzungen"]]
    body["sensitivitaetsMatrizen"] += calm["sensitivitaetsMatrizen"]
    [leeway] = case.bidders[0].tender(case.vnb.post("/NetzengpassDaten", body))["spielraeume"]
    listed = [int(node["knotenId"]) for node in calm["spannungsbandverletzungen"][0]["knotenspannungen"]]

    def holds(node_id, watt):
        volts = simbench.power_flow("mv-rural", [(node_id, watt, 0)]).res_bus.vm_pu[listed] * 20_000
        return bool(volts.between(20_000, 21_700).all())

    for node in leeway["knotenspielraeume"][10::22]:
        for watt in (node["deltaPMinWatt"], node["deltaPMaxWatt"]):
            assert (holds(node["knotenId"], watt), holds(node["knotenId"], watt * 1.03)) == (True, False), (
                node
            )

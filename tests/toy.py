"""The toy cell of the market rules: 20 kV and 2 ohm to every node, so that 10 kW move 1 V."""

from tests.world import QUARTER, flex, grid, ids, over, span, under, voltages

NODES = "abc"


def toy(kw=-500, fix_percent=100, z=2):
    violation = over if kw < 0 else under
    return grid(violation("a", abs(kw) / 10, fix_percent), a=dict.fromkeys(NODES, z))


def in_turn(world, *kws, fix_percent=100):
    """A need per quarter hour. 0 is a quarter hour that is 30 V below its band's upper end."""
    entries = [
        (under if kw > 0 else over)("a", abs(kw) / 10 or -30, fix_percent, **span(world.start + i * QUARTER))
        | {"knotenspannungen": voltages(*NODES)}
        for i, kw in enumerate(kws)
    ]
    return {"data": toy() | {"spannungsbandverletzungen": entries}, "minutes": 15 * len(kws)}


def bid(cell, congestion, holder, *node_bids, need=0):
    """Fix and flex bids at the holder's node."""
    party, own = getattr(cell, holder), [node_bid | {"knotenId": holder} for node_bid in node_bids]
    is_flex = [("arbeitspreisEuroProWattstunde" in node_bid) for node_bid in own]
    kinds = ([b for b, kind in zip(own, is_flex, strict=True) if kind is wanted] for wanted in (False, True))
    return party.bid(party.tender(congestion), *kinds, need=need)


def entries_of(cell, congestion, *bids):
    [result] = cell.results(congestion)
    by_id = {entry["knotengebotUuid"]: entry for entry in result["ausschreibungsErgebnisEintraege"]}
    return [by_id[id_] for id_ in ids(*bids)]


def cleared(cell, congestion, *bids):
    """For each node bid the kW that it has won, or else its most exact reason. Every round must replay."""
    cell.world.close(congestion) if "ausschreibungsende" in congestion else cell.world.work()
    for clearing in cell.clearings(congestion):
        assert cell.vnb.get(f"/ClearingErgebnisse/{clearing['clearingUuid']}/Nachrechnung")[
            "uebereinstimmung"
        ]
    return [
        entry["deltaPWatt"] / 1000 if entry["angenommen"] else entry.get("grundDetail", entry["grund"])
        for entry in entries_of(cell, congestion, *bids)
    ]


def needs_kw(party, congestion):
    tender = party.tender(congestion)
    return tender and [
        (need["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"] / 1000, need["fixGeboteProzent"])
        for need in tender["flexibilitaetsbedarfe"]
    ]


def flex_for(kw, euro, **more):
    """A flex bid that costs so much for a quarter hour."""
    return flex(kw, euro / abs(kw) * 4000, **more)

"""Awards under verified delivery on the toy cell, with powers in kW."""

from datetime import timedelta

from tests.delivery.scene import place
from tests.toy import bid, cleared, toy
from tests.world import QUARTER, fix, span

TERMS = {"lieferpruefung": {"poenaleEuroProMwh": 200}}
DEADLINE = timedelta(days=14)


def verified_cell(world, baseline="NACHWEIS", settings=None, **connection):
    return world.cell(world.vnb(**TERMS | (settings or {})), a={"basislinie": baseline} | connection)


def series(cell, kws, start=None, length=QUARTER, **more):
    """Steps one after the other, by default from the delivery's start."""
    start = start or cell.world.start
    steps = [
        span(start + i * length, length) | {"leistungPWatt": kw * 1000} | more for i, kw in enumerate(kws)
    ]
    return place(cell) | {"zeitschritte": steps}


def file(cell, *kws, **options):
    return cell.a.post("/Fahrplaene", series(cell, kws, **options))


def meter(cell, *kws, **options):
    return cell.vnb.post("/Zaehlwerte", series(cell, kws, **options))


def proof(cell, *pairs, start=None, length=QUARTER, **more):
    """Each pair is a step's schedule and actual kW."""
    start = start or cell.world.start
    steps = [
        span(start + i * length, length)
        | {"leistungsDaten": {"fahrplanwertPWatt": planned * 1000, "istwertPWatt": actual * 1000} | more}
        for i, (planned, actual) in enumerate(pairs)
    ]
    return place(cell) | {"zeitschritte": steps}


def prove(cell, *pairs, **options):
    return cell.a.post("/Erfuellungsnachweise", proof(cell, *pairs, **options))


def win(cell, *node_bids, quarters=1, data=None, over=True, **fields):
    """By default −500 kW for 100 EUR. With `over` the clock moves to the end of its delivery."""
    congestion = cell.post(data or toy(), minutes=15 * quarters, **fields)
    assert all(
        isinstance(kw, float)
        for kw in cleared(cell, congestion, bid(cell, congestion, "a", *node_bids or [fix(-500, 100)]))
    )
    if over:
        cell.world.clock.time = fields.get("start", cell.world.start) + quarters * QUARTER
    return congestion


def line(cell, *names, **query):
    """Of the bidder's last line; by default its amount, or that it is open. The VNB's must be the same."""
    query = {"startzeit": "2031-01-01"} | query
    own, vnbs = (party.get("/Abrechnungen", **query)["positionen"][-1] for party in (cell.a, cell.vnb))
    assert own | {"richtung": "AUSGABE"} == vnbs
    if names:
        return tuple(own.get(name) for name in names)
    return own["betragEuro"] if own["status"] == "ABGERECHNET" else "OFFEN"

"""Messages for the small market of `tests.world`."""

from datetime import timedelta
from decimal import Decimal

from tests.world import QUARTER, grid, over, span

SCHEDULE_W = 500_000


def reading(kw, kvar=0):
    """A change of so many kW against the schedule."""
    return {
        "fahrplanwertPWatt": SCHEDULE_W,
        "istwertPWatt": SCHEDULE_W + kw * 1000,
        "fahrplanwertQVar": 0,
        "istwertQVar": kvar * 1000,
    }


def place(cell, connection="a"):
    return {"netzzelleUuid": cell.id, "anschlussId": connection}


def call_body(cell, kw, connection="a", **more):
    return place(cell, connection) | {"deltaPWatt": round(kw * 1000)} | more


def call(cell, kw, connection="a"):
    return cell.vnb.post("/FlexibilitaetsAbrufe", call_body(cell, kw, connection))


def proof_body(cell, *kws, connection="a", start=None, length=QUARTER):
    """Equal steps that together last `length`."""
    start, each = start or cell.world.start, length / len(kws)
    steps = [span(start + i * each, each) | {"leistungsDaten": reading(kw)} for i, kw in enumerate(kws)]
    return place(cell, connection) | {"zeitschritte": steps}


def prove(cell, *kws, connection="a", **options):
    body = proof_body(cell, *kws, connection=connection, **options)
    return getattr(cell, connection).post("/Erfuellungsnachweise", body)


def award(cell, fix=(), flex=(), fix_percent=50, **options):
    """The bidder at "a" answers a need of −100 kW."""
    congestion = cell.post(grid(over(fix=fix_percent)), **options)
    cell.a.bid(cell.a.tender(congestion), fix, flex)
    cell.world.close(congestion)
    return congestion


def at_minute(world, minutes):
    world.clock.time = world.start + timedelta(minutes=minutes)


def balance(party, **query):
    return Decimal(party.get("/Abrechnungen", **query)["saldoEuro"])


def lines(party, *names, **query):
    return [
        tuple(line.get(name) for name in names) for line in party.get("/Abrechnungen", **query)["positionen"]
    ]

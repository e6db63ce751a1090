"""Statements, with amounts worked out by hand."""

import io
from decimal import Decimal

import openpyxl
import pytest
import sqlalchemy as sa
from alembic import command

from app.core import schema
from app.core.clock import iso
from app.core.database import Database
from app.market.tables import awards
from tests.delivery.scene import at_minute, award, balance, call, lines, prove
from tests.world import QUARTER, fix, flex, grid, over, refused

CAPACITY = {"leistungspreisEuroProWatt": "0.0001"}  # 5 EUR for 50 kW


@pytest.mark.parametrize(
    ("called_kw", "measured_kw", "fix_eur", "flex_eur"),
    [
        (0, -50, "10.00", "5.00"),  # held ready, not called
        (-50, -100, "10.00", "10.00"),  # 5 + 12.5 kWh × 0.40
        (-50, -180, "10.00", "10.00"),  # more than was ordered earns nothing
        (-20, -100, "10.00", "7.00"),
        (-50, -75, "10.00", "4.00"),  # the fix bid first; half of 10, less 20 % of the other half
        (-50, -25, "4.00", "-2.00"),
        (-50, 30, "-2.00", "-2.00"),
    ],
)
def test_pay_as_bid(world, called_kw, measured_kw, fix_eur, flex_eur):
    cell = world.cell(world.vnb(poenaleProzent=20), a=None)
    award(cell, [fix(-50, 10)], [flex(-50, 400, **CAPACITY)])
    at_minute(world, 0)
    call(cell, called_kw)
    at_minute(world, 15)
    prove(cell, measured_kw)
    assert lines(cell.a, "art", "betragEuro") == [("FIX", fix_eur), ("FLEX", flex_eur)]
    assert balance(cell.a) == -balance(cell.vnb) == Decimal(fix_eur) + Decimal(flex_eur)


def test_calls_count_from_their_moment_and_go_to_the_flex_bids_by_rank(world):
    cell = world.cell()
    award(cell, flex=[flex(-40, 900), flex(-60, 600)], fix_percent=0)
    for minute, kw in ((3, -100), (6, -30), (12, 0)):
        at_minute(world, minute)
        call(cell, kw)
    at_minute(world, 15)
    prove(cell, -32)  # the mean of what was called: 6 kWh of the first, 2 of the second
    assert lines(cell.a, "geliefertKwh", "betragEuro") == [(6, "3.60"), (2, "1.80")]
    prove(cell, -500, -100, 0, 0, 0)  # too early is not delivered
    assert lines(cell.a, "geliefertKwh", "betragEuro") == [(3, "1.80"), (2, "1.80")]


class Chain:
    """Two plants behind two forwardings of 10 and 25 %, and one in the congested cell."""

    def __init__(self, world, cascade=False):
        middle, low = world.vnb(poenaleProzent=10), world.vnb(poenaleProzent=10)
        self.top = world.cell(world.vnb(poenaleProzent=10), a=middle, b=None)
        self.middle, self.low = world.cell(middle, a=low), world.cell(low, a=None, b=None)
        congestion = self.top.post(grid(over(fix=60)), vdeArN4140=cascade)
        self.middle.forward(congestion, 25)
        self.low.forward(congestion, 10)
        self.low.a.bid(self.low.a.tender(congestion), [fix(-40, "8.00")], [flex(-10, 800)])
        self.low.b.bid(self.low.b.tender(congestion), flex=[flex(-30, 400, "b", **CAPACITY)])
        self.top.b.bid(self.top.b.tender(congestion), [fix(-40, "3.33", "b")])
        world.work() if cascade else world.close(congestion)
        vnbs = [self.top.vnb, middle, low]
        self.parties = [*vnbs, self.low.a, self.low.b, self.top.b, world.operator]

    def balances(self, **query):
        found = [balance(party, **query) for party in self.parties]
        assert sum(found) == 0
        return [str(euro) for euro in found]


def test_it_balances_through_two_forwardings_with_every_kind_of_delivery(world):
    world.app.state.settings.fee_eur_per_mwh = Decimal(20)
    chain = Chain(world)
    world.app.state.settings.fee_eur_per_mwh = Decimal(999)  # an award keeps the fee of its time
    at_minute(world, 0)
    call(chain.top, -40)
    for cell in (chain.middle, chain.low):
        [got] = cell.vnb.get("/FlexibilitaetsAbrufe", bieterUuid=cell.vnb.id)
        assert got["deltaPWatt"] == -40_000
        if cell is chain.middle:
            call(cell, -40)
    call(chain.low, -10), call(chain.low, -30, "b")
    assert chain.balances() == ["0.00"] * 7
    at_minute(world, 15)

    prove(chain.top, -55, connection="b")  # too much: 3.33
    prove(chain.low, -20)  # half of the fix bid and none of the flex bid: 4.00 − 0.40 − 0.20
    assert chain.balances() == ["-8.30", "0.93", "0.34", "3.40", "0.00", "3.33", "0.30"]
    missing = chain.low.b.get("/Abrechnungen")
    assert (missing["status"], missing["offenEuro"]) == ("OFFEN", "6.00")
    assert lines(chain.top.vnb, "status").count(("OFFEN",)) == 2  # that flex bid, and the fee

    prove(chain.low, -30, connection="b")  # 3.00 + 3.00
    before = chain.balances()
    assert before == ["-16.70", "2.58", "0.94", "3.40", "6.00", "3.33", "0.45"]

    prove(chain.low, -50)  # the correction: all of 8.00 + 2.00, and 16.00 × 1.10 × 1.25 = 22.00
    assert chain.balances() == ["-25.93", "4.40", "1.60", "10.00", "6.00", "3.33", "0.60"]
    statements = [party.get("/Abrechnungen") for party in chain.parties]
    assert [s["version"] for s in statements] == [2, 2, 2, 2, 1, 1, 2]
    assert {s["status"] for s in statements} == {"ABGERECHNET"}
    assert chain.balances(version=1) == before
    refused(chain.top.vnb.send("GET", "/Abrechnungen?version=3"), 404, "version")
    assert {cell for (cell,) in lines(chain.top.vnb, "netzzelleUuid")} == {chain.top.id}
    assert {cell for (cell,) in lines(chain.middle.vnb, "netzzelleUuid")} == {chain.top.id, chain.middle.id}


def test_a_neighbour_bears_what_it_calls_too_much_or_too_little(world):
    chain = Chain(world)
    at_minute(world, 0)
    call(chain.top, -30), call(chain.middle, -10), call(chain.low, -30, "b")
    at_minute(world, 15)
    prove(chain.low, -40), prove(chain.low, -30, connection="b"), prove(chain.top, -40, connection="b")

    def flex_kwh(cell):
        own = lines(cell.vnb, "art", "richtung", "bestelltKwh", "geliefertKwh")
        return [sum(line[i] for line in own if line[:2] == ("FLEX", "AUSGABE")) for i in (2, 3)]

    assert [flex_kwh(cell) for cell in (chain.low, chain.middle, chain.top)] == [
        [7.5, 7.5],
        [2.5, 2.5],
        [7.5, 2.5],
    ]
    chain.balances()


def test_a_cascade_is_proven_but_not_paid(world):
    world.app.state.settings.fee_eur_per_mwh = Decimal(20)
    chain = Chain(world, cascade=True)
    at_minute(world, 15)
    prove(chain.low, -20)
    assert ("FIX", 50) in lines(chain.low.a, "art", "erfuellungProzent")
    assert chain.balances() == ["0.00"] * 7


def test_a_period_has_the_awards_that_start_in_it_in_every_format(world):
    cell = world.cell()
    for i in range(2):
        award(cell, [fix(-100, 10 + i)], start=world.start + i * QUARTER)
    at_minute(world, 30)
    prove(cell, -100, length=2 * QUARTER)
    middle = iso(world.start + QUARTER)
    assert [balance(cell.a, **{name: middle}) for name in ("endzeit", "startzeit")] == [10, 11]
    assert ";10,00;" in cell.a.send("GET", "/Abrechnungen?format=csv").text
    book = openpyxl.load_workbook(io.BytesIO(cell.a.send("GET", "/Abrechnungen?format=xlsx").content))
    assert dict(zip(*book["Summe"].values, strict=True))["saldoEuro"] == 21
    query = {"startzeit": "2030-01-01", "endzeit": middle}
    refused(cell.a.send("GET", "/Abrechnungen", params=query), 400, "366 days")


def test_results_from_before_there_were_awards_get_theirs(world, empty_url):
    Chain(world), Chain(world, cascade=True)
    old = Database(empty_url)
    with old.change_schema() as tx, world.database.read() as source:
        command.upgrade(schema.alembic_config(tx.connection), "0002")
        released = sa.MetaData()
        released.reflect(tx.connection)
        for table in released.sorted_tables:
            if table.name == "accounts":  # their passwords have since moved to their people
                columns = sa.select(*(c for c in table.c if c.name != "password_hash"))
                tx.insert(table, *(row._asdict() | {"password_hash": ""} for row in source.all(columns)))
            elif table.name != "alembic_version":
                tx.insert(table, *(row._asdict() for row in source.all(sa.select(table))))
        expected = set(source.all(sa.select(awards)))
    schema.migrate(old)
    with old.read() as tx:
        assert set(tx.all(sa.select(awards))) == expected
    assert len(expected) == 20
    old.close()

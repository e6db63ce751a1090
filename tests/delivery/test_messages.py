"""Calls, live values and proofs, and the list of what can be called."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor

import openpyxl

from app.core.clock import iso
from tests.delivery.scene import at_minute, award, call, call_body, place, proof_body, prove, reading
from tests.world import QUARTER, fix, flex, grid, over, refused


def test_the_priority_list_has_the_flex_awards_of_its_time_in_merit_order(world):
    cell = world.cell(a=None, b=None, **{"=c": {"knotenId": "a", "einspeisevorrang": True}})
    congestion = cell.post(grid(over(fix=20)))
    cell.a.bid(cell.a.tender(congestion), [fix(-20, 1)], [flex(-20, 90), flex(-10, 30)])
    cell.b.bid(cell.b.tender(congestion), flex=[flex(-40, 20, "b")])
    wind = getattr(cell, "=c")
    wind.bid(wind.tender(congestion), flex=[flex(-30, 1)])
    world.close(congestion)

    def listed(**query):
        entries = cell.vnb.get("/Aktorpriorisierung", netzzelleUuid=cell.id, **query)
        return [(e["rang"], e["anschlussId"], e["deltaPWatt"], e["abgerufenPWatt"]) for e in entries]

    in_order = [(1, "a", -10_000, 0), (2, "b", -40_000, 0), (3, "a", -20_000, 0), (4, "=c", -30_000, 0)]
    assert listed() == []
    assert listed(startzeit=iso(world.start)) == listed(endzeit=iso(world.start + QUARTER)) == in_order
    at_minute(world, 0)
    call(cell, -15)
    assert [entry[3] for entry in listed()] == [-10_000, 0, -5000, 0]
    query = {"netzzelleUuid": cell.id}
    text = cell.vnb.send("GET", "/Aktorpriorisierung", params=query, headers={"Accept": "text/csv"}).text
    assert [row["anschlussId"] for row in csv.DictReader(io.StringIO(text), delimiter=";")] == [*"aba", "'=c"]
    book = cell.vnb.send("GET", "/Aktorpriorisierung", params=query | {"format": "xlsx"}).content
    assert openpyxl.load_workbook(io.BytesIO(book)).active.max_row == 5
    cell.vnb.call("DELETE", f"{cell.path}/Anschluesse/b")
    assert [entry[1] for entry in listed()] == ["a", "a", "=c"]
    at_minute(world, 15)
    assert listed() == []


def test_a_call_outside_an_award_is_refused(world):
    cell = world.cell()
    award(cell, [fix(-50, 1)], [flex(-30), flex(-20)])

    def refuse(*words, **fields):
        before = world.contents()
        refused(
            cell.vnb.send("POST", "/FlexibilitaetsAbrufe", json=call_body(cell, -10) | fields), 400, *words
        )
        assert world.contents() == before

    world.clock.time = world.start - QUARTER / 900_000
    refuse("no awarded flex bid")
    at_minute(world, 0)
    refuse("deltaPWatt", "-50000 to 0 W", deltaPWatt=-50_001)
    refuse("deltaPWatt", deltaPWatt=1)
    refuse("deltaQVar", deltaQVar=-1)
    refuse("no awarded flex bid", anschlussId="b")
    sent = [call(cell, -50), call(cell, 0)]
    assert {(c["startzeit"], c["endzeit"]) for c in sent} == {(iso(world.start), iso(world.start + QUARTER))}
    assert cell.a.get("/FlexibilitaetsAbrufe") == cell.vnb.get("/FlexibilitaetsAbrufe") == sent
    assert cell.b.get("/FlexibilitaetsAbrufe") == []
    at_minute(world, 15)
    refuse("no awarded flex bid")


def test_a_call_ends_with_the_first_award_that_it_needs(world):
    cell = world.cell()
    long, short = cell.post(grid(over(fix=0)), minutes=30), cell.post(grid(over(fix=0)))
    for congestion in (long, short):
        cell.a.bid(cell.a.tender(congestion), flex=[flex(-100)])
    world.close(long)
    at_minute(world, 1)
    assert call(cell, -200)["endzeit"] == iso(world.start + QUARTER)
    at_minute(world, 15)
    assert call(cell, -100)["endzeit"] == iso(world.start + 2 * QUARTER)


def test_messages_are_retried_once_and_polled_once_by_both_sides(world):
    neighbour = world.vnb()
    above, below = world.cell(a=neighbour), world.cell(neighbour, a=None, b=None)
    senders = [(below.a, place(below)), (below.b, place(below, "b")), (neighbour, place(above))]

    def send(i):
        party, where = senders[i % 3]
        body = where | {"leistungsDaten": reading(-i)}
        return party.call("POST", "/MomentanDaten", json=body, headers={"Idempotency-Key": str(i)})

    seen = []
    with ThreadPoolExecutor(4) as pool:
        sent = pool.map(send, [*range(18), *range(18)])
        while len(seen) < 18:
            after = seen[-1]["creationTime"] if seen else ""
            seen += neighbour.get("/MomentanDaten", afterCreationTime=after, limit=4, wait=10)
    by_id = {value["momentanDatenUuid"]: value for value in sent}
    assert sorted(by_id.values(), key=lambda value: value["creationTime"]) == seen
    assert len(neighbour.get("/MomentanDaten", bieterUuid=neighbour.id)) == 6
    assert len(neighbour.get("/MomentanDaten", netzzelleUuid=below.id, anschlussId="b")) == 6
    assert len(above.vnb.get("/MomentanDaten")) == len(below.a.get("/MomentanDaten")) == 6


def test_live_values_are_pruned_after_their_time(world):
    cell = world.cell()
    for _ in range(2):
        cell.a.post("/MomentanDaten", place(cell) | {"leistungsDaten": reading(-0.0005)})
        world.clock.advance(days=4)
    world.worker.prune()
    [kept] = cell.vnb.get("/MomentanDaten")
    assert kept["leistungsDaten"]["istwertPWatt"] == 499_999.5


def test_a_proof_is_of_the_past_and_does_not_overlap_itself(world):
    cell = world.cell()
    award(cell, [fix(-100, 1)])
    body = proof_body(cell, -1, -2, -3)
    body["zeitschritte"][1]["startzeit"] = iso(world.start + QUARTER / 5)
    at_minute(world, 10)
    words = ("zeitschritte[2].endzeit", "future", "zeitschritte[1].startzeit", "overlaps zeitschritte[0]")
    refused(cell.a.send("POST", "/Erfuellungsnachweise", json=body), 400, *words)
    at_minute(world, 30)
    assert "UTC" in prove(cell, -1, start=world.start - QUARTER)["warnungen"][0]
    assert (
        iso(world.start)
        in prove(cell, -1, start=world.start - QUARTER / 3, length=QUARTER / 2)["warnungen"][0]
    )
    cell.vnb.call("DELETE", f"{cell.path}/Anschluesse/a")  # who has won can still prove it
    assert [(p["version"], p["warnungen"]) for p in (prove(cell, -1), prove(cell, -2, -3))] == [
        (3, []),
        (4, []),
    ]
    assert [len(proof["zeitschritte"]) for proof in cell.vnb.get("/Erfuellungsnachweise")] == [1, 1, 1, 2]
    refused(cell.a.send("POST", "/MomentanDaten", json=place(cell) | {"leistungsDaten": reading(0)}), 404)

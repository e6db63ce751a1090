"""Messages as the research project's report prints them, and retries."""

import pytest

from app.demo.client import Party, forwarding_body, new_credentials
from tests.delivery.scene import award, prove
from tests.world import QUARTER, fix, refused

RESULTS = "/AusschreibungsErgebnisse"


def test_the_three_ids_of_a_result_query_must_all_match_and_an_empty_one_is_absent(world):
    neighbour = world.vnb()
    top, below = world.cell(a=None, b=neighbour), world.cell(neighbour, x=None)
    first, second = top.post(), top.post()
    forwarding = below.forward(first)["ausschreibungsWeitergabeUuid"]
    for congestion in (first, second):
        top.a.bid(top.a.tender(congestion), [fix(-100, 1)])
    world.close(first)

    def found(party, bidder="", congestion=None, forwarded=""):
        ids = {"bieterUuid": bidder, "ausschreibungsWeitergabeUuid": forwarded, "afterCreationTime": ""}
        results = party.get(
            RESULTS, netzengpassUuid=congestion["netzengpassUuid"] if congestion else "", **ids
        )
        return [result["netzengpassUuid"] for result in results]

    assert len(found(top.a, top.a.id)) == 2
    assert found(top.a, top.a.id, second) == found(top.vnb, congestion=second) == [second["netzengpassUuid"]]
    assert found(neighbour, neighbour.id, first, forwarding) == [first["netzengpassUuid"]]
    assert (
        found(neighbour, neighbour.id, second, forwarding) == found(top.a, top.a.id, first, forwarding) == []
    )
    assert top.a.get("/Abrechnungen", startzeit="", version="", format="", netzzelleUuid="")["positionen"]


def test_tenders_and_results_carry_the_field_tests_names(world):
    neighbour = world.vnb()
    top, below = world.cell(a=None, b=neighbour), world.cell(neighbour, x=None)
    congestion = top.post()
    tender = neighbour.tender(congestion)
    both = forwarding_body(tender, below.id) | {"ausschreibungsUuid": tender["ausschreibungsUuid"]}
    neighbour.post("/AusschreibungsWeitergaben", both)
    top.a.bid(top.a.tender(congestion), [fix(-100, 1)])
    world.close(congestion)
    [own], [vnbs] = top.a.get(RESULTS), top.results(congestion)
    assert (
        own["ausschreibungsUuid"]
        == own["ausschreibungUuid"]
        == top.a.tender(congestion)["ausschreibungsUuid"]
    )
    assert (own["bieterUuid"], "bieterUuid" in vnbs) == (top.a.id, False)


def test_a_vnb_registers_with_its_cells_and_a_bidder_with_all_its_permissions(world):
    def cell(*names):
        return {
            "spannungsebene": 20,
            "anschlussZugangsberechtigungen": [{"anschlussId": n, "knotenId": n} for n in names],
        }

    invitation = world.operator.post("/AuthentifizierungsDaten", {})["uuid"]
    body = {
        "vnbUuid": invitation,
        "anmeldeDaten": new_credentials("v"),
        "ausschreibungsendeVorlaufzeit": "PT1H",
    }
    before = world.contents()
    twice = world.stranger.send(
        "POST", "/VnbDaten", json=body | {"netzzellenDaten": [cell("a"), cell("b", "b")]}
    )
    refused(twice, 400, "netzzellenDaten[1].anschlussZugangsberechtigungen[1].anschlussId")
    assert world.contents() == before
    many = cell(*(f"connection-{i}" for i in range(2000)))
    made = world.stranger.post("/VnbDaten", body | {"netzzellenDaten": [cell("a", "b"), many]})[
        "netzzellenDaten"
    ]
    assert made == Party(world.http, tuple(body["anmeldeDaten"].values())).get("/NetzzellenDaten")

    permissions = [c["berechtigungUuid"] for own in made for c in own["anschlussZugangsberechtigungen"][:2]]
    bidder, before = {"anmeldeDaten": new_credentials("b")}, world.contents()
    wrong = world.stranger.send(
        "POST", "/BieterDaten", json=bidder | {"berechtigungUuids": [*permissions, invitation]}
    )
    refused(wrong, 400, "berechtigungUuids[4]")
    refused(world.stranger.send("POST", "/BieterDaten", json=bidder), 400, "berechtigungUuid")
    assert world.contents() == before
    assert (
        len(world.stranger.post("/BieterDaten", bidder | {"berechtigungUuids": permissions})["anschluesse"])
        == 4
    )


@pytest.mark.parametrize(
    ("again", "status"), [("12.5", 200), (12.5, 200), ("1.25e1", 200), ("12.51", 409), ("125", 409)]
)
def test_a_retry_is_compared_by_value(world, again, status):
    cell, key = world.cell(), {"Idempotency-Key": "k"}
    tender = cell.a.tender(cell.post())
    first = cell.a.call("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-100, "12.50")]), headers=key)
    body = cell.a.bid_body(tender, [fix(-100) | {"festpreisEuro": again}])
    assert cell.a.send("POST", "/Gebote", json=body, headers=key).status_code == status
    assert cell.a.get("/Gebote") == [first]


def test_a_proof_that_changes_nothing_makes_no_new_version(world):
    cell = world.cell()
    award(cell, [fix(-100, 10)])
    world.clock.time = world.start + QUARTER
    versions = [
        (prove(cell, *kws)["version"], cell.a.get("/Abrechnungen")["version"])
        for kws in ((-50, -50), (-50, -50), (-50, -60), (-50, -60), (-50, -50))
    ]
    assert versions == [(1, 1), (1, 1), (2, 2), (2, 2), (3, 3)]


def test_a_plain_date_is_midnight_in_the_platforms_time_zone(world):
    cell = world.cell()
    award(
        cell, [fix(-100, 10)], start=world.start.replace(month=6, day=30, hour=23)
    )  # 1 July, 01:00 in Berlin

    def count(first, last):
        return len(cell.a.get("/Abrechnungen", startzeit=first, endzeit=last)["positionen"])

    assert (count("2031-06-01", "2031-07-01"), count("2031-07-01", "2031-08-01")) == (0, 1)
    assert count("2031-06-01", "2031-07-01T00:00") == 1  # a time without an offset is still UTC

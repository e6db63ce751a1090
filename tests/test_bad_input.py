"""Bad input gets a 400 or 409 that names the cause, never a 500, and stores nothing."""

import copy
import itertools
import json
from datetime import timedelta

import pytest

from app.community.schemas import allocation, tariffs
from app.core.clock import iso
from app.demo.cases import GridCase
from app.demo.client import forwarding_body, new_credentials
from tests import simbench
from tests.community import files
from tests.world import QUARTER, fix, flex, grid, over, pairs, refused, span, voltages

JSON = {"Content-Type": "application/json"}
V, Z = "spannungsbandverletzungen", "sensitivitaetsMatrizen"
LINE = {"startKnotenId": "a", "endKnotenId": "b", "stromAmpere": 110, "grenzstromAmpere": 100}
DENSE = {
    "knotenIds": [*"abc"],
    "realTeil": [[10, 5, 0], [5, 5, 0], [0, 0, 1]],
    "imaginaerTeil": [[0] * 3] * 3,
}
POINT = [n | {"winkelGrad": 0, "wirkleistungWatt": 1e5, "blindleistungVar": 0} for n in voltages(*"abc")]


def post(party, path, body):
    return party.send("POST", path, content=json.dumps(body), headers=JSON)


def changed(body, path, value):
    body = parent = copy.deepcopy(body)
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = value
    return body


def test_each_fault_of_a_congestion_is_named(world):
    cell, start = world.cell(), world.start
    body, times = cell.body(), span(start)
    ac = changed(changed(body, (Z, 0), DENSE | times), (V, 0, "knotenspannungen"), POINT)
    cases = [
        (body, (V, 0, "spannungVolt"), float("nan"), f"{V}[0].spannungVolt", "finite"),
        (body, (V, 0, "spannungVolt"), 1e300, f"{V}[0].spannungVolt"),
        (body, (V, 0, "spannungVolt"), "21,5", "decimal point"),
        (body, (V, 0, "spannungVolt"), 19_000, "no violation"),
        (body, (V, 0, "unteresSpannungsbandVolt"), 30_000, "below oberesSpannungsbandVolt"),
        (body, (V, 0, "knotenId"), "a\x00", "knotenId", "NUL"),
        (body, (V, 0, "knotenId"), "ghost", f"{V}[0].knotenId", "ghost"),
        (body, (V, 0, "endzeit"), iso(start), f"{V}[0].endzeit", "later than startzeit"),
        (body, (V, 0, "endzeit"), iso(start + timedelta(days=366)), "31 days"),
        (body, (V, 0, "startzeit"), "04.03.2031 11:00", "ISO 8601"),
        (body, (V, 0, "startzeit"), iso(start - 3 * QUARTER), "vdeArN4140"),
        (body, (V, 0, "knotenspannungen"), [], "knotenspannungen"),
        (body, (V, 0, "knotenspannungen"), voltages("a", "c"), "knotenspannungen", "node b"),
        (body, (V, 0, "knotenspannungen", 2), {"knotenId": "a", "spannungVolt": 1}, "twice"),
        (body, (V, 0, "knotenspannungen", 0, "spannungVolt"), 0, "knotenspannungen[0].spannungVolt"),
        (body, (V, 0, "knotenspannungen", 0, "winkelGrad"), 0, "wirkleistungWatt"),
        (body, (V, 0, "knotenspannungen", 0), POINT[0], "while other nodes have"),
        (body, (V, 0, "knotenspannungen"), POINT, "whole matrix", "(b, b)"),
        (body, (V, 0, "spannungVolts"), 1, "nearest known name is spannungVolt"),
        (body, (Z, 0, "endzeit"), iso(start + QUARTER / 3), Z, "no matrix covers", "11:05:00"),
        (
            body,
            (Z, 0, "knotenSensitivitaeten"),
            pairs(a={"a": 1, "c": 0}, b={"b": 1}),
            "lacks the pair (a, b)",
        ),
        (body, (Z, 0, "knotenSensitivitaeten", 2), pairs(a={"a": 7})[0], "second, different value"),
        (body, (Z, 0, "knotenSensitivitaeten", 0, "realteil"), 1, "nearest known name is realTeil"),
        (body, (Z, 0, "knotenIds"), ["a"], "dense matrix needs"),
        (body, ("grenzstromverletzungen",), [LINE | times], "admitanzMatrizen"),
        (body, ("grenzstromverletzungen",), [LINE | times | {"endKnotenId": "a"}], "must differ"),
        (body, ("maximalpreisEuro",), "1e999999", "maximalpreisEuro"),
        (body, ("maximalpreisEuro",), "-1", "maximalpreisEuro"),
        (body | {"vdeArN4140": True}, (V, 0), over() | span(start - 8 * QUARTER), "already past"),
        (ac, (Z, 0, "realTeil", 1, 2), float("inf"), f"{Z}[0].realTeil", "[1][2]"),
        (ac, (Z, 0, "realTeil", 1), [1], "square"),
        (ac, (Z, 0, "knotenIds", 2), "a", "twice"),
        (ac, (Z, 0, "realTeil", 0, 0), 1e5, "no solution", "ohm"),
    ]
    before = world.contents()
    for base, path, value, *words in cases:
        refused(post(cell.vnb, "/NetzengpassDaten", changed(base, path, value)), 400, *words)
    assert world.contents() == before
    assert [post(cell.vnb, "/NetzengpassDaten", base).status_code for base in (body, ac)] == [200, 200]


def test_all_faults_come_at_once_with_field_and_value(world):
    cell = world.cell()
    body = cell.body(
        grid(over(fix=101, spannungVolt="x") | span(world.start, timedelta())), vdeArN4140="perhaps"
    )
    errors = refused(post(cell.vnb, "/NetzengpassDaten", body), 400)["errors"]
    assert {error["field"]: error["value"] for error in errors} == {
        "vdeArN4140": "perhaps",
        f"{V}[0].endzeit": iso(world.start),
        f"{V}[0].spannungVolt": "x",
        f"{V}[0].spannungDeltaFixGeboteProzent": 101,
    }


@pytest.mark.parametrize(
    ("content", "headers", "word"),
    [
        (b'{"spannungsebene": ', JSON, "not valid JSON"),
        (b"[" * 100_000, JSON, "nested too deeply"),
        ('{"spannungsebene": "ä"}'.encode("latin-1"), JSON, "UTF-8"),
        (b'{"spannungsebene": 1' + b"0" * 5000 + b"}", JSON, "JSON"),
        (b'{"spannungsebene": 20, "\\ud800": 1}', JSON, "detail"),
        (b"[]", JSON, "JSON object"),
        (b"", JSON, "body is required"),
        (b'{"spannungsebene": 20}', {"Content-Type": "application/x-www-form-urlencoded"}, "Content-Type"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_is_no_json_object(world, content, headers, word):
    refused(world.vnb().send("POST", "/NetzzellenDaten", content=content, headers=headers), 400, word)
    refused(world.stranger.send("POST", "/NetzzellenDaten", content=content, headers=headers), 401)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_as_windows_saves_it(world, encoding):
    body = {"spannungsebene": 20, "anschlussZugangsberechtigungen": [{"anschlussId": "Süd", "knotenId": 6}]}
    content = json.dumps(body, ensure_ascii=False).encode(encoding)
    [made] = world.vnb().call("POST", "/NetzzellenDaten", content=content, headers=JSON)[
        "anschlussZugangsberechtigungen"
    ]
    assert (made["anschlussId"], made["knotenId"]) == ("Süd", "6")


def test_bodies_past_the_limit_are_refused(world):
    vnb, content = world.vnb(), b" " * 4_000_001
    refused(vnb.send("POST", "/NetzzellenDaten", content=content, headers=JSON), 413, "4 MB")
    refused(vnb.send("POST", "/NetzzellenDaten", content=iter([content]), headers=JSON), 413, "4 MB")


def test_too_many_intervals_are_refused(world):
    cell, minute = world.cell(), timedelta(minutes=1)
    data = grid(*(over() | span(world.start + i * minute, minute) for i in range(401)))
    refused(post(cell.vnb, "/NetzengpassDaten", cell.body(data)), 400, "401 intervals")


HOSTILE = [
    None,
    True,
    -1,
    0,
    1e-320,
    1e308,
    10**40,
    float("nan"),
    "",
    " ",
    "\x00",
    "\ud800",
    "x" * 300,
    "1e400",
]
HOSTILE += ["9999-12-31T23:59:59-23:00", "0001-01-01T00:00:00Z", "P9999999999D", [], [None], {}, {"a": [1]}]


def places(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


@pytest.mark.parametrize("kind", ["vnb", "cell", "linear", "ac", "bid", "forwarding", "verdict"])
def test_no_value_in_any_field_causes_a_500_or_a_failed_clearing(world, kind):
    neighbour = world.vnb()
    below, cell = world.cell(neighbour, x=None), world.cell(world.vnb(kind != "verdict"), a=None, b=neighbour)
    congestion, times = cell.post(), span(world.start)
    bid = cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    admittances = {"admitanzMatrizen": [{"knotenAdmitanzen": pairs(a={"b": 0.2})} | times]}
    ac = (
        cell.body(maximalpreisEuro=5)
        | admittances
        | {"grenzstromverletzungen": [LINE | times], Z: [DENSE | times]}
    )
    if kind == "verdict":
        world.close(congestion)
    party, route, body = {
        "vnb": lambda: (
            world.stranger,
            "/VnbDaten",
            {"vnbUuid": cell.vnb.id, "anmeldeDaten": new_credentials("v")}
            | dict.fromkeys(["ausschreibungsendeVorlaufzeit", "bewertungsfrist"], "PT1H"),
        ),
        "cell": lambda: (
            cell.vnb,
            "/NetzzellenDaten",
            {
                "spannungsebene": 20,
                "anschlussZugangsberechtigungen": [
                    {"anschlussId": "a", "knotenId": "a", "regelbarkeit": True, "flexibilitaetWatt": 5}
                ],
            },
        ),
        "linear": lambda: (cell.vnb, "/NetzengpassDaten", cell.body()),
        "ac": lambda: (cell.vnb, "/NetzengpassDaten", changed(ac, (V, 0, "knotenspannungen"), POINT)),
        "bid": lambda: (
            cell.a,
            "/Gebote",
            cell.a.bid_body(
                cell.a.tender(congestion),
                [fix(-1, 1, deltaQVar=1, exklusivGruppe="g", anschlussId="a")],
                [flex(-1)],
            ),
        ),
        "forwarding": lambda: (
            neighbour,
            "/AusschreibungsWeitergaben",
            forwarding_body(neighbour.tender(congestion), below.id),
        ),
        "verdict": lambda: (
            cell.vnb,
            "/ClearingBewertungen",
            cell.verdict_body(congestion, True, [bid["fixGebote"][0]["knotengebotUuid"]]),
        ),
    }[kind]()
    refusals = 0
    for path in places(body):
        for value in HOSTILE:
            response = post(party, route, changed(body, path, value))
            assert response.status_code in (200, 400, 409), (path, value, response.text)
            refusals += response.status_code == 400
    assert refusals > 50
    for tender in cell.a.get("/Ausschreibungen")[1:]:
        cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-50, 1)], [flex(-60)]))
    world.close(congestion)
    assert "FEHLGESCHLAGEN" not in {c["status"] for c in cell.vnb.get("/NetzengpassDaten")}


@pytest.mark.parametrize(
    ("url", "word"),
    [
        ("/NetzengpassDaten?afterCreationTime=yesterday", "afterCreationTime"),
        ("/NetzengpassDaten?aftercreationtime=2031-01-01", "nearest known name is afterCreationTime"),
        ("/NetzengpassDaten?limit=0", "limit"),
        ("/NetzengpassDaten?wait=nan", "wait"),
        ("/NetzengpassDaten/%00", "netzengpassUuid"),
        ("/Ausschreibungen?bieterUuid=me", "bieterUuid"),
    ],
)
def test_a_bad_query_or_path(world, url, word):
    refused(world.vnb().send("GET", url), 400, word)


def test_unknown_routes_and_methods_answer_problem_details(world):
    refused(world.http.get("/nothing"), 404)
    refused(world.http.put("/Gebote"), 405)


def test_real_grid_data_in_wrong_units_is_refused(world):
    case = GridCase(world.operator, simbench.case_of("mv-rural"), bidders=1)
    body = case.data(world.start)
    for node in body[V][0]["knotenspannungen"]:
        node["spannungVolt"] /= 1000
    refused(post(case.vnb, "/NetzengpassDaten", body), 400, "no solution")


@pytest.mark.parametrize(
    "kind", ["allocation", "community", "comparison", "billing", "prices", "trading", "matching"]
)
def test_no_value_in_any_field_of_the_communities_causes_a_500(world, kind):
    manager = world.operator.invite("GEMEINSCHAFT")
    files.upload(manager, "2026-06-01", {1: [1]}, {9: [2]})
    path, days = files.community(manager, 1, 9), {"von": "2026-06-01", "bis": "2026-06-01"}
    terms = {"zaehlpunktId": files.point(1), "teilnahmefaktorProzent": 0, "anteilProzent": 5, "prioritaet": 1}
    window = {"von": "10:00", "bis": "12:00", "wochentage": [1], "euroProKwh": 1}
    new = {"name": "N", "typ": "BEG", "verteilung": "STATISCH", "zeitzone": "Europe/Berlin"}
    new |= {
        "mitglieder": [{"mitgliedId": "1", "anschrift": "A"}],
        "teilnahmen": [terms | {"gueltigAb": "2026-01-01"}],
    }
    variant = {"verfahren": "OHNE_PRIORITAET", "seed": 1, "teilnahmen": [terms]}
    battery = {
        "kapazitaetKwh": 2,
        "leistungKw": 1,
        "wirkungsgrad": 1,
        "anfangsstandKwh": 1,
        "mindeststandKwh": 1,
    }
    place = {"breitengrad": 47, "laengengrad": 15, "co2GewichtEuroProKg": 0.1}
    members = [
        {"teilnehmerId": "A", "verbrauchKwh": [1, 2], "erzeugungKwh": [3, 0], "speicher": battery} | place,
        {"teilnehmerId": "B", "verbrauchKwh": [1, 2]} | place,
    ]
    peers = {"startzeit": "2026-06-01T00:00:00Z", "schrittMinuten": 60, "teilnehmer": members}
    peers |= {"bezugspreisEuroProKwh": [0.2, 0.3], "einspeisepreisEuroProKwh": 0.1}
    route, body = {
        "allocation": ("/Energiezuteilungen?format=xlsx", allocation.EXAMPLE),
        "community": ("/Gemeinschaften", new),
        "prices": ("/P2pPreise?format=csv", peers),
        "trading": (
            "/P2pHandel?format=xlsx",
            peers | {"grenzemissionenKgProKwh": [1, 0], "zeitlimitSekunden": 9},
        ),
        "matching": ("/RegionaleZuordnungen", peers | {"maxEntfernungKm": 5}),
        "comparison": (f"{path}/Vergleiche", days | {"varianten": [variant]}),
        "billing": (
            f"{path}/Abrechnungen?format=html",
            days | {"tarif": tariffs.EXAMPLE | {"erzeugung": {"zeitfenster": [window]}}},
        ),
    }[kind]
    statuses = set()
    for i, (place, value) in enumerate(
        itertools.product(places(body), [*HOSTILE, "9999-12-31", "2199-12-31"])
    ):
        response = post(
            manager, route, changed(body | {"name": str(i)} if "name" in body else body, place, value)
        )
        assert response.status_code in (200, 400, 409), (place, value, response.text)
        statuses.add(response.status_code)
    assert statuses >= {200, 400}

"""Wrote the files in `466aee0/`. To run it, copy it into `tests/` of that commit and name it to pytest."""

import gzip
import json
from datetime import timedelta
from pathlib import Path

from app.core import backup
from app.core.clock import iso
from app.demo.cases import FieldTest, GridCase
from app.demo.client import forwarding_body
from tests import simbench
from tests.actors.bidder.rig import BATTERY, Rig
from tests.community.files import community, upload
from tests.delivery.scene import call, place, prove, reading
from tests.world import QUARTER, fix, flex, grid, over, span, under

FOLDER = Path(__file__).with_name("466aee0")
LISTS = ("/Ausschreibungen", "/Gebote", "/AusschreibungsErgebnisse", "/Erfuellungsnachweise")


def save(name, content):
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


def rounds_that_the_later_rules_would_clear_otherwise(world):
    """Gives the cells. All deliver from `world.start`."""
    cells = [world.cell(world.vnb(clearingVerfahren=m), a=None, b=None) for m in ("MERIT_ORDER", "OPTIMAL")]
    for cell in cells:
        three = [over(**span(world.start + i * QUARTER)) | {"knotenspannungen": nodes()} for i in range(3)]
        congestion = cell.post(
            grid() | {"spannungsbandverletzungen": three}, minutes=45, maximalpreisEuro=100
        )
        for need, euro in enumerate((20, 20, 300)):
            cell.a.bid(cell.a.tender(congestion), [fix(-100, euro)], need=need)
        grouped = [fix(-20, 1, exklusivGruppe="g"), fix(-100, 10, exklusivGruppe="g")]
        cell.a.bid(cell.a.tender(cell.post()), grouped)
        cell.a.bid(cell.a.tender(cell.post()), [fix(-2000, 150), fix(-100, 10)])
        cell.a.bid(cell.a.tender(cell.post()), [fix(-100, 1_000_000)])
        conflict = cell.post(grid(over(), under("b"), a={"a": 10, "b": 0}, b={"a": 5, "b": 10}))
        cell.a.bid(cell.a.tender(conflict), [fix(-100, 1)])
        cell.b.bid(cell.b.tender(conflict), [fix(100, 10, "b")])
    return cells


def nodes():
    return [{"knotenId": node, "spannungVolt": 20_000} for node in "abc"]


def test_write(world, tmp_path):
    FOLDER.mkdir(exist_ok=True)
    cells = rounds_that_the_later_rules_would_clear_otherwise(world)
    field_test = FieldTest(world.operator, automatischeFreigabe=True)
    field_test.play(world.start)
    case = GridCase(world.operator, simbench.case_of("mv-rural"), bidders=1, automatischeFreigabe=True)
    case.play(world.start)

    neighbour = world.vnb(poenaleProzent=10)
    below = world.cell(neighbour, x=None)
    top = world.cell(world.vnb(poenaleProzent=20), a=None, n={"holder": neighbour, "knotenId": "b"})
    mixed = top.post(grid(over(fix=50)))
    top.a.bid(top.a.tender(mixed), [fix(-25, 100, deltaQVar=-400_000)], [flex(-50)])
    neighbour.post("/AusschreibungsWeitergaben", forwarding_body(neighbour.tender(mixed), below.id, 10))
    below.x.bid(below.x.tender(mixed), [fix(-50, 3, "x")])
    world.close(mixed)

    world.clock.time = world.start
    call(top, -30)
    cascade = cells[0].post(start=world.start, vdeArN4140=True)
    cells[0].a.bid(cells[0].a.tender(cascade), [fix(-70)])
    cells[0].b.bid(cells[0].b.tender(cascade), [fix(-200, node="b")])
    world.work()
    world.clock.time = world.start + QUARTER
    step = span(world.start) | {"leistungsDaten": reading(0, -400)}
    top.a.post("/Erfuellungsnachweise", place(top) | {"zeitschritte": [step]})
    for kw in (-20, -20, -40):  # the second changes nothing, and made a version all the same
        prove(below, kw, connection="x")
    prove(cells[0], -1000)

    later = world.start + timedelta(hours=3)
    running = world.cell(world.vnb(auto=False), a=None)
    awaiting, still_open = running.post(start=world.clock.now() + 3 * QUARTER), running.post(start=later)
    running.a.bid(running.a.tender(awaiting), [fix(-100, 7)])
    retried = running.a.bid_body(running.a.tender(still_open), [fix(-100, "12.50")])
    first_answer = running.a.call("POST", "/Gebote", json=retried, headers={"Idempotency-Key": "kept"})
    with Rig(world, tmp_path) as rig:
        rig.start(BATTERY)
        tools_congestion = rig.cell.post(start=later)
        rig.step()
    world.close(awaiting)

    vnbs = [
        *(c.vnb for c in (*cells, top, running, rig.cell)),
        neighbour,
        case.vnb,
        *field_test.vnbs.values(),
    ]
    answers = []
    for party in (*vnbs, *(cell.a for cell in (*cells, top)), below.x):
        paths = [*LISTS, "/Abrechnungen"]
        paths += [f"/Abrechnungen?version={v}" for v in range(1, party.get("/Abrechnungen")["version"])]
        if party in vnbs:
            paths += ["/ClearingErgebnisse", "/NetzengpassDaten", "/Vorgaenge", f"/VnbDaten/{party.id}"]
            paths += ["/NetzzellenDaten"]
            paths += [f"/NetzengpassDaten/{c['netzengpassUuid']}/Protokoll" for c in party.get(paths[-4])]
            paths += [
                f"/ClearingErgebnisse/{c['clearingUuid']}/Nachrechnung"
                for c in party.get("/ClearingErgebnisse")
            ]
        answers += [{"login": party.auth, "path": path, "answer": party.get(path)} for path in paths]
    about = {
        "now": iso(world.clock.now()),
        "answers": answers,
        "running": {
            "vnb": running.vnb.auth,
            "bidder": running.a.auth,
            "awaiting": awaiting,
            "open": still_open,
        },
        "retry": {"body": retried, "answer": first_answer},
        "tool": {"login": rig.cell.a.auth, "congestion": tools_congestion},
    }
    save("about.json", json.dumps(about).encode())
    backup.write(world.database, tmp_path / "backup")
    save("backup", (tmp_path / "backup").read_bytes())
    save("bidder.journal", (tmp_path / "tool.journal").read_bytes())
    save("openapi.json", json.dumps(world.app.openapi()).encode())


def test_write_a_community(world, tmp_path):
    manager = world.operator.invite("GEMEINSCHAFT")
    upload(manager, "2026-06-01", {1: [1] * 96}, {9: [2] * 96})
    tariff = {
        "verbrauch": {"euroProKwh": "0.10", "umsatzsteuerProzent": 20},
        "erzeugung": {"euroProKwh": "0.08", "umsatzsteuerProzent": 13},
        "grundgebuehrEuroProMonat": "3",
    }
    path = community(manager, 1, 9, tarif=tariff)
    billing = f"{path}/Abrechnungen/" + manager.post(f"{path}/Abrechnungen", {})["abrechnungUuid"]
    final = manager.call("POST", f"{billing}/Abschluss", json={}, headers={"Idempotency-Key": "kept"})
    table = manager.send("GET", billing, params={"format": "csv"}).text
    save(
        "community.json",
        json.dumps({"login": manager.auth, "path": path, "final": final, "csv": table}).encode(),
    )
    backup.write(world.database, tmp_path / "backup")
    save("community.backup", (tmp_path / "backup").read_bytes())

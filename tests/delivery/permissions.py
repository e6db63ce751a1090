"""The delivery's rows of the permission table."""

from tests.delivery.scene import award, call_body, place, proof_body, reading
from tests.delivery.verified import series
from tests.world import QUARTER, flex


def rows(world, cell, expect, vnbs, participants):
    start = world.start.replace(hour=12)

    def call_in_its_interval(_):
        if world.clock.now() < start:
            cell.judge(award(cell, flex=[flex(-100)], fix_percent=0, start=start))
            world.clock.time = start
        return {"json": call_body(cell, -1)}

    cell.vnb.call("PATCH", f"{cell.path}/Anschluesse/a", json={"zaehlpunktId": "1"})
    meter_file = {
        "files": {"datei": b"Beginn;kWh\n01.03.2031 12:00;1\n01.03.2031 12:15;2"},
        "data": {"netzzelleUuid": cell.id, "zaehlpunktId": "1", "richtung": "ERZEUGUNG"},
    }
    only_vnb, only_bidder = expect("vnb", hidden_from=vnbs), expect("bidder", hidden_from=participants)
    in_cell, mine = {"params": {"netzzelleUuid": cell.id}}, {"params": {"bieterUuid": cell.a.id}}
    of_the_cell = expect(participants - {"other vnb"}, hidden_from=participants)
    lists = (
        "GET /FlexibilitaetsAbrufe",
        "GET /MomentanDaten",
        "GET /Erfuellungsnachweise",
        "GET /Fahrplaene",
        "GET /Zaehlwerte",
    )
    return [
        ("POST /FlexibilitaetsAbrufe", (), call_in_its_interval, only_vnb),
        ("GET /Aktorpriorisierung", (), in_cell, only_vnb),
        ("GET /NetzzellenDaten/{netzzelleUuid}/MomentanDaten", [cell.id], {}, only_vnb),
        ("POST /MomentanDaten", (), {"json": place(cell) | {"leistungsDaten": reading(-1.234)}}, only_bidder),
        (
            "POST /Erfuellungsnachweise",
            (),
            {"json": proof_body(cell, -1, start=start - QUARTER)},
            only_bidder,
        ),
        ("POST /Fahrplaene", (), {"json": series(cell, [1], start)}, only_bidder),
        ("POST /Zaehlwerte", (), {"json": series(cell, [1], start - QUARTER)}, only_vnb),
        ("POST /Zaehlwerte/Datei", (), meter_file, only_vnb),
        ("GET /Marktbeobachtung", (), in_cell, only_vnb),
        *((route, (), in_cell, of_the_cell) for route in lists),
        *((route, (), mine, expect("bidder")) for route in (*lists, "GET /Abrechnungen")),
        ("GET /Abrechnungen", (), in_cell, of_the_cell | {"operator": 200}),
    ]

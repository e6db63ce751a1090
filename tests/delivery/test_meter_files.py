"""The VNB's meter values from its files."""

import pytest

from app.formats.reading import read_file
from tests.delivery.verified import line, prove, verified_cell, win
from tests.formats.files import SAMPLES, csv
from tests.world import refused

HEADER = "Zählpunkt;Richtung;Beginn;kWh"


def rows(point, direction, *kwhs):
    """From 11:45 in Berlin, the quarter hour before the delivery."""
    return [
        f"{point};{direction};04.03.2031 {time};{kwh}"
        for time, kwh in zip(("11:45", "12:00"), kwhs, strict=True)
    ]


def upload(cell, content, path="/Zaehlwerte", **form):
    return cell.vnb.send("POST", path, files={"datei": ("file", content)}, data=form)


@pytest.mark.parametrize("path", ["/Zaehlwerte", "/Zaehlwerte/Datei"])
def test_a_file_is_matched_by_metering_point_and_makes_one_version(world, path):
    vnb = verified_cell(world).vnb
    cells = [world.cell(vnb, a={"zaehlpunktId": point}) for point in ("de 4711", "4712")]
    for cell in cells:
        world.clock.time = world.start.replace(hour=10)
        win(cell, over=False)
    world.clock.time = world.start.replace(minute=15)
    for cell in cells:
        prove(cell, (900, 400))
    content = csv(
        HEADER, *(row for point in ("DE4711", "4712", "9") for row in rows(point, "Erzeugung", 225, "162,5"))
    )
    answer = upload(cells[0], content, path).json()
    assert [own["anzahl"] for own in answer["anschluesse"]] == [2, 2]
    assert answer["warnungen"] == [
        "None of your connections has the zaehlpunktId 9. Set it on the connection first."
    ]
    statement = vnb.get("/Abrechnungen")
    assert (statement["version"], statement["ausgabenEuro"]) == (2, "75.00")


def test_consumption_and_feed_in_are_netted_also_from_two_files(world):
    cell = verified_cell(world, "VORHER", zaehlpunktId="1")
    win(cell)
    for direction, kwhs, actual_w in (
        ("Erzeugung", (50, 10), 40_000),
        ("Verbrauch", (0, 85), -300_000),
        ("Erzeugung", (50, 0), -340_000),
    ):
        assert upload(cell, csv(HEADER, *rows(1, direction, *kwhs))).status_code == 200
        assert line(cell, "basislinieWatt", "istwertWatt") == (200_000, actual_w)


def test_an_mscons_file_keeps_each_value_at_its_quarter_hour(world):
    content = (SAMPLES / "mscons-autumn.txt").read_bytes()
    series = read_file(content).series[0]
    cell = verified_cell(world, zaehlpunktId=series.point_id)
    assert upload(cell, content).json()["format"] == "MSCONS"
    steps = cell.a.get("/Zaehlwerte")[0]["zeitschritte"]
    assert len({step["startzeit"] for step in steps}) == len(series.values_kwh) == 100
    assert [abs(step["leistungPWatt"]) for step in steps] == pytest.approx(series.values_kwh * 4000)


def test_a_file_that_cannot_be_placed_is_refused_with_the_cause(world):
    cell = verified_cell(world, zaehlpunktId="1")
    plain, before = csv("Beginn;kWh", "01.03.2031 12:00;1", "01.03.2031 12:15;2"), world.contents()
    refused(upload(cell, plain), 400, "zaehlpunktId")
    refused(upload(cell, plain, zaehlpunktId="1"), 400, "richtung")
    refused(upload(cell, plain, zaehlpunktId="2", richtung="VERBRAUCH"), 400, "None of your connections")
    refused(upload(cell, csv(HEADER, *rows(1, "Verbrauch", 1, 1))), 400, "not over yet")
    refused(upload(cell, b"\0\1"), 400)
    assert world.contents() == before
    assert upload(cell, plain, zaehlpunktId="1", richtung="VERBRAUCH").status_code == 200
    assert [step["leistungPWatt"] for step in cell.vnb.get("/Zaehlwerte")[0]["zeitschritte"]] == [
        -4000,
        -8000,
    ]

from zoneinfo import ZoneInfo

import numpy as np
import orjson
import pytest

from app.formats.model import Hints
from app.formats.prices import read_prices
from tests.formats.files import AUTUMN, SPRING, WINTER, csv, energies, lines, refusal, utc

AREAS = "Deutschland/Luxemburg", "∅ Anrainer DE/LU", "Österreich", "DE/AT/LU", "Dänemark 1"
SMARD = csv(
    ";".join(["Datum von;Datum bis", *(f"{area} [€/MWh] Originalauflösungen" for area in AREAS)]),
    *lines("{a};{a};1.022,27;3,00;-5,10;-;7,00", SPRING, 92)[::4],
)


def awattar(*entries):
    names = "start_timestamp", "end_timestamp", "marketprice"
    start_ms = utc(WINTER).timestamp() * 1000
    rows = [(start_ms + first * 60_000, start_ms + last * 60_000, price) for first, last, price in entries]
    return orjson.dumps({"data": [dict(zip(names, row, strict=True), unit="Eur/MWh") for row in rows]})


def test_awattar_mixes_hours_and_quarter_hours():
    prices = read_prices(awattar((0, 60, 80.5), (60, 75, -3)))
    assert (prices.format, prices.start) == ("AWATTAR", utc(WINTER))
    assert prices.eur_per_mwh.tolist() == [80.5] * 4 + [-3]


@pytest.mark.parametrize(
    ("hints", "price", "warned"),
    [
        ({}, -5.1, "Österreich"),
        ({"zone": ZoneInfo("Europe/Berlin")}, 1022.27, "Deutschland/Luxemburg"),
        ({"price_area": "dänemark 1"}, 7, None),
        ({"price_area": "AT"}, -5.1, None),
        ({"price_area": "DE-LU"}, 1022.27, None),
    ],
)
def test_smard_gives_the_area_asked_for_or_that_of_the_time_zone(hints, price, warned):
    prices = read_prices(SMARD, Hints(**hints))
    assert (prices.format, prices.start, prices.eur_per_mwh.tolist()) == ("SMARD", utc(SPRING), [price] * 92)
    assert [warned in warning for warning in prices.warnings] == ([True] if warned else [])


@pytest.mark.parametrize("hints", [{"zone": ZoneInfo("Europe/Paris")}, {"price_area": "Atlantis"}])
def test_an_unknown_area_gets_the_list_of_columns(hints):
    assert "gebotszone to one of 'Deutschland/Luxemburg', " in refusal(SMARD, read_prices, **hints)


@pytest.mark.parametrize(
    ("header", "factor"),
    [("Preis (EUR/MWh)", 1), ("ct/kWh", 10), ("price_eur_per_kwh", 1000), ("Preis in Cent pro kWh", 10)],
)
def test_a_plain_table_is_converted(header, factor):
    prices = read_prices(csv(f"Zeit;{header}", *lines("{a};{v}", AUTUMN, 100)))
    np.testing.assert_allclose(prices.eur_per_mwh, np.array(energies(100)) * factor)


def test_24_prices_for_25_hours_leave_a_gap():
    prices = read_prices(csv("Zeit;EUR/MWh", *(f"27.10.2024 {hour:02d}:00;{hour}" for hour in range(24))))
    np.testing.assert_equal(prices.eur_per_mwh[::4], [0, 1, 2, np.nan, *range(3, 24)])
    assert prices.warnings == ["4 quarter hours have no price, the first at 2024-10-27 01:00 UTC."]


FAULTS = {
    "Entry 2 of data: the quarter hour": awattar((0, 60, 1), (15, 30, 2)),
    "Entry 1 of data: marketprice": awattar((0, 60, "teuer")),
    "the JSON is broken": awattar((0, 60, 1))[:-3],
    "no prices": awattar(),
    "names no unit": csv("Zeit;Preis", *lines("{a};{v}")),
    "'Verbrauch (kWh)') names no unit of a price": csv("Zeit;Verbrauch (kWh)", *lines("{a};{v}")),
    "for days": csv("Tag;EUR/MWh", "15.01.2024;80", "16.01.2024;90"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faulty_prices_are_refused(message):
    assert message in refusal(FAULTS[message], read_prices)

"""Each of our file readers, with sound files to begin from. A reader takes a path."""

import csv
import io
import json
import shutil
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandapower

from app.actors.bidder.config import BidderConfig
from app.actors.config import read_config
from app.actors.forecast.files import read_powers, read_price_series, read_weather
from app.actors.forecast.units import Unit
from app.actors.grid import read_grid
from app.actors.grid.congestion_tables import read_congestion_tables
from app.actors.neighbour.config import NeighbourConfig
from app.actors.tables import BERLIN, read_series
from app.actors.vnb.config import VnbConfig
from app.formats.members import read_members
from app.formats.prices import read_prices
from app.formats.reading import read_file
from app.formats.sheets import read_sheets
from tests.actors.grid import nets
from tests.actors.grid.test_reading import pgm_document
from tests.formats import files, test_prices
from tests.formats.files import AUTUMN, POINT, SAMPLES, SPRING, lines

EXAMPLES = Path(__file__).parents[2] / "examples"
TABLES = EXAMPLES / "congestion-tables"


def example(name, most_lines=None):
    return b"".join((EXAMPLES / name).read_bytes().splitlines(keepends=True)[:most_lines])


def sample(name):
    return (SAMPLES / name).read_bytes()


def tables():
    return [
        files.csv("Beginn;Haus A [kWh];Haus B [kWh]", *lines("{a};{v};{v}", AUTUMN, 20)),
        files.csv(
            "Zählpunkt;Richtung;Von;Bis;kWh;Status", *lines(POINT + ";Verbrauch;{a};{b};{v};L1", SPRING, 12)
        ),
        files.csv(
            f"Zählpunkt;{POINT}", "Datum;Uhrzeit;Leistung (kW)", *lines("{a:%d.%m.%Y;%H:%M};{kw}", count=9)
        ),
        files.csv("end,consumption Wh", *lines("{b:%Y-%m-%dT%H:%M:%S%z},{wh}", AUTUMN, 16)),
    ]


def eda_as_csv(name):
    rows = max(read_sheets(sample(name)).values(), key=len)
    csv.writer(text := io.StringIO(), delimiter=";").writerows(rows[:30])
    return text.getvalue().encode()


def workbooks():
    rows = [[datetime(2024, 1, 15) + timedelta(minutes=15 * i), i / 8] for i in range(8)]  # noqa: DTZ001
    return [files.xlsx(Werte=[["Beginn", "kWh"], *rows]), sample("eda-2022-autumn.xlsx")]


def pandapower_file(name):
    """Without the empty tables, which would take most of the damage."""
    document = json.loads(pandapower.to_json(nets.net_of(name)))
    kept = {k: v for k, v in document["_object"].items() if '"data":[]' not in str(v) and k != "std_types"}
    return json.dumps(document | {"_object": kept}).encode()


def congestion_table(name, path):
    folder = shutil.copytree(TABLES, path.with_name(name), dirs_exist_ok=True, copy_function=shutil.copyfile)
    shutil.copyfile(path, folder / name)
    return read_congestion_tables(folder, "cell")


def powers(path):
    units = [Unit("load-1", "Farm", True, -1e5 - 1e4j), Unit("sgen-1", "Wind", False, 2e6 + 0j)]
    return read_powers(path, BERLIN, units, gaps=True)


def of_bytes(read):
    return lambda path: read(path.read_bytes())


READERS = {  # the reader, a maker of its files, and their share of the runs
    "tables": (of_bytes(read_file), tables, 4),
    "eda": (
        of_bytes(read_file),
        lambda: [eda_as_csv(f"eda-{n}.xlsx") for n in ("2022-autumn", "2026-static")],
        1,
    ),
    "workbooks": (of_bytes(read_file), workbooks, 0.15),
    "xml": (of_bytes(read_file), lambda: [sample(path.name) for path in sorted(SAMPLES.glob("*.xml"))], 1),
    "mscons": (of_bytes(read_file), lambda: [sample("mscons-autumn.txt")], 1),
    "members": (of_bytes(read_members), lambda: [example("community/members.csv")], 1),
    "entsoe": (of_bytes(read_prices), lambda: [sample("faults/prices-entsoe.xml")], 0.5),
    "prices": (
        of_bytes(read_prices),
        lambda: [test_prices.SMARD, test_prices.awattar((0, 60, 80.5), (60, 75, -3))],
        2,
    ),
    "pandapower": (read_grid, lambda: [pandapower_file("medley")], 2),
    "power-grid-model": (read_grid, lambda: [json.dumps(pgm_document()).encode()], 2),
    "bidder.toml": (partial(read_config, model=BidderConfig), lambda: [example("bidder/portfolio.toml")], 1),
    "vnb.toml": (partial(read_config, model=VnbConfig), lambda: [example("vnb/vnb.toml")], 1),
    "neighbour.toml": (
        partial(read_config, model=NeighbourConfig),
        lambda: [example("neighbour/neighbour.toml")],
        1,
    ),
    "series": (
        read_series,
        lambda: [example("bidder/availability.csv"), example("bidder/measurements.csv")],
        1,
    ),
    "weather": (partial(read_weather, zone=BERLIN), lambda: [example("vnb/weather.csv")], 1),
    "price series": (
        partial(read_price_series, zone=BERLIN, area=None),
        lambda: [example("vnb/prices.csv")],
        1,
    ),
    "powers": (
        powers,
        lambda: [files.csv("Zeit;Farm kW;Farm kvar;Wind", *lines("{a};{v};{v};{kw}", AUTUMN, 20))],
        1,
    ),
} | {
    path.stem: (partial(congestion_table, path.name), lambda path=path: [path.read_bytes()], 0.3)
    for path in sorted(TABLES.iterdir())
}

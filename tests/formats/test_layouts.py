"""One set of series in many layouts. Every value must come back at its own quarter hour."""

import random
from datetime import timedelta
from itertools import product

import pytest

from app.formats.model import QUARTER_HOUR, VIENNA
from app.formats.reading import read_file
from tests.formats.files import csv, utc

PERIODS = {  # a local midnight, and the quarter hours of each day from then
    "one day": ("2026-01-14T23:00", [96]),
    "winter": ("2026-01-30T23:00", [96, 96]),
    "spring": ("2026-03-27T23:00", [96, 92, 96]),
    "autumn": ("2026-10-23T22:00", [96, 100, 96]),
}
SERIES = [
    (f"AT009999{1:025}", "Verbrauch"),
    (f"AT009999{1:025}", "Erzeugung"),
    (f"AT009999{2:025}", "Verbrauch"),
]


def _local(moment):
    return f"{moment.astimezone(VIENNA):%d.%m.%Y %H:%M}"


def _end_under_its_own_day(start, midnight):
    text = _local(start + QUARTER_HOUR)
    return f"{_local(start)[:10]} {midnight}" if text.endswith("00:00") else text


TIMES = {
    "Beginn": _local,
    "Zeit": _local,
    "Ende": lambda start: _local(start + QUARTER_HOUR),
    "Zeitstempel": lambda start: _local(start + QUARTER_HOUR),
    "bis": lambda start: _end_under_its_own_day(start, "24:00"),
    "Datum": lambda start: _end_under_its_own_day(start, "00:00"),
    "Datum;Uhrzeit": lambda start: _end_under_its_own_day(start, "00:00").replace(" ", ";"),
    "von;bis": lambda start: f"{_local(start)};{_local(start + QUARTER_HOUR)}",
    "Start": lambda start: start.astimezone(VIENNA).isoformat(),
}
ORDERS = {  # keys on (series, day, step)
    "by point": lambda series, day, step: (series, step),
    "by day": lambda series, day, step: (day, series, step),
    "by time": lambda series, day, step: (step, series),
    "backwards": lambda series, day, step: (series, -step),
}


def long_table(header, order, cells, starts, id_once):
    rows, above = [f"Zählpunkt;Richtung;{header};kWh"], None
    for (series, _, step), text in sorted(cells.items(), key=lambda entry: ORDERS[order](*entry[0])):
        names = ";" if id_once and series == above else ";".join(SERIES[series])
        rows.append(f"{names};{TIMES[header](starts[step])};{text}")
        above = series
    return rows


def wide_table(header, cells, starts):
    by_step = {}
    for (_, _, step), text in sorted(cells.items()):
        by_step.setdefault(step, []).append(text)
    titles = ";".join(f"{point} {direction} [kWh]" for point, direction in SERIES)
    return [f"{header};{titles}", *(";".join([TIMES[header](starts[s]), *own]) for s, own in by_step.items())]


@pytest.mark.parametrize(("period", "header"), list(product(PERIODS, TIMES)))
def test_every_value_comes_back_at_its_own_quarter_hour(period, header):
    first, lengths = PERIODS[period]
    days = [day for day, length in enumerate(lengths) for _ in range(length)]
    starts = [utc(first) + timedelta(minutes=15 * step) for step in range(len(days))]
    distinct = iter(random.Random(f"{period} {header}").sample(range(1, 9999), len(SERIES) * len(days)))
    kwh = [[next(distinct) / 10_000 for _ in days] for _ in SERIES]
    cells = {
        (series, day, step): f"{kwh[series][step]:.4f}".replace(".", ",")
        for series in range(len(SERIES))
        for step, day in enumerate(days)
    }
    tables = {
        (order, once): long_table(header, order, cells, starts, once) for order in ORDERS for once in (0, 1)
    }
    for layout, rows in (tables | {"wide": wide_table(header, cells, starts)}).items():
        found = {
            (s.point_id, s.direction): (s.start, s.values_kwh.tolist()) for s in read_file(csv(*rows)).series
        }
        wanted = {(p, d.upper()): (starts[0], own) for (p, d), own in zip(SERIES, kwh, strict=True)}
        assert found == wanted, layout

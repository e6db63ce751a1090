import random
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.formats.reading import read_file
from tests.formats.files import (
    AUTUMN,
    OTHER_POINT,
    POINT,
    SPRING,
    WINTER,
    assert_energies,
    csv,
    energies,
    lines,
    only_series,
    refusal,
    utc,
    xlsx,
)

USE, FEED = "VERBRAUCH", "ERZEUGUNG"
DAY, FROM, TO = "{a:%d.%m.%Y}", "{a:%H:%M:%S}", "{b:%H:%M:%S}"
# The lines above the values, a row, and the id and direction that they give.
LAYOUTS = [
    (
        f"Datum;Zeit von;Zeit bis;PV Haus - {POINT} - Verbrauch [kWh];;",
        f"{DAY};{FROM};{TO};{{v}};;",
        POINT,
        USE,
    ),
    (f"Datum;Zeit von;Zeit bis;{POINT.lower()} - Einspeiser [kWh]", f"{DAY};{FROM};{TO};{{v}}", POINT, FEED),
    ("Ende Ablesezeitraum;Messintervall;Maßeinheit;Verbrauch", "{b:%Y-%m-%dT%H:%M%z};QH;KWH;{v}", None, USE),
    ("Messzeitpunkt;Restnetzbezug (kWh);Verbrauch (kWh);Eigendeckung (kWh);", "{b};0,1;{v};0,2;", None, USE),
    ("Messzeitpunkt;Einspeisung (kWh);Gemeinschaftsüberschuss (kWh);Qualität", "{b};{v};0;L1", None, FEED),
    ("Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;", "{b};{v};;", None, USE),
    ("Datum;kWh;kW;Status", "{a};{v};{kw};VALID", None, None),
    ("Datum;Leistung (kW);Einspeisung (kWh)", "{a};{kw};{v}", None, FEED),
    ("Datum von;Datum bis;Leistung in kW;Ersatzwert", "{a};{b};{kw}; ", None, None),
    (
        "Datum und Uhrzeit;Lastgang (kWh);Status;Zeitumstellung",
        '"{a:%Y-%m-%d %H:%M:%S}";{v};"gültig(L1)";',
        None,
        None,
    ),
    (
        f"Kundennummer;4711\nZP-Nummer;{POINT}\nBeginn;01.01.2020\nEnde;29.03.2025\nEnergierichtung;Netzbezug"
        "\n\nDatum;Zeit;kWh;Status",
        f"{DAY};{FROM};{{v}};Der Wert ist gültig",
        POINT,
        USE,
    ),
    (
        f"Zählpunkt;AT{'X' * 31}\n\nBeginn der Messreihe;Ende der Messreihe;Messwert in kWh",
        "{a};{b};{v}",
        None,
        None,
    ),
    (
        "sep=;\nAnlagennummer;Zaehlpunkt;Tarif;Leistungszeitraum Beginn;Leistungszeitraum Ende;"
        "Leistung;Einheit",
        f"123;{POINT};;{{a:%d.%m.%y %H:%M}};{{b:%d.%m.%y %H:%M}};{{kw}};KW",
        POINT,
        None,
    ),
    (
        "Ablesezeitpunkt;Zaehlerstand Gesamt - 1.8.0;Verbrauch Gesamt - 1.8.0;Status Gesamt - 1.8.0;"
        "Verbrauch Hochtarif - 1.8.1;Verbrauch Niedertarif - 1.8.2",
        "{b:%Y-%m-%dT%H:%M:%S.000%z};1234,5;{v};VAL;0,001;",
        None,
        USE,
    ),
    ("Zeit;Verbrauch Einheitstarif;Verbrauch Hochtarif;Verbrauch Niedertarif", "{a};;{v};0", None, USE),
    (
        f"Zählpunktbezeichnung;Kennzahl;Datum ab;Datum bis\n{POINT};1-1:1.9.0 P.01;01.10.2023;31.10.2024\n"
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh);"
        "Zählerstand um 24 Uhr (in kWh);Status",
        f"{DAY};{FROM};{{b:%d.%m.%Y}};{TO};{{v}};-;Wahrer Wert",
        POINT,
        USE,
    ),
    ("Start;Ende;Zählerstand (kWh) - Verbrauch;Vorschub (kWh) - Verbrauch", " {a}; {b};5,5;{v}", None, USE),
    (f'"Datum","{POINT}"', '"{a}-{b}","{p}"', POINT, None),
    ("Datum;Uhrzeit;Bezug [Wh]", DAY + ";{a:%H:%M} - {b:%H:%M};{wh}", None, USE),
    ("Zeitstempel\tErzeugung\n\tkW", "{a}\t{kw}", None, FEED),
    ("timestamp,meter_id,direction,value_kwh", "{a:%Y-%m-%dT%H:%M:%S%z},007,generation,{p}", "007", FEED),
    ("Time|Consumption", "{a:%b %d, %Y %I:%M %p}|{p} kWh", None, USE),
    ("Mein Verbrauch\nZeitraum: 2024\nNr.;Wert;Zeit", "7;{v};{a}", None, USE),
    ("BeginDate;EndDate;Netztarif;Unit;Status", "{a};{b};{v};kWh;W", None, None),
    ("Zeitpunkt;Zählpunkt;OBIS-Code;Wert;Einheit", f"{{a}};{POINT};1-1:2.9.0 G.01;{{v}};kWh", POINT, FEED),
    ("Export KW 3\nErzeugt am Montag\nZeit;Wert;Tagessumme (kWh)", "{a};{v};48", None, None),
    ("Kundennummer;Zeit;Verbrauch (K Wh)\n-;;", "4711;{a};{v}", None, USE),
    ("Zeitstempel;Zeit bis;Zählpunkt;kWh", f"{{a}};{TO};{POINT} (Haus);{{v}}", POINT, None),
    ("VALUE;DATE_TO;DATE_FROM;VALUE;DATE_TO;DATE_FROM", "9;16.01.2024;15.01.2024;{v};{b};{a}", None, None),
    ("", "{a};{v}", None, None),
]


@pytest.mark.parametrize(("start", "count"), [(SPRING, 92), (AUTUMN, 100)])
@pytest.mark.parametrize(("header", "row", "point_id", "direction"), LAYOUTS)
def test_a_layout_is_read_in_either_order_across_the_clock_changes(
    header, row, point_id, direction, start, count
):
    for step in (1, -1):
        reading = read_file(csv(header, *lines(row, start, count)[::step]))
        [series] = reading.series
        assert_energies(series, start, count)
        assert (series.point_id, series.direction, reading.warnings) == (point_id, direction, [])
        assert (series.quality == 1).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_an_encoding_is_recognised(encoding):
    series = only_series("\n".join(["Zählpunkt;Zeit;kWh", *lines("Süd;{a};{v}")]).encode(encoding))
    assert series.point_id == "Süd"
    assert_energies(series)


def test_a_negative_offset_is_no_range():
    assert only_series(csv("Zeit;kWh", "2024-01-15T04:45-05:00;1")).start == utc("2024-01-15T09:45")


def test_a_year_of_end_stamps_is_read():
    year = "2023-12-31T23:00", 366 * 96
    assert_energies(only_series(csv("Messzeitpunkt;Verbrauch (kWh)", *lines("{b};{v}", *year))), *year)


@pytest.mark.parametrize(("start", "count"), [(SPRING, 92), (AUTUMN, 100)])
@pytest.mark.parametrize("late_s", [900, 899])
def test_ends_written_by_the_clock_of_the_start_are_read(start, count, late_s):
    rows = [row.split(";") for row in lines("{a:%Y-%m-%dT%H:%M};{v}", start, count)]
    rows = [f"{datetime.fromisoformat(a) + timedelta(seconds=late_s)};{kwh}" for a, kwh in rows]
    assert_energies(only_series(csv("Ende;kWh", *rows)), start, count)


@pytest.mark.parametrize("midnight", ["15.01.2024;24:00", "15.01.2024;00:00", "16.01.2024;00:00"])
def test_times_from_a_quarter_past_to_midnight_are_ends_with_a_warning(midnight):
    rows = lines("{b:%d.%m.%Y;%H:%M};{v}")
    content = csv("Datum;Zeit;kWh", *rows[:-1], midnight + rows[-1][16:])
    reading = read_file(content)
    assert_energies(reading.series[0])
    assert "zeitstempel" in reading.warnings[0]
    assert only_series(content, stamps="start").start == utc("2024-01-14T23:15")


def test_unsorted_rows_copies_and_empty_days_do_no_harm():
    rows = lines("{a};{v}") + lines("{a};{v}")[:5] + lines("{a};", count=192)
    random.Random(1).shuffle(rows)
    assert_energies(only_series(csv("Datum;kWh", *rows)))


def test_an_autumn_day_sorted_by_its_text_is_read():
    rows = sorted(lines("{b};{v}", AUTUMN, 100), key=lambda row: row[:16])
    assert_energies(only_series(csv("Messzeitpunkt;kWh", *rows)), AUTUMN, 100)


def test_a_gap_in_the_first_autumn_hour_does_not_shift_the_second():
    rows = lines("{a};{v}", AUTUMN, 100)
    values = only_series(csv("Datum;kWh", *rows[:9], *rows[10:])).values_kwh
    assert np.flatnonzero(np.isnan(values)).tolist() == [9]


@pytest.mark.parametrize("step", [1, -1])
def test_a_daily_block_on_either_side_is_passed_over(step):
    days = ["15.01.2024 00:00:00;15.01.2024 23:59:59;48,5", "16.01.2024 00:00:00;16.01.2024 23:59:59;3"]
    blocks = zip(lines("{a};{b};{v}"), days + [";;"] * 94, strict=True)
    above = f"{POINT};;;{POINT};;", "kWh;;;kWh;;", "DATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE"
    series = only_series(csv(*above, *(";".join(row[::step]) for row in blocks)))
    assert series.point_id == POINT
    assert_energies(series)


def test_daily_rows_sums_and_notes_are_left_out():
    rows = lines("{a};{b};{v}")
    extra = "15.01.2024 00:00;16.01.2024 00:00;48", "Zwischensumme;;3,5"
    reading = read_file(csv("von;bis;kWh", "Summe;;48", *rows[:9], *extra, *rows[9:], ";;48", "Ohne Gewähr"))
    assert_energies(reading.series[0])
    assert reading.warnings == ["Rows that are not quarter hours were left out: 1, from row 12 on."]


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("Zeit;Bezug (kWh);Einspeisung (kWh);Bezug (kW)", "{a};{v};{v};{kw}", [(None, USE), (None, FEED)]),
        (f"Zeit;{POINT};{OTHER_POINT};Summe", "{a};{v};{v};9", [(POINT, None), (OTHER_POINT, None)]),
        ("Zeit;Haus A [kWh];PV Dach [kWh]", "{a};{v};{v}", [("Haus A", None), ("PV Dach", FEED)]),
        (
            "Zeit;Bäckerei;Gemeinde;Familie Zeitler",
            "{a};{v};{v};{v}",
            [("Bäckerei", None), ("Gemeinde", None), ("Familie Zeitler", None)],
        ),
        (
            f";{POINT};{OTHER_POINT}\nZeit;Verbrauch;Erzeugung",
            "{a};{v};{v}",
            [(POINT, USE), (OTHER_POINT, FEED)],
        ),
        (
            f"Zeit;{POINT};{OTHER_POINT}\n;Verbrauch;Erzeugung",
            "{a};{v};{v}",
            [(POINT, USE), (OTHER_POINT, FEED)],
        ),
        (
            "zaehlpunktId;startzeit;richtung;wertKwh",
            "1;{a};VERBRAUCH;{v}\n2;{a};ERZEUGUNG;{v}",
            [("1", USE), ("2", FEED)],
        ),
        ("Name;Zeit;kWh", "Anna;{a};{v}\nBerta;{a};{v}", [("Anna", None), ("Berta", None)]),
        (
            "Zeit;OBIS;kWh",
            "{a};1-1:1.9.0 G.01;{v}\n{a};1-1:1.9.0 P.01;0\n{a};1-1:2.9.0 G.03;0",
            [(None, USE)],
        ),
    ],
)
def test_long_and_wide_tables_give_each_series(header, row, keys):
    found = read_file(csv(header, *lines(row, AUTUMN, 100))).series
    assert [(series.point_id, series.direction) for series in found] == keys
    for series in found:
        assert_energies(series, AUTUMN, 100)


def test_a_workbook_with_date_and_time_cells_is_read_across_its_sheets():
    day = datetime.fromisoformat("2024-01-15")
    rows = [[day, time(index // 4, index % 4 * 15), kwh] for index, kwh in enumerate(energies(96))]
    header = ["Datum", "Uhrzeit", "Verbrauch"]
    content = xlsx(Info=[["Export"]], Morgen=[["Titel"], [], header, *rows[:48]], Abend=[header, *rows[48:]])
    assert_energies(only_series(content))


@pytest.mark.parametrize(
    ("header", "cells", "quality"),
    [
        ("Qualität", ["0,1;L1", "0,1;L2", ";", "0,1;L3"], [1, 2, 0, 3]),
        (
            "Messwert: VAL...gemessen, EST...ermittelt",
            ["0,1;VAL", "0,1;EST", "0;Wert fehlt", "1;VAL"],
            [1, 2, 0, 1],
        ),
        ("Ersatzwert", ["0,1; ", ";0,2", "0,1;x", "0,1;nein"], [1, 2, 2, 1]),
    ],
)
def test_quality_is_kept(header, cells, quality):
    series = only_series(
        csv(f"Datum;kWh;{header}", *map(";".join, zip(lines("{a}", count=4), cells, strict=True)))
    )
    assert series.quality.tolist() == quality
    assert np.isnan(series.values_kwh).tolist() == [mark == 0 for mark in quality]


def test_an_absurd_value_is_kept_with_a_warning():
    reading = read_file(csv("Datum;kWh", *lines("{a};{v}"), "16.01.2024 00:00;24.000,5"))
    assert reading.series[0].values_kwh[-1] == 24000.5
    assert reading.warnings[0].startswith("Row 98, column 2 (B): 24000.5 kWh")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Datum;kWh|15.01.2024 00:00;1|15.01.2024 00:15;-0,5", "Row 3, column 2 (B): the energy -0.5"),
        ("Datum;kWh|15.01.2024 00:00;1|15.01.2024 00:00;2", "two values, 2 here and 1 before (Row 2"),
        ("Datum;kWh|15.01.2024 00:00;1|15.01.2024 00:15;viel", "Row 3, column 2 (B): 'viel' is not a number"),
        ("Datum;kWh|15.01.2024 00:00;1|32.01.2024 00:15;1", "Row 3, column 1 (A): '32.01.2024 00:15' is not"),
        ("Datum;kWh|gestern;1|15.01.2024 00:15;1", "Row 2, column 1 (A): 'gestern' is not"),
        (
            "Datum;kWh|15.01.2024 00:00;1|15.01.2024 00:05;1",
            "Row 3, column 1 (A): the time is not on a quarter",
        ),
        ("Datum;kWh|15.01.2024;1|16.01.2024;1", "Quarter-hour values are needed"),
        ("Datum;kWh|15.01.2024 00:00;1|15.01.2024 01:00;1", "Quarter-hour values are needed"),
        ("von;bis;kWh|15.01.2024 00:00;15.01.2024 01:00;1", "Quarter-hour values are needed"),
        ("Datum;kWh|15.01.2024 00:00;1|15.01.2024 00:15;1|15.01.2030 00:00;1", "Row 4, column 2 (B): 2030"),
        ("Datum;Restverbrauch (kWh)|15.01.2024 00:00;1", "a result of sharing"),
        ("Datum;Zählerstand (kWh)|15.01.2024 00:00;1", "meter readings"),
        ("Datum;Preis (ct/kWh)|15.01.2024 00:00;1", "a file of prices"),
        ("Datum;kWh;kWh|15.01.2024 00:00;1;2", "Both column 2 ('kWh') and column 3"),
        ("Datum;Wert;Einheit|15.01.2024 00:00;1;m3", "Row 2, column 3 (C): the unit 'm3'"),
        ("Datum,kWh|15.01.2024 00:00,0,5", "Row 2, column 3 (C): the row has more cells"),
        ("Datum;kWh|15.01.2024 00:00;", "no values"),
        ("Sehr geehrte Damen und Herren", "No table"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(rows, message):
    assert message in refusal(csv(*rows.split("|")))


@pytest.mark.parametrize(
    ("rows", "field", "hints", "start", "kwh"),
    [
        ("Datum;kWh|01/02/2024 01:00;1", "datumsfolge", {"day_first": False}, "2024-01-02T00:00", 1),
        ("Datum;kWh|15.01.2024 00:00;1.234", "dezimalzeichen", {"decimal_mark": "."}, WINTER, 1.234),
        ("Datum;Leistung|15.01.2024 00:00;2000", "einheit", {"unit": "W"}, WINTER, 0.5),
        ("Datum;kWh|31.03.2024 02:15;1", "zeitzone", {"zone": ZoneInfo("UTC")}, "2024-03-31T02:15", 1),
    ],
)
def test_an_ambiguity_names_the_hint_that_settles_it(rows, field, hints, start, kwh):
    content = csv(*rows.split("|"))
    assert field in refusal(content)
    series = only_series(content, **hints)
    assert (series.start, series.values_kwh.tolist()) == (utc(start), [kwh])

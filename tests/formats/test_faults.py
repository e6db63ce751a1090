"""Files that are easy to misread: the samples of each kind, and others of the same kind."""

import json
from datetime import datetime
from io import BytesIO

import numpy as np
import openpyxl
import pytest

from app.formats.model import Hints
from app.formats.prices import read_prices
from app.formats.reading import read_file
from tests.formats.files import POINT, SAMPLES, assert_energies, csv, lines, only_series, refusal, utc
from tests.formats.test_samples import summary

FAULTS = SAMPLES / "faults"
EXPECTED = json.loads((FAULTS / "expected.json").read_text(encoding="utf-8"))


def sample(name):
    return (FAULTS / name).read_bytes()


@pytest.mark.parametrize("name", [name for name, entry in EXPECTED.items() if "reihen" in entry])
def test_a_sample_gives_its_expected_series(name):
    reading = read_file(sample(name), Hints(columns=("D",) if name.startswith("two-") else ()))
    expected = [
        {key: value for key, value in one.items() if key != "endzeit"} for one in EXPECTED[name]["reihen"]
    ]
    assert ([summary(series) for series in reading.series], reading.warnings) == (expected, [])
    assert all(series.quality.all() for series in reading.series)


def test_two_columns_that_could_be_meant_ask_for_the_hint_which_takes_a_number_or_a_header():
    assert "spalte=D" in refusal(sample("two-feed-in-columns.csv"))
    table = csv("Beginn;Einspeisung kWh;Einspeisung (kWh)", *lines("{a};9;{v}"))
    assert "spalte" in refusal(table)
    for name in ("3", "c", "einspeisung (kwh)"):
        assert_energies(only_series(table, columns=(name,)))


def test_results_of_sharing_are_left_out_by_their_words_too():
    header = "Beginn;Netzbezug kWh;Deckung durch EG kWh;Gesamtverbrauch kWh"
    assert_energies(only_series(csv(header, *lines("{a};7;8;{v}"))))


def test_entsoe_prices_in_both_forms():
    assert read_prices(sample("prices-entsoe.xml")).eur_per_mwh.tolist() == [80, 70, 70, -5]
    autumn = read_prices(sample("prices-entsoe-autumn.csv"))
    assert (autumn.start, autumn.warnings) == (utc("2026-10-24T22:00"), [])
    assert autumn.eur_per_mwh.tolist() == np.repeat([80, 70, -5, -10, 60], 4).tolist()
    assert "file of prices" in refusal(sample("prices-entsoe.xml"))


def test_entsoe_repeats_to_the_periods_end_and_takes_the_main_auction():
    text = sample("prices-entsoe.xml").decode()
    series = text[text.index("<TimeSeries>") : text.index("</Publication")]
    hourly = series.replace("PT15M", "PT60M").replace("01-15T00:00Z", "01-15T05:00Z")
    both = read_prices(text.replace(series, series + hourly).encode())
    assert (both.eur_per_mwh[::4].tolist(), len(both.warnings)) == ([80, 70, 70, -5, -5, -5], 1)
    assert "'PLN/MWH'" in refusal(text.replace("EUR", "PLN").encode(), read_prices)
    rows = [
        f'"01/02/2026 0{hour}:00 - 01/02/2026 0{hour + 1}:00","BZN|DE-LU","Sequence {n}","{hour + 10 * n}"'
        for hour in range(2)
        for n in (1, 2)
    ]
    table = read_prices(csv('"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)"', *rows))
    assert (table.start, table.eur_per_mwh[::4].tolist()) == (utc("2026-02-01T00:00"), [10, 11])


def test_mscons_counts_periods_in_real_time_and_refuses_a_count_that_does_not_fit():
    text = sample("mscons-period-672.txt").decode()
    autumn = only_series(text.replace("202601150000?+01:303", "202610250145:203").encode())
    assert (autumn.start, len(autumn.values_kwh)) == (utc("2026-10-24T23:45"), 8)
    assert "do not fill" in refusal(text.replace("DTM+672", "DTM+164:202601150300?+01:303'DTM+672").encode())
    assert "not 15 minutes" in refusal(text.replace("672:15:806", "672:60:806").encode())


@pytest.mark.parametrize(
    ("cell", "words"),
    [("#DIV/0!", "error #DIV/0!"), ("#N/A", "error #N/A."), ("=1+1", "without a stored result")],
)
def test_a_failed_formula_is_refused_where_it_would_be_read(cell, words):
    def book(*rows):
        workbook, content = openpyxl.Workbook(), BytesIO()
        for row in [("Beginn", "Verbrauch", "Kosten"), *rows]:
            workbook.active.append(row)
        workbook.save(content)
        return content.getvalue()

    first, second = (datetime.fromisoformat(f"2026-01-15 00:{minute}") for minute in ("00", "15"))
    for values, row in (((1, cell), 3), ((cell, cell), 2)):
        cause = refusal(book((first, values[0]), (second, values[1])))
        assert words in cause
        assert f"Row {row}, column 2" in cause
    assert only_series(book((first, 1, cell), (second, 2, cell), ("Summe", cell))).values_kwh.tolist() == [
        1,
        2,
    ]


def test_another_kind_of_file_is_named():
    members = csv("Nr;Name;Zählpunkt;Mitglied seit;IBAN", f"1;Haus;{POINT};01.01.2026;AT611904300234573201")
    assert "sheet of members" in refusal(members)
    assert "This is a PDF" in refusal(b"%PDF-1.7\n\xe2\xe3")
    assert "SDAT-CH" in refusal(sample("sdat-ch-e66.xml").replace(b"8716867000030", b"8716867000047"))

from datetime import date

import numpy as np
import pytest

from app.formats.reading import read_file
from app.formats.sheets import read_sheets
from tests.formats.files import (
    AUTUMN,
    OTHER_POINT,
    POINT,
    SAMPLES,
    SPRING,
    assert_energies,
    csv,
    energies,
    lines,
    only_series,
    refusal,
    utc,
    xlsx,
)

USED = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"
LABELS = f"Metering Point ID;{POINT};MM;TOTAL", f"metercode;{USED};;{USED}"


@pytest.fixture(scope="module")
def content():
    return (SAMPLES / "eda-2026-dynamic.xlsx").read_bytes()


def test_the_report_has_every_column_over_the_whole_period(content):
    report = read_file(content).report
    late, producer = report.points[3], report.points[4]
    assert (report.start, report.summed) == (utc("2026-03-26T23:00"), [])
    assert (late.first_day, late.last_day) == (date(2026, 3, 28), None)
    assert np.isnan(late.cover_kwh).tolist() == [True] * 96 + [False] * 188
    first = report.points[0]
    sums = [first.factored_kwh.sum(), first.share_kwh.sum(), first.renewable_cover_kwh.sum()]
    assert sums == pytest.approx([87.051, 35.269529, 26.633706])
    assert first.surplus_kwh is producer.share_kwh is None
    assert not np.isnan(producer.surplus_kwh).any()


def test_the_sheet_saved_as_csv_reads_the_same(content):
    rows = read_sheets(content)["Energiedaten"]
    cells = [
        [str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows
    ]
    saved = read_file("\n".join(map(";".join, cells)).encode("cp1252"))
    for point, original in zip(saved.report.points, read_file(content).report.points, strict=True):
        np.testing.assert_equal(vars(point), vars(original))


def test_an_older_report_gives_its_surplus_and_no_factors():
    producer = read_file((SAMPLES / "eda-2022-autumn.xlsx").read_bytes()).report.points[-1]
    assert (len(producer.surplus_kwh), producer.factored_kwh, producer.first_day) == (292, None, None)


def test_an_autumn_day_of_96_rows_keeps_its_energy():
    rows = lines("{a};{v};L1;1", AUTUMN, 100)
    reading = read_file(csv(*LABELS, *rows[:12], *rows[16:]))
    [series] = reading.series
    assert series.values_kwh.sum() == pytest.approx(sum(energies(100)) - sum(energies(100)[12:16]))
    assert reading.report.summed == np.flatnonzero(series.quality == 2).tolist() == list(range(8, 16))
    assert len(reading.warnings) == 1
    assert "2024-10-27" in reading.warnings[0]


def test_the_lost_hour_may_be_there_if_it_is_empty():
    rows, lost = lines("{a};{v};L1;1", SPRING, 92), [f"31.03.2024 02:{m:02d};;;0" for m in (0, 15, 30, 45)]
    assert_energies(only_series(csv(*LABELS, *rows[:8], *lost, *rows[8:])), SPRING, 92)


def test_quality_and_columns_without_data():
    labels = f"MeteringPointId;{POINT};MM;{OTHER_POINT}", f"MeterCode;{USED};;Keine Daten verfügbar"
    cells = ";1;L1", ";Keine Daten verfügbar;", ";1;L2", ";1;L3"
    reading = read_file(csv(*labels, *map(str.__add__, lines("{a}", count=4), cells)))
    assert [series.quality.tolist() for series in reading.series] == [[1, 0, 2, 3]]
    assert reading.warnings == []


def test_a_point_that_rejoined_is_one_series():
    rows = lines("{a};{v};")[:48] + lines("{a};;{v}")[48:]
    assert_energies(only_series(csv(f"MeteringpointID;{POINT};{POINT}", f"MeterCode;{USED};{USED}", *rows)))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["15.01.2024 00:00;-1;L1;1"], "Row 3, column 2 (B): the energy -1"),
        (["15.01.2024 00:00;1;L1;1", "?;1;L1;1", "15.01.2024 00:30;1;L1;1"], "Row 4, column 1 (A)"),
        (["15.01.2024 00:00;1;L1;1", "16.01.2024 00:00;1;L1;1"], "in quarter hours"),
        (["15.01.2024 00:00;;;"], "no measured values"),
        ([], "no times"),
    ],
)
def test_a_faulty_report_is_refused(rows, message):
    assert message in refusal(csv(*LABELS, *rows))


def test_the_monthly_export_is_told_which_one_is_needed():
    assert "'Energiedaten'" in refusal(xlsx(Gesamtübersicht=[["Summe", 1]], Detailübersicht=[[POINT, 1]]))

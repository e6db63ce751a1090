from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from app.actors.errors import ToolError
from app.actors.tables import BERLIN, read_series, read_table

NOON = datetime(2026, 1, 15, 11, tzinfo=UTC)
TIMES = [NOON, NOON + timedelta(minutes=15)]


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.replace("|", "\r\n").encode(encoding))
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,power_kw|2026-01-15 12:00,1.5|2026-01-15 12:15,1200", "utf-8-sig"),
        (
            "Für uns|Stand;14.01.2026||ZEIT;Power [kW];|15.01.26 12:15;1.200,0;|;;|15.01.26 12:00;1,5;",
            "cp1252",
        ),
        ("Datum\tUhrzeit\tpower_kw|15.01.2026\t12:00\t1,5|15.01.2026\t12:15\t1200", "utf-16"),
        ("Datum;von;bis;power_kw|15.01.2026;12:00;12:15;1,5|15.01.2026;12:15;12:30;1200", "utf-8"),
        ("start,power_kw|2026-01-15T11:00:00Z,1.5|2026-01-15T13:15+02:00,1.2e3", "utf-8"),
        ("Zeit (UTC),power_kw|2026-01-15 11:00,1.5|2026-01-15 11:15,1200", "utf-8"),
    ],
)
def test_spellings_of_one_series(file, text, encoding):
    assert read_series(file(text, encoding), ["power_kw"], ()).at("power_kw", TIMES).tolist() == [1.5, 1200]


@pytest.mark.parametrize("step_min", [1, 5, 10, 15, 60])
@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
def test_any_step_across_a_clock_change_gives_the_quarter_hours_means(file, step_min, day):
    start = datetime.combine(day, time(), BERLIN).astimezone(UTC)
    values = np.random.default_rng(step_min).integers(1, 999, 300 // step_min)
    rows = [
        f"{(start + timedelta(minutes=n * step_min)).astimezone(BERLIN):%d.%m.%Y %H:%M};{value}"
        for n, value in enumerate(values)
    ]
    times = [start + timedelta(minutes=15 * n) for n in range(20)]
    for ordered in (rows, rows[::-1]):
        found = read_series(file("|".join(["time;a", *ordered]))).at("a", times)
        assert found == pytest.approx(np.repeat(values, step_min).reshape(20, 15).mean(axis=1))


def test_the_zone_applies_to_times_without_an_offset(file):
    series = read_series(file("time,a|2026-01-15 13:00,7"), zone=ZoneInfo("Europe/Athens"))
    assert series.at("a", [NOON]).tolist() == [7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;a|15.01.2026 12:00;1|15.01.2026 12:00;2", r"Row 3, column 1 \(A\): row 2 has the same time"),
        ("time;a|15.01.2026 12:00;1|15.01.2026 12:15;", r"Row 3, column 2 \(B\): a has no value"),
        ("time;a|15.01.2026 12:00;1", "no row covers 2026-01-15 12:15 CET"),
        ("time;a|15.01.2026 12:15;1", "no row covers 2026-01-15 12:00 CET"),
        ("time;a|15.01.2026 12:00;x", "Row 2, column 2 .*'x' is not a number"),
        ("time;a|15.01.2026 12:00;1.234", "can mean 1.234 or 1234. Write it without"),
        ("time;a|01/02/2026 12:00;1", "the day or the month. Write dates"),
        ("time;a|29.03.2026 02:15;1", "does not exist in Europe/Berlin"),
        ("time;a|15.01.2026 12:07;1", "Row 2.*off the 15-minute steps"),
        ("time;a|15.01.2026;1|16.01.2026;1", "1440 minutes apart"),
        ("time;a|15.01.2026 12:00;1|Summe;1", "Row 3.*'Summe' is not a date"),
        ("date;time;a|15.01.2026;12:00;1|15.01.2026;;1", "Row 3, column 2.*not a time of day"),
        ("time,a|2026-01-15 12:00,1,5", "Row 2, column 3.*'5' has no header"),
        ("time;a;A|15.01.2026 12:00;1;2", "'A' repeats column 2"),
        ("time;a;aa|15.01.2026 12:00;1;2", "'aa' is not a known column. Did you mean 'a'"),
        ("bis;a|15.01.2026 12:00;1", "no column 'time'"),
        ("Datum;Uhrzeit bis;a|15.01.2026;12:15;1", "'Uhrzeit bis' is not a known column"),
        ("time;a|15.01.2026 23:45;1|15.01.2026 24:00;1", "Row 3.*24:00 is an end"),
        ("time,a", "has no values"),
        ("", "is empty"),
    ],
)
def test_a_bad_series_names_place_and_cause(file, text, message):
    with pytest.raises(ToolError, match=rf"a\.csv: .*{message}"):
        read_series(file(text), ["a"], ()).at("a", TIMES)


def test_a_workbooks_sheet_as_text_numbers_and_times(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    sheet = book.create_sheet("Lines")
    for row in (["Our lines"], [], ["ID", "Start date", "Start time", "Limit (A)"]):
        sheet.append(row)
    sheet.append([7, date(2026, 1, 15), time(12), 220.5])
    sheet.append(["b", date(2026, 1, 15), time(12, 15), None])
    book.save(path)
    table = read_table(path, ["id", "start"], ["limit_a", "note"], sheet="lines")
    assert (table.texts("id"), table.times("start")) == (["7", "b"], TIMES)
    assert (table.numbers("limit_a", 9).tolist(), table.texts("note", "")) == ([220.5, 9], ["", ""])
    with pytest.raises(ToolError, match=r"sheet 'Lines': Row 5, column 4 \(D\): limit_a has no value"):
        table.numbers("limit_a")
    with pytest.raises(ToolError, match=r"no sheet 'line'\. Did you mean 'Lines'"):
        read_table(path, ["id"], sheet="line")


def test_a_table_does_not_guess_which_of_the_autumns_hours_is_meant(file):
    path = file("id;start|a;25.10.2026 02:00|b;25.10.2026 02:00|a;25.10.2026 04:00|b;25.10.2026 04:00")
    with pytest.raises(ToolError, match=r"Row 2.*twice that night"):
        read_table(path, ["id", "start"]).times("start")

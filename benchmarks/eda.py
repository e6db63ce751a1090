"""The readers' speed: a month's EDA report as a ratio to openpyxl's loading of it, and a year of one meter.

python -m benchmarks.eda
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from io import BytesIO
from statistics import median
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from app.formats.model import QUARTER_HOUR, VIENNA
from app.formats.reading import read_file
from app.formats.vocabulary import EDA_COLUMNS
from benchmarks.report import verdict

CONSUMERS, PRODUCERS, QUARTER_HOURS = 180, 20, 2976
POINT = "AT009999{:025d}"


def moments(count: int) -> list[datetime]:
    return [datetime(2025, 12, 31, 23, tzinfo=UTC) + index * QUARTER_HOUR for index in range(count)]


def report() -> tuple[bytes, float]:
    """January 2026 with `MM` columns, and its measured energy. The XML is written directly, for speed."""
    random = np.random.default_rng(1)
    used = random.integers(1, 600, (CONSUMERS, QUARTER_HOURS)) / 1000
    daylight = np.maximum(np.sin((np.arange(QUARTER_HOURS) % 96 - 28) / 40 * np.pi), 0)
    made = (random.random((PRODUCERS, QUARTER_HOURS)) * 4 * daylight).round(3)
    share = (used * made.sum(0) / used.sum(0)).round(6)
    cover = np.minimum(share, used)
    surplus = (made * np.maximum(1 - used.sum(0) / np.maximum(made.sum(0), 1e-9), 0)).round(6)
    points = [(EDA_COLUMNS[:5], series) for series in zip(used, used, share, cover, cover, strict=True)]
    points += [(EDA_COLUMNS[5:], series) for series in zip(made, made, surplus, surplus, strict=True)]
    ids, codes, columns = ["MeteringPointId"], ["MeterCode"], []
    for number, (kinds, series) in enumerate(points, 1):
        ids += [POINT.format(number), "MM"] * len(kinds)
        codes += [text for label, *_ in kinds for text in (f"{label} [KWH]", "")]
        columns += series
    times = [f"{moment.astimezone(VIENNA):%d.%m.%Y %H:%M}" for moment in moments(QUARTER_HOURS)]
    frame = BytesIO()
    with xlsxwriter.Workbook(frame, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Energiedaten")
        sheet.write_row(0, 0, ["L1", *times])  # shared strings 0, 1, …; this row is dropped below
        sheet.write_row(1, 0, ids)
        sheet.write_row(2, 0, codes)
    names, packed = [xl_col_to_name(index) for index in range(len(ids))], BytesIO()
    cells = "".join(
        f'<c r="{value}#"><v>%r</v></c><c r="{mark}#" t="s"><v>0</v></c>'
        for value, mark in zip(names[1::2], names[2::2], strict=True)
    )
    line = f'<row r="#"><c r="A#" t="s"><v>%d</v></c>{cells}</row>'
    body = "".join(
        line.replace("#", str(index + 3)) % (index, *values)
        for index, values in enumerate(np.array(columns).T.tolist(), 1)
    )
    with ZipFile(frame) as source, ZipFile(packed, "w", ZIP_DEFLATED) as target:
        for name in source.namelist():
            text = source.read(name).decode()
            if name.endswith("sheet1.xml"):
                head, rest = text[: text.index("<dimension")], text[text.index('<row r="2"') :]
                text = f"{head}<sheetData>{rest.replace('</sheetData>', f'{body}</sheetData>')}"
            target.writestr(name, text)
    return packed.getvalue(), used.sum() + made.sum()


def years() -> dict[str, bytes]:
    """A year of one meter in each format."""
    times = moments(35_041)
    values = (np.random.default_rng(1).integers(0, 2000, 35_040) / 1000).tolist()

    def rows(written: list[str], line: str) -> str:
        return "".join(map(line.format, written, written[1:], values))

    local = [moment.astimezone(VIENNA) for moment in times]
    table = rows([f"{moment:%d/%m/%Y %H:%M}" for moment in local], "{};{};{}\n").replace(".", ",")
    message = rows(
        [f"{moment:%Y%m%d%H%M}?+00" for moment in times], "QTY+220:{2}'DTM+163:{0}:303'DTM+164:{1}:303'"
    )
    record = rows([moment.isoformat() for moment in local], "<EP><DTF>{}</DTF><DTT>{}</DTT><BQ>{}</BQ></EP>")
    workbook = BytesIO()
    with xlsxwriter.Workbook(workbook, {"default_date_format": "dd.mm.yyyy hh:mm"}) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["Datum", *(moment.replace(tzinfo=None) for moment in local[:-1])])
        sheet.write_column(0, 1, ["kWh", *values])
    return {
        "CSV": f"Datum von;Datum bis;Verbrauch (kWh)\n{table.replace('/', '.')}".encode(),
        "xlsx": workbook.getvalue(),
        "MSCONS": f"UNH+1+MSCONS'LOC+172+1'PIA+5+1-1?:1.29.0'{message}UNT+1+1'".encode(),
        "XML": (
            f"<ConsumptionRecord><ProcessDirectory><MeteringPoint>{POINT.format(1)}</MeteringPoint><Energy>"
            f'<EnergyData MeterCode="1-1:1.9.0 G.01">{record}</EnergyData>'
            "</Energy></ProcessDirectory></ConsumptionRecord>"
        ).encode(),
    }


def seconds(read: Callable[[bytes], object], content: bytes, runs: int) -> float:
    """The median, without freeing what was read."""
    taken = []
    for _ in range(runs):
        began = time.perf_counter()
        result = read(content)
        taken.append(time.perf_counter() - began)
        del result
    return median(taken)


def main() -> None:
    for name, content in years().items():
        assert len(read_file(content).series[0].values_kwh) == 35_040
        year_s = seconds(read_file, content, 3)
        title = f"A year of one meter, {name}"
        print(f"{title:46}{year_s * 1000:7.1f} ms (goal 1,000 ms: {verdict(year_s < 1)})", flush=True)
    content, total_kwh = report()
    series = read_file(content).series
    assert len(series) == CONSUMERS + PRODUCERS
    assert abs(sum(one.values_kwh.sum() for one in series) - total_kwh) < 1e-3
    ours_s = seconds(read_file, content, 3)
    openpyxl_s = seconds(lambda content: openpyxl.load_workbook(BytesIO(content)), content, 1)
    print(f"openpyxl's load_workbook on the report ({len(content) / 1e6:.0f} MB): {openpyxl_s * 1000:.0f} ms")
    title, ratio = "A month's EDA report with 200 points", openpyxl_s / ours_s
    print(f"{title:46}{ours_s * 1000:7.1f} ms {ratio:6.1f} × faster (goal 5 ×: {verdict(ratio >= 5)})")


if __name__ == "__main__":
    main()

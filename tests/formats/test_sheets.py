"""Sheets, their helpers, the limits, and damaged files."""

import random
import struct
from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import pytest

from app.formats import limits
from app.formats.cells import parse_number, parse_numbers
from app.formats.localtime import parse_times
from app.formats.model import MAX_FILE_BYTES, UnreadableFile
from app.formats.prices import read_prices
from app.formats.reading import read_file
from app.formats.sheets import read_sheets
from tests.formats.files import (
    POINT,
    SAMPLES,
    assert_energies,
    csv,
    energies,
    lines,
    only_series,
    refusal,
    utc,
    xlsx,
)

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["Datum", "kWh"], *zip(lines("{a}"), energies(96), strict=True)]


def zipped(members):
    buffer = BytesIO()
    with ZipFile(buffer, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED)  # with a fixed date
    return buffer.getvalue()


def edited(content, edit):
    with ZipFile(BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(members | {SHEET: edit(members[SHEET])})


def with_row(row):
    return edited(xlsx(Daten=ROWS), lambda sheet: sheet.replace(b"</sheetData>", row + b"</sheetData>"))


def ods(rows):
    """Text cells only."""
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in rows)
    content = (
        f'<office:document-content><table:table table:name="A">{body}</table:table></office:document-content>'
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xls(rows):
    """BIFF8 records in a compound file with one allocation sector."""

    def record(kind, data):
        return struct.pack("<HH", kind, len(data)) + data

    def part(kind, records):
        return record(0x809, struct.pack("<HH12x", 0x600, kind)) + records + record(0xA, b"")

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    cells = b"".join(
        record(0x204, struct.pack("<HHHHB", row, column, 0, len(cell), 1) + cell.encode("utf-16-le"))
        if isinstance(cell, str)
        else record(0x203, struct.pack("<HHHd", row, column, 0, cell))
        for row, values in enumerate(rows)
        for column, cell in enumerate(values)
    )
    stream = part(5, record(0x85, struct.pack("<IHBB2s", 38, 0, 1, 1, b"A\0"))) + part(0x10, cells)
    stream = stream.ljust(16 * 512, b"\0")
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x10i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    table = struct.pack("<18i", -3, -2, *range(3, 18), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    return header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream


@pytest.mark.parametrize("write", [xls, ods])
def test_other_workbooks_are_read(write):
    assert_energies(only_series(write(ROWS)))


def test_cells_keep_their_positions():
    assert read_sheets(xlsx(Eins=[[], ["", "a", 2]], Leer=[])) == {
        "Eins": [[""] * 3, ["", "a", 2]],
        "Leer": [],
    }
    assert read_sheets(b'sep=;\n\n;"a;b"\nc\n\n') == {"": [["", ""], ["", ""], ["", "a;b"], ["c", ""]]}


@pytest.mark.parametrize(
    ("cell", "number"),
    [("1.234,5", 1234.5), ("1,234.5", 1234.5), (" 0,123", 0.123), ("−2", -2), ("1e-3", 0.001)],
)
def test_a_number_shows_its_decimal_mark(cell, number):
    assert parse_number(cell, "Here") == number


@pytest.mark.parametrize("cell", ["1.234", "inf", "1e999", "1_0", "1,2,3", True])
def test_a_doubtful_number_is_refused(cell):
    with pytest.raises(UnreadableFile, match=r"Row 7, column 28 \(AB\)"):
        parse_numbers([1.0, cell], [6, 7], 28)


def test_a_time_column_passes_the_repeated_hour_in_order():
    cells = ["27.10.2024 02:45", "27.10.2024 02:45", "2024-10-27T02:00Z"]
    assert parse_times(cells, [1, 2, 3], 1) == [
        utc(f"2024-10-27T0{time}") for time in ("0:45", "1:45", "2:00")
    ]


@pytest.mark.parametrize("cell", [b"/>", b' t="inlineStr"/>', b' t="inlineStr"><is><t></t></is></c>'])
def test_an_empty_cell_far_away_is_ignored(cell):
    assert_energies(only_series(with_row(b'<row r="1048576"><c r="XFD1048576"%s</row>' % cell)))


def test_a_filled_cell_far_away_is_refused_with_its_place():
    content = with_row(b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')
    assert "row 1,048,576 and column 16,384" in refusal(content)


def test_a_far_cell_out_of_order_does_not_end_the_process():
    content = with_row(b'<row r="99"><c r="XFD1048576"><v>1</v></c><c r="A99"><v>1</v></c></row>')
    assert "damaged" in refusal(content)


def test_a_workbook_that_understates_its_size_is_refused():
    content = bytearray(with_row(b" " * 100_000))
    struct.pack_into("<I", content, content.rindex(SHEET.encode()) - 22, 1000)
    assert "damaged" in refusal(bytes(content))


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_UNPACKED_BYTES", "unpacks to more"),
        ("MAX_CELLS", "row 97 and column 3"),
        ("MAX_SERIES", "more than 1 series"),
        ("MAX_VALUES", "more than 1 quarter hours"),
    ],
)
def test_a_limit_is_enforced(limit, message, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    assert message in refusal(
        xlsx(Daten=[["Zeit", "Bezug", "Einspeisung"], *([*row, 1] for row in ROWS[1:])])
    )


def test_what_is_no_meter_file_is_told_so():
    assert "at most 50,000,000" in refusal(bytes(MAX_FILE_BYTES + 1))
    assert "empty" in refusal(b"")
    assert "neither text nor a workbook" in refusal(bytes(range(1, 27)) * 3)
    assert "ZIP archive" in refusal(zipped({"a.csv": "1"}))
    assert "a file of prices" in refusal(b'{"data": [{"marketprice": 1}]}')


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(len(content))
        source = chance.randrange(len(content))
        new = chance.choice([chance.randbytes(1), content[source : source + chance.randint(1, 9)], b"9", b""])
        content[at : at + chance.choice([0, 1, 1, 7])] = new
    return bytes(content)


FUZZED = {
    "table": csv(
        f"ZP;{POINT}", "Datum;von;bis;kWh;Status", *lines("{a:%d.%m.%Y;%H:%M};{b:%H:%M};{v};L1", count=4)
    ),
    "ends": csv("Ende,ZP,Wert,Einheit", *lines("{b},1,{p},kWh", "2024-10-26T23:30", 11)),
    "report": csv(f"MeteringPointId;{POINT};MM", "MeterCode;1-1:1.9.0 G.01;", *lines("{a};{v};L1", count=4)),
    "members": (SAMPLES / "member-list.xml").read_bytes(),
    "record": (
        b"<ConsumptionRecord><ProcessDirectory><MeteringPoint>1</MeteringPoint><Energy>"
        b'<EnergyData MeterCode="1-1:1.9.0 G.01"><EP><DTF>2024-01-15T00:00:00+01:00</DTF><BQ>0.5</BQ></EP>'
        b"</EnergyData></Energy></ProcessDirectory></ConsumptionRecord>"
    ),
    "mscons": (SAMPLES / "mscons-autumn.txt").read_bytes().partition(b"QTY+220:0,587")[0] + b"UNT+1+1'",
    "prices": csv("Datum von;Österreich [€/MWh];Polen [€/MWh]", *lines("{a};{v};-", count=16)[::4]),
    "prices as JSON": (
        b'{"data":[{"start_timestamp":1705273200000,"end_timestamp":1705276800000,"marketprice":1}]}'
    ),
    "xlsx": xlsx(Daten=ROWS[:5]),
    "xls": xls(ROWS[:5]),
}


@pytest.mark.parametrize("name", FUZZED)
def test_a_mutated_file_is_read_or_refused_for_a_known_cause(name):
    chance, content, unforeseen = random.Random(name), FUZZED[name], []
    read = read_prices if name.startswith("prices") else read_file
    assert read(content).format
    for run in range(12 if name.startswith("xls") else 200):
        inside = name == "xlsx" and run % 2
        changed = (
            edited(content, lambda sheet: mutated(sheet, chance)) if inside else mutated(content, chance)
        )
        try:
            read(changed)
        except UnreadableFile as error:
            unforeseen += [error.__cause__] if error.__cause__ else []
    assert unforeseen == []

"""Made-up files, and short forms of what is read from them."""

from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

from app.formats.model import QUARTER_HOUR, VIENNA, Hints, UnreadableFile
from app.formats.reading import read_file

SAMPLES = Path(__file__).with_name("samples")
POINT, OTHER_POINT = (f"AT009999{number:025d}" for number in (1, 2))
WINTER, SPRING, AUTUMN = "2024-01-14T23:00", "2024-03-30T23:00", "2024-10-26T22:00"  # local midnights


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def energies(count):
    return [(index * 37 % 997 + 1) / 1000 for index in range(count)]


def lines(template, start=WINTER, count=96):
    """A line per quarter hour: `a` and `b` are its local start and end, `v` and `p` its energy as text."""
    times = [(utc(start) + index * QUARTER_HOUR).astimezone(VIENNA) for index in range(count + 1)]
    template = template.replace("{a}", "{a:%d.%m.%Y %H:%M}").replace("{b}", "{b:%d.%m.%Y %H:%M}")
    return [
        template.format(a=a, b=b, v=comma(kwh), p=kwh, kw=comma(4 * kwh), wh=round(kwh * 1000))
        for a, b, kwh in zip(times, times[1:], energies(count), strict=False)
    ]


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def csv(*rows):
    return "\r\n".join(rows).encode()


def xlsx(**sheets):
    buffer = BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "default_date_format": "dd.mm.yyyy hh:mm"}) as book:
        book.set_properties({"created": utc(WINTER)})  # otherwise the time of day is in the bytes
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return buffer.getvalue()


def only_series(content, **hints):
    [series] = read_file(content, Hints(**hints)).series
    return series


def assert_energies(series, start=WINTER, count=96):
    assert series.start == utc(start)
    np.testing.assert_allclose(series.values_kwh, energies(count))


def refusal(content, read=read_file, **hints):
    with pytest.raises(UnreadableFile) as caught:
        read(content, Hints(**hints))
    assert caught.value.__cause__ is None, "a reader failed in a way that it did not foresee"
    return str(caught.value)

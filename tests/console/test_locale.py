from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from app.console.locale import Locale

EN, DE = (Locale(language, ZoneInfo("Europe/Berlin")) for language in ("en", "de"))


@pytest.mark.parametrize("locale", [EN, DE])
def test_either_decimal_mark_is_read_and_what_is_written_reads_back(locale):
    typed = {"89,27": "89.27", " −0.500 ": "-0.5", "1.234,5": "1234.5", "1,234.5": "1234.5", "1 000": "1000"}
    typed |= {"1.000.000": "1000000", "1234,567": "1234.567", ",5": "0.5", locale.t("1.500", "1,500"): "1.5"}
    assert {text: locale.read_number(text) for text in typed} == {
        text: Decimal(n) for text, n in typed.items()
    }
    for text in ("", "1e3", "nan", "1,2,3", "12 kW", "1.234.5", locale.t("1,500", "1.500")):
        with pytest.raises(ValueError, match=r"12[.,]5|1500"):
            locale.read_number(text)
    for value in map(Decimal, ("-1500", "1.5", "1234567.125", "0.001")):
        assert locale.read_number(locale.typed(value)) == value


def test_numbers_and_the_autumns_double_hour_are_written_for_each_language():
    assert (EN.eur("-1234.565"), DE.eur("1234.5"), DE.kilo(-1250), EN.eur(-0.001)) == (
        "−1,234.57",
        "1.234,50",
        "−1,25",
        "0.00",
    )
    start, end = (datetime(2030, 10, 27, hour, 30, tzinfo=UTC) for hour in (0, 1))
    assert DE.span(start, end) == "27.10.2030 02:30 CEST–02:30 CET"

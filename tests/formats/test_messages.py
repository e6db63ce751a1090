"""ebUtilities XML and MSCONS."""

import re
from datetime import date

import pytest

from app.formats.model import Listed
from app.formats.reading import read_file
from tests.formats.files import POINT, SAMPLES, only_series, refusal, utc

RECORD = (SAMPLES / "consumption-record-autumn.xml").read_text()
MEMBERS = (SAMPLES / "member-list.xml").read_text()
MSCONS = (SAMPLES / "mscons-autumn.txt").read_text()


def test_a_record_needs_neither_prefixes_nor_ends_nor_qualities():
    series = only_series(re.sub(r"<(DTT|MM)>.*?</\1>", "", re.sub(r"ns\d:", "", RECORD)).encode("utf-16"))
    assert (series.values_kwh.sum(), set(series.quality)) == (pytest.approx(27.84), {1})


def test_a_record_keeps_quality_and_direction():
    series = only_series(RECORD.replace(">L1<", ">L3<").replace('1.9.0 G.01"', '2.9.0 G.01"').encode())
    assert (series.direction, set(series.quality)) == ("ERZEUGUNG", {3})


def test_a_member_list_gives_the_community_and_its_periods():
    members = read_file(MEMBERS.encode()).members
    assert (members.kind, members.static, len(members.periods)) == ("EEG_LOKAL", True, 4)
    assert members.periods[:2] == [
        Listed(POINT, "VERBRAUCH", date(2026, 1, 1), date(2026, 5, 31), 100, 80),
        Listed(POINT, "VERBRAUCH", date(2026, 6, 1), None, 60, 80),
    ]


def test_a_deactivation_ends_a_period():
    text = MEMBERS.replace("<ECShare>40", "<DateDeactivate>2026-03-31</DateDeactivate><ECShare>40")
    assert read_file(text.encode()).members.periods[2].last_day == date(2026, 3, 31)


def test_mscons_has_its_own_separators_units_and_qualities():
    quantities = "".join(
        f"QTY*{quantity}~\r\nDTM*163>2024011500{minute:02d}+01>303~"
        for quantity, minute in (("220>1.5", 0), ("20>0", 15), ("67>2>KWT", 30), ("Z18>3>KWH", 45))
    )
    series = only_series(
        f"UNA>*.! ~UNH*1*MSCONS~LOC*172*a!*b!!~PIA*5*1-1:2.29.0~{quantities}UNT*9*1~".encode()
    )
    assert (series.point_id, series.direction, series.start) == ("a*b!", "ERZEUGUNG", utc("2024-01-14T23:00"))
    assert series.quality.tolist() == [1, 0, 2, 3]
    assert series.values_kwh[[0, 2, 3]].tolist() == [1.5, 0.5, 3]


def test_mscons_needs_no_una():
    assert len(read_file(MSCONS[9:].encode()).series) == 2


FAULTS = {
    "DTD": RECORD.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', 1),
    "Line 10,": RECORD[: RECORD.index("0.093800")] + "\n",
    "MeteringIntervall is 'D'": RECORD.replace(">QH<", ">D<"),
    "no measured series": RECORD.replace('G.01"', 'G.02"'),
    "EP 1: the energy -0": RECORD.replace("BQ>0", "BQ>-0"),
    "neither a ConsumptionRecord": "<Rechnung/>",
    "ECType is 'X'": MEMBERS.replace("RC_L", "X"),
    "MPTimeData 2: ECPartFact is 160": MEMBERS.replace(">60<", ">160<"),
    "two periods on 2026-06-01": MEMBERS.replace("2026-05-31", "2026-06-30"),
    "2,500,000 segments": MSCONS + "QTY'" * 1_000_000,
    "cut short": MSCONS[:5000],
    "'UTILMD', not MSCONS": MSCONS.replace("MSCONS", "UTILMD"),
    "Segment 15: the QTY qualifier '7'": MSCONS.replace("QTY+220", "QTY+7"),
    "Segment 15: the interval is not 15": MSCONS.replace("164:202610242215", "164:202610242300"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_message_is_refused(message):
    assert message in refusal(FAULTS[message].encode())

"""ebUtilities messages: `ConsumptionRecord` with values, and `ECMPList` with a community's members."""

import math
from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import Literal, TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from app.formats.cells import parse_number, shown
from app.formats.entsoe import ENTSOE_PRICES
from app.formats.limits import check_amount
from app.formats.localtime import quarter_at
from app.formats.measures import PRICE_FILE
from app.formats.model import Direction, Hints, Listed, MemberList, Reading, UnreadableFile
from app.formats.sdat import read_sdat
from app.formats.series import Collector, Piece, shortened
from app.formats.vocabulary import KWH_PER_UNIT, direction_of, measured_codes, point_id_of, quality_of
from app.formats.xml import instant_s, parse_xml, required_text
from app.messages import Message

T = TypeVar("T")

_KINDS: dict[str, Literal["GEA", "EEG_LOKAL", "EEG_REGIONAL", "BEG"]] = {
    "GC": "GEA",
    "RC_L": "EEG_LOKAL",
    "RC_R": "EEG_REGIONAL",
    "CC": "BEG",
}
_DIRECTIONS = {"CONSUMPTION": Direction.CONSUMPTION, "GENERATION": Direction.GENERATION}


def _choice(parent: Element, name: str, where: str, choices: Mapping[str, T]) -> T:
    if (text := required_text(parent, name, where)).upper() not in choices:
        raise UnreadableFile(
            Message("xml-not-a-choice", name=name, value=shown(text), choices=list(choices)).at(where)
        )
    return choices[text.upper()]


def _piece(data: Element, title: str, hints: Hints) -> Piece:
    unit = data.get("UOM", "KWH").strip()
    if unit.lower() not in KWH_PER_UNIT:
        raise UnreadableFile(Message("xml-unit-unknown", unit=shown(unit)).at(title))
    quarters, values, marks = [], [], []
    for number, position in enumerate(data.findall("EP"), 1):
        where = f"{title}, EP {number}"
        start_s = instant_s(position, "DTF", where, hints)
        if position.findtext("DTT") and instant_s(position, "DTT", where, hints) - start_s not in (899, 900):
            raise UnreadableFile(Message("xml-step-not-quarter-hour").at(where))
        quarters.append(quarter_at(start_s, where))
        values.append(parse_number(position.findtext("BQ") or "", where, "."))
        marks.append(position.findtext("MM") or "")
    qualities = {mark: quality_of(mark) for mark in set(marks)}
    return Piece(
        np.array(quarters, np.int64),
        np.array(values) * KWH_PER_UNIT[unit.lower()],
        np.array([qualities[mark] for mark in marks], np.uint8),
        lambda index: f"{title}, EP {index + 1}",
    )


def _read_values(records: list[Element], hints: Hints) -> Reading:
    collector, all_codes, intervals = Collector(), set[str](), set[str]()
    for directory in (found for record in records for found in record.findall("ProcessDirectory")):
        point = required_text(directory, "MeteringPoint", "ProcessDirectory")
        codes = {data.get("MeterCode", "") for data in directory.iterfind("Energy/EnergyData")}
        measured, all_codes = measured_codes(codes), all_codes | codes
        for number, energy in enumerate(directory.findall("Energy"), 1):
            if (interval := (energy.findtext("MeteringIntervall") or "QH").strip().upper()) != "QH":
                intervals.add(interval)
                collector.warnings.append(Message("xml-energy-left-out", number=number))
                continue
            for data in energy.findall("EnergyData"):
                if (code := data.get("MeterCode", "")) in measured:
                    piece = _piece(data, f"Energy {number}, MeterCode {shown(code)}", hints)
                    collector.add(point_id_of(point), direction_of(code), piece)
    if intervals and not collector.pieces:
        raise UnreadableFile(Message("xml-interval-not-quarter-hour", interval=shown(min(intervals))))
    if all_codes and not collector.pieces:
        listed = ", ".join(map(shown, sorted(all_codes)[:10]))
        raise UnreadableFile(Message("xml-without-measured-series", codes=listed))
    return Reading("EBUTILITIES_MESSDATEN", *collector.finish())


def _day(parent: Element, name: str, where: str) -> date | None:
    if not (text := (parent.findtext(name) or "").strip()):
        return None
    try:
        return date.fromisoformat(text[:10])
    except ValueError:
        raise UnreadableFile(Message("xml-not-a-date", name=name, value=shown(text)).at(where)) from None


def _percent(parent: Element, name: str, where: str) -> float | None:
    percent = parse_number(parent.findtext(name) or "", f"{where}, {name}", ".")
    if percent < 0 or percent > 100:
        raise UnreadableFile(Message("xml-percent-out-of-range", name=name, percent=percent).at(where))
    return None if math.isnan(percent) else percent


def _period(point_id: str, data: Element, where: str) -> Listed | None:
    """None if the point was not active at any time of the period."""
    firsts = [day for name in ("DateFrom", "DateActivate") if (day := _day(data, name, where))]
    if not firsts:
        raise UnreadableFile(Message("xml-element-missing", name="DateFrom").at(where))
    until, deactivated = (_day(data, name, where) or date.max for name in ("DateTo", "DateDeactivate"))
    if until < firsts[0]:
        raise UnreadableFile(Message("xml-dates-reversed").at(where))
    factor = _percent(data, "ECPartFact", where)
    if factor is not None and not factor.is_integer():
        raise UnreadableFile(Message("xml-factor-not-whole", percent=factor).at(where))
    first_day, last_day = max(firsts), min(until, deactivated)
    if last_day < first_day:
        return None
    return Listed(
        point_id,
        _choice(data, "EnergyDirection", where, _DIRECTIONS),
        first_day,
        last_day if last_day.year < 2999 else None,
        100 if factor is None else int(factor),
        _percent(data, "ECShare", where),
    )


def _read_members(directory: Element) -> Reading:
    periods, warnings = [], list[str]()
    check_amount(len(directory.findall("MPListData")))
    for number, entry in enumerate(directory.findall("MPListData"), 1):
        point = required_text(entry, "MeteringPoint", f"MPListData {number}")
        if not (point_id := point_id_of(point)):
            raise UnreadableFile(Message("xml-point-masked", number=number, point=shown(point)))
        for count, data in enumerate(entry.findall("MPTimeData"), 1):
            where = f"MPListData {number}, MPTimeData {count}"
            if period := _period(point_id, data, where):
                periods.append(period)
            else:
                warnings.append(Message("xml-period-left-out", point=point_id).at(where))
    periods = list(dict.fromkeys(periods))
    for one, other in pairwise(sorted(periods, key=lambda p: (p.point_id, p.direction, p.first_day))):
        same = (one.point_id, one.direction) == (other.point_id, other.direction)
        if same and other.first_day <= (one.last_day or date.max):
            raise UnreadableFile(
                Message("xml-periods-overlap", point=shown(one.point_id), day=other.first_day)
            )
    members = MemberList(
        required_text(directory, "ECID", "ProcessDirectory"),
        _choice(directory, "ECType", "ProcessDirectory", _KINDS),
        _choice(directory, "ECDisModel", "ProcessDirectory", {"D": False, "S": True}),
        periods,
    )
    return Reading("EBUTILITIES_TEILNEHMERLISTE", warnings=shortened(warnings), members=members)


def read_xml(text: str, hints: Hints) -> Reading:
    root = parse_xml(text)
    if root.tag == ENTSOE_PRICES:
        raise UnreadableFile(PRICE_FILE)
    if root.tag.startswith(("ValidatedMeteredData", "AggregatedMeteredData")):
        return read_sdat(root, hints)
    if records := list(root.iter("ConsumptionRecord")):
        return _read_values(records, hints)
    directories = [
        found for message in root.iter("ECMPList") for found in message.findall("ProcessDirectory")
    ]
    if len(directories) != 1:
        raise UnreadableFile(Message("xml-kind-unknown", root=shown(root.tag)))
    return _read_members(directories[0])

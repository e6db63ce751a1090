"""Day-ahead prices as the XML of ENTSO-E's Transparency Platform."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from app.formats.cells import fold, parse_number, shown
from app.formats.limits import MAX_QUARTER_HOURS
from app.formats.localtime import quarter_at
from app.formats.model import Floats, Hints, Quality, UnreadableFile
from app.formats.series import Piece
from app.formats.xml import instant_s, required_text
from app.messages import Message

ENTSOE_PRICES = "Publication_MarketDocument"
_QUARTERS = {"PT15M": 1, "PT30M": 2, "PT60M": 4, "PT1H": 4}
_MOST_PRICES = 1_000_000
_AREAS = {"at": "10YAT-APG------L", "de": "10Y1001A1001A82H", "de-lu": "10Y1001A1001A82H"}


@dataclass(frozen=True)
class _Period:
    rank: tuple[bool, str, int]  # where auctions overlap, the lowest counts
    first: int
    eur_per_mwh: Floats  # per quarter hour
    where: str


def _period(series: Element, period: Element, where: str, hints: Hints) -> _Period:
    first, end = (
        quarter_at(instant_s(period, f"timeInterval/{name}", where, hints), where)
        for name in ("start", "end")
    )
    resolution = required_text(period, "resolution", where)
    if resolution not in _QUARTERS:
        choices = list(_QUARTERS)
        raise UnreadableFile(
            Message("xml-not-a-choice", name="resolution", value=shown(resolution), choices=choices).at(where)
        )
    if not 0 < end - first <= MAX_QUARTER_HOURS:
        raise UnreadableFile(Message("xml-dates-reversed").at(where))
    each = _QUARTERS[resolution]
    prices = np.full((end - first) // each, np.nan)
    for point in period.findall("Point"):
        position = parse_number(required_text(point, "position", where), where, ".")
        if not (1 <= position <= len(prices) and position.is_integer()):
            raise UnreadableFile(Message("xml-position-outside", position=position).at(where))
        prices[int(position) - 1] = parse_number(required_text(point, "price.amount", where), where, ".")
    if (series.findtext("curveType") or "").strip() != "A01":  # then a price that repeats is left out
        prices = prices[np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))]
    is_intraday = (series.findtext("contract_MarketAgreement.type") or "A01").strip() != "A01"
    auction = (series.findtext("classificationSequence_AttributeInstanceComponent.position") or "1").strip()
    return _Period((is_intraday, auction, -each), first, np.repeat(prices, each), where)


def _of_one_area(root: Element, hints: Hints) -> list[Element]:
    by_area: dict[str, list[Element]] = {}
    for series in root.iter("TimeSeries"):
        by_area.setdefault((series.findtext("in_Domain.mRID") or "").strip(), []).append(series)
    if len(by_area) < 2:
        return next(iter(by_area.values()), [])
    if (wanted := _AREAS.get(fold(hints.price_area or ""), hints.price_area)) not in by_area:
        raise UnreadableFile(
            Message("price-area-needed", areas=list(map(shown, by_area))[:30], hint="gebotszone")
        )
    return by_area[wanted]


def read_entsoe(root: Element, hints: Hints) -> tuple[Piece, list[str]]:
    """A price per quarter hour, and warnings. Some zones have a second auction, and the main one counts."""
    periods, count = [], 0
    for number, series in enumerate(_of_one_area(root, hints), 1):
        where = f"TimeSeries {number}"
        unit = "/".join(
            required_text(series, f"{name}_Unit.name", where) for name in ("currency", "price_Measure")
        )
        if unit.upper() != "EUR/MWH":
            raise UnreadableFile(Message("price-unit-unknown", unit=shown(unit)).at(where))
        for period in series.findall("Period"):
            periods.append(_period(series, period, where, hints))
            if (count := count + len(periods[-1].eur_per_mwh)) > _MOST_PRICES:
                raise UnreadableFile(Message("too-many-quarter-hours", most=_MOST_PRICES))
    taken: dict[int, tuple[float, str]] = {}
    warnings: list[str] = []
    for one in sorted(periods, key=lambda one: one.rank):
        for quarter, price in enumerate(one.eur_per_mwh.tolist(), one.first):
            if not math.isnan(price) and taken.setdefault(quarter, (price, one.where))[0] != price:
                warnings = [Message("other-auction-left-out")]
    values = list(taken.values())
    quality = np.full(len(values), Quality.MEASURED, np.uint8)
    prices = np.array([price for price, _ in values])
    return Piece(np.array(list(taken), np.int64), prices, quality, lambda index: values[index][1]), warnings

"""Swiss meter values: SDAT-CH's message E66."""

from xml.etree.ElementTree import Element

import numpy as np

from app.formats.cells import parse_number, shown
from app.formats.dates import QUARTER_S
from app.formats.localtime import quarter_at
from app.formats.model import Direction, Hints, Quality, Reading, UnreadableFile
from app.formats.series import Collector, Piece
from app.formats.vocabulary import KWH_PER_UNIT, point_id_of
from app.formats.xml import instant_s, required_text
from app.messages import Message

_POINTS = {"ConsumptionMeteringPoint": Direction.CONSUMPTION, "ProductionMeteringPoint": Direction.GENERATION}
_CONDITIONS = {"21": Quality.PROVISIONAL, "56": Quality.SUBSTITUTE}  # temporary, and estimated
_ACTIVE = ("8716867000030", "8716867000016")  # the products active energy and active power


def _piece(data: Element, where: str, hints: Hints) -> Piece:
    resolution = [required_text(data, f"Resolution/{name}", where).upper() for name in ("Resolution", "Unit")]
    if resolution != ["15", "MIN"]:
        raise UnreadableFile(Message("xml-step-not-quarter-hour").at(where))
    if (unit := required_text(data, "Product/MeasureUnit", where)).lower() not in KWH_PER_UNIT:
        raise UnreadableFile(Message("xml-unit-unknown", unit=shown(unit)).at(where))
    first_s = instant_s(data, "Interval/StartDateTime", where, hints)
    quarters, values, quality = [], [], []
    for number, observation in enumerate(data.findall("Observation"), 1):
        at = f"{where}, Observation {number}"
        position = parse_number(required_text(observation, "Position/Sequence", at), at, ".")
        quarters.append(quarter_at(first_s + (position - 1) * QUARTER_S, at))
        values.append(
            parse_number(observation.findtext("Volume") or "", at, ".") * KWH_PER_UNIT[unit.lower()]
        )
        quality.append(_CONDITIONS.get((observation.findtext("Condition") or "").strip(), Quality.MEASURED))
    return Piece(
        np.array(quarters, np.int64),
        np.array(values),
        np.array(quality, np.uint8),
        lambda index: f"{where}, Observation {index + 1}",
    )


def read_sdat(root: Element, hints: Hints) -> Reading:
    """Series of other products, such as reactive energy or a community's share, are left out."""
    collector = Collector()
    for number, data in enumerate(root.iter("MeteringData"), 1):
        where, names = f"MeteringData {number}", [name for name in _POINTS if data.find(name) is not None]
        if names and (data.findtext("Product/ID") or "").strip() in _ACTIVE:
            point_id = point_id_of(required_text(data, f"{names[0]}/VSENationalID", where))
            collector.add(point_id, _POINTS[names[0]], _piece(data, where, hints))
        else:
            collector.warnings.append(Message("sdat-series-left-out", number=number))
    if not collector.pieces:
        raise UnreadableFile(Message("sdat-without-measured-series"))
    return Reading("SDAT_CH", *collector.finish())

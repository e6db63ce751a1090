"""Uploading and reading the values of a manager's metering points.

The names that it passes on from `metering_points` were released here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa

from app.community.engine.timeline import day_of, step_of, steps_of, time_of
from app.community.schemas.common import MAX_DAYS, Days, point_id
from app.community.schemas.files import ChoicesIn
from app.community.schemas.uploads import (
    FileIn,
    MeterFileIn,
    PreviewOut,
    StoredSeriesOut,
    UploadOut,
    ValuesOut,
    ValuesQuery,
)
from app.community.services import billed_days, blocks, reported
from app.community.services.metering_points import RENEWABLE_ONLY as RENEWABLE_ONLY
from app.community.services.metering_points import PointKey as PointKey
from app.community.services.metering_points import change_point as change_point
from app.community.services.metering_points import direction_of as direction_of
from app.community.services.metering_points import ensure_points as ensure_points
from app.community.services.metering_points import grid_operator_of as grid_operator_of
from app.community.services.metering_points import known_points as known_points
from app.community.services.metering_points import list_points as list_points
from app.community.services.metering_points import lock_owner as lock_owner
from app.community.services.metering_points import own_points as own_points
from app.community.services.metering_points import point_out as point_out
from app.community.services.metering_points import require_renewable as require_renewable
from app.community.tables import blocks as block_table
from app.community.tables import points
from app.core.database import Row, Tx
from app.core.errors import BadInput, Fault, NotFound
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats.limits import MAX_UNPACKED_BYTES
from app.formats.model import Direction, Quality, Reading, Series
from app.formats.reading import read_file
from app.formats.workbook import unpacked_bytes
from app.messages import Message

DIRECT_FILE_BYTES = 10_000_000  # a larger file becomes a job
_DIRECT_UNPACKED_BYTES = 150_000_000
NO_VALUES = Message("no-meter-values-yet")


@dataclass(frozen=True)
class Prepared:
    """A series that is merged before any lock is taken, so that storing it is quick."""

    series: Series
    merge: blocks.Merge
    answer: StoredSeriesOut


def is_large_file(content: bytes) -> bool:
    """A workbook that unpacks beyond all limits is not: it is refused at once."""
    return (
        len(content) > DIRECT_FILE_BYTES
        or _DIRECT_UNPACKED_BYTES < unpacked_bytes(content) <= MAX_UNPACKED_BYTES
    )


def is_large(_tx: Tx, task: Task[Any]) -> bool:
    return is_large_file(task.order.content)


def period_of(days: Days, zone: ZoneInfo, first_step: int | None, end_step: int | None) -> tuple[int, int]:
    """The steps of the asked days; what is left open reaches as far as the values do."""
    first_day, last_day = days.first_day, days.last_day
    if first_step is not None and end_step is not None:
        first_day, last_day = first_day or day_of(first_step, zone), last_day or day_of(end_step - 1, zone)
    if first_day is None or last_day is None:
        raise BadInput(NO_VALUES)
    if last_day < first_day:
        raise BadInput(Message("no-meter-values-in-period", first_day=first_day, last_day=last_day))
    if (last_day - first_day).days >= MAX_DAYS:
        raise BadInput(Message("period-too-long", first_day=first_day, last_day=last_day, most_days=MAX_DAYS))
    return steps_of(first_day, last_day, zone)


def _summary(series: Series) -> dict[str, Any]:
    missing = int((series.quality == Quality.MISSING).sum())
    return vars(series) | {
        "end": series.end,
        "count": len(series.quality) - missing,
        "missing": missing,
        "provisional": int((series.quality == Quality.PROVISIONAL).sum()),
        "sum_kwh": round(float(np.nansum(series.values_kwh)), 6),
    }


def _preview(_tx: Tx, task: Task[FileIn], _progress: Progress) -> bytes:
    reading = read_file(task.order.content, task.order.hints())
    return PreviewOut.model_validate(
        vars(reading) | {"series": list(map(_summary, reading.series))}
    ).to_json()


def _read(tx: Tx, task: Task[MeterFileIn], _progress: Progress) -> tuple[Reading, list[Prepared]]:
    reading = completed(tx, task, read_file(task.order.content, task.order.hints()))
    return reading, prepare(tx, task.owner_id, reading.series)


def completed(tx: Tx, task: Task[MeterFileIn] | Task[ChoicesIn], reading: Reading) -> Reading:
    """The file's series, each with its point and direction."""
    order = task.order
    if reading.members:
        raise BadInput(Message("member-list-without-values"))
    known, faults = known_points(tx, task.owner_id), []
    named: dict[PointKey, Series] = {}
    ids, directions = {s.point_id for s in reading.series}, {s.direction for s in reading.series}
    for name, given, stated in (
        ("point_id", order.point_id, ids),
        ("direction", order.direction, directions),
    ):
        if given and not {None, given} & stated:
            faults.append(
                Fault((name,), given, Message("contradicts-file", stated=sorted(map(str, stated))[0]))
            )
    for series in reading.series:
        if not (id_ := point_id(series.point_id) if series.point_id else order.point_id):
            faults.append(Fault(("point_id",), None, Message("file-names-no-point")))
            if not (series.direction or order.direction):
                faults.append(Fault(("direction",), None, Message("file-names-no-direction")))
        elif isinstance(direction := direction_of(known, id_, series.direction or order.direction), Fault):
            faults.append(direction)
        elif (id_, direction) in named:
            faults.append(
                Fault(("content",), None, Message("several-series", point=id_, direction=direction))
            )
        else:
            named[id_, direction] = replace(series, point_id=id_, direction=direction)
    if faults:
        raise BadInput(*dict.fromkeys(faults))
    return replace(reading, series=list(named.values()))


def _key(series: Series) -> PointKey:
    return series.point_id or "", Direction(series.direction or "")


def _prepared(old: blocks.Stored, series: Series) -> Prepared:
    merge = blocks.merged(old, series)
    return Prepared(series, merge, StoredSeriesOut.model_validate(_summary(series) | merge.counts))


def prepare(tx: Tx, owner_id: UUID, named: Sequence[Series]) -> list[Prepared]:
    """The series have a point and a direction, and no two have the same."""
    ids = {key: row.id for key, row in known_points(tx, owner_id).items()}
    old = blocks.read(tx, {ids[_key(series)]: series for series in named if _key(series) in ids})
    return [_prepared(old[ids[_key(series)]] if _key(series) in ids else {}, series) for series in named]


def store(tx: Tx, owner_id: UUID, named: Sequence[Series]) -> list[StoredSeriesOut]:
    """Both steps at once, for a caller whose lock delays nobody."""
    return store_prepared(tx, owner_id, prepare(tx, owner_id, named))


def store_prepared(tx: Tx, owner_id: UUID, prepared: Sequence[Prepared]) -> list[StoredSeriesOut]:
    """The caller holds the owner's lock."""
    return store_and_compare(tx, owner_id, prepared)[0]


def store_and_compare(
    tx: Tx, owner_id: UUID, prepared: Sequence[Prepared]
) -> tuple[list[StoredSeriesOut], billed_days.Changed]:
    """Also gives what has changed. A series whose point got other values meanwhile is merged again."""
    known = ensure_points(tx, owner_id, [_key(entry.series) for entry in prepared])
    by_point = {known[_key(entry.series)].id: entry for entry in prepared}
    reaches = []
    for id_, old in blocks.read(tx, {id_: entry.series for id_, entry in by_point.items()}).items():
        series = by_point[id_].series
        if old != by_point[id_].merge.old:
            by_point[id_] = _prepared(old, series)
        if by_point[id_].answer.added:
            point, start, end = known[_key(series)], step_of(series.start), step_of(series.end)
            start, end = min(start, point.first_step or start), max(end, point.end_step or 0)
            reaches.append({"point": id_, "first_step": start, "end_step": end})
    blocks.write(tx, {id_: entry.merge for id_, entry in by_point.items()})
    tx.change_each(points.update().filter_by(id=sa.bindparam("point")), reaches)
    changed = {
        id_: (step_of(entry.series.start), entry.merge.differs)
        for id_, entry in by_point.items()
        if entry.merge.differs.any()
    }
    return [entry.answer for entry in by_point.values()], changed


def store_meter_file(tx: Tx, owner_id: UUID, reading: Reading, prepared: Sequence[Prepared]) -> UploadOut:
    """The caller holds the owner's lock."""
    series, changed = store_and_compare(tx, owner_id, prepared)
    outdated, warnings = billed_days.outdated_by(tx, owner_id, [changed]), list(reading.warnings)
    if count := reported.count_covered(tx, changed):
        warnings.append(Message("reported-figures-kept", count=count))
    return UploadOut(
        format=reading.format,
        warnings=warnings + outdated.warnings,
        series=series,
        to_correct=outdated.billings or None,
    )


def _upload(tx: Tx, task: Task[MeterFileIn], read: tuple[Reading, list[Prepared]]) -> bytes:
    reading, prepared = read
    lock_owner(tx, task.owner_id)
    return store_meter_file(tx, task.owner_id, reading, prepared).to_json()


PREVIEW = Calculation("VORSCHAU", FileIn, is_large, _preview)
UPLOAD = Calculation("LASTGANG", MeterFileIn, is_large, _read, _upload)


def read_values(tx: Tx, owner_id: UUID, query: ValuesQuery) -> ValuesOut:
    own = own_points(tx, owner_id, query.point_id)
    if isinstance(direction := direction_of(own, query.point_id, query.direction), Fault):
        raise BadInput(direction)
    if not (point := own.get((query.point_id, direction))):
        raise NotFound("metering point", f"{query.point_id} for {direction}")
    start, end = period_of(query, ZoneInfo(query.zone), point.first_step, point.end_step)
    return values_between(tx, point, start, end)


def values_between(tx: Tx, point: Row, start: int, end: int) -> ValuesOut:
    which = block_table.c.point_id == point.id
    parts = [
        blocks.Block(tx, which, {point.id: 0}, number).cut(start, end)
        for number in blocks.numbers(start, end)
    ]
    values, quality = (np.concatenate([part[i][0] for part in parts]) for i in (0, 1))
    values[quality == Quality.MISSING] = np.nan
    summary = _summary(Series(point.point_id, point.direction, time_of(start), values, quality))
    marks = [f"L{mark}" if mark else None for mark in quality.tolist()]
    return ValuesOut.model_validate(summary | {"values_kwh": values.tolist(), "qualities": marks})

"""A manager's metering points, and uploading and reading their values."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa

from app.accounts.tables import accounts
from app.community.engine.keys import Kind
from app.community.engine.timeline import day_of, step_of, steps_of, time_of
from app.community.schemas.common import MAX_DAYS, Days, point_id
from app.community.schemas.files import ChoicesIn
from app.community.schemas.uploads import (
    FileIn,
    MeterFileIn,
    PointChange,
    PointOut,
    PreviewOut,
    StoredSeriesOut,
    UploadOut,
    ValuesOut,
    ValuesQuery,
)
from app.community.services import billed_days, blocks, reported
from app.community.tables import blocks as block_table
from app.community.tables import communities, participations, points
from app.core import stamps
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotFound, Path
from app.core.jobs.calculation import Calculation, Progress, Task
from app.core.wire import Page
from app.formats.limits import MAX_UNPACKED_BYTES
from app.formats.model import Direction, Quality, Reading, Series
from app.formats.reading import read_file
from app.formats.workbook import unpacked_bytes
from app.messages import Message

DIRECT_FILE_BYTES = 10_000_000  # a larger file becomes a job
_DIRECT_UNPACKED_BYTES = 150_000_000
NO_VALUES = Message("no-meter-values-yet")
RENEWABLE_ONLY = (Kind.LOCAL, Kind.REGIONAL)
PointKey = tuple[str, Direction]


@dataclass(frozen=True)
class Prepared:
    """A series that is merged before any lock is taken, so that storing it is quick."""

    series: Series
    merge: blocks.Merge
    answer: StoredSeriesOut


def lock_owner(tx: Tx, owner_id: UUID) -> None:
    """One manager's writes run one after another."""
    tx.one(locked(sa.select(accounts.c.id).where(accounts.c.id == owner_id)))


def is_large_file(content: bytes) -> bool:
    """A workbook that unpacks beyond all limits is not: it is refused at once."""
    return (
        len(content) > DIRECT_FILE_BYTES
        or _DIRECT_UNPACKED_BYTES < unpacked_bytes(content) <= MAX_UNPACKED_BYTES
    )


def is_large(_tx: Tx, task: Task[Any]) -> bool:
    return is_large_file(task.order.content)


def grid_operator_of(id_: str) -> str | None:
    return id_[:8] if re.fullmatch(r"AT\d{6}[A-Z0-9]{25}", id_) else None


def known_points(tx: Tx, owner_id: UUID) -> dict[PointKey, Row]:
    return {
        (r.point_id, r.direction): r for r in tx.all(sa.select(points).where(points.c.owner_id == owner_id))
    }


def ensure_points(tx: Tx, owner_id: UUID, keys: Iterable[PointKey]) -> dict[PointKey, Row]:
    known = known_points(tx, owner_id)
    if not (new := [key for key in dict.fromkeys(keys) if key not in known]):
        return known
    if odd := next((id_ for id_, _ in new if len(id_) > 100 or not id_.isprintable()), None):
        raise BadInput(Message("bad-metering-point", point=odd[:100]))
    rows = [
        {"id": uuid4(), "owner_id": owner_id, "point_id": id_, "direction": direction, "renewable": True}
        | {"grid_operator_id": grid_operator_of(id_), "created_at": stamp}
        for (id_, direction), stamp in zip(new, stamps.take(tx, [owner_id] * len(new)), strict=True)
    ]
    tx.insert(points, *rows)
    return known_points(tx, owner_id)


def direction_of(known: Any, id_: str, given: Direction | None, path: Path = ()) -> Direction | Fault:
    """The given direction, or else the only one under which `known` holds the point."""
    found = [given] if given else [direction for direction in Direction if (id_, direction) in known]
    if len(found) == 1:
        return found[0]
    cause = Message("part-both-directions") if found else Message("part-not-known-yet")
    return Fault((*path, "direction"), None, Message("direction-needed", point=id_, cause=cause))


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
    known = ensure_points(tx, owner_id, [_key(own.series) for own in prepared])
    by_point = {known[_key(own.series)].id: own for own in prepared}
    reaches = []
    for id_, old in blocks.read(tx, {id_: own.series for id_, own in by_point.items()}).items():
        series = by_point[id_].series
        if old != by_point[id_].merge.old:
            by_point[id_] = _prepared(old, series)
        if by_point[id_].answer.added:
            point, start, end = known[_key(series)], step_of(series.start), step_of(series.end)
            start, end = min(start, point.first_step or start), max(end, point.end_step or 0)
            reaches.append({"point": id_, "first_step": start, "end_step": end})
    blocks.write(tx, {id_: own.merge for id_, own in by_point.items()})
    tx.change_each(points.update().filter_by(id=sa.bindparam("point")), reaches)
    changed = {
        id_: (step_of(own.series.start), own.merge.differs)
        for id_, own in by_point.items()
        if own.merge.differs.any()
    }
    return [own.answer for own in by_point.values()], changed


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


def point_out(row: Row) -> PointOut:
    reach = {"start": time_of(row.first_step), "end": time_of(row.end_step)} if row.end_step else {}
    return PointOut.model_validate(row._asdict() | reach)


def list_points(tx: Tx, owner_id: UUID, page: Page) -> list[PointOut]:
    query = sa.select(points).where(points.c.owner_id == owner_id)
    return list(map(point_out, stamps.read_page(tx, query, points.c.created_at, page)))


def own_points(tx: Tx, owner_id: UUID, id_: str) -> dict[PointKey, Row]:
    rows = tx.all(sa.select(points).where(points.c.owner_id == owner_id, points.c.point_id == id_))
    if not rows:
        raise NotFound("metering point", id_)
    return {(row.point_id, row.direction): row for row in rows}


def require_renewable(tx: Tx, owner_id: UUID) -> None:
    offending = (
        sa.select(points.c.point_id, communities.c.name)
        .select_from(
            participations.join(points).join(communities, communities.c.id == participations.c.community_id)
        )
        .where(points.c.owner_id == owner_id, points.c.direction == Direction.GENERATION, ~points.c.renewable)
    )
    if row := tx.first(offending.where(communities.c.kind.in_(RENEWABLE_ONLY))):
        raise Conflict(Message("eeg-needs-renewable", community=row.name, point=row.point_id))


def change_point(tx: Tx, owner_id: UUID, id_: str, body: PointChange) -> list[PointOut]:
    lock_owner(tx, owner_id)
    if values := body.model_dump(by_alias=False, exclude_none=True):
        tx.change(
            points.update().where(points.c.owner_id == owner_id, points.c.point_id == id_).values(values)
        )
        require_renewable(tx, owner_id)
    return list(map(point_out, own_points(tx, owner_id, id_).values()))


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

"""The VNB's meter values from a file, matched to connections by their metering points."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import uuid4

import numpy as np
import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services import cells as cell_service
from app.accounts.services.cells import point_key
from app.accounts.tables import cells, connections
from app.community.services.meters import is_large
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Calculation, Progress, Task
from app.delivery.engine.series import QUARTER
from app.delivery.schemas.series import MeteredConnectionOut, MeterValueFileIn, MeterValueFileOut
from app.delivery.services import meters, records
from app.delivery.services.messages import CLOCK_SKEW
from app.delivery.tables import meter_values
from app.formats.model import Direction, Reading, Series
from app.formats.reading import read_file
from app.market.model import PowerStep
from app.messages import Message, first_few

MAX_VALUES = 500_000  # of one file, at the connections that it matches
_STEPS_PER_ROW = 31 * 96
_W_PER_KWH = 4000  # of a quarter hour


@dataclass(frozen=True)
class _Matched:
    connection: Row
    powers_w: dict[datetime, dict[Direction, float]]  # by the quarter hour's start


@dataclass(frozen=True)
class _Read:
    format: str
    matched: list[_Matched]
    warnings: list[str]


def _by_point(reading: Reading, order: MeterValueFileIn) -> dict[str, dict[Direction, Series]]:
    if not reading.series:
        raise BadInput(Fault(("content",), None, Message("file-without-meter-values")))
    named: dict[str, dict[Direction, Series]] = defaultdict(dict)
    for series in reading.series:
        point_id, direction = series.point_id or order.point_id, series.direction or order.direction
        if not point_id:
            raise BadInput(Fault(("point_id",), None, Message("file-names-no-point")))
        if not direction:
            detail = Message("file-names-no-direction")
            raise BadInput(Fault(("direction",), None, detail))
        if named[point_key(point_id)].setdefault(direction, series) is not series:
            raise BadInput(
                Fault(("content",), None, Message("several-series", point=point_id, direction=direction))
            )
    if order.point_id and point_key(order.point_id) not in named:
        raise BadInput(
            Fault(("point_id",), order.point_id, Message("contradicts-file", stated=next(iter(named))))
        )
    if order.direction and not any(order.direction in by_direction for by_direction in named.values()):
        raise BadInput(Fault(("direction",), order.direction, Message("direction-contradicts-file")))
    return named


def _connections(tx: Tx, task: Task[MeterValueFileIn]) -> Sequence[Row]:
    query = (
        sa.select(connections)
        .join(cells, cells.c.id == connections.c.cell_id)
        .where(cells.c.vnb_id == task.owner_id, connections.c.point_id.is_not(None))
        .order_by(cells.c.created_at, connections.c.position)
    )
    if cell_id := task.order.cell_id:
        cell_service.own_cell(tx, Account(task.owner_id, Role.VNB), cell_id)
        query = query.where(cells.c.id == cell_id)
    return tx.all(query)


def _powers_w(own: dict[Direction, Series]) -> dict[datetime, dict[Direction, float]]:
    powers_w: dict[datetime, dict[Direction, float]] = defaultdict(dict)
    for direction, series in own.items():
        for i in np.flatnonzero(~np.isnan(series.values_kwh)).tolist():
            powers_w[series.start + i * QUARTER][direction] = round(
                float(series.values_kwh[i]) * _W_PER_KWH, 3
            )
    return dict(sorted(powers_w.items()))


def _read(tx: Tx, task: Task[MeterValueFileIn], _progress: Progress) -> _Read:
    known = _connections(tx, task)
    reading = read_file(task.order.content, task.order.hints())
    named, warnings = _by_point(reading, task.order), list(reading.warnings)
    found = [(one, named[point_key(one.point_id)]) for one in known if point_key(one.point_id) in named]
    if unknown := sorted(named.keys() - {point_key(one.point_id) for one in known}):
        warnings.append(Message("meter-unknown", points=first_few(unknown)))
        if not found:
            raise BadInput(warnings[-1])
    if (
        count := sum(max(len(s.values_kwh) for s in by_direction.values()) for _, by_direction in found)
    ) > MAX_VALUES:
        raise BadInput(Message("too-many-meter-values", count=count, most=MAX_VALUES))
    matched, latest = [], tx.now() + CLOCK_SKEW - QUARTER
    for connection, by_direction in found:
        powers_w = _powers_w(by_direction)
        usable = {
            start: both
            for start, both in powers_w.items()
            if len(both) == len(by_direction) and start <= latest
        }
        if usable:
            matched.append(_Matched(connection, usable))
        if left_out := len(powers_w) - len(usable):
            warnings.append(Message("quarter-hours-left-out", count=left_out, point=connection.point_id))
    if not matched:
        raise BadInput(*warnings or [Message("file-without-meter-values")])
    return _Read(reading.format, matched, warnings)


def _steps(tx: Tx, matched: _Matched) -> Iterator[PowerStep]:
    """Feed-in less consumption. A direction that the file lacks keeps what an earlier file gave for it."""
    c, starts = meter_values.c, list(matched.powers_w)
    first, last = starts[0], starts[-1] + QUARTER
    own = (c.cell_id == matched.connection.cell_id) & (c.connection_id == matched.connection.id)
    earlier = records.meter_series(
        tx.all(sa.select(meter_values).where(own, c.end > first, c.start < last)), first, last
    )
    for start, powers_w in matched.powers_w.items():
        fed_w = drawn_w = 0.0
        if len(powers_w) == 1 and (pieces := earlier.pieces(start, start + QUARTER)):
            old = pieces[0].step
            if isinstance(old, PowerStep) and old.drawn_w is not None:
                fed_w, drawn_w = old.p_w + old.drawn_w, old.drawn_w
        fed_w, drawn_w = (
            powers_w.get(Direction.GENERATION, fed_w),
            powers_w.get(Direction.CONSUMPTION, drawn_w),
        )
        yield PowerStep(start, start + QUARTER, round(fed_w - drawn_w, 3), drawn_w=drawn_w)


def _store(tx: Tx, task: Task[MeterValueFileIn], read: _Read) -> bytes:
    vnb_id, count = task.owner_id, sum(-(-len(match.powers_w) // _STEPS_PER_ROW) for match in read.matched)
    holder_ids = {match.connection.holder_id for match in read.matched} - {None, vnb_id}
    times = stamps.take(tx, [vnb_id] * count + list(holder_ids))[:count]
    free_stamps, warnings, shown = iter(times), list(read.warnings), []
    for match in read.matched:
        connection, steps = match.connection, list(_steps(tx, match))
        place = {"cell_id": connection.cell_id, "connection_id": connection.id}
        parties = {"vnb_id": vnb_id, "holder_id": connection.holder_id or vnb_id}
        for first in range(0, len(steps), _STEPS_PER_ROW):
            part = steps[first : first + _STEPS_PER_ROW]
            row = {"id": uuid4(), "created_at": next(free_stamps), "sent_at": times[0], "steps": part}
            tx.insert(meter_values, row | place | parties | {"start": part[0].start, "end": part[-1].end})
        warnings += meters.unused_warnings(tx, (connection.cell_id, connection.id), steps, times[0])
        span = {"start": steps[0].start, "end": steps[-1].end, "count": len(steps)}
        shown.append(MeteredConnectionOut.model_validate(place | span | {"point_id": connection.point_id}))
    return MeterValueFileOut(format=read.format, matched=shown, warnings=warnings).to_json()


UPLOAD = Calculation("Zaehlwerte", MeterValueFileIn, is_large, _read, _store)

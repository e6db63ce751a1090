"""A file of any kind is held, previewed and then taken. A preview takes it too, and rolls that back."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.community.engine.keys import Distribution
from app.community.engine.timeline import day_of, step_of
from app.community.schemas.communities import CommunityIn, CommunityOut, ParticipationIn
from app.community.schemas.files import ChangesOut, ChoicesIn, HeldFileIn, HeldFileOut, TakenOut
from app.community.services import communities, imports, metering_points, meters, participations, prices
from app.community.tables import held_files
from app.core import stamps
from app.core.database import Row, Tx, in_binary
from app.core.errors import BadInput, Fault, NotFound
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats.measures import PRICE_FILE
from app.formats.model import Prices, Reading, UnreadableFile
from app.formats.prices import read_prices
from app.formats.reading import read_file
from app.messages import Message

KEPT_FOR, MAX_HELD = timedelta(days=1), 5
_c = held_files.c


@dataclass(frozen=True)
class _Read:
    content: imports.File | Prices
    zone: ZoneInfo


def _out(row: Row) -> HeldFileOut:
    return HeldFileOut.model_validate(row._asdict() | {"kept_until": row.created_at + KEPT_FOR})


def _own(tx: Tx, owner_id: UUID, file_id: UUID | None, *columns: sa.Column[Any]) -> Row:
    query = sa.select(_c.id, _c.size, _c.created_at, *columns).filter_by(id=file_id, owner_id=owner_id)
    if (row := tx.first(in_binary(query.where(_c.created_at > tx.now() - KEPT_FOR)))) is None:
        raise NotFound(Message("held-file-gone", file=file_id))
    return row


def hold(tx: Tx, owner_id: UUID, body: HeldFileIn) -> HeldFileOut:
    """The account's oldest ones make room."""
    metering_points.lock_owner(tx, owner_id)
    older = sa.select(_c.id).filter_by(owner_id=owner_id).order_by(_c.created_at.desc()).offset(MAX_HELD - 1)
    tx.change(held_files.delete().where(_c.id.in_([row.id for row in tx.all(older)])))
    file_id, [stamp] = uuid4(), stamps.take(tx, [owner_id])
    row = {"id": file_id, "owner_id": owner_id, "created_at": stamp}
    tx.insert(held_files, row | {"size": len(body.content), "content": body.content})
    return _out(_own(tx, owner_id, file_id))


def discard(tx: Tx, owner_id: UUID, file_id: UUID | None) -> HeldFileOut:
    metering_points.lock_owner(tx, owner_id)
    row = _own(tx, owner_id, file_id)
    tx.change(held_files.delete().where(_c.id == file_id))
    return _out(row)


def content_of(tx: Tx, owner_id: UUID, file_id: UUID | None) -> bytes:
    return _own(tx, owner_id, file_id, _c.content).content


def prune(tx: Tx) -> int:
    return tx.delete_some(held_files, 1, _c.created_at <= tx.now() - KEPT_FOR)


def _is_long(tx: Tx, task: Task[ChoicesIn]) -> bool:
    if task.order.community_id:
        communities.own_community(tx, task.owner_id, task.order.community_id)
    if _own(tx, task.owner_id, task.subject_id).size > meters.DIRECT_FILE_BYTES:
        return True
    return meters.is_large_file(content_of(tx, task.owner_id, task.subject_id))


def _read(tx: Tx, task: Task[ChoicesIn], _progress: Progress) -> _Read:
    content = content_of(tx, task.owner_id, task.subject_id)
    hints = imports.hints_of(tx, task, task.order.price_area)
    try:
        reading = read_file(content, hints)
    except UnreadableFile as error:
        if error.message.code != PRICE_FILE.code:
            raise
        return _Read(read_prices(content, hints), hints.zone)
    if not (reading.report or reading.members):
        reading = meters.completed(tx, task, reading)
    return _Read(imports.prepare(tx, task.owner_id, reading, hints.zone), hints.zone)


def _join(tx: Tx, task: Task[ChoicesIn], reading: Reading, zone: ZoneInfo) -> UUID | None:
    """Points that are new to the named community take part from their first day with values."""
    order, owner_id = task.order, task.owner_id
    by_name = {row.name: row.id for row in communities.communities_of(tx, owner_id).values()}
    if not (community_id := order.community_id or by_name.get(order.name or "")):
        if not order.name:
            return None
        if not order.kind:
            raise BadInput(Fault(("kind",), None, Message("new-community-needs-kind")))
        new = {
            "name": order.name,
            "typ": order.kind,
            "verteilung": Distribution.DYNAMIC,
            "zeitzone": zone.key,
        }
        community_id = communities.create(tx, owner_id, CommunityIn.model_validate(new)).id
    community = communities.own_community(tx, owner_id, community_id)
    present = {(p.point_id, p.direction) for p in communities.get(tx, owner_id, community_id).participations}
    entries = [
        ParticipationIn.model_construct(
            point_id=s.point_id or "",
            direction=s.direction,
            first_day=day_of(step_of(s.start), ZoneInfo(community.zone)),
        )
        for s in reading.series
        if (s.point_id, s.direction) not in present
    ]
    participations.add(tx, community, [((), entry) for entry in entries])
    return community_id


def _changes(before: CommunityOut | None, after: CommunityOut) -> ChangesOut:
    old, new = (
        {p.to_json(): p for p in community.participations} if community else {}
        for community in (before, after)
    )
    return ChangesOut(
        id=after.id,
        name=after.name,
        kind=after.kind,
        is_new=before is None,
        new_members=len(after.members) - len(before.members if before else ()),
        added=[period for key, period in new.items() if key not in old],
        replaced=[period for key, period in old.items() if key not in new],
    )


def _apply(tx: Tx, task: Task[ChoicesIn], read: _Read, *, is_preview: bool = False) -> bytes:
    owner_id, content = task.owner_id, read.content
    metering_points.lock_owner(tx, owner_id)
    if isinstance(content, Prices):
        stored = prices.store(tx, owner_id, content)
        return TakenOut(
            kind="PREISE",
            zone=read.zone.key,
            format=content.format,
            warnings=content.warnings,
            series=[],
            prices=stored,
        ).to_json()
    before = {id_: communities.get(tx, owner_id, id_) for id_ in communities.communities_of(tx, owner_id)}
    if not (content.reading.report or content.reading.members):
        community_id = _join(tx, task, content.reading, read.zone)
        uploaded = meters.store_meter_file(tx, owner_id, content.reading, content.prepared)
        taken = dict(uploaded) | {"kind": "MESSWERTE"}
    else:
        imported = imports.store(tx, task, content, is_preview=is_preview)
        taken = dict(imported) | {"kind": "BERICHT" if imported.audit else "TEILNEHMERLISTE"}
        community_id = imported.community_id
    changes = community_id and _changes(before.get(community_id), communities.get(tx, owner_id, community_id))
    return TakenOut.model_validate(taken | {"zone": read.zone.key, "community": changes}).to_json()


def _preview(tx: Tx, task: Task[ChoicesIn], read: _Read) -> bytes:
    for prepared in read.content.prepared if isinstance(read.content, imports.File) else ():
        prepared.merge.changed.clear()  # the counts are known, and the values would only be rolled back
    with tx.rolled_back():
        return _apply(tx, task, read, is_preview=True)


def _take(tx: Tx, task: Task[ChoicesIn], read: _Read) -> bytes:
    discard(tx, task.owner_id, task.subject_id)
    return _apply(tx, task, read)


PREVIEW = Calculation("DATEI_VORSCHAU", ChoicesIn, _is_long, _read, _preview, is_preview=True)
TAKING = Calculation("DATEI_UEBERNAHME", ChoicesIn, _is_long, _read, _take)

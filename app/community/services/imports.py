"""Making or continuing a community from a grid operator's report or member list."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import count
from uuid import UUID
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.community.engine.keys import Distribution, Kind
from app.community.engine.periods import Period, overlaid, without
from app.community.engine.timeline import DAY, day_of, step_of
from app.community.schemas.audit import AuditOut
from app.community.schemas.communities import CommunityIn, ImportOut
from app.community.schemas.uploads import ImportIn
from app.community.services import audits, meters, participations
from app.community.services import communities as community_service
from app.community.tables import communities
from app.core.database import Row, Tx
from app.core.errors import BadInput
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats.model import MemberList, Reading, Report
from app.formats.reading import read_file


@dataclass(frozen=True)
class _File:
    reading: Reading
    audit: AuditOut | None
    zone: ZoneInfo


def _is_long(tx: Tx, task: Task[ImportIn]) -> bool:
    if task.order.community_id:
        community_service.own_community(tx, task.owner_id, task.order.community_id)
    return meters.is_large(tx, task)


def _read(tx: Tx, task: Task[ImportIn], _progress: Progress) -> _File:
    hints = task.order.hints()
    if task.order.community_id and not task.order.zone:
        hints = replace(
            hints,
            zone=ZoneInfo(community_service.own_community(tx, task.owner_id, task.order.community_id).zone),
        )
    reading = read_file(task.order.content, hints)
    if not (reading.report or reading.members):
        raise BadInput(
            "The file is neither an EDA report nor a member list. Send meter values to POST /Lastgaenge."
        )
    return _File(reading, audits.audit(reading, hints.zone) if reading.report else None, hints.zone)


def _meant(
    tx: Tx, task: Task[ImportIn], rows: Sequence[Row], external_id: str | None, ids: set[UUID]
) -> Row | None:
    """The community that the order names; else the one with the file's id; else with most of its points."""
    if task.order.community_id:
        return community_service.own_community(tx, task.owner_id, task.order.community_id)
    if task.order.name:
        return next((row for row in rows if row.name == task.order.name), None)
    if external_id:
        if same := next((row for row in rows if row.external_id == external_id), None):
            return same
        rows = [row for row in rows if not row.external_id]
    likeness = {}
    for i, row in enumerate(rows):
        own = set(participations.periods_in(tx, row.id))
        likeness[i] = len(own & ids) / (len(own | ids) or 1)
    best = max(likeness, key=likeness.__getitem__, default=None)
    return rows[best] if best is not None and likeness[best] > 0.5 else None


def _find_or_make(tx: Tx, task: Task[ImportIn], file: _File, ids: set[UUID], warnings: list[str]) -> Row:
    order, listed, audit = task.order, file.reading.members, file.audit
    rows = tx.all(
        sa.select(communities)
        .where(communities.c.owner_id == task.owner_id)
        .order_by(communities.c.created_at)
    )
    static = listed.static if listed else audit is not None and audit.distribution is Distribution.STATIC
    distribution = Distribution.STATIC if static else Distribution.DYNAMIC
    kind = (
        Kind(listed.kind) if listed else order.kind or (Kind.CITIZENS if audit and audit.two_stage else None)
    )
    if found := _meant(tx, task, rows, listed.community_id if listed else None, ids):
        if listed:
            community_service.update(
                tx, found.id, external_id=listed.community_id, kind=kind, distribution=distribution
            )
        elif found.distribution is not distribution:
            warnings.append(
                f"The report's key is {distribution}, but the community keeps {found.distribution}."
            )
        return found
    if kind is None:
        warnings.append(
            "A report does not state its community's typ, so EEG_REGIONAL was taken. PATCH changes it."
        )
    names = (listed.community_id if listed and not i else f"Gemeinschaft {max(i, 1)}" for i in count())
    body = CommunityIn.model_construct(
        name=order.name or next(name for name in names if all(row.name != name for row in rows)),
        external_id=listed.community_id if listed else None,
        kind=kind or Kind.REGIONAL,
        distribution=distribution,
        zone=file.zone.key,
    )
    return community_service.own_community(
        tx, task.owner_id, community_service.create(tx, task.owner_id, body).id
    )


def _with_kept_terms(periods: Sequence[Period], new: Period) -> Period:
    """A file says nothing of members and priorities, so they stay as the manager set them."""
    earlier = next(
        (p for p in reversed(periods) if p.first_day <= new.first_day), periods[0] if periods else None
    )
    if earlier is None:
        return new
    key_percent = earlier.key_percent if new.key_percent is None else new.key_percent
    return replace(new, member_id=earlier.member_id, priority=earlier.priority, key_percent=key_percent)


def _laid_over(periods: list[Period], new: Period) -> list[Period]:
    """Piece by piece, so that a change of member within the new period survives."""
    cuts = [new.first_day, *(p.first_day for p in periods if new.first_day < p.first_day <= new.until)]
    result = periods
    for first_day, following in zip(cuts, [*cuts[1:], None], strict=True):
        piece = replace(new, first_day=first_day, last_day=following - DAY if following else new.last_day)
        result = overlaid(result, _with_kept_terms(periods, piece))
    return result


def _from_list(
    listed: MemberList, ids: dict[meters.PointKey, Row], stored: participations.Periods
) -> participations.Periods:
    """From its first listed day on, a point takes part just as the list says."""
    by_point = defaultdict(list)
    for entry in listed.periods:
        new = Period(
            entry.first_day, entry.last_day, entry.point_id, entry.factor_percent, entry.share_percent
        )
        by_point[ids[entry.point_id, entry.direction].id].append(new)
    changed = {}
    for id_, entries in by_point.items():
        periods, unlisted = stored[id_], [Period(min(new.first_day for new in entries), None, "")]
        for new in entries:
            periods, unlisted = _laid_over(periods, new), without(unlisted, new.first_day, new.last_day)
        for gap in unlisted:
            periods = without(periods, gap.first_day, gap.last_day)
        changed[id_] = periods
    return changed


def _from_report(
    report: Report,
    audit: AuditOut,
    ids: dict[meters.PointKey, Row],
    stored: participations.Periods,
    newest_day: date | None,
) -> participations.Periods:
    """The report's days get its terms. Those of `newest_day` run on until something ends them."""
    points, changed = {(p.point_id, p.direction): p for p in report.points}, participations.Periods()
    for terms in audit.terms:
        point, id_ = points[terms.point_id, terms.direction], ids[terms.point_id, terms.direction].id
        periods, last_day = changed.get(id_, stored[id_]), terms.last_day
        member_id = "".join(filter(str.isprintable, point.name or "")).strip()[:100] or point.point_id
        new = Period(terms.first_day, last_day, member_id, terms.factor_percent, terms.key_percent)
        if last_day == newest_day:
            planned = [p.first_day - DAY for p in periods if p.first_day > last_day]
            planned += [p.last_day for p in periods if p.last_day and p.last_day >= last_day]
            new = replace(new, last_day=min([*planned, *filter(None, [point.last_day])], default=None))
        changed[id_] = _laid_over(periods, new)
        if (
            point.last_day and newest_day and last_day in (point.last_day, newest_day)
        ):  # it ends what was open
            ending = [p for p in changed[id_] if p.first_day <= point.last_day + DAY]
            changed[id_] = without(ending, point.last_day + DAY, None) + changed[id_][len(ending) :]
    return changed


def _store(tx: Tx, task: Task[ImportIn], file: _File) -> bytes:
    meters.lock_owner(tx, task.owner_id)
    reading, warnings = file.reading, list(file.reading.warnings)
    series = meters.store(tx, task.owner_id, reading.series)
    entries = [
        *(reading.report.points if reading.report else ()),
        *(reading.members.periods if reading.members else ()),
    ]
    keys = [(entry.point_id, entry.direction) for entry in entries]
    ids = meters.ensure_points(tx, task.owner_id, keys)
    community = _find_or_make(tx, task, file, {ids[key].id for key in keys}, warnings)
    stored = participations.periods_in(tx, community.id)
    if reading.members:
        changed = _from_list(reading.members, ids, stored)
    else:
        assert reading.report
        assert file.audit
        last_day = day_of(step_of(file.audit.end) - 1, file.zone)
        newest = last_day >= (community.reported_until or last_day)
        changed = _from_report(reading.report, file.audit, ids, stored, last_day if newest else None)
        community_service.update(
            tx, community.id, reported_until=last_day if newest else community.reported_until
        )
        if file.audit.deviating:
            warnings.append("The report deviates from our calculation. Runs and statements follow ours.")
    if absent := [
        key[0]
        for key, row in ids.items()
        if row.id not in changed and stored[row.id] and not stored[row.id][-1].last_day
    ]:
        warnings.append(
            f"{len(absent)} points that still take part are not in the file, such as {absent[0]}."
        )
    participations.save(tx, community, changed)
    return ImportOut(
        format=reading.format,
        warnings=warnings,
        series=series,
        community_id=community.id,
        community=community_service.get(tx, task.owner_id, community.id),
        audit=file.audit,
    ).to_json()


IMPORT = Calculation("IMPORT", ImportIn, _is_long, _read, _store)

"""Making or continuing a community from a grid operator's report or member list."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import count
from uuid import UUID
from zoneinfo import ZoneInfo

from app.community.engine.keys import Distribution, Kind
from app.community.engine.periods import distribution_on
from app.community.engine.timeline import day_of, step_of
from app.community.rows import CommunityRow
from app.community.schemas.audit import AuditOut
from app.community.schemas.communities import CommunityIn, ImportOut
from app.community.schemas.files import ChoicesIn
from app.community.schemas.uploads import ImportIn
from app.community.services import (
    audits,
    billed_days,
    kept_audits,
    metering_points,
    meters,
    participations,
    reported,
    reported_terms,
)
from app.community.services import communities as community_service
from app.community.tables import points
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats.model import VIENNA, Direction, Hints, MemberList, Reading, Report
from app.formats.reading import read_file
from app.messages import Message

Points = dict[metering_points.PointKey, Row]
Importing = Task[ImportIn] | Task[ChoicesIn]


@dataclass(frozen=True)
class File:
    reading: Reading
    audit: AuditOut | None
    zone: ZoneInfo
    prepared: list[meters.Prepared]


def _is_long(tx: Tx, task: Task[ImportIn]) -> bool:
    if task.order.community_id:
        community_service.own_community(tx, task.owner_id, task.order.community_id)
    return meters.is_large(tx, task)


def hints_of(tx: Tx, task: Importing, price_area: str | None = None) -> Hints:
    hints = task.order.hints(price_area)
    if task.order.community_id and not task.order.zone:
        hints = replace(
            hints,
            zone=ZoneInfo(community_service.own_community(tx, task.owner_id, task.order.community_id).zone),
        )
    return hints


def prepare(tx: Tx, owner_id: UUID, reading: Reading, zone: ZoneInfo) -> File:
    """All that can be done before the lock is taken."""
    audit = audits.audit(reading, zone) if reading.report else None
    return File(reading, audit, zone, meters.prepare(tx, owner_id, reading.series))


def _read(tx: Tx, task: Task[ImportIn], _progress: Progress) -> File:
    hints = hints_of(tx, task)
    reading = read_file(task.order.content, hints)
    if not (reading.report or reading.members):
        raise BadInput(Message("not-a-report-or-list"))
    return prepare(tx, task.owner_id, reading, hints.zone)


def _community_for(
    tx: Tx,
    task: Importing,
    rows: Sequence[CommunityRow],
    external_id: str | None,
    ids: set[UUID],
    plants: set[UUID],
) -> CommunityRow | None:
    """The community that the order names; else the one with the file's id; else the most alike.

    That one shares a plant with the file, and at least half of the points that the smaller of the two has.
    """
    if task.order.community_id:
        return community_service.own_community(tx, task.owner_id, task.order.community_id)
    if task.order.name:
        return next((row for row in rows if row.name == task.order.name), None)
    if external_id:
        if same := next((row for row in rows if row.external_id == external_id), None):
            return same
        rows = [row for row in rows if not row.external_id]
    alike = defaultdict(list)
    for row in rows:
        own = set(participations.periods_in(tx, row.id))
        both, own_plants = own & ids, own & plants
        if (
            both
            and 2 * len(both) >= min(len(own), len(ids))
            and (both & plants or not (own_plants and ids & plants))
        ):
            alike[len(both) / len(own | ids)].append(row)
    best = alike[max(alike, default=0)]
    if len(best) > 1:
        names = " and ".join(row.name for row in best)
        raise BadInput(Fault(("community_id",), None, Message("community-ambiguous", communities=names)))
    return best[0] if best else None


def _find_or_make(
    tx: Tx, task: Importing, file: File, ids: set[UUID], plants: set[UUID], warnings: list[str]
) -> CommunityRow:
    order, listed, audit = task.order, file.reading.members, file.audit
    rows = list(community_service.communities_of(tx, task.owner_id).values())
    static = listed.static if listed else audit is not None and audit.distribution is Distribution.STATIC
    distribution = Distribution.STATIC if static else Distribution.DYNAMIC
    kind = (
        Kind(listed.kind) if listed else order.kind or (Kind.CITIZENS if audit and audit.two_stage else None)
    )
    if found := _community_for(tx, task, rows, listed.community_id if listed else None, ids, plants):
        if listed:
            community_service.update(tx, found.id, external_id=listed.community_id, kind=kind)
        return found
    if kind is None:
        warnings.append(Message("community-kind-assumed"))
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


def _set_distribution(
    tx: Tx, community: CommunityRow, first_day: date, last_day: date | None, new: Distribution
) -> list[str]:
    old = distribution_on(first_day, community.earlier, community.distribution)
    community_service.redistribute(tx, community, first_day, last_day, new)
    return [Message("key-changes", old=old, new=new, first_day=first_day)] if old is not new else []


def _apply_list(tx: Tx, community: CommunityRow, listed: MemberList, ids: Points) -> list[str]:
    stored = participations.periods_in(tx, community.id)
    changed = reported_terms.from_list(listed, ids, stored)
    participations.save(tx, community, changed)
    first_day = min((entry.first_day for entry in listed.periods), default=day_of(step_of(tx.now()), VIENNA))
    warnings = _set_distribution(
        tx, community, first_day, None, Distribution.STATIC if listed.static else Distribution.DYNAMIC
    )
    if absent := [
        r.point_id
        for r in ids.values()
        if r.id not in changed and stored[r.id] and not stored[r.id][-1].last_day
    ]:
        warnings.append(Message("points-not-in-list", count=len(absent), example=absent[0]))
    return warnings


def _apply_report(
    tx: Tx, community: CommunityRow, report: Report, audit: AuditOut, ids: Points, zone: ZoneInfo
) -> list[str]:
    first_day, last_day = day_of(step_of(audit.start), zone), day_of(step_of(audit.end) - 1, zone)
    kept_audits.keep(tx, community, first_day, last_day, audit)
    days = reported_terms.ReportDays(first_day, last_day, last_day >= (community.reported_until or last_day))
    stored, warnings = participations.periods_in(tx, community.id), list[str]()
    changed = reported_terms.from_report(report.points, audit.terms, ids, stored, days)
    present = {ids[terms.point_id, terms.direction].id for terms in audit.terms}
    if gone := [
        r.point_id for r in ids.values() if r.id not in present and changed.get(r.id) != stored.get(r.id)
    ]:
        warnings.append(Message("points-not-in-report", count=len(gone), example=gone[0]))
    for point in report.points if days.newest else ():
        row, name = ids[point.point_id, point.direction], reported_terms.name_of(point)
        if reported_terms.has_new_holder(point, row, days):
            warnings.append(
                Message(
                    "point-changes-member",
                    point=point.point_id,
                    old_member=row.reported_name,
                    new_member=name,
                )
            )
        if name and name != row.reported_name:
            tx.change(points.update().where(points.c.id == row.id).values(reported_name=name))
    if days.newest:
        community_service.update(tx, community.id, reported_until=last_day)
    if any(p.direction is Direction.GENERATION and (p.measured_kwh > 0).any() for p in report.points):
        warnings += _set_distribution(
            tx, community, first_day, None if days.newest else last_day, audit.distribution
        )
    if audit.deviating:
        warnings.append(Message("report-deviates"))
    unknown = {ids[t.point_id, t.direction].id for t in audit.terms if t.factor_percent is None}
    return warnings + _save_fitted(tx, community, changed, unknown)


def _save_fitted(
    tx: Tx, community: CommunityRow, changed: participations.Periods, unknown: set[UUID]
) -> list[str]:
    """Save the periods. Factors that no report has confirmed make room for those that one has."""
    rows = community_service.communities_of(tx, community.owner_id)
    everywhere = {id_: changed if id_ == community.id else participations.periods_in(tx, id_) for id_ in rows}
    lowered: dict[UUID, participations.Periods] = defaultdict(dict)
    for point_id in changed:
        periods = {
            id_: periods_by_point[point_id]
            for id_, periods_by_point in everywhere.items()
            if periods_by_point.get(point_id)
        }
        certain_until = {id_: until for id_ in periods if (until := rows[id_].reported_until)}
        if point_id in unknown:
            certain_until[community.id] = date.min
        for id_, fitted in reported_terms.fitted(periods, certain_until).items() if len(periods) > 1 else ():
            if fitted != periods[id_]:
                lowered[id_][point_id] = fitted
    for id_, own_periods in (lowered | {community.id: changed | lowered.get(community.id, {})}).items():
        participations.save(tx, rows[id_], own_periods)
    return [
        Message("factors-lowered", community=rows[id_].name, count=len(lowered_points))
        for id_, lowered_points in lowered.items()
    ]


def _keep_figures(
    tx: Tx, community: CommunityRow, file: File, ids: Points, is_preview: bool
) -> billed_days.Changed:
    """Gives the figures that change a bill. First ones do so only if they differ from our own allocation."""
    deviates = bool(file.audit and file.audit.deviating)
    return {
        point_id: (step_of(series.start), merge.differs)
        for point_id, (series, merge) in reported.keep(
            tx, community.id, file.reading, ids, is_preview=is_preview
        ).items()
        if deviates or merge.counts["corrected"]
    }


def store(tx: Tx, task: Importing, file: File, *, is_preview: bool = False) -> ImportOut:
    metering_points.lock_owner(tx, task.owner_id)
    reading, warnings = file.reading, list(file.reading.warnings)
    series, changed_values = meters.store_and_compare(tx, task.owner_id, file.prepared)
    changes = [changed_values]
    report, listed = reading.report, reading.members
    keys = [
        (entry.point_id, entry.direction)
        for entry in (report.points if report else listed.periods if listed else ())
    ]
    ids = metering_points.ensure_points(tx, task.owner_id, keys)
    plants = {row.id for row in ids.values() if row.direction is Direction.GENERATION}
    community = _find_or_make(tx, task, file, {ids[key].id for key in keys}, plants, warnings)
    if report and file.audit:
        warnings += _apply_report(tx, community, report, file.audit, ids, file.zone)
        changes.append(_keep_figures(tx, community, file, ids, is_preview))
    elif listed:
        warnings += _apply_list(tx, community, listed, ids)
    try:
        participations.check(tx, task.owner_id)
    except Conflict as conflict:
        meant = Message("file-clashes-with-participations", community=community.name)
        raise Conflict(meant, *conflict.faults) from None
    outdated = billed_days.outdated_by(tx, task.owner_id, changes)
    return ImportOut(
        format=reading.format,
        warnings=warnings + outdated.warnings,
        to_correct=outdated.billings or None,
        series=series,
        community_id=community.id,
        community=community_service.get(tx, task.owner_id, community.id),
        audit=file.audit,
    )


def _store(tx: Tx, task: Task[ImportIn], file: File) -> bytes:
    return store(tx, task, file).to_json()


IMPORT = Calculation("IMPORT", ImportIn, _is_long, _read, _store)

"""How the terms in a report or a member list change the stored participations."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from uuid import UUID

from app.community.engine.periods import Period, overlaid, without
from app.community.engine.timeline import DAY
from app.community.schemas.audit import TermsOut
from app.community.services.meters import PointKey
from app.community.services.participations import Periods
from app.core.database import Row
from app.formats.model import MemberList, ReportPoint


def _on(periods: Sequence[Period], day: date) -> Period | None:
    return next((period for period in periods if period.first_day <= day <= period.until), None)


def _laid_over(
    periods: list[Period], old: Sequence[Period], new: Period, kept: Sequence[str]
) -> list[Period]:
    """The `kept` fields stay as they were in `old`; piece by piece, so that a change within survives."""
    cuts = [new.first_day, *(p.first_day for p in old if new.first_day < p.first_day <= new.until)]
    for first_day, following in zip(cuts, [*cuts[1:], None], strict=True):
        piece = replace(new, first_day=first_day, last_day=following - DAY if following else new.last_day)
        earlier = next((p for p in reversed(old) if p.first_day <= first_day), old[0] if old else piece)
        periods = overlaid(periods, replace(piece, **{name: getattr(earlier, name) for name in kept}))
    return periods


def from_list(listed: MemberList, ids: dict[PointKey, Row], stored: Periods) -> Periods:
    """From its first listed day on, a point takes part just as the list says."""
    changed: Periods = {}
    for entry in sorted(listed.periods, key=lambda entry: entry.first_day):
        id_ = ids[entry.point_id, entry.direction].id
        periods = changed[id_] if id_ in changed else without(stored[id_], entry.first_day, None)
        new = Period(
            entry.first_day, entry.last_day, entry.point_id, entry.factor_percent, entry.share_percent
        )
        changed[id_] = _laid_over(periods, stored[id_], new, ("member_id", "priority"))
    return changed


@dataclass(frozen=True)
class ReportDays:
    first_day: date
    last_day: date
    newest: bool  # no stored report ends later, so this one's last terms run on


def name_of(point: ReportPoint) -> str:
    return "".join(filter(str.isprintable, point.name or "")).strip()[:100]


def has_new_holder(point: ReportPoint, row: Row, days: ReportDays) -> bool:
    """It has another name than in the last report, and begins anew."""
    renamed = bool(row.reported_name and name_of(point) not in ("", row.reported_name))
    return renamed and days.newest and (point.first_day or days.first_day) >= days.first_day


def _with_report(
    old: list[Period],
    point: ReportPoint | None,
    terms: Sequence[TermsOut],
    days: ReportDays,
    new_holder: bool,
) -> list[Period]:
    periods, tomorrow = without(old, days.first_day, days.last_day), days.last_day + DAY
    running = _on(old, days.last_day)
    if days.newest and running and running.until >= tomorrow:  # what was only carried forward goes too
        periods = without(periods, tomorrow, running.last_day)
    for entry in terms:
        assert point
        last_day: date | None = entry.last_day
        if days.newest and last_day == days.last_day:
            ends = [p.first_day - DAY for p in periods if p.first_day >= tomorrow]
            ends += [day for day in (point.last_day, running and running.last_day) if day and day >= tomorrow]
            last_day = days.last_day if point.last_day == days.last_day else min(ends, default=None)
        factor = 100 if entry.factor_percent is None else entry.factor_percent
        new = Period(entry.first_day, last_day, name_of(point) or point.point_id, factor, entry.key_percent)
        unknown = [name for name in ("factor_percent", "key_percent") if getattr(entry, name) is None]
        periods = _laid_over(
            periods, old, new, ["priority", *unknown, *([] if new_holder else ["member_id"])]
        )
    return periods


def from_report(
    points: Sequence[ReportPoint],
    terms: Sequence[TermsOut],
    ids: dict[PointKey, Row],
    stored: Periods,
    days: ReportDays,
) -> Periods:
    """On its days a report replaces all participations. Members and priorities stay as they were set."""
    by_point = defaultdict(list)
    for entry in terms:
        by_point[entry.point_id, entry.direction].append(entry)
    changed = {id_: _with_report(old, None, (), days, False) for id_, old in stored.items()}
    for point in points:
        row = ids[key := (point.point_id, point.direction)]
        new_holder = has_new_holder(point, row, days)
        changed[row.id] = _with_report(stored.get(row.id, []), point, by_point[key], days, new_holder)
    return changed


def fitted(periods: dict[UUID, list[Period]], certain_until: dict[UUID, date]) -> dict[UUID, list[Period]]:
    """One point's periods by community, with merely assumed factors lowered where all exceed 100 %.

    After `certain_until`, a community's factor is only carried forward; the oldest gives way first.
    """
    days = {
        day
        for of_community in periods.values()
        for p in of_community
        for day in (p.first_day, p.last_day and p.last_day + DAY)
    }
    cuts = sorted(filter(None, days | {day + DAY for day in certain_until.values()}))
    result = dict(periods)
    for first_day, following in zip(cuts, [*cuts[1:], None], strict=True):
        active = {
            id_: period for id_, of_community in periods.items() if (period := _on(of_community, first_day))
        }
        over = sum(period.factor_percent for period in active.values()) - 100
        for id_ in sorted(certain_until, key=certain_until.__getitem__):
            if over > 0 and id_ in active and first_day > certain_until[id_]:
                factor = max(active[id_].factor_percent - over, 0)
                over -= active[id_].factor_percent - factor
                last_day = following - DAY if following else None
                lowered = replace(active[id_], first_day=first_day, last_day=last_day, factor_percent=factor)
                result[id_] = overlaid(result[id_], lowered)
    return result

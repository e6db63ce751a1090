"""A point's dated participations in one community."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from app.community.engine.timeline import DAY


@dataclass(frozen=True)
class Period:
    first_day: date
    last_day: date | None  # inclusive; None is an open end
    member_id: str
    factor_percent: int = 100
    key_percent: float | None = None
    priority: int | None = None

    @property
    def until(self) -> date:
        return self.last_day or date.max


def without(periods: Iterable[Period], first_day: date, last_day: date | None) -> list[Period]:
    kept = []
    for period in periods:
        if period.first_day < first_day:
            kept.append(period if period.until < first_day else replace(period, last_day=first_day - DAY))
        if last_day and period.until > last_day:
            kept.append(replace(period, first_day=max(period.first_day, last_day + DAY)))
    return kept


def overlaid(periods: Iterable[Period], new: Period) -> list[Period]:
    """The new period replaces what held on its days. Neighbours with the same terms become one."""
    merged: list[Period] = []
    for period in sorted([*without(periods, new.first_day, new.last_day), new], key=lambda p: p.first_day):
        last = merged[-1] if merged else None
        if last and replace(period, first_day=last.first_day, last_day=period.first_day - DAY) == last:
            merged[-1] = replace(last, last_day=period.last_day)
        else:
            merged.append(period)
    return merged

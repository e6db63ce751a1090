"""What holds on which days: a point's participations in one community, and the community's distribution."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

from app.community.engine.keys import Distribution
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


@dataclass(frozen=True)
class Earlier:
    """A distribution that held until a day."""

    last_day: date
    distribution: Distribution


def distribution_on(day: date, earlier: Sequence[Earlier], current: Distribution) -> Distribution:
    return next((entry.distribution for entry in earlier if day <= entry.last_day), current)


def redistributed(
    earlier: Sequence[Earlier],
    current: Distribution,
    first_day: date,
    last_day: date | None,
    new: Distribution,
) -> tuple[list[Earlier], Distribution]:
    """The same pair, with `new` on these days."""
    entries = [entry for entry in earlier if entry.last_day < first_day - DAY]
    entries.append(Earlier(first_day - DAY, distribution_on(first_day - DAY, earlier, current)))
    if last_day:
        entries += [Earlier(last_day, new), *(entry for entry in earlier if entry.last_day > last_day)]
    current = current if last_day else new
    following = [*(entry.distribution for entry in entries[1:]), current]
    return [
        entry for entry, after in zip(entries, following, strict=True) if entry.distribution is not after
    ], current

"""Which prices and fees of a tariff hold for a member, and on which days."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import groupby, pairwise

from app.community.engine.timeline import DAY
from app.community.schemas.communities import MemberOut
from app.community.schemas.tariffs import Change, ChangedPrice, Price, Tariff
from app.messages import Message, first_few


@dataclass(frozen=True)
class Rates:
    """Days on which nothing changes for a member."""

    first_day: date
    last_day: date
    consumption: Price
    generation: Price
    fee_eur_per_month: Decimal
    fee_eur_per_kwh: Decimal


def _laid_over(old: Price, new: ChangedPrice | None) -> Price:
    if new is None:
        return old
    kept = {
        name: getattr(old, name)
        for name in ("vat_percent", "supplier_eur_per_kwh")
        if getattr(new, name) is None
    }
    return Price.model_construct(**dict(new) | kept)


def _changed(rates: Rates, change: Change) -> Rates:
    monthly, per_kwh = change.fee_eur_per_month, change.fee_eur_per_kwh
    return replace(
        rates,
        consumption=_laid_over(rates.consumption, change.consumption),
        generation=_laid_over(rates.generation, change.generation),
        fee_eur_per_month=rates.fee_eur_per_month if monthly is None else monthly,
        fee_eur_per_kwh=rates.fee_eur_per_kwh if per_kwh is None else per_kwh,
    )


def _names_of(member: MemberOut) -> set[str]:
    return {name.casefold() for name in (member.id, member.number, member.group) if name}


class Schedule:
    """A tariff over one period."""

    def __init__(self, tariff: Tariff, first_day: date, last_day: date) -> None:
        self._tariff, self._first_day, self._last_day = tariff, first_day, last_day
        # Each overrides those before it.
        self._changes = sorted(tariff.changes, key=lambda one: (bool(one.members), one.first_day or date.min))
        self._names = [{name.casefold() for name in change.members or ()} for change in self._changes]
        self._known: dict[tuple[int, ...], list[Rates]] = {}

    def cuts(self, changes: Sequence[Change] | None = None) -> list[date]:
        """The days on which a stretch begins, and the day after the period."""
        changes = self._changes if changes is None else changes
        days = {day for one in changes for day in (one.first_day, one.last_day and one.last_day + DAY) if day}
        inside = sorted(day for day in days if self._first_day < day <= self._last_day)
        return [self._first_day, *inside, self._last_day + DAY]

    def of(self, member: MemberOut) -> list[Rates]:
        """Members with the same changes get the very same list."""
        own = _names_of(member)
        places = tuple(i for i, names in enumerate(self._names) if not names or not names.isdisjoint(own))
        if places not in self._known:
            changes = [self._changes[i] for i in places]
            self._known[places] = [self._rates(changes, *days) for days in pairwise(self.cuts(changes))]
        return self._known[places]

    def _rates(self, changes: Sequence[Change], first_day: date, next_day: date) -> Rates:
        tariff = self._tariff
        rates = Rates(
            first_day=first_day,
            last_day=next_day - DAY,
            consumption=tariff.consumption,
            generation=tariff.generation,
            fee_eur_per_month=tariff.fee_eur_per_month,
            fee_eur_per_kwh=tariff.fee_eur_per_kwh,
        )
        for change in changes:
            if (change.first_day or first_day) <= first_day <= (change.last_day or first_day):
                rates = _changed(rates, change)
        return rates

    def warnings(self, members: Sequence[MemberOut]) -> list[str]:
        known = set[str]().union(*map(_names_of, members))
        unknown = [
            name for change in self._changes for name in change.members or () if name.casefold() not in known
        ]
        return [Message("tariff-names-nobody", names=first_few(unknown))] if unknown else []


def joined(stretches: Sequence[Rates], key: Callable[[Rates], object]) -> list[Rates]:
    """Neighbours with the same key as one stretch, so that a change of something else cuts no line in two."""
    groups = (list(alike) for _, alike in groupby(stretches, key))
    return [replace(alike[0], last_day=alike[-1].last_day) for alike in groups]

"""Local days, and which of them are alike."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

_SATURDAY, _SUNDAY = 5, 6
_BERLIN = ZoneInfo("Europe/Berlin")


@cache
def holidays_of(region: str, year: int) -> frozenset[date]:
    """`region` is a country, or a country and a part of it, such as DE-BY."""
    import holidays

    country, _, part = region.upper().partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=part or None, years=year))


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo = _BERLIN
    region: str = "DE"

    def type_of(self, day: date) -> int:
        """One number for working days, one for Saturdays, and one for Sundays and public holidays."""
        if day.weekday() == _SUNDAY or day in holidays_of(self.region, day.year):
            return _SUNDAY
        return _SATURDAY if day.weekday() == _SATURDAY else 0

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def span_of(self, day: date) -> tuple[datetime, datetime]:
        start, end = (datetime.combine(date_, time(), self.zone) for date_ in (day, day + timedelta(days=1)))
        return start.astimezone(UTC), end.astimezone(UTC)

    def on(self, day: date, moment: datetime) -> datetime:
        """The moment's time of day, on another day."""
        return datetime.combine(day, moment.astimezone(self.zone).timetz()).astimezone(UTC)


@lru_cache(4096)
def days_like(calendar: Calendar, day: date, most_days: int) -> list[date]:
    """The earlier days of the same type, the latest first."""
    earlier = (day - timedelta(days) for days in range(1, most_days + 1))
    return [other for other in earlier if calendar.type_of(other) == calendar.type_of(day)]

"""The one source of the time of day."""

from datetime import UTC, datetime, timedelta

MILLISECOND = timedelta(milliseconds=1)


def whole_ms(time: datetime) -> datetime:
    return time.replace(microsecond=time.microsecond // 1000 * 1000)


def iso(time: datetime) -> str:
    """A UTC time as the API writes it: `2030-06-01T12:00:00.000Z`."""
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Clock:
    """UTC in whole milliseconds."""

    def now(self) -> datetime:
        return whole_ms(datetime.now(UTC))


class MovableClock(Clock):
    """Stands still until a test or the simulation moves it. No route can."""

    def __init__(self, time: datetime) -> None:
        self.time = time

    def now(self) -> datetime:
        return self.time

    def advance(self, **amount: float) -> None:
        self.time += timedelta(**amount)

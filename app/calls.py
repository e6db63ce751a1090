"""Which call counts at a connection. The platform and the tools must agree on it."""

from collections.abc import Callable, Hashable, Iterable
from datetime import datetime
from typing import Protocol, TypeVar


class _Timed(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...


Call = TypeVar("Call", bound=_Timed)


def holding_calls(
    calls: Iterable[Call], moment: datetime, connection_of: Callable[[Call], Hashable]
) -> list[Call]:
    """`calls` are in the order in which they were made.

    Each call replaces the one before it at its connection, for good: when it ends, the earlier one does not
    come back.
    """
    last = {connection_of(call): call for call in calls if call.start <= moment}
    return [call for call in last.values() if moment < call.end]

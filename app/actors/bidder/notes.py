"""What the tool remembers: kept in the journal, and read from it only once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from app.actors.journal import Journal

Place = tuple[str, str]  # a cell, and a connection in it
Note = TypeVar("Note")


@dataclass(frozen=True)
class Block:
    """A change of power over an interval: offered, won or called."""

    place: Place
    start: datetime
    end: datetime
    power_w: int
    fix: bool = False
    # An offer of a battery: its tender, whose winners deliver at most so much energy together.
    tender_id: str | None = None
    limit_wh: float | None = None

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and start < self.end


def by_place(blocks: Iterable[Block]) -> dict[Place, list[Block]]:
    grouped: dict[Place, list[Block]] = {}
    for block in blocks:
        grouped.setdefault(block.place, []).append(block)
    return grouped


def span(start: datetime, end: datetime) -> str:
    """For the log."""
    return f"{start:%Y-%m-%d %H:%M} to {end:%H:%M} UTC"


def kw(power_w: float) -> str:
    return f"{power_w / 1000:.10g} kW"


class Notes(Generic[Note]):
    """One kind of note. Read `all`, and change it through the methods."""

    def __init__(self, journal: Journal, kind: str, model: type[Note]) -> None:
        self._journal, self._kind = journal, kind
        read = TypeAdapter(model).validate_python
        self.all = {key: read(value) for key, value in journal.notes(kind).items()}

    def put(self, key: str, note: Note) -> None:
        self._journal.note(self._kind, key, note)
        self.all[key] = note

    def drop(self, key: str) -> None:
        self._journal.forget(self._kind, key)
        self.all.pop(key, None)

    def drop_if(self, condition: Callable[[Note], bool]) -> None:
        if keys := [key for key, note in self.all.items() if condition(note)]:
            with self._journal.transaction():
                for key in keys:
                    self.drop(key)

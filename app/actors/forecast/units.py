"""A grid's units, and how users' files name them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from app.actors.config import suggestion
from app.actors.errors import ToolError
from app.actors.tables import name_key


@dataclass(frozen=True)
class Unit:
    id: str
    name: str
    is_load: bool  # then users' files count its consumption as positive, else its feed-in
    power_va: complex  # the grid file's, in generator sign

    @property
    def va_per_w(self) -> complex:
        """Keeps the grid file's power factor where only active power is known."""
        return self.power_va / self.power_va.real if self.power_va.real else 1 + 0j


class Names:
    """Finds a unit by its id, else by its name, else by either in another case or punctuation."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self._exact: dict[str, list[Unit]] = defaultdict(list)
        self._loose: dict[str, list[Unit]] = defaultdict(list)
        for unit in units:
            self._exact[unit.name].append(unit)
            for key in {name_key(unit.id), name_key(unit.name)} - {""}:
                self._loose[key].append(unit)
        self._exact.update({unit.id: [unit] for unit in units})

    def __contains__(self, name: str) -> bool:
        return name in self._exact or name_key(name) in self._loose

    def find(self, name: str, where: str) -> Unit:
        found = self._exact.get(name) or self._loose.get(name_key(name))
        if not found:
            raise ToolError(f"{where}: '{name}' is no unit of the grid. {suggestion(name, self._exact)}")
        if len(found) > 1:
            raise ToolError(f"{where}: '{name}' can be {found[0].id} or {found[1].id}. Use the id.")
        return found[0]


def warning(text: str, ids: Sequence[str]) -> list[str]:
    """One warning that names the first few units, or none without units."""
    more = f" and {len(ids) - 10} more" if len(ids) > 10 else ""
    return [f"{text}: {', '.join(ids[:10])}{more}."] if ids else []

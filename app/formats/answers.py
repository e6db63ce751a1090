"""A result in the format that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol
from zoneinfo import ZoneInfo

from app.core.jobs.calculation import Format
from app.core.wire import Out, json_list
from app.formats.output import Table, table_of, to_csv, to_xlsx


class Tabular(Protocol):
    def to_json(self) -> bytes: ...
    def tables(self, zone: ZoneInfo) -> list[Table]: ...


@dataclass(frozen=True)
class Rows:
    """A plain list, which is one table."""

    name: str
    model: type[Out]
    items: Sequence[Out]

    def to_json(self) -> bytes:
        return json_list(self.items)

    def tables(self, zone: ZoneInfo) -> list[Table]:
        return [table_of(self.name, self.model, self.items, zone)]


def written(result: Tabular, format_: Format, zone: ZoneInfo) -> bytes:
    """A workbook has all tables, and a CSV file the first."""
    if format_ is Format.XLSX:
        return to_xlsx(result.tables(zone))
    return to_csv(result.tables(zone)[0]) if format_ is Format.CSV else result.to_json()

"""A result in the format that was asked for."""

from typing import Protocol
from zoneinfo import ZoneInfo

from app.core.jobs.calculation import Format
from app.formats.output import Table, to_csv, to_xlsx


class Tabular(Protocol):
    def to_json(self) -> bytes: ...
    def tables(self, zone: ZoneInfo) -> list[Table]: ...


def written(result: Tabular, format_: Format, zone: ZoneInfo) -> bytes:
    """A workbook has all tables, and a CSV file the first."""
    if format_ is Format.XLSX:
        return to_xlsx(result.tables(zone))
    return to_csv(result.tables(zone)[0]) if format_ is Format.CSV else result.to_json()

"""Tables as CSV and as workbooks. Users' text stays text in both."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any, get_args, get_origin
from zoneinfo import ZoneInfo

import xlsxwriter
from pydantic import BaseModel

from app.core.errors import BadInput
from app.messages import Message

_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384


@dataclass(frozen=True)
class Table:
    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[object]]  # of text, numbers, and None or NaN for an empty cell


def _csv_cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.10f}".rstrip("0").rstrip(".").replace(".", ",")
    if isinstance(value, Decimal | int):
        return f"{Decimal(value):f}".replace(".", ",")
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text  # or it would be a formula


def to_csv(table: Table) -> bytes:
    """As a German or Austrian spreadsheet opens it: UTF-8 with a mark, semicolons and decimal commas."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";")
    writer.writerow(map(_csv_cell, table.header))
    writer.writerows(map(_csv_cell, row) for row in table.rows)
    return text.getvalue().encode("utf-8-sig")


def to_xlsx(tables: Iterable[Table]) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for table in tables:
            sheet = workbook.add_worksheet(table.name)
            sheet.freeze_panes(1, 0)
            for column, title in enumerate(table.header):
                sheet.set_column(column, column, max(len(title) + 2, 36 if "zaehlpunkt" in title else 24))
                sheet.write_string(0, column, title, bold)
            for number, row in enumerate(table.rows, 1):
                if number >= _MAX_ROWS or len(row) > _MAX_COLUMNS:
                    raise BadInput(Message("table-too-large-for-workbook", table=table.name))
                for column, value in enumerate(row):
                    if isinstance(value, bool):
                        sheet.write_boolean(number, column, value)
                    elif isinstance(value, int | float | Decimal):
                        if value == value:
                            sheet.write_number(number, column, float(value))
                    elif value is not None:
                        sheet.write_string(number, column, str(value))
    return content.getvalue()


def _is_plain(annotation: Any) -> bool:
    nested = get_origin(annotation) is list or (
        isinstance(annotation, type) and issubclass(annotation, BaseModel)
    )
    return not nested and all(map(_is_plain, get_args(annotation)))


def table_of(name: str, model: type[BaseModel], items: Iterable[object], zone: ZoneInfo) -> Table:
    """A row per item and a column per plain field of the model, with times in the zone."""
    fields = {key: field for key, field in model.model_fields.items() if _is_plain(field.annotation)}

    def cell(value: object) -> object:
        if isinstance(value, datetime):
            value = value.astimezone(zone)
        return value.isoformat() if isinstance(value, date) else value

    rows = ([cell(getattr(item, key)) for key in fields] for item in items)
    return Table(name, [field.alias or key for key, field in fields.items()], rows)

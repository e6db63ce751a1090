"""Any workbook or CSV file as rows of cells."""

from dataclasses import dataclass

from app.formats.cells import Mark
from app.formats.limits import guarded
from app.formats.text import decode, split_rows
from app.formats.workbook import is_workbook, read_workbook

_USUAL_MARKS: dict[str, Mark] = {";": ",", ",": "."}


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[list[object]]  # of one length
    usual_mark: Mark | None = None  # the decimal mark that goes with a CSV file's delimiter


def open_sheets(content: bytes) -> list[Sheet]:
    if is_workbook(content):
        return [Sheet(name, rows) for name, rows in read_workbook(content).items()]
    rows, delimiter = split_rows(decode(content))
    return [Sheet("", rows, _USUAL_MARKS.get(delimiter))]


def read_sheets(content: bytes) -> dict[str, list[list[object]]]:
    """The sheets of an xlsx, xls or ods file, or a CSV file as one sheet named "".

    `rows[0][0]` is cell A1, all rows of a sheet have one length, and an empty cell is "".
    """
    with guarded(content):
        return {sheet.name: sheet.rows for sheet in open_sheets(content)}

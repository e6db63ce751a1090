"""Reads a workbook from standard input, and writes its sheets or a refusal as a pickle.

This is a script that `workbook.py` starts. It imports nothing of the app, so that it starts at once.
"""

import pickle
import sys
from contextlib import suppress
from io import BytesIO
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

Refusal = tuple[str, dict[str, object]]  # a message's code and parameters


def _sheets(content: bytes, max_cells: int) -> dict[str, list[list[Any]]] | Refusal:
    sheets, cells = {}, 0
    workbook = CalamineWorkbook.from_filelike(BytesIO(content))
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        last_row, last_column = sheet.end or (-1, -1)
        cells += (last_row + 1) * (last_column + 1)
        if cells > max_cells:
            extent = {"rows": last_row + 1, "columns": last_column + 1}
            return "sheet-reaches-too-far", {"sheet": about.name, "most_cells": max_cells, **extent}
        rows = sheet.to_python(skip_empty_area=False)
        while rows and rows[-1].count("") == len(rows[-1]):
            rows.pop()
        sheets[about.name] = rows
    return sheets


def main(max_cells: int, max_memory_bytes: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (max_memory_bytes, max_memory_bytes))
    try:
        answer = _sheets(sys.stdin.buffer.read(), max_cells)
    except PasswordError:
        answer = "workbook-has-password", {}
    buffer = BytesIO()
    pickler = pickle.Pickler(buffer, pickle.HIGHEST_PROTOCOL)
    pickler.fast = True  # no memo of millions of cells
    pickler.dump(answer)
    sys.stdout.buffer.write(buffer.getbuffer())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

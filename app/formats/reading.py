"""Reads a file of metered values or members, whose format its content shows."""

from app.formats import eda
from app.formats.cells import NO_HINTS
from app.formats.ebutilities import read_xml
from app.formats.limits import guarded, in_sheet
from app.formats.measures import PRICE_FILE
from app.formats.members import is_member_sheet
from app.formats.model import Hints, Reading, UnreadableFile
from app.formats.mscons import is_edifact, read_mscons
from app.formats.sheets import Sheet, open_sheets
from app.formats.table import read_tables
from app.formats.text import decode, is_json
from app.formats.workbook import is_workbook
from app.messages import Message


def read_file(content: bytes, hints: Hints = NO_HINTS, sheets: list[Sheet] | None = None) -> Reading:
    """Raises `UnreadableFile`, and nothing else. `sheets` are the content's, if they are open already."""
    with guarded(content):
        if not is_workbook(content):
            text = decode(content).lstrip()
            if text.startswith("<"):
                return read_xml(text, hints)
            if is_edifact(text):
                return read_mscons(text, hints)
            if is_json(text):
                other = Message("file-is-json")
                raise UnreadableFile(PRICE_FILE if "marketprice" in text else other)
        sheets = sheets or open_sheets(content)
        reports = [sheet for sheet in sheets if eda.is_report(sheet)]
        if len(reports) > 1:
            reports = [sheet for sheet in reports if sheet.name.strip().lower() == "energiedaten"]
            if not reports:
                raise UnreadableFile(Message("several-reports"))
        if reports:
            with in_sheet(reports[0].name):
                return eda.read_report(reports[0], hints)
        eda.refuse_other_exports(sheets)
        try:
            return read_tables(sheets, hints)
        except UnreadableFile:
            if is_member_sheet(sheets):
                raise UnreadableFile(Message("file-is-member-sheet")) from None
            raise

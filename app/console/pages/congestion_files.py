"""A congestion from uploaded files: the API's JSON, a workbook of its tables, or a CSV file per table."""

import re
import tempfile
from pathlib import Path
from typing import Any

import orjson
from pydantic import ValidationError

from app.actors.errors import ToolError
from app.actors.tables.congestion import read_congestion_tables
from app.console import causes
from app.console.visits import Visit
from app.core.paths import causes_of
from app.formats.model import UnreadableFile
from app.formats.text import decode
from app.formats.workbook import is_workbook
from app.market.schemas.congestions import CongestionIn
from app.messages import Message

FIELD = "files"


def _from_tables(visit: Visit, uploads: list[tuple[str, bytes]]) -> dict[str, Any]:
    """The grid operator's tool reads them, from a folder. It knows each table by its file's name."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in uploads:
            stem = re.sub(r"\W", "_", name.rpartition(".")[0] or name, flags=re.ASCII)[:60]
            path = Path(folder, stem + (".xlsx" if is_workbook(content) else ".csv"))
            path.write_bytes(content)
        try:
            return read_congestion_tables(path if len(uploads) == 1 else folder, "", visit.locale.zone)
        except ToolError as error:
            visit.form.fail(FIELD, str(error).replace(f"{folder}/", "").replace(f"{folder}: ", ""))
            return {}


def read(visit: Visit) -> dict[str, Any]:
    """The request's body. A fault is noted in the form."""
    if not (uploads := visit.form.files(FIELD)):
        return {}
    try:
        if (
            len(uploads) > 1
            or is_workbook(uploads[0][1])
            or not (text := decode(uploads[0][1])).lstrip().startswith(("{", "["))
        ):
            return _from_tables(visit, uploads)
        if isinstance(body := orjson.loads(text), dict):
            return body
    except (orjson.JSONDecodeError, UnreadableFile):
        pass
    visit.form.fail(FIELD, causes.sentence(visit.locale, Message("congestion-file-unreadable")))
    return {}


def checked(visit: Visit, body: dict[str, Any]) -> CongestionIn:
    """The first faults are named with their whole paths, since the form has no field for them."""
    try:
        return CongestionIn.model_validate(body)
    except ValidationError as error:
        visit.form.fail(FIELD, " ".join(causes.sentence(visit.locale, one) for one in causes_of(error)[:3]))
        visit.form.require_right()
        raise

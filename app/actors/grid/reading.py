"""Tells a grid file's format, and hands the file to its reader."""

import gzip
import json
import zipfile
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

from app.actors.errors import ToolError
from app.actors.grid import converters, pandapower_files, pgm_file
from app.actors.grid.model import Grid
from app.actors.grid.parts import Parts
from app.formats.limits import MAX_UNPACKED_BYTES

GRID_SUFFIXES = (".json", ".gz", ".xlsx", ".zip", ".xml", ".m", ".mat", ".p")


def read_grid(path: Path | str, cell_kv: float | None = None) -> Grid:
    """pandapower's JSON or Excel file, power-grid-model's JSON, CGMES or MATPOWER.

    The cell's level is by default the highest that has a line.
    """
    return _parts(Path(path)).grid(cell_kv)


def from_pandapower(net: Any, cell_kv: float | None = None) -> Grid:
    return pandapower_files.from_net(f"pandapower net {net.name or ''}".strip(), net).grid(cell_kv)


def _parts(path: Path) -> Parts:
    source = str(path)
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in (".xml", ".zip")]
        return converters.from_cgmes(source, (_content(file) for file in files))
    content = _content(path)
    start = content[:100].removeprefix(b"\xef\xbb\xbf").lstrip()
    if _is_workbook(content):
        return pandapower_files.from_workbook(source, content)
    if start.startswith((b"PK", b"<")):
        return converters.from_cgmes(source, [content])
    if start.startswith(b"MATLAB") or path.suffix.lower() == ".m":
        return converters.from_matpower(source, content)
    if start.startswith(b"\x80"):
        raise ToolError(f"{source}: is a pickle, which can run any code. Save the grid with to_json.")
    document = _json(source, content)
    if pandapower_files.is_net(document):
        return pandapower_files.from_json(source, document)
    if isinstance(document, dict) and {"type", "data"} <= document.keys():
        return pgm_file.from_json(source, document)
    raise ToolError(f"{source}: is JSON, but neither a pandapower net nor a power-grid-model input dataset.")


def _content(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=BytesIO(content)).read(MAX_UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ToolError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if len(content) > MAX_UNPACKED_BYTES:
        raise ToolError(f"{path}: unpacks to more than {MAX_UNPACKED_BYTES:,} bytes.")
    return content


def _is_workbook(content: bytes) -> bool:
    try:
        return content.startswith(b"PK") and "xl/workbook.xml" in zipfile.ZipFile(BytesIO(content)).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _json(source: str, content: bytes) -> Any:
    try:
        try:
            return json.loads(content)
        except UnicodeDecodeError:
            return json.loads(content.decode("cp1252", "replace"))  # only names can differ
    except json.JSONDecodeError as error:
        raise ToolError(
            f"{source}: line {error.lineno}, column {error.colno}: not JSON ({error.msg}). A grid is "
            "pandapower's JSON or Excel file, power-grid-model's JSON, CGMES, or MATPOWER's .m or .mat."
        ) from None
    except (RecursionError, ValueError):
        raise ToolError(f"{source}: is nested too deeply, or has a number of thousands of digits.") from None

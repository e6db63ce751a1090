"""CGMES and MATPOWER, through pandapower's converters. Those get copies that have been checked."""

import logging
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from app.actors.errors import ToolError
from app.actors.grid import pandapower_files
from app.actors.grid.parts import Parts
from app.formats.limits import MAX_UNPACKED_BYTES

_MOST_DOCUMENTS, _MOST_NESTED = 500, 2
_CHANGES_THE_CASE = re.compile(
    r"^[^%\n]*\bmpc\s*(\.\s*(bus|branch|gen)\s*\([^=\n]*\))?\s*=(?!\s*\w+\s*$)", re.M
)


@contextmanager
def _converting(source: str, kind: str) -> Iterator[Path]:
    """Gives a folder for the copies. The converters log much, and fail in any way on a bad file."""
    was_disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            yield Path(folder)
    except (ToolError, ModuleNotFoundError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        raise ToolError(f"{source}: pandapower cannot convert it as {kind} ({cause}).") from None
    finally:
        logging.disable(was_disabled)


def _documents(source: str, content: bytes, depth: int = 0) -> Iterator[bytes]:
    """The file itself, or the XML files in its archives."""
    if not content.startswith(b"PK"):
        yield content
        return
    if depth > _MOST_NESTED:
        raise ToolError(f"{source}: its archives are nested more than {_MOST_NESTED} deep.")
    try:
        archive = zipfile.ZipFile(BytesIO(content))
        members = [one for one in archive.infolist() if one.filename.lower().endswith((".xml", ".zip"))]
        if len(members) > _MOST_DOCUMENTS or sum(one.file_size for one in members) > MAX_UNPACKED_BYTES:
            raise _too_large(source)
        for member in members:
            if not member.filename.startswith("__MACOSX"):
                yield from _documents(source, archive.read(member), depth + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise ToolError(f"{source}: is a damaged archive ({error}).") from None


def _too_large(source: str) -> ToolError:
    return ToolError(
        f"{source}: unpacks to more than {_MOST_DOCUMENTS} files or {MAX_UNPACKED_BYTES:,} bytes."
    )


def from_cgmes(source: str, contents: Iterable[bytes]) -> Parts:
    with _converting(source, "CGMES") as folder:
        from pandapower.converter.cim.cim2pp.from_cim import from_cim

        files: list[str] = []
        size, version = 0, "2.4.15"
        for document in (one for content in contents for one in _documents(source, content)):
            size += len(document)
            if size > MAX_UNPACKED_BYTES or len(files) >= _MOST_DOCUMENTS:
                raise _too_large(source)
            if b"<!DOCTYPE" in document:
                raise ToolError(f"{source}: an XML file in it declares a document type, which CGMES has not.")
            if b"iec.ch/TC57" in document[:10_000]:
                version = "3.0" if b"TC57/CIM100" in document[:10_000] else version
                (file := folder / f"{len(files)}.xml").write_bytes(document)
                files.append(str(file))
        if not files:
            raise ToolError(f"{source}: holds no CGMES file.")
        net = from_cim(files, cgmes_version=version, create_tap_controller=False, ignore_errors=False)
    if not len(net.bus):
        raise ToolError(
            f"{source}: has no buses. Put its EQ, TP, SSH and boundary files in one zip or folder."
        )
    parts = pandapower_files.from_net(source, net)
    if not parts.slacks:
        raise ToolError(
            f"{source}: nothing in it is a slack. It needs the SSH file, with an ExternalNetworkInjection "
            "or a machine that controls its voltage."
        )
    return parts


def _case_text(source: str, content: bytes) -> str:
    """pandapower reads the tables of an .m file, and would silently skip code that changes them."""
    text = content.decode("utf-8-sig", "replace").replace("\r\n", "\n")
    if found := _CHANGES_THE_CASE.search(text):
        line = text.count("\n", 0, found.end()) + 1
        raise ToolError(
            f"{source}: line {line} changes the case with MATLAB code, which is not run. "
            "Load the case in MATPOWER, and write it with savecase."
        )
    return text


def from_matpower(source: str, content: bytes) -> Parts:
    with _converting(source, "MATPOWER") as folder:
        from pandapower.converter.matpower import from_mpc

        if content.startswith(b"MATLAB"):
            (file := folder / "case.mat").write_bytes(content)
        else:
            (file := folder / "case.m").write_text(_case_text(source, content), "ascii", "replace")
        net: Any = from_mpc(str(file))
    if not (net.bus.vn_kv > 0).all():
        bus = net.bus.index[~(net.bus.vn_kv > 0)][0] + 1
        raise ToolError(f"{source}: bus {bus} has no baseKV. Give each bus its rated voltage.")
    parts = pandapower_files.from_net(source, net)
    if b"mpc.dcline" in content:
        parts.ignored["pandapower's converter leaves out"] = ["mpc.dcline"]
    return parts

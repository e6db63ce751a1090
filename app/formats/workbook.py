"""Workbooks. calamine reads them in a process of its own, as a damaged file can make it abort or hang."""

import logging
import pickle
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from pathlib import Path

from app.formats import limits
from app.formats.cells import BROKEN, OTHER_ERROR, UNCOMPUTED
from app.formats.model import UnreadableFile
from app.messages import Message

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SCRIPT = Path(__file__).with_name("workbook_process.py")
_DAMAGED = Message("workbook-damaged")
_REFERENCE = re.compile(rb'<c [^>]{0,200}?\br="([A-Z]{1,3})(\d{1,9})"')
_BLANK_CELL = re.compile(
    rb"<c [^>/]{0,200}>(?:<is>(?:<t[^>/]{0,30}>\s*</t>|<t ?/>)</is>|<v ?/>|<v></v>)?</c>"
    rb'|<c [^>/]{0,200}t="inlineStr"[^>/]{0,200}/>'
)
_CELL = re.compile(rb"<c( [^>/]{0,200}|)>((?:[^<]|<(?!/?c[ >])){0,9000}+)</c>")
_ODS_ERROR = re.compile(
    rb'<table:table-cell(?=[^>]{0,9000}value-type="error")'
    rb'(?:(?=[^>]{0,9000}?( table:number-columns-repeated="\d+")))?[^>]*+(?<!/)>'
)

log = logging.getLogger(__name__)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def unpacked_bytes(content: bytes) -> int:
    """As a zipped workbook declares them; 0 for any other file."""
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError, RuntimeError, ValueError, OverflowError):
        return 0


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member in pieces that end with a row. zipfile refuses one that is longer than it declares."""
    rest = b""
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 20):
            rows, mark, tail = chunk.rpartition(b"</row>")
            yield rest + rows + mark
            rest = tail
    yield rest


def _extent(chunks: Iterator[bytes]) -> tuple[int, int]:
    """The last filled row and column, from each row's last filled cell. calamine allocates all up to them."""
    height, letters = 0, {b""}
    for chunk in chunks:
        for row in chunk.split(b"</row>"):
            end = row.rfind(b"</c>")
            if end > 0 and (cell := _REFERENCE.match(row, max(row.rfind(b"<c ", 0, end), 0))):
                height = max(height, int(cell[2]))
                letters.add(cell[1])
    last = max(letters, key=lambda name: (len(name), name))
    return height, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _rewritten(archive: zipfile.ZipFile, change: Callable[[bytes], bytes]) -> bytes:
    """The workbook with `change` applied to its sheets."""
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in {member.filename: member for member in archive.infolist()}.values():
            is_sheet = "worksheets/" in member.filename or member.filename == "content.xml"
            with copy.open(member.filename, "w") as stream:
                for chunk in _chunks(archive, member):
                    stream.write(change(chunk) if is_sheet else chunk)
    return buffer.getvalue()


def _as_marker(cell: re.Match[bytes]) -> bytes:
    attributes, inside = cell[1], cell[2]
    value = re.search(rb"<v>([^<]+)</v>", inside)
    if b't="e"' in attributes:
        error = value[1].decode(errors="replace").replace("#N/A", "#N/A!") if value else ""
        marker = error if error in BROKEN else OTHER_ERROR
    elif b"<f" in inside and not value and b't="str"' not in attributes and b"<is>" not in inside:
        marker = UNCOMPUTED
    else:
        return cell[0]
    position = b"".join(re.findall(rb' r="\w+"', attributes))
    return b'<c%s t="inlineStr"><is><t>%s</t></is></c>' % (position, marker.encode())


def _with_markers(chunk: bytes) -> bytes:
    """calamine reads a failed or uncomputed formula as an empty cell, so each becomes a text that says so."""
    if b'value-type="error"' in chunk:
        return _ODS_ERROR.sub(
            b'<table:table-cell\\1 office:value-type="string" office:string-value="#ERROR!">', chunk
        )
    return _CELL.sub(_as_marker, chunk) if b' t="e"' in chunk or b"<f" in chunk else chunk


def _checked(content: bytes, may_clean: bool = True) -> bytes:
    """The zipped workbook if it keeps the limits, without its blank cells if only those break them."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        members = archive.infolist()
        if not any(member.filename.lower().startswith(("xl/", "content.xml")) for member in members):
            raise UnreadableFile(Message("zip-not-workbook"))
        if sum(member.file_size for member in members) > limits.MAX_UNPACKED_BYTES:
            raise UnreadableFile(Message("workbook-unpacks-too-large", most=limits.MAX_UNPACKED_BYTES))
        if len(members) > 10_000 or {member.compress_type for member in members} - {0, zipfile.ZIP_DEFLATED}:
            raise UnreadableFile(_DAMAGED)
        cells, broken = 0, list[bool]()

        def watched(chunks: Iterator[bytes]) -> Iterator[bytes]:
            for chunk in chunks:
                if not broken and _with_markers(chunk) != chunk:
                    broken.append(True)
                yield chunk

        for member in members:
            height, width = _extent(watched(_chunks(archive, member)))
            if may_clean and height * width > limits.MAX_CELLS:
                return _checked(_rewritten(archive, partial(_BLANK_CELL.sub, b"")), may_clean=False)
            limits.check_extent(height, width, cells)
            cells += height * width
        return _rewritten(archive, _with_markers) if broken else content


def read_workbook(content: bytes) -> dict[str, list[list[object]]]:
    if content.startswith(_ZIP):
        try:
            content = _checked(content)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError):
            raise UnreadableFile(_DAMAGED) from None
    bounds = map(str, (limits.MAX_CELLS, limits.MAX_WORKBOOK_MEMORY_BYTES))
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(_SCRIPT), *bounds],
            input=content,
            capture_output=True,
            start_new_session=True,  # or a Ctrl-C for the service would make the file count as damaged
            timeout=limits.MAX_WORKBOOK_S,
        )
    except subprocess.TimeoutExpired:
        raise UnreadableFile(_DAMAGED) from None
    if done.returncode or len(done.stdout) > limits.MAX_UNPACKED_BYTES:
        log.info("The workbook reader ended with %d: %r", done.returncode, done.stderr[-300:])
        raise UnreadableFile(_DAMAGED)
    answer = pickle.loads(done.stdout)  # written by our own script
    if isinstance(answer, tuple):
        code, parameters = answer
        raise UnreadableFile(Message(code, **parameters))
    return answer

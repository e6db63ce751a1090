"""Workbooks. calamine reads them in a process of its own, as a damaged file can make it abort or hang."""

import logging
import pickle
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from app.formats import limits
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


def _without_blank_cells(archive: zipfile.ZipFile) -> bytes:
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in {member.filename: member for member in archive.infolist()}.values():
            with copy.open(member.filename, "w") as stream:
                for chunk in _chunks(archive, member):
                    stream.write(_BLANK_CELL.sub(b"", chunk) if "worksheets/" in member.filename else chunk)
    return buffer.getvalue()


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
        cells = 0
        for member in members:
            height, width = _extent(_chunks(archive, member))
            if may_clean and height * width > limits.MAX_CELLS:
                return _checked(_without_blank_cells(archive), may_clean=False)
            limits.check_extent(height, width, cells)
            cells += height * width
    return content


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

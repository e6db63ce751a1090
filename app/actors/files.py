"""Files that a tool shares with other programs: reading them again when they change, and writing them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from app.actors.errors import ToolError

Result = TypeVar("Result")

_cache: dict[tuple[object, Path], tuple[object, Any]] = {}


def version_of(path: Path) -> object:
    """Differs when the file has changed. It is never None."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return "unreadable"  # its reader says why
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def cached(read: Callable[..., Result], path: Path, *arguments: object) -> Result:
    state = version_of(path), arguments
    if _cache.get((read, path), (None,))[0] != state:
        _cache[read, path] = state, read(path, *arguments)
    return _cache[read, path][1]


def write_whole(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise ToolError(f"{path}: cannot be written: {error.strerror}.") from None

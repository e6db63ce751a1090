"""The service's log: a JSON object per line, with the id of the request that caused it."""

import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

from app.core.clock import iso

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Lines(logging.Formatter):
    """A record's `fields` (given as `extra`) become keys."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = iso(datetime.fromtimestamp(record.created, UTC))
        message = record.getMessage().encode(errors="backslashreplace").decode()
        fields = {"request_id": request_id.get(), **getattr(record, "fields", {})}
        fields = {name: value for name, value in fields.items() if value is not None}
        trace = record.exc_info and self.formatException(record.exc_info).encode(errors="replace").decode()
        if self._as_json:
            line = {"time": time, "level": record.levelname, "logger": record.name, "process": record.process}
            line |= {"message": message} | fields | ({"traceback": trace} if trace else {})
            return orjson.dumps(line, default=str).decode()
        pairs = "".join(f" {name}={value}" for name, value in fields.items())
        return f"{time} {record.levelname} {message}{pairs}" + (f"\n{trace}" if trace else "")


def set_up(level: str, format_: str | None) -> None:
    """Without a format, a terminal gets text."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(format_ == "json" if format_ else not sys.stderr.isatty()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("vfh").setLevel(level.upper())

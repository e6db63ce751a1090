"""A query string as people and the field test's clients write it, made plain before it is checked."""

from datetime import date, datetime, time
from urllib.parse import parse_qsl, urlencode
from zoneinfo import ZoneInfo

_TIMES = {"startzeit", "endzeit", "afterCreationTime", "beforeCreationTime"}


def _as_time(text: str, zone: ZoneInfo) -> str:
    try:
        return datetime.combine(date.fromisoformat(text.strip()), time(), zone).isoformat()
    except ValueError:
        return text


def plain_query(query: bytes, zone: ZoneInfo) -> bytes:
    """An empty parameter is left out, and a date in place of a time becomes its midnight in the zone."""
    given = parse_qsl(query.decode("latin-1"), keep_blank_values=True)
    plain = [(name, _as_time(value, zone) if name in _TIMES else value) for name, value in given if value]
    return query if plain == given else urlencode(plain).encode()

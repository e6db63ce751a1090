"""What the links have measured, in a file beside the journal, so that a restart loses none of it."""

import sqlite3
import threading
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

from app.actors.errors import ToolError
from app.actors.links.model import Faults, Sample

KEPT_FOR = timedelta(days=7)
_PRUNE_EVERY = 10_000  # samples
_TABLE = """
PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL;
CREATE TABLE IF NOT EXISTS samples (
    name TEXT, at_s REAL, schedule_w REAL, actual_w REAL, PRIMARY KEY (name, at_s)
) WITHOUT ROWID;
"""
Powers = tuple[float, float]  # the schedule and the actual power, in W


class Recorder:
    """Any thread may use it."""

    def __init__(self, path: Path) -> None:
        self._lock, self._count, self._faults = threading.Lock(), 0, Faults(str(path))
        try:
            self._file = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._file.executescript(_TABLE)
        except sqlite3.Error as error:
            raise ToolError(f"{path}: {error}.") from None

    def add(self, name: str, sample: Sample) -> None:
        """A sample without a schedule proves nothing, and is left out."""
        if sample.schedule_w is None:
            return
        row = name, sample.at.timestamp(), sample.schedule_w, sample.actual_w
        try:
            with self._lock:
                self._file.execute("INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?)", row)
                if self._count % _PRUNE_EVERY == 0:
                    self._file.execute(
                        "DELETE FROM samples WHERE at_s < ?", [(sample.at - KEPT_FOR).timestamp()]
                    )
                self._count += 1
            self._faults.clear("recording")
        except sqlite3.Error as error:
            self._faults.report("recording", f"a measurement cannot be kept: {error}")

    def _between(self, name: str, first_s: float, last_s: float) -> list[tuple[float, float, float]]:
        query = "SELECT at_s, schedule_w, actual_w FROM samples WHERE name = ? AND at_s BETWEEN ? AND ?"
        with self._lock:
            return self._file.execute(f"{query} ORDER BY at_s", (name, first_s, last_s)).fetchall()

    def latest(self, name: str, now: datetime, gap_s: float) -> tuple[datetime, Powers] | None:
        for at_s, schedule_w, actual_w in self._between(name, now.timestamp() - gap_s, now.timestamp())[-1:]:
            return datetime.fromtimestamp(at_s, UTC), (schedule_w, actual_w)
        return None

    def mean(self, name: str, start: datetime, end: datetime, gap_s: float) -> Powers | None:
        """Each value holds until the next. None if the interval has more than `gap_s` seconds without one."""
        start_s, end_s = start.timestamp(), end.timestamp()
        found = self._between(name, start_s - gap_s, end_s)
        if not (inside := [row for row in found if start_s <= row[0] < end_s]):
            return None
        before = [row for row in found if row[0] < start_s][-1:] or inside[:1]
        rows = [(start_s, *before[0][1:]), *inside]
        lengths_s = [later - earlier for earlier, later in pairwise([*(row[0] for row in rows), end_s])]
        if max(lengths_s) > gap_s:
            return None
        schedule_w, actual_w = (
            sum(row[column] * length_s for row, length_s in zip(rows, lengths_s, strict=True))
            / (end_s - start_s)
            for column in (1, 2)
        )
        return schedule_w, actual_w

    def close(self) -> None:
        with self._lock:
            self._file.close()

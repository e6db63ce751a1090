"""Meter values, stored as a point's 28 days to a row.

`energy` holds millionths of a kWh, little-endian: as uint32, or as int64 if a value is too large for that.
`quality` holds a `Quality` per quarter hour, and is empty if all are measured. A missing value's energy is 0.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.community.engine.timeline import Flags, Floats, step_of
from app.community.tables import blocks, reported_blocks
from app.core.database import Tx, in_binary
from app.formats.model import Quality, Series
from app.formats.series import Qualities

STEPS = 28 * 96
Stored = dict[int, tuple[bytes, bytes]]  # a point's energy and quality, by the block's number


@dataclass(frozen=True)
class Merge:
    """What a series changes, as long as its point's blocks are still the `old` ones."""

    old: Stored
    changed: Stored
    counts: dict[str, int]
    # For each quarter hour of the series, whether its energy is now another than before.
    differs: Flags = field(default_factory=lambda: np.zeros(0, bool))


def _energy(content: bytes) -> NDArray[np.integer[Any]]:
    return np.frombuffer(content, "<u4" if len(content) == 4 * STEPS else "<i8")


def _quality(content: bytes) -> Qualities | int:
    return np.frombuffer(content, np.uint8) if content else Quality.MEASURED


def numbers(start: int, end: int) -> range:
    return range(start // STEPS, (end - 1) // STEPS + 1)


def _numbers_of(series: Series) -> range:
    return numbers(step_of(series.start), step_of(series.end))


def _place(community_id: UUID | None) -> tuple[sa.Table, dict[str, UUID]]:
    """The table, and the rest of its key.

    With a community, the values are those that were reported for it.
    """
    return (reported_blocks, {"community_id": community_id}) if community_id else (blocks, {})


def read(tx: Tx, series: Mapping[UUID, Series], community_id: UUID | None = None) -> dict[UUID, Stored]:
    """The blocks that each point's series reaches."""
    table, key = _place(community_id)
    alike, found = defaultdict(list), {point_id: Stored() for point_id in series}
    for point_id, one in series.items():
        alike[_numbers_of(one)].append(point_id)
    for block_numbers, ids in alike.items():
        these = table.c.point_id.in_(ids) & table.c.number.between(block_numbers[0], block_numbers[-1])
        for row in tx.all(in_binary(sa.select(table).filter_by(**key).where(these))):
            found[row.point_id][row.number] = row.energy, row.quality
    return found


def write(tx: Tx, merges: Mapping[UUID, Merge], community_id: UUID | None = None) -> None:
    table, key = _place(community_id)
    new, corrected = list[dict[str, Any]](), list[dict[str, Any]]()
    for point_id, merge in merges.items():
        for number, (energy, quality) in merge.changed.items():
            if number in merge.old:
                corrected.append({"energy": energy, "quality": quality, "point": point_id, "block": number})
            else:
                new.append(
                    {"energy": energy, "quality": quality, "point_id": point_id, "number": number} | key
                )
    one = table.update().filter_by(**key, point_id=sa.bindparam("point"), number=sa.bindparam("block"))
    tx.change_each(one, corrected)
    tx.insert(table, *new)


def merged(old: Stored, series: Series) -> Merge:
    """A value replaces the stored one, unless it is provisional and that one is not. A gap erases nothing."""
    start, own = step_of(series.start), _numbers_of(series)
    energy, quality = np.zeros((len(own), STEPS), np.int64), np.zeros((len(own), STEPS), np.uint8)
    for number, (old_values, old_marks) in old.items():
        energy[number - own[0]], quality[number - own[0]] = _energy(old_values), _quality(old_marks)
    part = slice(start % STEPS, start % STEPS + len(series.values_kwh))
    old_energy, old_quality = energy.reshape(-1)[part], quality.reshape(-1)[part]
    new_energy = np.rint(np.nan_to_num(series.values_kwh) * 1e6).astype(np.int64)
    given, known = series.quality != Quality.MISSING, old_quality != Quality.MISSING
    differs = given & ((new_energy != old_energy) | (series.quality != old_quality))
    ignored = differs & known & (series.quality == Quality.PROVISIONAL) & (old_quality != Quality.PROVISIONAL)
    taken = differs & ~ignored
    has_other_energy = taken & (new_energy != old_energy)
    old_energy[taken], old_quality[taken] = new_energy[taken], series.quality[taken]
    new = {
        number: (
            values.astype("<u4" if values.max() < 2**32 else "<i8").tobytes(),
            b"" if (marks == Quality.MEASURED).all() else marks.tobytes(),
        )
        for number, values, marks in zip(own, energy, quality, strict=True)
        if marks.any()
    }
    changed = {number: block for number, block in new.items() if block != old.get(number)}
    counts = {
        "added": taken & ~known,
        "corrected": taken & known,
        "unchanged": given & ~differs,
        "ignored": ignored,
    }
    return Merge(old, changed, {name: int(flags.sum()) for name, flags in counts.items()}, has_other_energy)


def merge(tx: Tx, point_id: UUID, series: Series) -> Counter[str]:
    """Read, merge and write one point's series."""
    own = merged(read(tx, {point_id: series})[point_id], series)
    write(tx, {point_id: own})
    return Counter(own.counts)


class Block:
    """One row each of the points that `which` selects; `index` gives each point its place."""

    def __init__(
        self,
        tx: Tx,
        which: sa.ColumnElement[bool],
        index: Mapping[UUID, int],
        number: int,
        table: sa.Table = blocks,
    ) -> None:
        rows = tx.all(in_binary(sa.select(table).where(which, table.c.number == number)))
        wide = any(len(row.energy) > 4 * STEPS for row in rows)
        self._start = number * STEPS
        self._energy = np.zeros((len(index), STEPS), np.int64 if wide else np.uint32)
        self._quality = np.zeros((len(index), STEPS), np.uint8)
        for row in rows:
            if (place := index.get(row.point_id)) is not None:
                self._energy[place], self._quality[place] = _energy(row.energy), _quality(row.quality)

    def cut(self, start: int, end: int) -> tuple[Floats, Qualities]:
        """kWh, with 0 for a missing value, and the qualities."""
        part = slice(max(start - self._start, 0), end - self._start)
        return self._energy[:, part] / 1e6, self._quality[:, part]

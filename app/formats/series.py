"""Values with their quarter hours, in any order and from any format, to checked series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.formats.cells import Ints, place
from app.formats.dates import NONE
from app.formats.limits import MAX_QUARTER_HOURS, MAX_YEARS, check_amount
from app.formats.localtime import moment_of
from app.formats.model import Direction, Floats, Quality, Series, UnreadableFile
from app.messages import Message

Qualities = NDArray[np.uint8]
Key = tuple[str | None, Direction | None]

_ABSURD_KWH = 2_500  # 10 MW
_SPIKE_KWH, _SPIKE_RATIO = 100, 200  # against the series' 90th percentile
_MAX_WARNINGS = 50


@dataclass(frozen=True)
class Piece:
    """Some values of a series. `where` names the place of the value with an index, for a message."""

    quarters: Ints
    values: Floats
    quality: Qualities
    where: Callable[[int], str]


def namer(rows: Ints, column: int, sheet_name: str = "") -> Callable[[int], str]:
    """A piece's `where`, for a column of a sheet."""
    if sheet_name:
        return lambda index: Message("part-cell-of-sheet", cell=place(rows[index], column), sheet=sheet_name)
    return lambda index: place(rows[index], column)


def _where(pieces: Sequence[Piece], index: int) -> str:
    for piece in pieces:
        if index < len(piece.values):
            break
        index -= len(piece.values)
    return piece.where(index)


def lay_out(pieces: Sequence[Piece]) -> tuple[int, Floats, Qualities] | None:
    """The first quarter hour, and the values from the first to the last. None if there is none."""
    quarters = np.concatenate([piece.quarters for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    quality = np.concatenate([piece.quality for piece in pieces])
    kept = np.flatnonzero(~np.isnan(values) & (quarters != NONE) & (quality != Quality.MISSING))
    if not len(kept):
        return None
    kept = kept[np.argsort(quarters[kept], kind="stable")]
    quarters, values, quality = quarters[kept], values[kept], quality[kept]
    first, length = int(quarters[0]), int(quarters[-1] - quarters[0]) + 1
    if length > MAX_QUARTER_HOURS:
        raise UnreadableFile(
            Message(
                "series-too-long",
                last_day=moment_of(quarters[-1]).date(),
                most_years=MAX_YEARS,
                first_day=moment_of(first).date(),
                first_place=_where(pieces, kept[0]),
            ).at(_where(pieces, kept[-1]))
        )
    again = np.diff(quarters) == 0
    for index in np.flatnonzero(again & (np.abs(np.diff(values)) > 1e-9))[:1]:
        raise UnreadableFile(
            Message(
                "two-values-for-quarter-hour",
                start=f"{moment_of(quarters[index]):%Y-%m-%d %H:%M}",
                value=values[index + 1],
                other_value=values[index],
                other_place=_where(pieces, kept[index]),
            ).at(_where(pieces, kept[index + 1]))
        )
    laid, laid_quality = np.full(length, np.nan), np.zeros(length, np.uint8)
    laid[quarters - first] = values + 0.0  # no negative zero
    if again.any():
        np.maximum.at(laid_quality, quarters - first, quality)
    else:
        laid_quality[quarters - first] = quality
    return first, laid, laid_quality


def refuse_negative(piece: Piece, tolerance_kwh: float = 0) -> None:
    for index in np.flatnonzero((piece.values < -tolerance_kwh) & (piece.quality != Quality.MISSING))[:1]:
        raise UnreadableFile(
            Message("negative-energy", energy_kwh=piece.values[index]).at(piece.where(index))
        )


def absurd_values(piece: Piece) -> list[str]:
    """A warning of values that are out of all proportion."""
    if not (piece.values > _SPIKE_KWH).any():
        return []
    usual_kwh = np.percentile(piece.values[piece.values > 0], 90, method="lower")
    absurd = np.flatnonzero(piece.values > min(_ABSURD_KWH, max(_SPIKE_KWH, _SPIKE_RATIO * usual_kwh)))
    return [
        Message("energy-implausible", energy_kwh=piece.values[index], count=len(absurd)).at(
            piece.where(index)
        )
        for index in absurd[:1]
    ]


def shortened(warnings: list[str]) -> list[str]:
    warnings = list(dict.fromkeys(warnings))
    more = len(warnings) - _MAX_WARNINGS
    return warnings[:_MAX_WARNINGS] + ([Message("more-warnings", count=more)] if more > 0 else [])


class Collector:
    """Gathers a file's series in the order of their first appearance."""

    def __init__(self) -> None:
        self.pieces: dict[Key, list[Piece]] = {}
        self.warnings: list[str] = []

    def add(self, point_id: str | None, direction: Direction | None, piece: Piece) -> None:
        refuse_negative(piece)
        self.warnings += absurd_values(piece)
        self.pieces.setdefault((point_id, direction), []).append(piece)
        check_amount(len(self.pieces))

    def finish(self) -> tuple[list[Series], list[str]]:
        series, values = [], 0
        for (point_id, direction), pieces in self.pieces.items():
            if laid := lay_out(pieces):
                series.append(Series(point_id, direction, moment_of(laid[0]), *laid[1:]))
                values += len(laid[1])
                check_amount(len(series), values)
            elif point_id:
                self.warnings.append(Message("point-without-values", point=point_id))
        if not series:
            raise UnreadableFile(Message("file-without-values"))
        return series, shortened(self.warnings)

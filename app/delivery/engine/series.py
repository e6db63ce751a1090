"""Mean powers that were sent in several messages, of which a later one replaces an earlier one."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple, Protocol

QUARTER = timedelta(minutes=15)
NEVER = datetime(9000, 1, 1, tzinfo=UTC)
Span = tuple[datetime, datetime]


def quarter_of(moment: datetime) -> datetime:
    return moment.replace(minute=moment.minute // 15 * 15, second=0, microsecond=0)


def quarter_windows(start: datetime, end: datetime, further_cuts: Iterable[datetime] = ()) -> list[Span]:
    """The interval, cut at every quarter hour of the clock."""
    cuts, quarter = {start, end, *further_cuts}, quarter_of(start)
    while (quarter := quarter + QUARTER) < end:
        cuts.add(quarter)
    return list(pairwise(sorted(cut for cut in cuts if start <= cut <= end)))


class Step(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...
    @property
    def p_w(self) -> float: ...
    @property
    def q_var(self) -> float | None: ...


@dataclass(frozen=True)
class Message:
    sent_at: datetime
    steps: Sequence[Step]  # in order of time, without overlaps


class Piece(NamedTuple):
    """A part of a step that no later one has replaced."""

    start: datetime
    end: datetime
    step: Step


class Mean(NamedTuple):
    p_w: float
    q_var: float | None  # None if a part of the time has none


def mean_of(means: Sequence[Mean], weights: Sequence[float]) -> Mean:
    def weighted(values: Sequence[float]) -> float:
        if len(set(values)) == 1:  # exactly, without rounding
            return values[0]
        return sum(value * weight for value, weight in zip(values, weights, strict=True)) / sum(weights)

    reactive = [mean.q_var for mean in means if mean.q_var is not None]
    return Mean(
        weighted([mean.p_w for mean in means]), weighted(reactive) if len(reactive) == len(means) else None
    )


def _hour(moment: datetime) -> int:
    return int(moment.timestamp() // 3600)


class Series:
    """It answers for times from `start` to `end`. `newest` is the latest message that an answer has used."""

    def __init__(self, messages: Iterable[Message], start: datetime, end: datetime) -> None:
        self.newest: datetime | None = None
        self._messages = sorted((m for m in messages if m.steps), key=lambda message: message.sent_at)
        self._by_hour: dict[int, list[int]] = defaultdict(list)
        for number, message in enumerate(self._messages):
            first, last = max(start, message.steps[0].start), min(end, message.steps[-1].end)
            for hour in range(_hour(first), _hour(last) + 1):
                self._by_hour[hour].append(number)

    def _steps(self, start: datetime, end: datetime, before: datetime) -> Iterator[tuple[datetime, Step]]:
        """Those that overlap the interval, from the newest message to the oldest."""
        hours = range(_hour(start), _hour(end) + 1)
        for number in sorted({n for hour in hours for n in self._by_hour.get(hour, ())}, reverse=True):
            if (message := self._messages[number]).sent_at < before:
                index = bisect_right(message.steps, start, key=lambda step: step.end)
                while index < len(message.steps) and message.steps[index].start < end:
                    yield message.sent_at, message.steps[index]
                    index += 1

    def _cover(self, start: datetime, end: datetime, before: datetime) -> tuple[list[Piece], list[Span]]:
        """The interval's pieces, and its gaps."""
        gaps, pieces = [(start, end)], []
        for sent_at, step in self._steps(start, end, before):
            filled = [Piece(max(a, step.start), min(b, step.end), step) for a, b in gaps]
            if filled := [piece for piece in filled if piece.start < piece.end]:
                pieces += filled
                self.newest = max(self.newest or sent_at, sent_at)
                sides = (side for a, b in gaps for side in ((a, min(b, step.start)), (max(a, step.end), b)))
                if not (gaps := [(a, b) for a, b in sides if a < b]):
                    break
        return pieces, gaps

    def pieces(self, start: datetime, end: datetime, before: datetime = NEVER) -> list[Piece] | None:
        """By the messages that came before that time. None unless they cover the whole interval."""
        pieces, gaps = self._cover(start, end, before)
        return None if gaps else pieces

    def gap_edges(self, start: datetime, end: datetime, before: datetime = NEVER) -> list[datetime]:
        return [time for gap in self._cover(start, end, before)[1] for time in gap]

    def mean(self, start: datetime, end: datetime, before: datetime = NEVER) -> Mean | None:
        if (pieces := self.pieces(start, end, before)) is None:
            return None
        seconds = [(piece.end - piece.start).total_seconds() for piece in pieces]
        return mean_of([Mean(piece.step.p_w, piece.step.q_var) for piece in pieces], seconds)


class Spans:
    """A set of times, such as those at which a connection had an order."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self.runs: list[Span] = []
        for start, end in sorted(span for span in spans if span[0] < span[1]):
            if self.runs and start <= self.runs[-1][1]:
                self.runs[-1] = self.runs[-1][0], max(end, self.runs[-1][1])
            else:
                self.runs.append((start, end))

    def within(self, start: datetime, end: datetime) -> list[Span]:
        """Its parts that lie in the interval."""
        index, parts = bisect_right(self.runs, start, key=lambda run: run[1]), []
        while index < len(self.runs) and self.runs[index][0] < end:
            parts.append((max(start, self.runs[index][0]), min(end, self.runs[index][1])))
            index += 1
        return parts

    def run_start(self, moment: datetime) -> datetime:
        """Of the unbroken run that holds the moment."""
        return self.runs[bisect_right(self.runs, moment, key=lambda run: run[1])][0]

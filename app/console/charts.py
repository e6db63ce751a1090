"""Charts as plain geometry, in percent of the plot. The macro `ui.chart` draws them as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from app.console.locale import Locale

_MOST_LABELS = 5  # what fits below a plot on a phone


@dataclass(frozen=True)
class Series:
    """`colour` is 1 to 6. NaN is a gap. `notes` says something of each value, for its tooltip."""

    name: str
    values: Sequence[float]
    colour: int = 1
    shape: Literal["bar", "line", "dashes", "dots"] = "bar"
    xs: Sequence[float] = ()  # only in a `curve`
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Mark:
    """A bar's box, or a dot without size."""

    x: float
    y: float
    width: float
    height: float
    colour: int
    tip: str


@dataclass
class Chart:
    title: str
    x_unit: str
    y_unit: str
    series: Sequence[Series]
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    paths: list[tuple[Series, str]] = field(default_factory=list)


class _Axis:
    """From round number to round number."""

    def __init__(self, values: Sequence[float], most_steps: int = 5) -> None:
        finite = [value for value in values if math.isfinite(value)] or [0]
        low, high = min(finite), max(finite)
        high = high if high - low > 1e-9 * max(abs(high), 1e-3) else low + max(abs(low), 1)
        size = 10.0 ** math.floor(math.log10((high - low) / most_steps))
        self._step = next(size * n for n in (1, 2, 5, 10) if (high - low) / (size * n) <= most_steps)
        self._first, self._last = math.floor(low / self._step + 1e-9), math.ceil(high / self._step - 1e-9)

    def at(self, value: float) -> float:
        return round(100 * (value / self._step - self._first) / (self._last - self._first), 2)

    def ticks(self, locale: Locale) -> list[tuple[float, str]]:
        values = [n * self._step for n in range(self._first, self._last + 1)]
        scale, suffix = (1e6, locale.t("M", " Mio.")) if self._step >= 2e5 else (1, "")
        return [
            (self.at(value), locale.number(value / scale, 0, 8) + suffix * bool(value)) for value in values
        ]


def _draw(chart: Chart, series: Series, xs: Sequence[float], y_axis: _Axis, tips: Sequence[str]) -> None:
    path, pen = [], "M"
    for x, value, tip in zip(xs, series.values, tips, strict=True):
        if math.isfinite(value):
            y = round(100 - y_axis.at(value), 2)
            if series.shape == "dots":
                chart.marks.append(Mark(x, y, 0, 0, series.colour, tip))
            path.append(f"{pen}{x} {y}")
            if pen == "M":
                path.append("h0")  # a line of no length, so that a point without neighbours shows too
        pen = "L" if math.isfinite(value) else "M"
    if series.shape != "dots":
        chart.paths.append((series, "".join(path)))


def bars(
    locale: Locale,
    title: str,
    unit: str,
    labels: Sequence[str],
    series: Sequence[Series],
    stacked: bool = True,
) -> Chart:
    """A value per label. Bars stand on or beside each other, and the other series lie over them."""
    columns = [line for line in series if line.shape == "bar"]
    reached, boxes = [[0.0, 0.0] for _ in labels], []  # above and below 0
    for place, column in enumerate(columns):
        for i, value in enumerate(column.values):
            if value and math.isfinite(value):
                base = reached[i][value < 0] * stacked
                reached[i][value < 0] = base + value
                boxes.append((column, i, place * (not stacked), base, base + value))
    others = [line for line in series if line.shape != "bar"]
    y_axis = _Axis([0, *(box[4] for box in boxes), *(value for other in others for value in other.values)])
    chart, slot = Chart(title, "", unit, series, y_ticks=y_axis.ticks(locale)), 100 / max(len(labels), 1)
    width = slot * 0.8 / (1 if stacked else max(len(columns), 1))

    def tip(own: Series, i: int) -> str:
        note = f" ({own.notes[i]})" if own.notes and own.notes[i] else ""
        return f"{labels[i]}, {own.name}: {locale.number(own.values[i], 0, 2)} {unit}{note}"

    for drawn, i, place, *ends in boxes:
        low, high = sorted(map(y_axis.at, ends))
        x = round((i + 0.1) * slot + place * width, 3)
        chart.marks.append(
            Mark(x, round(100 - high, 2), round(width, 3), round(high - low, 2), drawn.colour, tip(drawn, i))
        )
    middles = [round((i + 0.5) * slot, 2) for i in range(len(labels))]
    for other in others:
        _draw(chart, other, middles, y_axis, [tip(other, i) for i in range(len(labels))])
    every = max(1, math.ceil(len(labels) / (3 if max(map(len, labels), default=0) > 7 else _MOST_LABELS)))
    chart.x_ticks = list(zip(middles, labels, strict=True))[every // 2 :: every]
    return chart


def curve(locale: Locale, title: str, x_unit: str, y_unit: str, series: Sequence[Series]) -> Chart:
    """Each series has its own `xs`. For steps, give both ends of each."""
    x_axis = _Axis([x for line in series for x in line.xs], _MOST_LABELS - 1)
    y_axis = _Axis([0, *(value for line in series for value in line.values)])
    chart = Chart(title, x_unit, y_unit, series, x_axis.ticks(locale), y_axis.ticks(locale))
    for drawn in series:
        _draw(
            chart,
            drawn,
            [x_axis.at(x) for x in drawn.xs],
            y_axis,
            drawn.notes or [drawn.name] * len(drawn.xs),
        )
    return chart

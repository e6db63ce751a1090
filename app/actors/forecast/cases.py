"""The two forecasts: *fix*, what will surely happen, and *flex*, the worst case."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complexes = NDArray[np.complex128]
WorstCase = Literal["auto", "feed_in", "load"]


def shifted(
    forecast_va: Complexes, gap_va: Complexes, lowest_w: ArrayLike, highest_w: ArrayLike
) -> Complexes:
    """The forecast plus as much of the gap as keeps its active power within the bounds."""
    forecast_w, gap_w = forecast_va.real, np.broadcast_to(gap_va.real, forecast_va.shape)
    room_w = np.clip(forecast_w + gap_w, lowest_w, highest_w) - forecast_w
    share = np.divide(room_w, gap_w, out=np.ones(forecast_va.shape), where=gap_w != 0)
    return forecast_va + gap_va * np.clip(share, 0, 1)


def fix_and_flex(
    forecast_va: Complexes,
    gap_va: Complexes,
    *,
    upper_va: Complexes | None = None,
    lowest_w: ArrayLike = -np.inf,
    highest_w: ArrayLike = np.inf,
    worst_case: WorstCase = "auto",
) -> tuple[Complexes, Complexes]:
    """Steps × units in generator sign. `gap_va` is each unit's latest measurement minus its forecast.

    Of a unit's forecast with and without its gap, fix takes the milder and flex the worse. More feed-in is
    worse in a step in which the units together feed in, unless `worst_case` says otherwise. `upper_va` is
    the top of a forecast that is a range already.
    """
    gap_va = np.nan_to_num(gap_va)
    upper_va = forecast_va if upper_va is None else upper_va
    less = shifted(forecast_va, np.where(gap_va.real < 0, gap_va, 0), lowest_w, highest_w)
    more = shifted(upper_va, np.where(gap_va.real > 0, gap_va, 0), lowest_w, highest_w)
    exports = (less + more).real.sum(axis=1, keepdims=True) >= 0
    more_is_worse = exports if worst_case == "auto" else worst_case == "feed_in"
    return np.where(more_is_worse, less, more), np.where(more_is_worse, more, less)

"""The two forecasts: *fix*, what will surely happen, and *flex*, the worst case."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from app.arrays import Complexes, Flags

WorstCase = Literal["auto", "feed_in", "load"]


def shifted(
    forecast_va: Complexes, gap_va: Complexes, lowest_w: ArrayLike, highest_w: ArrayLike
) -> Complexes:
    """The forecast plus as much of the gap as keeps its active power within the bounds."""
    forecast_w, gap_w = forecast_va.real, np.broadcast_to(gap_va.real, forecast_va.shape)
    room_w = np.clip(forecast_w + gap_w, lowest_w, highest_w) - forecast_w
    share = np.divide(room_w, gap_w, out=np.ones(forecast_va.shape), where=gap_w != 0)
    return forecast_va + gap_va * np.clip(share, 0, 1)


def more_is_worse(power_va: Complexes, worst_case: WorstCase) -> Flags:
    """Per step, whether more feed-in is the worse case. With `auto` it is, if the units together feed in."""
    if worst_case == "auto":
        return power_va.real.sum(axis=1) >= 0
    return np.full(len(power_va), worst_case == "feed_in")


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

    Of a unit's forecast with and without its gap, fix takes the milder and flex the worse. `upper_va` is
    the top of a forecast that is a range already.
    """
    gap_va = np.nan_to_num(gap_va)
    upper_va = forecast_va if upper_va is None else upper_va
    less = shifted(forecast_va, np.where(gap_va.real < 0, gap_va, 0), lowest_w, highest_w)
    more = shifted(upper_va, np.where(gap_va.real > 0, gap_va, 0), lowest_w, highest_w)
    upwards = more_is_worse(less + more, worst_case)[:, None]
    return np.where(upwards, less, more), np.where(upwards, more, less)

"""A plant's feed-in in W, from the weather or the exchange price. NaN in gives NaN out."""

import numpy as np

from app.arrays import Floats
from app.profiles.plants import pv_power_w, wind_power_w

__all__ = ["chp_range_w", "pv_power_w", "wind_power_w"]


def chp_range_w(
    price_eur_per_mwh: Floats, power_w: float, cost_eur_per_mwh: float, minimum_percent: float = 60.0
) -> tuple[Floats, Floats]:
    """The least and the most that the plant feeds in. It runs while the price is above its cost."""
    most_w = np.heaviside(price_eur_per_mwh - cost_eur_per_mwh, 0) * power_w
    return most_w * minimum_percent / 100, most_w

"""A plant's feed-in in W, from the weather. NaN in gives NaN out."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from app.arrays import Floats
from app.formats.model import QUARTER_HOUR

_PARK_M_S, _PARK_EFFICIENCY = (5.0, 15.0), (0.9577, 0.9968)
_PV_PER_K = -0.004  # crystalline silicon


def wind_power_w(
    speed_m_s: Floats,
    curve_m_s: Sequence[float],
    curve_w: Sequence[float],
    turbines: int = 1,
    cut_out_m_s: float = 25.0,
) -> Floats:
    """Speeds are at hub height. The curve's last power holds up to the cut-out."""
    from scipy.interpolate import PchipInterpolator  # a spline that never overshoots the rated power

    turbine_w = PchipInterpolator(curve_m_s, curve_w)(np.clip(speed_m_s, curve_m_s[0], curve_m_s[-1]))
    stands = (speed_m_s < curve_m_s[0]) | (speed_m_s > cut_out_m_s)
    return np.where(stands, 0, turbine_w) * turbines * np.interp(speed_m_s, _PARK_M_S, _PARK_EFFICIENCY)


def pv_power_w(
    times: Sequence[datetime],
    irradiance_w_m2: Floats,
    *,
    latitude_deg: float,
    longitude_deg: float,
    peak_w: float,
    inverter_w: float,
    tilt_deg: float = 30.0,
    azimuth_deg: float = 180.0,
    temperature_c: ArrayLike = 15.0,
    losses_percent: float = 14.0,
) -> Floats:
    """From the global horizontal irradiance of the quarter hours that begin at `times`. South is 180°."""
    import pandas
    import pvlib

    middles = pandas.DatetimeIndex([moment.astimezone(UTC) + QUARTER_HOUR / 2 for moment in times], tz=UTC)
    sun = pvlib.solarposition.get_solarposition(middles, latitude_deg, longitude_deg)
    zenith, azimuth = sun["zenith"].to_numpy(), sun["azimuth"].to_numpy()
    horizontal = np.maximum(irradiance_w_m2, 0)
    parts = pvlib.irradiance.erbs(horizontal, zenith, middles.dayofyear.to_numpy())
    plane = pvlib.irradiance.get_total_irradiance(
        tilt_deg, azimuth_deg, zenith, azimuth, parts["dni"], horizontal, parts["dhi"]
    )["poa_global"]
    cell_c = pvlib.temperature.faiman(plane, np.asarray(temperature_c))
    direct_w = pvlib.pvsystem.pvwatts_dc(plane, cell_c, peak_w, _PV_PER_K)
    return np.clip(direct_w * (1 - losses_percent / 100), 0, inverter_w)

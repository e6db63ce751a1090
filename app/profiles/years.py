"""BDEW's standard load profiles, and plants in a reference year of weather.

demandlib ships both. The weather is a test reference year (TRY 2010) of the Deutscher Wetterdienst.
Times are the starts of consecutive quarter hours, in seconds since 1970.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from importlib.resources import files
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pandas

from app.arrays import Floats, Ints
from app.formats.dates import QUARTER_S
from app.profiles.plants import pv_power_w, wind_power_w

_WEATHER_ZONE = timezone(timedelta(hours=1))
_WIND_CURVE = (3, 5, 7, 9, 11, 13), (0, 0.11, 0.34, 0.69, 0.95, 1)  # m/s, and the share of the rating


@dataclass(frozen=True)
class Weather:
    station: str
    latitude_deg: float
    longitude_deg: float
    wind_m_s: Floats
    temperature_c: Floats
    irradiance_w_m2: Floats


def reference_weather(region: int, starts_s: Ints) -> Weather:
    """Hourly values, each for the hour that ends then. 29 February takes 28 February's."""
    text = (files("demandlib") / f"vdi/resources_weather/TRY2010_{region:02}_Jahr.dat").read_text("utf-8")
    head, body = text.split("***")
    station, place = (
        re.search(r"Station: (.+?)\s+WMO", head),
        re.search(r"Lage:\D*(\d+)\D+(\d+)\D+(\d+)\D+(\d+)", head),
    )
    assert station
    assert place
    hours = np.loadtxt(body.strip().splitlines())
    middles = pandas.to_datetime(starts_s + QUARTER_S // 2, unit="s", utc=True).tz_convert(_WEATHER_ZONE)
    days = middles.dayofyear - 1 - (middles.is_leap_year & (middles.dayofyear > 59))
    at = np.asarray(days * 24 + middles.hour + middles.minute / 60 - 0.5)
    wind, temperature, direct, diffuse = (
        np.interp(at, np.arange(len(hours)), hours[:, i]) for i in (7, 8, 13, 14)
    )
    latitude, longitude = (int(place[i]) + int(place[i + 1]) / 60 for i in (1, 3))
    return Weather(station[1], latitude, longitude, wind, temperature, direct + diffuse)


def load_shape(name: str, starts_s: Ints, zone: ZoneInfo) -> Floats:
    """`name` is H25 (households), G25 (businesses) or L25 (farms). The caller scales it."""
    from demandlib import bdew

    times = pandas.date_range(
        datetime.fromtimestamp(int(starts_s[0]), zone), periods=len(starts_s), freq="15min"
    )
    free_days = holidays.country_holidays("DE")
    days = [day for day in sorted(set(times.date)) if day in free_days]
    return getattr(bdew, name)(times, holidays=days).to_numpy()


def wind_shape(hub_m_s: Floats) -> Floats:
    """The share of a usual inland turbine's rating, at these speeds at its hub."""
    return wind_power_w(hub_m_s, *_WIND_CURVE)


def pv_shape(starts_s: Ints, weather: Weather) -> Floats:
    """The share of the peak power of a roof that faces south."""
    return pv_power_w(
        [datetime.fromtimestamp(start_s, UTC) for start_s in starts_s.tolist()],
        weather.irradiance_w_m2,
        latitude_deg=weather.latitude_deg,
        longitude_deg=weather.longitude_deg,
        peak_w=1,
        inverter_w=1,
        temperature_c=weather.temperature_c,
    )

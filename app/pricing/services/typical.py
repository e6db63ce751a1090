"""The series of a member that has a profile in place of meter values."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from app.arrays import Floats
from app.community.engine.timeline import day_of, midnight
from app.core.errors import Path
from app.formats.dates import QUARTER_S
from app.messages import Message
from app.pricing.schemas.common import PeerIn, PeersIn, Profile

ZONE = ZoneInfo("Europe/Berlin")
_LOADS = {Profile.HOUSEHOLD: "H25", Profile.BUSINESS: "G25"}
_BIOMASS_SHARE = 0.8  # of its rating, all year


def faults_of(member: PeerIn) -> Iterator[tuple[Path, object, str]]:
    sizes = [size for size in (member.yearly_kwh, member.power_kw) if size is not None]
    if member.profile and len(sizes) != 1:
        yield ("profile",), member.profile, Message("profile-needs-one-size")
    if sizes and not member.profile:
        yield ("profile",), None, Message("size-needs-profile")
    if member.profile and (member.consumption_kwh if is_load(member.profile) else member.generation_kwh):
        yield ("profile",), member.profile, Message("profile-beside-series")


def is_load(profile: Profile) -> bool:
    return profile in _LOADS


def steps_of(year: int) -> range:
    return range(midnight(date(year, 1, 1), ZONE), midnight(date(year + 1, 1, 1), ZONE))


@lru_cache(maxsize=32)
def _kwh_per_kw(profile: Profile, year: int, region: int, wind_m_s: float) -> Floats:
    """In each quarter hour of the year."""
    from app.profiles import years  # pandas and pvlib take seconds to import

    starts_s = np.array(steps_of(year)) * QUARTER_S
    if profile is Profile.BIOMASS:
        share = np.full(len(starts_s), _BIOMASS_SHARE)
    elif profile is Profile.PV:
        share = years.pv_shape(starts_s, years.reference_weather(region, starts_s))
    elif profile is Profile.WIND:
        at_ground = years.reference_weather(region, starts_s).wind_m_s
        share = years.wind_shape(at_ground * wind_m_s / at_ground.mean())
    else:
        load = years.load_shape(_LOADS[profile], starts_s, ZONE)
        share = load / load.max()
    return share / 4


def energy_kwh(member: PeerIn, order: PeersIn, steps: range) -> Floats:
    """Of one such member, in these quarter hours. `jahresKwh` holds for each calendar year."""
    assert member.profile
    first_year, last_year = (day_of(step, ZONE).year for step in (steps[0], steps[-1]))
    whole_years = []
    for year in range(first_year, last_year + 1):
        per_kw = _kwh_per_kw(member.profile, year, order.weather_region, order.wind_m_s)
        power_kw = member.power_kw or (member.yearly_kwh or 0) / (per_kw.sum() or 1)
        whole_years.append(per_kw * power_kw)
    skipped = steps[0] - steps_of(first_year)[0]
    return np.concatenate(whole_years)[skipped : skipped + len(steps)]

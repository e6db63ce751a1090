"""SimBench's rural medium-voltage grid, and its units' power over the year 2016."""

import json
import zipfile
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from app.actors.errors import ToolError
from app.actors.forecast.units import Unit
from app.arrays import Complexes, Floats, Ints
from app.formats.dates import QUARTER_S
from app.formats.model import QUARTER_HOUR

GRID_PATH = Path(__file__).with_name("data") / "grid.json.gz"  # pandapower's JSON
PROFILES_PATH = GRID_PATH.with_name("profiles.zip")
ZONE = ZoneInfo("Europe/Berlin")
FIRST_DAY, LAST_DAY = date(2016, 1, 1), date(2016, 12, 31)


@dataclass(frozen=True)
class ProfiledUnit(Unit):
    """Its id is pandapower's table and index: `load-3`, `sgen-7`, `storage-0`."""

    profile: str
    type: str  # such as `Wind_MV`; empty for a load


@dataclass(frozen=True)
class Days:
    times: list[datetime]  # the quarter hours' starts, in UTC
    units: list[ProfiledUnit]
    power_va: Complexes  # steps × units, W + j var in generator sign


@cache
def _stored() -> tuple[dict[str, Any], NDArray[np.uint8]]:
    with zipfile.ZipFile(PROFILES_PATH) as archive:
        about = json.loads(archive.read("about.json"))
        changes = np.frombuffer(archive.read("changes.bin"), np.uint8).reshape(len(about["profiles"]), -1)
    return about, changes.cumsum(axis=1, dtype=np.uint8)


def _unit(stored: dict[str, Any]) -> ProfiledUnit:
    is_load, power_va = stored["id"].startswith("load"), complex(stored["p_w"], stored["q_var"])
    return ProfiledUnit(stored["id"], stored["name"], is_load, power_va, stored["profile"], stored["type"])


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), ZONE).astimezone(UTC)


def relative_profiles() -> tuple[Ints, dict[str, Floats]]:
    """The year's quarter hours in seconds since 1970, and each profile by a name such as `renewables/WP4`."""
    about, levels = _stored()
    relative = (levels + np.array(about["lowest"])[:, None]) * np.array(about["scales"])[:, None]
    starts_s = int(_midnight(FIRST_DAY).timestamp()) + np.arange(levels.shape[1]) * QUARTER_S
    return starts_s, dict(zip(about["profiles"], relative, strict=True))


def read_days(first_day: date, days: int = 1) -> Days:
    """Whole local days, so that 27 March has 92 steps and 30 October 100."""
    if first_day < FIRST_DAY or not 0 < days <= (LAST_DAY - first_day).days + 1:
        raise ToolError(
            f"The data set runs from {FIRST_DAY} to {LAST_DAY}: not {days} days from {first_day}."
        )
    origin = _midnight(FIRST_DAY)
    start, end = (
        (_midnight(day) - origin) // QUARTER_HOUR for day in (first_day, first_day + timedelta(days))
    )
    about, levels = _stored()
    relative = (levels[:, start:end].T + np.array(about["lowest"])) * about["scales"]
    units = [_unit(one) for one in about["units"]]
    p, q = np.array([[about["profiles"].index(name) for name in one["columns"]] for one in about["units"]]).T
    rated_va = np.array([unit.power_va for unit in units])
    power_va = relative[:, p] * rated_va.real + 1j * (relative[:, q] * rated_va.imag)
    return Days([origin + step * QUARTER_HOUR for step in range(start, end)], units, power_va)

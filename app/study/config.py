"""The study's TOML file. Every default is an assumption that the report states."""

from typing import Any
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from app.actors.config import Config
from app.actors.grid.kinds import Kind
from app.actors.tables import BERLIN
from app.actors.vnb.config import LimitsConfig, VnbConfig


class Terms(Config):
    """How the units of one kind take part."""

    bids: bool
    eur_per_mwh: float = Field(ge=0, le=20_000)
    growth_percent: float = Field(ge=-50, le=50)  # of their power, each year
    min_kw: float = Field(0, ge=0)  # smaller units do not bid
    flexible_percent: float = Field(100, gt=0, le=100)  # of what a unit could change
    hours_per_day: float = Field(24, gt=0, le=24)  # for how long it changes by its rating, in each direction


_USUAL_TERMS: dict[Kind, dict[str, Any]] = {
    "pv": {"bids": True, "eur_per_mwh": 89.27, "growth_percent": 3},
    "wind": {"bids": True, "eur_per_mwh": 89.27, "growth_percent": 2},
    "plant": {"bids": True, "eur_per_mwh": 120, "growth_percent": 0},
    "storage": {"bids": True, "eur_per_mwh": 100, "growth_percent": 3, "hours_per_day": 2},
    "heat_pump": {"bids": False, "eur_per_mwh": 150, "growth_percent": 5, "hours_per_day": 2},
    "charger": {"bids": False, "eur_per_mwh": 150, "growth_percent": 5, "hours_per_day": 2},
    "load": {
        "bids": False,
        "eur_per_mwh": 300,
        "growth_percent": 0.5,
        "flexible_percent": 10,
        "hours_per_day": 2,
    },
}


class MarketTerms(Config):
    max_eur_per_quarter_hour: int | None = Field(None, ge=0)
    priority_factor: float = Field(10, ge=1, le=1000)  # renewables rank as so many times dearer
    priority_last: bool = False  # or else they come last at any price
    eur_per_year: float = Field(0, ge=0, le=1e9)  # to run it, in each year with congestion


class Building(Config):
    low_voltage_eur_per_km: float = Field(100_000, gt=0, le=1e9)
    medium_voltage_eur_per_km: float = Field(150_000, gt=0, le=1e9)
    high_voltage_eur_per_km: float = Field(800_000, gt=0, le=1e9)
    local_transformer_eur_per_kva: float = Field(40, gt=0, le=1e6)
    substation_transformer_eur_per_kva: float = Field(30, gt=0, le=1e6)
    interest_percent: float = Field(5, ge=0, le=50)
    lifetime_years: int = Field(40, ge=1, le=200)
    upkeep_percent: float = Field(1, ge=0, le=50)


class StudyConfig(Config):
    cell_kv: float | None = Field(None, gt=0)
    tap_changer: bool = True
    years: int = Field(15, ge=1, le=50)
    time_zone: ZoneInfo = BERLIN
    weather_region: int = Field(4, ge=1, le=15)
    limits: LimitsConfig = LimitsConfig()
    units: dict[Kind, Terms] = Field(default_factory=dict)
    market: MarketTerms = MarketTerms()
    building: Building = Building()

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, keys: Any) -> Any:
        """A whole `vnb.toml` can be given, and each kind of unit has defaults of its own."""
        if not isinstance(keys, dict):
            return keys
        keys = {k: v for k, v in keys.items() if k in cls.model_fields or k not in VnbConfig.model_fields}
        if isinstance(given := keys.get("units", {}), dict):
            merged = {k: _USUAL_TERMS.get(k, {}) | v if isinstance(v, dict) else v for k, v in given.items()}
            keys["units"] = _USUAL_TERMS | merged
        return keys

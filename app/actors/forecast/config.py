"""The `[forecast]` part of the VNB's TOML file."""

from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from app.actors.config import Config, ConfigPath
from app.actors.forecast.cases import WorstCase
from app.actors.forecast.load import HALF_LIFE_DAYS, Calendar, public_holidays
from app.actors.tables import BERLIN


class Wind(Config):
    unit: str
    curve_m_s: list[NonNegativeFloat] = Field(min_length=2)
    curve_kw: list[NonNegativeFloat]  # of one turbine
    turbines: PositiveInt = 1
    cut_out_m_s: PositiveFloat = 25.0
    weather: ConfigPath | None = None

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.curve_m_s) != len(self.curve_kw):
            raise ValueError(
                f"curve_m_s has {len(self.curve_m_s)} values, but curve_kw {len(self.curve_kw)}."
            )
        if any(later <= earlier for earlier, later in pairwise(self.curve_m_s)):
            raise ValueError("curve_m_s must rise from each value to the next.")
        return self


class Pv(Config):
    unit: str
    peak_kw: PositiveFloat
    inverter_kw: PositiveFloat
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)
    tilt_deg: float = Field(30.0, ge=0, le=90)
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    losses_percent: float = Field(14.0, ge=0, lt=100)
    weather: ConfigPath | None = None


class Chp(Config):
    unit: str
    power_kw: PositiveFloat
    cost_eur_per_mwh: float
    minimum_percent: float = Field(60.0, ge=0, le=100)


class Feeder(Config):
    name: str = Field(min_length=1)  # its column in the measurements
    drag_pointer_kw: dict[str, PositiveFloat] = Field(min_length=1)  # of each unmeasured station
    measured_units: list[str] = Field(default_factory=list)


class ForecastConfig(Config):
    injections: ConfigPath | None = None
    fix: ConfigPath | None = None
    flex: ConfigPath | None = None
    measurements: ConfigPath | None = None
    weather: ConfigPath | None = None
    prices: ConfigPath | None = None
    price_area: str | None = None
    time_zone: ZoneInfo = BERLIN
    country: str = "DE"
    region: str | None = None
    half_life_days: float = Field(HALF_LIFE_DAYS, ge=0.5)
    max_measurement_age_min: float = Field(60.0, ge=0, le=1440)
    worst_case: WorstCase = "auto"
    wind: list[Wind] = Field(default_factory=list)
    pv: list[Pv] = Field(default_factory=list)
    chp: list[Chp] = Field(default_factory=list)
    feeder: list[Feeder] = Field(default_factory=list)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.time_zone, self.country, self.region)

    @property
    def has_sources(self) -> bool:
        """Whether any unit's power comes from somewhere else than the grid file."""
        return any((self.injections, self.fix, self.measurements, self.wind, self.pv, self.chp))

    @model_validator(mode="after")
    def _has_its_files(self) -> Self:
        needs = (
            ("fix", self.fix, "flex"),
            ("flex", self.flex, "fix"),
            ("wind", any(not plant.weather for plant in self.wind), "weather"),
            ("pv", any(not plant.weather for plant in self.pv), "weather"),
            ("chp", self.chp, "prices"),
            ("feeder", self.feeder, "measurements"),
        )
        faults = [
            f"{key} needs the file '{file}'." for key, used, file in needs if used and not getattr(self, file)
        ]
        if faults:
            raise ValueError(" ".join(faults))
        if self.measurements:
            public_holidays(self.country, self.region)
        return self

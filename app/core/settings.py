"""Settings, read from `VFH_*` environment variables."""

import os
from decimal import Decimal
from difflib import get_close_matches
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.calendar import Calendar, holidays_of
from app.core.errors import CannotStart


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="VFH_", env_ignore_empty=True)

    database_url: str = Field("sqlite:///vfh.db", repr=False)
    operator_token: SecretStr | None = None
    login_hours: float = Field(24, gt=0, le=24 * 366)
    job_seconds: float = Field(1800, gt=0)
    optimal_seconds: float = Field(10, gt=0, le=60)
    fee_eur_per_mwh: Decimal = Field(Decimal(0), ge=0, le=1000, decimal_places=6)
    time_zone: ZoneInfo = ZoneInfo("Europe/Berlin")
    holidays: str = "DE"
    requests_per_second: float = Field(1000, gt=0)
    anonymous_requests_per_second: float = Field(50, gt=0)
    daily_quota_mb: float = Field(5000, gt=0)
    clock_tolerance_seconds: float = Field(5, ge=0)
    waiting_polls: int = Field(10_000, ge=1, le=30_000)
    metrics_token: SecretStr | None = None
    log_level: Literal["debug", "info", "warning"] = "info"
    log_format: Literal["json", "text"] | None = None
    live_days: float = Field(7, gt=0, le=3660)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.time_zone, self.holidays)

    @property
    def strangers_per_second(self) -> float:
        """A limit that is set for accounts holds for strangers too, unless they have their own."""
        if {"requests_per_second", "anonymous_requests_per_second"} & self.model_fields_set == {
            "requests_per_second"
        }:
            return self.requests_per_second
        return self.anonymous_requests_per_second

    @field_validator("holidays")
    @classmethod
    def _has_a_calendar(cls, region: str) -> str:
        if region != "DE":  # loading the calendars would slow down every start
            try:
                holidays_of(region, 2000)
            except NotImplementedError:
                raise ValueError("must be a country or one of its regions, such as AT or DE-BY") from None
        return region


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"VFH_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise CannotStart("; ".join(faults)) from None


def unknown_names() -> list[str]:
    """A sentence for each VFH_* variable that nothing reads. VFH_TEST_* are the tests'."""
    known = [name.upper() for name in Settings.model_fields]
    given = sorted(name[4:] for name in map(str.upper, os.environ) if name.startswith("VFH_"))
    return [
        f"VFH_{name} is unknown and ignored. The nearest is VFH_{get_close_matches(name, known, 1, 0)[0]}."
        for name in given
        if name not in known and not name.startswith("TEST_")
    ]

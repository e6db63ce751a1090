"""Settings, read from `VFH_*` environment variables."""

from decimal import Decimal
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="VFH_", env_ignore_empty=True)

    database_url: str = "sqlite:///vfh.db"
    operator_token: SecretStr | None = None
    login_hours: float = Field(24, gt=0, le=24 * 366)
    job_seconds: float = Field(1800, gt=0)
    optimal_seconds: float = Field(10, gt=0, le=60)
    fee_eur_per_mwh: Decimal = Field(Decimal(0), ge=0, le=1000, decimal_places=6)
    time_zone: ZoneInfo = ZoneInfo("Europe/Berlin")
    live_days: float = Field(7, gt=0, le=3660)

"""Settings, read from `VFH_*` environment variables."""

import os
import re
from decimal import Decimal
from difflib import get_close_matches
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, HttpUrl, IPvAnyNetwork, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.core.calendar import Calendar, holidays_of
from app.core.errors import CannotStart
from app.core.smtp import SmtpServer, plain_address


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
    public_url: HttpUrl | None = None
    outbound_allow: Annotated[list[IPvAnyNetwork], NoDecode] = []
    smtp_url: SecretStr | None = None
    mail_from: str = "vfh@localhost"
    mail_seconds: float = Field(10, ge=0, le=3600)

    @property
    def smtp_server(self) -> SmtpServer | None:
        return SmtpServer.from_url(self.smtp_url.get_secret_value()) if self.smtp_url else None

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

    @field_validator("outbound_allow", mode="before")
    @classmethod
    def _listed(cls, networks: object) -> object:
        """With commas or spaces between them, or as a JSON list."""
        return re.findall(r"""[^\s,;"'\[\]]+""", networks) if isinstance(networks, str) else networks

    @field_validator("smtp_url")
    @classmethod
    def _names_a_server(cls, url: SecretStr | None) -> SecretStr | None:
        if url:
            SmtpServer.from_url(url.get_secret_value())
        return url

    @field_validator("mail_from")
    @classmethod
    def _is_an_address(cls, text: str) -> str:
        if not (address := plain_address(text)):
            raise ValueError("must be one address without a name, such as markt@example.org")
        return address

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

"""The portfolio file: the tool's settings, and what each kind of plant can do at what price."""

from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal, Self
from uuid import UUID
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from app.actors.config import Config, ConfigPath
from app.actors.running import ToolConfig
from app.actors.tables import BERLIN, name_key

MAX_EUR_PER_MWH = 20_000  # the platform's limit
Rate = Annotated[Decimal, Field(ge=0, le=MAX_EUR_PER_MWH)]
Kw = Annotated[float, Field(ge=0, le=10**7)]


class _Plant(Config):
    """In its methods, `sign` is +1 for more feed-in and −1 for less."""

    name: str
    connection: str | None = None
    cell: UUID | None = None
    permission: UUID | None = None
    power_kw: Kw = Field(gt=0)
    available_kw: Kw | None = None
    markup: Decimal = Field(Decimal("1.5"), ge=0, le=100)
    capacity_eur_per_mw_h: Decimal = Field(Decimal(0), ge=0, le=1000)
    divisible: bool = True
    least_kw: Kw = 0  # the smallest change that it takes an order for
    block_minutes: float = Field(0, ge=0, le=1440)  # it takes orders only for so long in a row

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not name_key(self.name):
            raise ValueError("name needs a Latin letter or a digit, by which its columns are found.")
        if not (self.connection or self.permission):
            raise ValueError("needs its connection (the anschlussId) or permission (the berechtigungUuid).")
        for key in ("available_kw", "minimum_kw", "least_kw"):
            if (getattr(self, key, None) or 0) > self.power_kw:
                raise ValueError(f"{key} is above power_kw.")
        if (rate := max(self.eur_per_mwh(1), self.eur_per_mwh(-1))) > MAX_EUR_PER_MWH:
            raise ValueError(f"its price of {rate:f} EUR/MWh is above the limit of {MAX_EUR_PER_MWH}.")
        return self

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        raise NotImplementedError

    def eur_per_mwh(self, sign: int) -> Decimal:
        """Not rounded."""
        return max(self._loss_eur_per_mwh(sign), Decimal(0)) * self.markup


class Renewable(_Plant):
    """Its availability is the feed-in that can be counted on, all of which can be curtailed."""

    kind: Literal["wind", "pv"]
    reference_eur_per_mwh: Rate
    market_value_eur_per_mwh: Decimal = Field(ge=-MAX_EUR_PER_MWH, le=MAX_EUR_PER_MWH)
    premium_eur_per_mwh: Rate = Decimal(0)

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return self.reference_eur_per_mwh - self.market_value_eur_per_mwh - self.premium_eur_per_mwh

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        return min(low_w, self.power_kw * 1000) if sign < 0 else 0


class Chp(_Plant):
    """Its availability is its planned power. Below the minimum it is off, and is not started."""

    kind: Literal["chp"]
    minimum_kw: Kw | None = None  # by default 60 % of its power
    cost_eur_per_mwh: Rate
    revenue_eur_per_mwh: Rate

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return self.cost_eur_per_mwh if sign > 0 else self.revenue_eur_per_mwh - self.cost_eur_per_mwh

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        full_w = self.power_kw * 1000
        minimum_w = self.power_kw * 600 if self.minimum_kw is None else self.minimum_kw * 1000
        if round(low_w) < round(minimum_w):
            return 0
        return min(low_w, full_w) - minimum_w if sign < 0 else full_w - high_w


class Battery(_Plant):
    """Its availability is the power that it has free in either direction."""

    kind: Literal["battery"]
    energy_kwh: Kw = Field(gt=0)
    state_of_charge_percent: float = Field(50, ge=0, le=100)
    efficiency_percent: float = Field(95, ge=10, le=100)  # one way
    restore_hours: float = Field(12, ge=0, le=168)
    cost_eur_per_mwh: Rate

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return self.cost_eur_per_mwh

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        return min(low_w, self.power_kw * 1000)

    def room_wh(self, sign: int, charge_percent: float) -> float:
        """What it can give or take, at the connection."""
        if sign > 0:
            return self.energy_kwh * charge_percent * self.efficiency_percent / 10
        return self.energy_kwh * 1000 * (100 - charge_percent) / self.efficiency_percent


Plant = Renewable | Chp | Battery


class BidderConfig(ToolConfig):
    plants: list[Annotated[Plant, Field(discriminator="kind")]] = Field(alias="plant", min_length=1)
    availability: ConfigPath | None = None
    availability_repeats_daily: bool = False
    measurements: ConfigPath | None = None
    setpoints: ConfigPath | None = None
    time_zone: ZoneInfo = BERLIN
    slices: int = Field(4, ge=1, le=100)
    headroom_percent: int = Field(10, ge=0, le=1000)
    live_seconds: float = Field(60, ge=0, le=86_400)  # 0 sends none
    correction_hours: float = Field(48, ge=0, le=2400)
    schedule_hours: float = Field(24, ge=0, le=168)  # how far ahead schedules are filed; 0 files none

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        seen: dict[object, str] = {}
        for plant in self.plants:
            for key, value in (("name", name_key(plant.name)), ("permission", plant.permission)):
                if value in seen:
                    raise ValueError(f"the plants '{seen[value]}' and '{plant.name}' have the same {key}.")
                if value is not None:
                    seen[value] = plant.name
        if self.setpoints and self.setpoints in (self.availability, self.measurements, self.journal):
            raise ValueError("setpoints is written by the tool, and needs a file of its own.")
        return self

    @property
    def memory(self) -> timedelta:
        """How long an award matters after its end."""
        hours = [plant.restore_hours for plant in self.plants if isinstance(plant, Battery)]
        return timedelta(hours=max([1, *hours]))

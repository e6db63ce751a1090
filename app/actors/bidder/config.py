"""The portfolio file: the tool's settings, and what each kind of plant can do at what price."""

from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, Self
from uuid import UUID
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from app.actors.config import Config, ConfigPath
from app.actors.links.config import LinkConfig, ModbusConfig
from app.actors.running import ToolConfig
from app.actors.tables import BERLIN, name_key

MAX_EUR_PER_MWH = 20_000  # the platform's limit
Rate = Annotated[Decimal, Field(ge=0, le=MAX_EUR_PER_MWH)]
MarketValue = Annotated[Decimal, Field(ge=-MAX_EUR_PER_MWH, le=MAX_EUR_PER_MWH)]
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
    link: LinkConfig | None = None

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
        """Not rounded. It leaves out any spot price, and takes the dearest month."""
        return max(self._loss_eur_per_mwh(sign), Decimal(0)) * self.markup


class Renewable(_Plant):
    """Its availability is the feed-in that can be counted on, all of which can be curtailed."""

    kind: Literal["wind", "pv"]
    reference_eur_per_mwh: Rate
    market_value_eur_per_mwh: MarketValue | tuple[MarketValue, ...]  # one, or those of January to December
    premium_eur_per_mwh: Rate = Decimal(0)

    @field_validator("market_value_eur_per_mwh", mode="wrap")
    @classmethod
    def _one_or_twelve(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        with suppress(ValidationError):
            if not isinstance(read := handler(value), tuple) or len(read) == 12:
                return read
        limit = f"{MAX_EUR_PER_MWH:,}"
        raise ValueError(
            f"must be a number from -{limit} to {limit}, or a list of twelve, one for each month."
        )

    def loss_in_month(self, month: int) -> Decimal:
        values = self.market_value_eur_per_mwh
        market_value = values[month - 1] if isinstance(values, tuple) else values
        return self.reference_eur_per_mwh - market_value - self.premium_eur_per_mwh

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return max(map(self.loss_in_month, range(1, 13)))

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        return min(low_w, self.power_kw * 1000) if sign < 0 else 0


class Chp(_Plant):
    """Its availability is its planned power. Below the minimum it is off, and is not started."""

    kind: Literal["chp"]
    minimum_kw: Kw | None = None  # by default 60 % of its power
    cost_eur_per_mwh: Rate = Decimal(0)
    revenue_eur_per_mwh: Rate = Decimal(0)
    # With these in place of those two, its price follows the spot price.
    gas_eur_per_mwh: Rate | None = None
    fuel_kw: Kw = 0  # at full power
    heat_kw: Kw = 0
    fuel_at_minimum_percent: float | None = Field(None, ge=0, le=100)  # by default in proportion to the power
    boiler_efficiency_percent: float = Field(90, ge=10, le=120)

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.gas_eur_per_mwh is None:
            if missing := {"cost_eur_per_mwh", "revenue_eur_per_mwh"} - self.model_fields_set:
                raise ValueError(
                    f"needs {' and '.join(sorted(missing))}, or else gas_eur_per_mwh and fuel_kw."
                )
        elif self.fuel_kw < self.power_kw:
            raise ValueError("with gas_eur_per_mwh it needs fuel_kw, which is more than power_kw.")
        return self

    @property
    def _minimum_w(self) -> float:
        return self.power_kw * 600 if self.minimum_kw is None else self.minimum_kw * 1000

    @property
    def net_gas_per_power(self) -> float:
        """The gas that one more MWh of power burns, less what its heat saves in the boiler."""
        fuel, range_kw = self.fuel_kw / self.power_kw, self.power_kw - self._minimum_w / 1000
        if self.fuel_at_minimum_percent is not None and range_kw > 0:
            fuel = self.fuel_kw * (1 - self.fuel_at_minimum_percent / 100) / range_kw
        return fuel - self.heat_kw / self.power_kw / (self.boiler_efficiency_percent / 100)

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return self.cost_eur_per_mwh if sign > 0 else self.revenue_eur_per_mwh - self.cost_eur_per_mwh

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        full_w, minimum_w = self.power_kw * 1000, self._minimum_w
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
    cost_eur_per_mwh: Rate  # with spot prices, only its wear

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return self.cost_eur_per_mwh

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        return min(low_w, self.power_kw * 1000)

    def room_wh(self, sign: int, charge_percent: float) -> float:
        """What it can give or take, at the connection."""
        if sign > 0:
            return self.energy_kwh * charge_percent * self.efficiency_percent / 10
        return self.energy_kwh * 1000 * (100 - charge_percent) / self.efficiency_percent


class Load(_Plant):
    """A heat pump, a charger or the like. Its availability is its planned consumption."""

    kind: Literal["load"]
    minimum_kw: Kw = 0
    energy_kwh: Kw | None = Field(None, gt=0)  # that it can put off or bring forward; by default two hours'
    catch_up_hours: float = Field(4, ge=0, le=168)  # after which it has made up for a delivery
    cost_eur_per_mwh: Rate

    def _loss_eur_per_mwh(self, sign: int) -> Decimal:
        return self.cost_eur_per_mwh

    def room_w(self, sign: int, low_w: float, high_w: float) -> float:
        """More feed-in is less consumption."""
        full_w = self.power_kw * 1000
        return min(low_w, full_w) - self.minimum_kw * 1000 if sign > 0 else full_w - high_w

    @property
    def energy_wh(self) -> float:
        return (self.energy_kwh or 2 * self.power_kw) * 1000


Plant = Renewable | Chp | Battery | Load


class BidderConfig(ToolConfig):
    plants: list[Annotated[Plant, Field(discriminator="kind")]] = Field(alias="plant", min_length=1)
    availability: ConfigPath | None = None
    availability_repeats_daily: bool = False
    measurements: ConfigPath | None = None
    setpoints: ConfigPath | None = None
    spot_prices: ConfigPath | None = None
    price_area: str | None = None  # if that file has several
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
            if isinstance(plant, Chp) and plant.gas_eur_per_mwh is not None and not self.spot_prices:
                raise ValueError(f"the plant '{plant.name}' has gas_eur_per_mwh, so it needs spot_prices.")
        links = [
            str(plant.link) for plant in self.plants if plant.link and not getattr(plant.link, "power", None)
        ]
        if len(set(links)) < len(links):
            raise ValueError(f"two plants have the same link: {max(links, key=links.count)}.")
        read = self.availability, self.measurements, self.spot_prices, self.journal
        if self.setpoints and self.setpoints in read:
            raise ValueError("setpoints is written by the tool, and needs a file of its own.")
        return self

    @model_validator(mode="after")
    def _links_can_steer(self) -> Self:
        for plant in self.plants:
            link = plant.link
            if (
                isinstance(link, ModbusConfig)
                and not link.setpoint
                and (link.power or isinstance(plant, Battery | Load))
            ):
                raise ValueError(
                    f"the link of '{plant.name}' needs the registers power, setpoint and watchdog. "
                    "SunSpec, which needs none of them, can only limit feed-in."
                )
        return self

    @property
    def memory(self) -> timedelta:
        """How long an award matters after its end."""
        hours = [plant.restore_hours for plant in self.plants if isinstance(plant, Battery)]
        hours += [plant.catch_up_hours for plant in self.plants if isinstance(plant, Load)]
        return timedelta(hours=max([1, *hours]))

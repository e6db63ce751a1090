"""Prices that follow the market: the month's market value, and the spot price."""

from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from app.actors.bidder.arbitrage import Arbitrage
from app.actors.bidder.config import MAX_EUR_PER_MWH, Battery, BidderConfig, Chp, Load, Plant, Renewable
from app.actors.bidder.notes import span
from app.actors.bidder.sources import Meters
from app.actors.errors import ToolError
from app.actors.files import cached
from app.actors.forecast.files import read_price_series
from app.actors.tables import TimeSeries
from app.arrays import Floats
from app.formats.dates import QUARTER_S

_BATTERY_HORIZON = timedelta(hours=24)  # before and after a need


def follows_spot(plant: Plant, config: BidderConfig) -> bool:
    has_own_price = isinstance(plant, Renewable) or (isinstance(plant, Chp) and plant.gas_eur_per_mwh is None)
    return bool(config.spot_prices) and not has_own_price


def _quarter(moment: datetime) -> int:
    return int(moment.timestamp()) // QUARTER_S


def _quarter_after(moment: datetime) -> int:
    return -(-int(moment.timestamp()) // QUARTER_S)


class Prices:
    """Its methods raise a `ToolError` if the spot prices lack a need's time."""

    def __init__(self, config: BidderConfig, meters: Meters) -> None:
        self._config, self._meters = config, meters

    def spot_file(self) -> TimeSeries:
        config = self._config
        assert config.spot_prices
        return cached(read_price_series, config.spot_prices, config.time_zone, config.price_area)[0]

    def checks(self) -> list[Callable[[], object]]:
        return [self.spot_file] if self._config.spot_prices else []

    def _spot(self, first: int, end: int) -> Floats:
        """Of these quarter hours since 1970; NaN where the file has none."""
        return self.spot_file().means("price", np.arange(first, end) * QUARTER_S)

    def require(self, plant: Plant, start: datetime, end: datetime) -> None:
        if (
            follows_spot(plant, self._config)
            and np.isnan(self._spot(_quarter(start), _quarter_after(end))).any()
        ):
            raise ToolError(
                f"{self._config.spot_prices}: has no price for {span(start, end)}, as {plant.name} needs."
            )

    def eur_per_mwh(
        self, plant: Plant, change_w: int, start: datetime, end: datetime, now: datetime
    ) -> Decimal:
        """For a change of feed-in, with the markup. Not rounded."""
        sign = 1 if change_w > 0 else -1
        if isinstance(plant, Renewable):
            loss = plant.loss_in_month(start.astimezone(self._config.time_zone).month)
        elif not follows_spot(plant, self._config):
            return plant.eur_per_mwh(sign)
        else:
            self.require(plant, start, end)
            spot = float(self._spot(_quarter(start), _quarter_after(end)).mean())
            if isinstance(plant, Chp):
                market_loss = sign * (float(plant.gas_eur_per_mwh or 0) * plant.net_gas_per_power - spot)
            elif isinstance(plant, Load):
                market_loss = sign * (self._catching_up(plant, end, spot) - spot)
            else:
                market_loss = self._battery_loss(plant, change_w, start, end, now)
            loss = Decimal(f"{max(market_loss, 0):.6f}") + plant.cost_eur_per_mwh
        return min(max(loss, Decimal(0)) * plant.markup, Decimal(MAX_EUR_PER_MWH))

    def _catching_up(self, load: Load, end: datetime, otherwise: float) -> float:
        """The mean spot price of the time in which it makes up for a delivery."""
        later = self._spot(_quarter_after(end), _quarter_after(end + timedelta(hours=load.catch_up_hours)))
        return float(np.nanmean(later)) if np.isfinite(later).any() else otherwise

    def _battery_loss(
        self, battery: Battery, change_w: int, start: datetime, end: datetime, now: datetime
    ) -> float:
        """Per MWh. A change for which its best schedule has no room costs the whole spread of the prices."""
        first = min(_quarter_after(max(now, start - _BATTERY_HORIZON)), _quarter(start))
        prices = self._spot(first, _quarter_after(end + _BATTERY_HORIZON))
        begins, ends, gaps = (
            _quarter(start) - first,
            _quarter_after(end) - first,
            np.flatnonzero(np.isnan(prices)),
        )
        known_from, known_to = (
            gaps[gaps < begins].max(initial=-1) + 1,
            gaps[gaps >= ends].min(initial=len(prices)),
        )
        prices, steps = prices[known_from:known_to], slice(begins - known_from, ends - known_from)
        loss_eur, made_kwh = Arbitrage(battery, prices, self._meters.charge(battery, now)[1]).loss(
            steps, change_w / 1000
        )
        wanted_kwh = abs(change_w) / 1000 * (ends - begins) * QUARTER_S / 3600
        return 1000 * loss_eur / wanted_kwh + float(np.ptp(prices)) * max(1 - made_kwh / wanted_kwh, 0)

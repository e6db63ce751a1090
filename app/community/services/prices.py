"""Uploaded spot prices. A stored series never changes, so a tariff that names it stays the same."""

from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa

from app.community.engine.timeline import Floats, step_of, time_of
from app.community.schemas.tariffs import LinkedPrice, Tariff
from app.community.schemas.uploads import PriceFileIn, PricesOut
from app.community.services.meters import is_large
from app.community.tables import price_series
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import BadInput, NotFound
from app.core.jobs.calculation import Calculation, Progress, Task
from app.core.wire import Page
from app.formats.model import Prices
from app.formats.prices import read_prices
from app.messages import Message

_c = price_series.c


def _out(row: dict[str, Any]) -> PricesOut:
    first, end = row["first_step"], row["end_step"]
    return PricesOut.model_validate(
        row | {"start": time_of(first), "end": time_of(end), "count": end - first - row["missing"]}
    )


def _read(_tx: Tx, task: Task[PriceFileIn], _progress: Progress) -> Prices:
    return read_prices(task.order.content, task.order.hints(task.order.price_area))


def store(tx: Tx, owner_id: UUID, prices: Prices) -> PricesOut:
    start, values = step_of(prices.start), prices.eur_per_mwh
    row = {"id": uuid4(), "owner_id": owner_id, "first_step": start, "end_step": start + len(values)}
    row |= {"missing": int(np.isnan(values).sum()), "created_at": stamps.take(tx, [owner_id])[0]}
    tx.insert(price_series, row | {"eur_per_mwh": values.astype("<f8").tobytes()})
    return _out(row | {"warnings": prices.warnings})


def _store(tx: Tx, task: Task[PriceFileIn], prices: Prices) -> bytes:
    return store(tx, task.owner_id, prices).to_json()


UPLOAD = Calculation("BOERSENPREISE", PriceFileIn, is_large, _read, _store)


def list_prices(tx: Tx, owner_id: UUID, page: Page) -> list[PricesOut]:
    query = sa.select(_c.id, _c.first_step, _c.end_step, _c.missing, _c.created_at).where(
        _c.owner_id == owner_id
    )
    return [_out(row._asdict()) for row in stamps.read_page(tx, query, _c.created_at, page)]


def _own(tx: Tx, owner_id: UUID, prices_id: UUID) -> Row:
    row = tx.first(sa.select(price_series).where(_c.id == prices_id, _c.owner_id == owner_id))
    if row is None:
        raise NotFound("price series", prices_id)
    return row


def require_own(tx: Tx, owner_id: UUID, tariff: Tariff) -> None:
    for price in tariff.linked_prices():
        if price.prices_id:
            _own(tx, owner_id, price.prices_id)


def eur_per_kwh(tx: Tx, owner_id: UUID, prices_id: UUID, start: int, end: int) -> Floats:
    """NaN where the series has no price."""
    row, result = _own(tx, owner_id, prices_id), np.full(end - start, np.nan)
    first, last = max(start, row.first_step), min(end, row.end_step)
    if first < last:
        stored = np.frombuffer(row.eur_per_mwh, "<f8")
        result[first - start : last - start] = stored[first - row.first_step : last - row.first_step] / 1000
    return result


def with_spot(price: LinkedPrice, fixed: Floats | float, spot: Floats) -> Floats:
    """100 EUR/MWh below zero with a surcharge of 3 % are 97 below zero."""
    return fixed + price.spot_factor * spot + price.absolute_percent / 100 * np.abs(spot)


def linked(tx: Tx, owner_id: UUID, price: LinkedPrice, start: int, end: int, zone: ZoneInfo) -> Floats:
    """A price for every quarter hour."""
    if price.prices_id is None:
        return np.full(end - start, float(price.eur_per_kwh))
    spot = eur_per_kwh(tx, owner_id, price.prices_id, start, end)
    for gap in np.flatnonzero(np.isnan(spot))[:1]:
        raise BadInput(
            Message("price-missing", prices=price.prices_id, moment=time_of(start + gap, zone).isoformat())
        )
    return np.where(
        price.is_zero_if_negative & (spot < 0), 0, with_spot(price, float(price.eur_per_kwh), spot)
    )

"""Prices and slices."""

from datetime import timedelta
from decimal import Decimal

import pytest

from app.actors.bidder.config import Chp, Renewable
from app.actors.bidder.offers import fix_prices, prices, shares
from tests.actors.bidder.rig import CHP, WIND

HALF_HOUR = timedelta(minutes=30)


def test_the_field_tests_prices():
    wind = Renewable.model_validate(WIND)
    assert prices(wind, -1, True, [1_000_000], HALF_HOUR) == [{"festpreisEuro": "44.63"}]
    assert prices(wind, -1, False, [1_000_000], HALF_HOUR) == [
        {"leistungspreisEuroProWatt": "0", "arbeitspreisEuroProWattstunde": "0.00008927"}
    ]


def test_slices_add_up_to_the_price_of_the_whole():
    assert sum(fix_prices(Decimal("89.265"), [333_334, 333_333, 333_333], HALF_HOUR)) == Decimal("44.63")


@pytest.mark.parametrize("power_w", [1, 37, 1000, 23_925, 10**9])
def test_a_small_bid_keeps_its_price_per_energy(power_w):
    [price] = fix_prices(Decimal("89.265"), [power_w], HALF_HOUR)
    assert abs(price / power_w * 2 * 10**6 - Decimal("89.265")) < Decimal("0.045")


def test_other_prices():
    dear_market = Renewable.model_validate(WIND | {"market_value_eur_per_mwh": 300})
    assert prices(dear_market, -1, True, [5000], HALF_HOUR) == [{"festpreisEuro": "0"}]
    chp = Chp.model_validate(CHP | {"capacity_eur_per_mw_h": 10})
    assert (chp.eur_per_mwh(1), chp.eur_per_mwh(-1)) == (90, 60)
    assert prices(chp, 1, False, [5000], HALF_HOUR)[0]["leistungspreisEuroProWatt"] == "0.000005"


@pytest.mark.parametrize(
    ("free_w", "expected"),
    [
        (-5, []),
        (1500, [(False, [1500])]),
        (50_001, [(False, [10_000, 10_000]), (True, [15_001, 15_000])]),
        (10**6, [(False, [10_000, 10_000]), (True, [40_000, 40_000]), (False, [2000]), (True, [8000])]),
    ],
)
def test_the_flex_share_comes_first_and_the_headroom_last(free_w, expected):
    assert list(shares(free_w, 100_000, 80, headroom_percent=10, slices=2)) == expected

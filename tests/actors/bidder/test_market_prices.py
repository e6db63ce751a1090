"""Loads, and prices that follow the market."""

from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from app.actors.bidder.arbitrage import Arbitrage
from app.actors.bidder.config import Battery, Chp, Renewable
from app.actors.errors import ToolError
from tests.actors.bidder.rig import BATTERY, STEADY, sizes_kw
from tests.world import under

STORE = BATTERY | {
    "power_kw": 250,
    "energy_kwh": 115,
    "efficiency_percent": 95,
    "cost_eur_per_mwh": 0,
    "markup": 1,
}
ENGINE = {"name": "CHP", "kind": "chp", "connection": "a", "power_kw": 598, "available_kw": 598, "markup": 1}
ENGINE |= {"heat_kw": 788, "fuel_kw": 1749, "fuel_at_minimum_percent": 64, "gas_eur_per_mwh": 30}
PUMP = {"name": "Pump", "kind": "load", "connection": "a", "power_kw": 12, "available_kw": 9, "minimum_kw": 2}
PUMP |= {"cost_eur_per_mwh": 100, "markup": 1}


def with_spot(rig, plant, prices):
    rig.write("spot.csv", "Preis EUR/MWh", {15 * i: price for i, price in enumerate(prices)})
    rig.start(plant, spot_prices="spot.csv")


def asked_eur(rig):
    rig.step()
    return sum(float(own["festpreisEuro"]) for own in rig.bids()[-1]["fixGebote"])


def test_a_battery_asks_for_what_its_best_schedule_loses(rig):
    arbitrage = Arbitrage(Battery.model_validate(STORE), np.array([30.0, 20, 80, 60]), 50)
    assert arbitrage.best[0] == pytest.approx(3.2799, abs=5e-5)
    assert arbitrage.loss(slice(2, 3), -100) == pytest.approx((0.4490, 25), abs=5e-5)
    with_spot(rig, STORE, [30, 20, 80, 60])
    rig.post(-100, begin=30)
    assert asked_eur(rig) == pytest.approx(0.4490, abs=5e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_schedule_equals_a_search_over_all_charges(seed):
    """At negative prices too, where it must not charge and discharge at once."""
    prices = np.random.default_rng(seed).integers(-80, 80, 4).astype(float)
    battery = Battery.model_validate(STORE | {"power_kw": 1000, "energy_kwh": 100})

    def value_eur(charges_kwh):
        stored_kwh = np.diff([50, *charges_kwh, 50])
        return -np.where(stored_kwh > 0, stored_kwh / 0.95, stored_kwh * 0.95) @ prices / 1000

    assert Arbitrage(battery, prices, 50).best[0] == pytest.approx(
        max(map(value_eur, product((0, 50, 100), repeat=3)))
    )


def test_curtailing_a_chp_costs_the_spot_price_less_the_gas_that_it_saves(rig):
    assert 50 - 30 * Chp.model_validate(ENGINE).net_gas_per_power == pytest.approx(14.96, abs=0.005)
    with_spot(rig, ENGINE, [50, 50])
    rig.post(-200)
    assert asked_eur(rig) == pytest.approx(14.96 * 0.05, abs=3e-4)
    rig.post(-200, begin=60)
    with pytest.raises(ToolError, match=r"spot.csv: has no price for .*, as CHP needs"):
        rig.step()


def test_a_renewable_takes_the_market_value_of_the_month(rig):
    rig.start(STEADY | {"market_value_eur_per_mwh": [0, 0, 45, *[0] * 9]})  # the tests play in March
    rig.post(-100)
    assert asked_eur(rig) == pytest.approx((89 - 45 - 4) * 1.5 * 0.025)
    with pytest.raises(ValidationError, match="a list of twelve"):
        Renewable.model_validate(STEADY | {"market_value_eur_per_mwh": [1, 2]})


def test_a_load_offers_both_ends_of_its_range(rig):
    rig.start(PUMP)
    rig.post(-100), rig.post(100, begin=15, violation=under)
    rig.step()
    assert [sizes_kw(bid)[0] for bid in rig.bids()] == [[-3], [7]]


def test_a_load_has_its_energy_again_once_it_has_caught_up(rig):
    rig.start(PUMP | {"energy_kwh": 2, "catch_up_hours": 1})
    for begin in (0, 45, 135):
        rig.win(100, begin=begin, violation=under)
    assert rig.offered_kw() == [7, 1, 7]


def test_a_load_that_catches_up_at_dearer_hours_asks_for_the_difference(rig):
    with_spot(rig, PUMP | {"catch_up_hours": 0.5}, [20, 50, 70, 900])
    rig.post(100, violation=under)
    assert asked_eur(rig) == pytest.approx((100 + 60 - 20) * 0.007 / 4)

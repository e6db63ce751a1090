"""Random small inputs, against the plain models."""

from decimal import Decimal

import numpy as np
import pytest

from app.community.engine.billing import apportioned
from app.community.engine.mechanisms import Ledger, Mechanism
from app.pricing.engine.matching import distances_km, match
from app.pricing.engine.moves import Batteries
from app.pricing.engine.pool import Pool
from app.pricing.engine.trading import alone, levels_kwh, trade
from tests.pricing.plain import full_welfare, transport


def random_prices(rng, steps):
    kind = rng.integers(5)
    if kind == 0:
        return np.full(steps, 0.2), np.full(steps, rng.choice([0.04, 0, -0.05, 0.2, 0.3]))
    if kind == 1:  # few levels, so many ties
        return rng.choice([0.1, 0.2, 0.4], steps), rng.choice([-0.1, 0, 0.1], steps)
    spot = rng.normal(0.05, 0.05 * kind, steps)
    return (spot + 0.15, spot) if kind < 4 else (spot, rng.normal(0.05, 0.3, steps))


def random_market(seed):
    rng = np.random.default_rng(seed)
    n, steps = rng.integers(1, 6), rng.integers(1, 30)
    decimals = rng.choice([0, 3])  # whole numbers put the supply exactly between two members
    load = (rng.uniform(0, 3, (n, steps)) * (rng.random((n, steps)) < 0.9)).round(decimals)
    sun = (np.arange(steps) // rng.integers(1, 7) % 2 == 0) * (rng.random((n, 1)) < 0.7)
    generation = (rng.uniform(0, rng.choice([2, 9]), (n, steps)) * sun).round(decimals)
    weights = -np.sort(-rng.choice([0, 0.05, 0.05, rng.random()], n))
    pool = Pool(load, generation, *random_prices(rng, steps), rng.choice([0, 0.44, 0.88], steps), weights)
    owner = np.flatnonzero(rng.random(n) < rng.choice([0, 0.5, 1, 1]))
    capacity, count = rng.choice([0, 1, 3, 20.0], len(owner)), len(owner)
    least = capacity * rng.choice([0, 0.2], count)
    initial = np.maximum(least, capacity * rng.choice([0, 0.5, 1], count))
    figures = (rng.choice([0.5, 2, 10], count), rng.choice([0.5, 0.9, 1], count), bool(rng.integers(2)))
    return pool, Batteries(owner, capacity, least, initial, *figures)


@pytest.mark.parametrize("surplus_only", [False, True])
def test_trading_reaches_the_full_programmes_welfare_with_flows_that_add_up(surplus_only):
    for seed in range(400):
        pool, batteries = random_market(seed)
        trades = trade(pool, batteries, surplus_only, 60)
        assert trades.welfare_eur == pytest.approx(full_welfare(pool, batteries, surplus_only), abs=1e-6), (
            seed
        )
        schedule, used, made = trades.schedule, trades.imported + trades.bought, trades.exported + trades.sold
        used[batteries.owner] += schedule.discharge
        made[batteries.owner] += schedule.charge
        assert np.allclose([used, made], [pool.load, pool.generation], atol=1e-9), seed
        assert min(flow.min() for flow in (trades.imported, trades.exported, trades.matrix_kwh)) > -1e-12, (
            seed
        )
        sums = [trades.matrix_kwh.sum(axis=1), trades.matrix_kwh.sum(axis=0)]
        assert np.allclose(sums, [trades.sold.sum(axis=1), trades.bought.sum(axis=1)], atol=1e-9), seed
        grid_bill = (trades.imported @ pool.retail - trades.exported @ pool.export).sum()
        assert trades.bills_eur.sum() == pytest.approx(grid_bill, abs=1e-9), seed
        eta, levels = batteries.efficiency[:, None], levels_kwh(batteries, schedule)
        moved = np.diff(
            levels, prepend=schedule.initial_kwh[:, None]
        )  # the levels are kept within their limits
        assert np.allclose(moved, eta * schedule.charge - schedule.discharge / eta, atol=1e-6), seed
        assert np.allclose(
            schedule.initial_kwh, levels[:, -1] if batteries.cyclic else batteries.initial_kwh, atol=1e-6
        )


def test_the_bill_alone_is_the_full_programmes_for_one_member():
    for seed in range(80):
        pool, b = random_market(seed)
        for i, bill in enumerate(alone(pool, b, 60)[0]):
            own, has = (
                Pool(
                    pool.load[[i]],
                    pool.generation[[i]],
                    pool.retail,
                    pool.export,
                    pool.emissions,
                    np.zeros(1),
                ),
                b.owner == i,
            )
            figures = (x[has] for x in (b.capacity_kwh, b.least_kwh, b.initial_kwh, b.step_kwh, b.efficiency))
            welfare = full_welfare(own, Batteries(b.owner[has] * 0, *figures, b.cyclic), True)
            assert bill == pytest.approx(
                np.minimum(own.load, own.generation)[0] @ pool.retail - welfare, abs=1e-6
            ), seed


def by_the_book(mechanism, supply, demand, retail, export):
    """One step's buy and sell price."""
    if export > retail:
        return retail, export
    if mechanism == "MMR":
        mid = (retail + export) / 2
        if supply < demand:
            return (mid * supply + retail * (demand - supply)) / demand, mid
        return mid, (mid * demand + export * (supply - demand)) / supply
    if supply >= demand:
        return export, export
    r = supply / demand
    sell = export * retail / ((retail - export) * r + export) if export > 0 else export
    return sell * r + retail * (1 - r), sell


@pytest.mark.parametrize("mechanism", Mechanism)
def test_prices_follow_their_formulas_and_money_balances_to_the_cent(mechanism):
    for seed in range(300):
        pool, _ = random_market(seed)
        ledger = Ledger(len(pool.load), pool.retail, pool.export)
        for first, last in ((0, 3), (3, 99)):
            ledger.add(first, pool.load[:, first:last], pool.generation[:, first:last])
        terms, net = ledger.terms(mechanism), pool.load - pool.generation
        need, offer = net.clip(0), (-net).clip(0)
        demand, supply = need.sum(axis=0), offer.sum(axis=0)
        assert (np.isfinite([terms.buy, terms.sell]) == [demand > 0, supply > 0]).all(), seed
        buy, sell = np.nan_to_num([terms.buy, terms.sell])
        shared = np.where(pool.export > pool.retail, 0, np.minimum(supply, demand))
        grid_bill = pool.retail * (demand - shared) - pool.export * (supply - shared)
        bills = terms.paid_eur - terms.earned_eur
        assert np.allclose(
            [*bills, bills.sum()], [*(need @ buy - offer @ sell), grid_bill.sum()], atol=1e-9
        ), seed
        rounded = apportioned(bills, grid_bill.sum())
        assert abs(sum(rounded) - Decimal(grid_bill.sum())) <= Decimal("0.0050001"), seed
        assert np.abs(np.array(rounded, float) - bills).max() < 0.0100001, seed
        if mechanism != "BS":
            assert np.allclose(buy * demand - sell * supply, grid_bill, atol=1e-9), seed
            for t in np.flatnonzero((supply > 0) & (demand > 0)):
                expected = by_the_book(mechanism, supply[t], demand[t], pool.retail[t], pool.export[t])
                assert (buy[t], sell[t]) == pytest.approx(expected, abs=1e-12), seed


def test_matching_equals_a_plain_transport_programme():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        offers, needs = (
            rng.uniform(0, 3, (n, 4)) * (rng.random((n, 4)) < 0.8) for n in rng.integers(1, 7, 2)
        )
        km = distances_km(*(rng.uniform(47, 47.08, (len(own), 2)) for own in (offers, needs)))
        most_km = rng.choice([0.5, 3, 4.5, np.inf])
        flows = match(offers, needs, km, most_km, lambda _: None)
        expected = np.sum(
            [transport(*step, km, most_km) for step in zip(offers.T, needs.T, strict=True)], axis=0
        )
        assert [flows.sum(), (flows * km).sum()] == pytest.approx(expected, abs=1e-6), seed
        assert not flows[km > most_km].any()

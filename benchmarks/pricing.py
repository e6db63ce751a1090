"""Trading, the price mechanisms and regional matching, each beside its plain counterpart."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `vfh` runs

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from app.community.engine.mechanisms import Ledger, Mechanism
from app.pricing.engine import trading
from app.pricing.engine.matching import distances_km, match
from app.pricing.engine.moves import Batteries
from app.pricing.engine.pool import Pool
from benchmarks.report import peak_mb, timed, verdict
from tests.pricing.plain import full_welfare, transport


def households(members, per_day, days=365):
    """Noisy loads with an evening peak. Every other member has 4 to 10 kW of PV, under seasons and clouds."""
    rng, step_h = np.random.default_rng(1), 24 / per_day
    hour, day = np.arange(days * per_day) * step_h % 24, np.arange(days * per_day) // per_day
    summer = -np.cos(2 * np.pi * (day + 10) / 365) if days == 365 else 0.5
    sun = (
        np.maximum(0.1 + 0.3 * summer - 0.6 * np.cos(2 * np.pi * hour / 24), 0)
        * rng.uniform(0.2, 1, days)[day]
    )
    load = (
        (0.3 + 0.5 * np.exp(-((hour - 19) ** 2) / 8))
        * rng.lognormal(-0.1, 0.5, (members, len(hour)))
        * step_h
    )
    peak_kw = rng.uniform(4, 10, (members, 1)) * (np.arange(members)[:, None] % 2 == 0)
    return load.round(3), (peak_kw * sun * step_h).round(3), hour


def market(members, per_day, count, dynamic=False):
    rng, (load, generation, hour) = np.random.default_rng(2), households(members, per_day)
    spot = 0.08 + 0.05 * np.cos(4 * np.pi * (hour - 7) / 24) + rng.normal(0, 0.025, len(hour))
    retail, export = (spot + 0.13, spot) if dynamic else np.full((2, len(hour)), [[0.2], [0.04]])
    weights = -np.sort(-rng.uniform(0, 0.1, members))
    pool = Pool(load, generation, retail, export, rng.choice([0.44, 0.645, 0.882], len(hour)), weights)
    owner, capacity = np.sort(2 * rng.permutation(members // 2)[:count]), rng.uniform(3, 10, count)
    nothing = np.zeros(count)
    return pool, Batteries(
        owner, capacity, nothing, nothing, capacity / 3 * 24 / per_day, nothing + 0.9, False
    )


def large(dynamic):
    pool, batteries = market(100, 96, 20, dynamic)
    seconds, _ = timed(
        lambda: (trading.trade(pool, batteries, False, 600), trading.alone(pool, batteries, 600))
    )
    return seconds, peak_mb()


def fresh_com():
    pool, batteries = market(10, 24, 4)
    full_s, welfare = timed(lambda: full_welfare(pool, batteries, False))
    fast_s, trades = timed(lambda: trading.trade(pool, batteries, False, 600), 5)
    assert abs(trades.welfare_eur - welfare) < 1e-7 * abs(welfare)
    print(f"10 members × 8,760 hours, 4 batteries: {fast_s * 1000:.0f} ms; the full LP {full_s:.1f} s")
    ratio = full_s / fast_s
    print(f"  {ratio:.0f} × faster, with the same welfare (goal 100 ×: {verdict(ratio >= 100)})")
    for dynamic in (False, True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
            seconds, memory_mb = processes.submit(large, dynamic).result()
        goal = (
            ""
            if dynamic
            else f" (goal under 1 × and 1,000 MB: {verdict(seconds < full_s and memory_mb < 1000)})"
        )
        tariff = "dynamic" if dynamic else "flat"
        print(f"100 members × 35,040 steps, 20 batteries, {tariff} tariff: {seconds:.1f} s")
        print(f"  {seconds / full_s:.2f} × that full LP, in {memory_mb:.0f} MB{goal}", flush=True)


def mechanisms():
    load, generation, hour = households(1000, 96)

    def all_three():
        ledger = Ledger(len(load), np.full(len(hour), 0.35), np.full(len(hour), 0.15))
        ledger.add(0, load, generation)
        return [ledger.terms(mechanism) for mechanism in Mechanism]

    ours_s, copy_s = timed(all_three, 5)[0], timed(lambda: len([load.copy(), generation.copy()]), 5)[0]
    print(f"Three mechanisms, a year of 1,000 members: {ours_s * 1000:.0f} ms")
    goal = f"goal 10 ×: {verdict(ours_s <= 10 * copy_s)}"
    print(f"  {ours_s / copy_s:.1f} × the {copy_s * 1000:.0f} ms of a copy ({goal})")


def matching():
    rng, (needs, generation, _) = np.random.default_rng(3), households(200, 96, days=30)
    offers = 6 * generation[:40:2]
    km = distances_km(*(rng.uniform(47, 47.08, (len(own), 2)) for own in (offers, needs)))
    steps = np.flatnonzero(offers.any(axis=0))
    plain_s, sums = timed(
        lambda: [transport(offers[:, t], needs[:, t], km, np.inf, exact=False) for t in steps]
    )
    ours_s, flows = timed(lambda: match(offers, needs, km, np.inf, lambda _: None))
    assert np.allclose([flows.sum(), (flows * km).sum()], np.sum(sums, axis=0))
    print(f"Matching 20 producers and 200 consumers: {ours_s:.1f} s; an LP per sunny step {plain_s:.1f} s")
    print(f"  {plain_s / ours_s:.1f} × faster (goal 5 ×: {verdict(plain_s >= 5 * ours_s)})")


if __name__ == "__main__":
    fresh_com()
    mechanisms()
    matching()

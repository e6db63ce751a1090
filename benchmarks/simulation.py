"""The simulated market on many days and seeds, and beside a VNB that buys fix bids alone."""

import argparse
import random
import time
from datetime import date, timedelta

from app.simulation.dataset import FIRST_DAY
from app.simulation.day import play
from benchmarks.report import verdict


def row(day, seed, fix_only=False):
    began = time.perf_counter()
    figures = play(day, seed, fix_only).figures()
    print(
        f"{day} seed {seed:3}{' fix only' if fix_only else '':9}:"
        f" {figures['congested_without_market']:3} congested, {figures['congested_with_market']} left,"
        f" {figures['quarter_hours_with_cascade']} with a cascade;"
        f" {figures['energy_curtailed_kwh']:7,.0f} kWh curtailed, {figures['cost_eur']:8,.2f} EUR;"
        f" {figures['flagged_connections']} flagged;"
        f" {time.perf_counter() - began:.0f} s",
        flush=True,
    )
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3, help="random days, each with a seed of its own")
    days = parser.parse_args().days
    usual, fix_only = (row(date(2016, 5, 29), 1, fix_only) for fix_only in (False, True))
    share = usual["energy_curtailed_kwh"] / fix_only["energy_curtailed_kwh"]
    print(f"Curtailed, against fix bids alone: {share:.0%} (goal: less; {verdict(share < 1)})")
    chosen = random.Random(0).sample(range(366), 366)[:days]
    runs = [usual, *(row(FIRST_DAY + timedelta(day), seed) for seed, day in enumerate(chosen, 2))]
    before, after, cascades = (
        sum(run[name] for run in runs)
        for name in ("congested_without_market", "congested_with_market", "quarter_hours_with_cascade")
    )
    print(
        f"Removed {before - after} of {before} congested quarter hours, {cascades} with a cascade"
        f" (goal: 95 %; {verdict(after <= 0.05 * before)})"
    )


if __name__ == "__main__":
    main()

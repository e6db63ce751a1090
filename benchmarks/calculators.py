"""The profitability tendency with its curve of 21 points, beside listing every scenario in numpy."""

from functools import partial, reduce

import numpy as np

from app.calculators.schemas.tendency import TendencyIn
from app.calculators.services import tendency
from benchmarks.report import timed
from tests.calculators.plain import corridor, item


def order(yearly, unit_eur=1, volumes=0, prices=0):
    """Corridors of 20 steps with ends up to 1,000,000 EUR or 100 EUR/MWh; costs and revenues take turns."""
    random, sides = np.random.default_rng(1), ("KOSTEN", "ERLOES")
    items = [
        item(sides[i % 2], *random.integers([0, 800_000], [200_000, 10**6]) // unit_eur * unit_eur)
        for i in range(yearly)
    ]
    names = [f"volume {i}" for i in range(volumes)]
    items += [
        item(sides[i % 2], *np.sort(random.integers(10_000, size=2)) / 100, volume=name)
        for name in names
        for i in range(prices)
    ]
    amounts = [{"name": name, "mwhProJahr": corridor(5000, 20_000)} for name in names]
    return TendencyIn.model_validate({"schritte": 20, "posten": items, "mengen": amounts})


def listed_percent(given):
    steps = [
        np.linspace(float(own.eur.low), float(own.eur.high), 20) * (1 if own.side == "ERLOES" else -1)
        for own in given.items
    ]
    return 100 * np.count_nonzero(reduce(np.add.outer, steps) > 0) / 20 ** len(steps)


def main():
    seconds, share = timed(partial(listed_percent, order(6)), 3)
    print(f"Yardstick: listing 6 corridors, one point: {seconds:.2f} s, {share:.4f} %")
    for name, given in {
        "6 corridors": order(6),
        "10 corridors in whole EUR": order(10),
        "12 corridors in whole 100 EUR": order(12, 100),
        "12 corridors in whole EUR": order(12),
        "12 corridors, of which 2 volumes and 4 prices": order(6, 1, 2, 2),
        "60 corridors, of which 10 volumes and 20 prices": order(30, 1, 10, 2),
    }.items():
        seconds, answer = timed(partial(tendency.compute, given), 3)
        share = f"{answer.share_percent:.4f} ± {answer.error_percent:.3f} %"
        print(f"{name}: {seconds:.2f} s, {answer.method}, {share}")


if __name__ == "__main__":
    main()

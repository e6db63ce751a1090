"""Crediting, against a count of every single minute."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from app.delivery.engine.credit import Award, Block, Measured, at_coupling, deliveries

T0, MINUTE_MS = datetime(2031, 1, 1, tzinfo=UTC), 60_000


def at(minute):
    return T0 + timedelta(minutes=minute)


def random_case(rng):
    def interval():
        return map(at, sorted(rng.sample(range(21), 2)))

    awards = [
        Award(*interval(), (-rng.randint(1, 9), 0), rng.random() < 0.4) for _ in range(rng.randint(1, 5))
    ]
    starts = sorted(rng.choices(range(20), k=rng.randint(0, 4)))
    calls = [Block(at(m), at(rng.randint(m + 1, 20)), (-rng.randint(0, 15), 0)) for m in starts]
    minutes = [m for m in (*range(20), *rng.sample(range(20), 3)) if rng.random() < 0.95]
    steps = [Measured(at(m), at(m + 1), (rng.randint(-25, 5), 0), at(99 + i)) for i, m in enumerate(minutes)]
    return awards, calls, steps


def counted(awards, calls, steps):
    totals = [[0, 0, True] for _ in awards]
    for now in map(at, range(20)):
        call = [call for call in calls if call.start <= now][-1:]
        called = -call[0].power[0] if call and now < call[0].end else 0
        step = [step for step in steps if step.start == now][-1:]
        left = max(0, -step[0].power[0]) if step else 0
        for award, total in sorted(zip(awards, totals, strict=True), key=lambda pair: not pair[0].fix):
            if award.start <= now < award.end:
                order = -award.power[0] if award.fix else min(called, -award.power[0])
                called -= 0 if award.fix else order
                total[:] = total[0] + order, total[1] + min(order, left), total[2] and bool(step or not order)
                left -= min(order, left)
    return totals


@pytest.mark.parametrize("seed", range(4))
def test_crediting_equals_counting_minutes(seed):
    rng = random.Random(seed)
    for _ in range(150):
        case = random_case(rng)
        found = [[-d.ordered[0] / MINUTE_MS, -d.credited[0] / MINUTE_MS, d.proven] for d in deliveries(*case)]
        assert found == counted(*case)


def test_a_coupling_is_credited_the_lesser_of_its_order_and_its_plants_delivery():
    rng = random.Random(1)
    for _ in range(200):
        awards = [Award(at(0), at(20), (-rng.randint(1, 9), 0), False) for _ in range(3)]
        below = [deliveries([award], *random_case(rng)[1:])[0] for award in awards]
        passed = at_coupling([False] * 3, deliveries(awards, random_case(rng)[1], []), below)
        ordered, delivered = sum(d.ordered[0] for d in passed), sum(d.credited[0] for d in below)
        assert sum(d.credited[0] for d in passed) == max(ordered, delivered)
        assert all(d.ordered[0] <= d.credited[0] <= 0 for d in passed)


def test_opposite_orders_and_reactive_power_are_each_credited():
    awards = [Award(at(0), at(1), (-100, -30), True), Award(at(0), at(1), (40, 0), True)]
    exact, short = (
        deliveries(awards, [], [Measured(at(0), at(1), p, at(2))]) for p in ((-60, -30), (-10, 0))
    )
    assert all(delivery.credited == delivery.ordered for delivery in exact)
    assert [d.credited for d in short] == [[-50 * MINUTE_MS, 0], [40 * MINUTE_MS, 0]]

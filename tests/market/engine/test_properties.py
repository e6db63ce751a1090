"""Random small markets, judged by plain arithmetic and brute force."""

import itertools
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pytest

from app.market.engine.clearing import Rules, clear
from app.market.engine.grid import Grid, Limit, LimitKind
from app.market.engine.offers import Offer

NODES = ("0", "1", "2", "3")
EPS = 1e-7


@dataclass
class Market:
    """Voltages are 1 V, so a limit's relief is −Σ (Re z · P + Im z · Q). Negative excess is watched."""

    z: np.ndarray  # need, limit, node
    excess: np.ndarray
    fix_share: np.ndarray
    offers: list

    def grids(self):
        rows = NODES[: self.z.shape[1]]
        return [
            Grid(NODES, rows, z, np.ones(4, complex), None, tuple(map(self._limit, rows, excess, shares)))
            for z, excess, shares in zip(self.z, self.excess, self.fix_share, strict=True)
        ]

    @staticmethod
    def _limit(node, excess, share):
        return Limit(LimitKind.OVERVOLTAGE, node, 1000 + excess, 1000, 100 * share)

    def relief(self, offers):
        relief = np.zeros_like(self.excess)
        for o in offers:
            z = self.z[o.need, :, int(o.node_id)]
            relief[o.need] -= z.real * o.p_w + z.imag * o.q_var
        return relief

    def covers(self, offers):
        """Total and fix cover, each counted up to its target."""
        fix = np.minimum(self.relief([o for o in offers if o.fix]), self.excess * self.fix_share)
        has_share = (self.excess > 0) & (self.fix_share > 0)
        return np.stack([np.minimum(self.relief(offers), self.excess), np.where(has_share, fix, 0)])

    def allows(self, offers):
        groups = [o.group for o in offers if o.group]
        return (
            len(groups) == len(set(groups))
            and (self.relief(offers) >= self.excess - EPS)[self.excess <= 0].all()
            and all(
                sum(abs(p.p_w) for p in offers if (p.need, p.connection_id) == (o.need, o.connection_id))
                <= o.room_w
                for o in offers
                if o.room_w is not None
            )
        )

    def curtailed(self, offers):
        return np.array(
            [sum(abs(o.p_w) for o in offers if o.priority and o.need == n) for n in range(len(self.z))]
        )


def random_market(seed, plain=False, count=9):
    rng = np.random.default_rng(seed)
    needs, limits = 1 if plain else rng.integers(1, 3), rng.integers(1, 4)
    shape = (needs, limits, 4)
    z = rng.integers(1 if plain else -2, 6, shape) + 1j * rng.integers(0, 3, shape)
    excess = rng.integers(10, 90, (needs, limits)).astype(float)
    if not plain:
        watched = (rng.random((needs, limits)) < 0.3) & (np.arange(limits) > 0)
        excess[watched] = -rng.integers(0, 20, watched.sum())
        z[watched] *= rng.choice([-1, 1], (watched.sum(), 4))
    offers = []
    for i in range(count):
        need, node = int(rng.integers(needs)), str(rng.integers(4))
        start = datetime(2031, 1, 1, tzinfo=UTC) + timedelta(hours=need)
        offers.append(
            Offer(
                *(UUID(int=i), need, start, start + timedelta(hours=1), node, node),
                p_w=-int(rng.integers(1, 12)),
                q_var=int(rng.integers(0 if plain else -4, 1)),
                fix=bool(rng.random() < 0.6),
                cost_eur=Decimal(int(rng.integers(0, 40))) / 4,
                priority=bool(rng.random() < 0.25),
                group=None if plain or rng.random() < 0.6 else f"g{rng.integers(2)}",
                arrival=i,
                room_w=14 if node == "0" and not plain else None,
            )
        )
    return Market(z, excess, rng.choice([0, 0.5, 1], (needs, limits)), offers)


def cost(offers):
    return sum(offer.cost_eur for offer in offers)


def merit_order_by_the_book(market):
    """The three steps of the market rules, in exact fractions."""
    excess, shares = market.excess[0], market.fix_share[0]
    taken = []

    def take(pool, for_fix_share):
        while True:
            counted = [o for o in taken if o.fix or not for_fix_share]
            is_open = market.relief(counted)[0] < excess * (shares if for_fix_share else 1)
            left = [o for o in pool if o not in taken]
            if not is_open.any() or not left:
                return

            def price(o, is_open=is_open):
                relief = market.relief([o])[0]
                return Fraction(o.cost_eur) / sum(
                    map(Fraction, relief[is_open].astype(int).tolist(), excess[is_open].astype(int).tolist())
                )

            taken.append(min(left, key=price))

    for priority in (False, True):
        if priority and (market.relief(taken)[0] >= excess).all():
            break
        pool = [o for o in market.offers if o.priority == priority]
        take([o for o in pool if o.fix], True)
        take([o for o in pool if not o.fix], False)
        take([o for o in pool if o.fix], False)
    for offer in sorted(taken, key=lambda o: (o.priority, o.cost_eur))[::-1]:
        rest = [o for o in taken if o is not offer]
        if (market.covers(rest) >= market.covers(taken)).all():
            taken = rest
    return taken


def test_the_merit_order_follows_the_rules_to_the_letter():
    for seed in range(400):
        market = random_market(seed, plain=True, count=12)
        assert clear(market.grids(), market.offers, Rules()).awards == merit_order_by_the_book(market), seed


@pytest.mark.parametrize("seeds", [range(80), range(80, 160)])
def test_optimal_equals_brute_force(seeds):
    cheaper = 0
    for seed in seeds:
        market = random_market(seed)
        merit = clear(market.grids(), market.offers, Rules()).awards
        reached, curtailed = market.covers(merit), market.curtailed(merit)

        def as_good(offers, market=market, reached=reached, curtailed=curtailed):
            return (
                (market.covers(offers) >= reached - EPS).all()
                and (market.curtailed(offers) <= curtailed).all()
                and market.allows(offers)
            )

        subsets = (s for n in range(10) for s in itertools.combinations(market.offers, n))
        best = next(cost(s) for s in sorted(subsets, key=cost) if as_good(s))
        choice = clear(market.grids(), market.offers, Rules(optimal_seconds=20))
        assert as_good(choice.awards), seed
        assert (cost(choice.awards), choice.proven_optimal) == (best, True), seed
        cheaper += best < cost(merit)
    assert cheaper >= 3


@pytest.mark.parametrize("rules", [Rules(), Rules(budget_eur=Decimal(7)), Rules(divisible=True)], ids=str)
def test_an_award_keeps_every_bound_and_holds_nothing_spare(rules):
    for seed in range(500):
        market = random_market(seed, count=14)
        choice = clear(market.grids(), market.offers, rules)
        awards = choice.awards
        assert market.allows(awards), seed
        assert sorted([*choice.reasons, *(a.id for a in awards)]) == [o.id for o in market.offers], seed
        if rules.budget_eur:
            assert cost(awards) <= rules.budget_eur, seed
        for award in awards:
            offered = market.offers[award.id.int]
            assert award.p_w or award.q_var, seed
            assert offered.p_w <= award.p_w <= 0, seed
            assert offered.q_var <= award.q_var <= 0, seed
            if not rules.divisible:
                rest = [other for other in awards if other is not award]
                assert award == offered
                assert (market.covers(rest) < market.covers(awards) - EPS).any(), seed

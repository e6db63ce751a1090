"""Random small markets, and their best awards by brute force. Nothing here uses the clearing's code."""

import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np

from app.market.engine.grid import Grid, Limit, LimitKind
from app.market.engine.offers import Offer
from app.market.engine.rules import VERSION, Rules

NODES = ("0", "1", "2", "3")
HOURS = (1, 0.25, 0.5)  # by need
STEP_W = 100_003  # of all sizes. The brute force tries these steps of a divisible offer; the clearing any W


@dataclass
class Market:
    """Voltages are 1 V, so a limit's relief is −Σ (Re z · P + Im z · Q). Negative excess is watched."""

    z: np.ndarray  # need, limit, node
    excess: np.ndarray
    bound: np.ndarray
    fix_share: np.ndarray
    offers: list
    rules: Rules

    def grids(self):
        rows = NODES[: self.z.shape[1]]
        return [
            Grid(NODES, rows, z, np.ones(4, complex), None, tuple(map(self._limit, rows, *limits)))
            for z, *limits in zip(self.z, self.excess, self.bound, self.fix_share, strict=True)
        ]

    @staticmethod
    def _limit(node, excess, bound, share):
        return Limit(LimitKind.OVERVOLTAGE, node, bound + excess, bound, 100 * share)

    def relief(self, awards):
        relief = np.zeros_like(self.excess)
        for award in awards:
            z = self.z[award.need, :, int(award.node_id)]
            relief[award.need] -= z.real * award.p_w + z.imag * award.q_var
        return relief

    def allows(self, awards):
        won, sums, ways = {award.id for award in awards}, defaultdict(float), set()
        for a in awards:
            if a.room_w is not None:
                sums[a.need, a.connection_id, a.room_w] += abs(a.p_w)
            if a.energy_group:
                sums[a.energy_group, a.p_w > 0, a.energy_limit_wh] += abs(a.p_w) * HOURS[a.need]
            if a.fix and not self.rules.divisible:
                ways |= {
                    (a.need, a.connection_id, i, np.sign(x)) for i, x in enumerate((a.p_w, a.q_var)) if x
                }
        blocks = {award.block for award in awards} - {None}
        return (
            all(count == 1 for count in Counter(a.group for a in awards if a.group).values())
            and all(offer.id in won for offer in self.offers if offer.block in blocks)
            and all(used <= key[-1] for key, used in sums.items())
            and not any((*way[:3], -way[3]) in ways for way in ways)
            and (self.rules.budget_eur is None or sum(a.cost_eur for a in awards) <= self.rules.budget_eur)
            and (self.relief(awards) >= self.excess - 1e-7)[self.excess <= 0].all()
        )

    def score(self, awards):
        """What is left, priority feed-in in Wh, what the fix share lacks, and the cost."""
        factor, violated = self.rules.priority_factor, self.excess > 0
        weights = violated * np.array(HOURS[: len(self.z)])[:, None] / (self.bound / 10)
        left = np.maximum(self.excess - self.relief(awards), 0)
        unfixed = np.maximum(self.excess * self.fix_share - self.relief([a for a in awards if a.fix]), 0)
        unfixed *= (self.fix_share > 0) * (not self.rules.divisible)
        priority_wh = sum(abs(a.p_w) * HOURS[a.need] for a in awards if a.priority and not factor) / STEP_W
        cost = sum(float(a.cost_eur) * (factor if factor and a.priority else 1) for a in awards)
        if self.rules.divisible:
            cost = sum(abs(a.p_w) for a in awards) / STEP_W
        return tuple(
            round(float(x), 7) for x in ((weights * left).sum(), priority_wh, (weights * unfixed).sum(), cost)
        )

    def scores(self):
        """Of every allowed award, the best first."""

        def parts(offer):
            if offer.least_w is None and not self.rules.divisible:
                return [None, offer]
            size, sign = abs(offer.p_w), 1 if offer.p_w > 0 else -1
            sizes = range(offer.least_w or STEP_W, size + 1, STEP_W)
            return [None, *(replace(offer, p_w=sign * w, cost_eur=offer.cost_eur * w / size) for w in sizes)]

        every = ([a for a in choice if a] for choice in itertools.product(*map(parts, self.offers)))
        return sorted(self.score(awards) for awards in every if self.allows(awards))


def random_market(seed, count=9, divisible=0, cascade=False):
    """The first `divisible` offers can win in part. They are small, so that every part can be tried."""
    rng = np.random.default_rng(seed)
    needs, limits = rng.integers(1, 4), rng.integers(1, 4)
    shape = (needs, limits, 4)
    z = rng.integers(-2, 7, shape) + 1j * rng.integers(0, 3, shape)
    excess = rng.integers(5, 45, (needs, limits)).astype(float)
    watched = (rng.random((needs, limits)) < 0.3) & (np.arange(limits) > 0)
    excess[watched] = -rng.integers(0, 20, watched.sum())
    z[watched] *= rng.choice([-1, 1], (watched.sum(), 4))
    energy_wh, offers = float(rng.integers(2, 12) * STEP_W), []
    for i in range(count):
        need, node, in_part = int(rng.integers(needs)), str(rng.integers(4)), i < divisible or cascade
        start, size = datetime(2031, 1, 1, need, tzinfo=UTC), int(rng.integers(1, 5 if in_part else 14))
        has_energy = rng.random() < 0.25
        offers.append(
            Offer(
                id=UUID(int=i),
                need=need,
                start=start,
                end=start + timedelta(hours=HOURS[need]),
                node_id=node,
                connection_id=node,
                p_w=(size if rng.random() < 0.15 else -size) * STEP_W,
                q_var=0 if in_part else int(rng.integers(-3, 1)) * STEP_W,
                fix=bool(rng.random() < 0.6),
                cost_eur=Decimal(0 if cascade else int(rng.integers(0, 40)) * (size if in_part else 4)) / 16,
                priority=bool(rng.random() < 0.25),
                group=f"g{rng.integers(2)}" if rng.random() < 0.3 else None,
                arrival=i,
                room_w=12 * STEP_W if node == "0" else None,
                least_w=int(rng.integers(0, size + 1)) * STEP_W if i < divisible else None,
                block=f"b{rng.integers(2)}" if rng.random() < 0.25 else None,
                energy_group="e" if has_energy else None,
                energy_limit_wh=energy_wh if has_energy else None,
            )
        )
    rules = Rules(version=VERSION, divisible=cascade)
    if not cascade:
        budget_eur = Decimal(int(rng.integers(3, 25))) if rng.random() < 0.4 else None
        rules = replace(rules, budget_eur=budget_eur, priority_factor=3 if rng.random() < 0.2 else None)
    bound = rng.choice([400.0, 1000.0], (needs, limits))
    return Market(z / STEP_W, excess, bound, rng.choice([0, 0.5, 1], (needs, limits)), offers, rules)

"""The clearing against brute force, on random markets with every kind of term."""

import os
from dataclasses import replace
from math import inf
from statistics import median

import pytest

from app.market.engine.clearing import clear
from tests.market.engine.markets import random_market

SEEDS = range(int(os.environ.get("VFH_TEST_MARKETS", 120)))


def cleared(market, **rules):
    choice = clear(market.grids(), market.offers, replace(market.rules, **rules))
    assert market.allows(choice.awards)
    assert sorted([*choice.reasons, *(award.id for award in choice.awards)]) == [o.id for o in market.offers]
    for award in choice.awards:
        offer = market.offers[award.id.int]
        assert max(offer.least_w or 0, 1) <= abs(award.p_w) <= abs(offer.p_w)
        assert abs(award.cost_eur - offer.cost_eur * award.p_w / offer.p_w) < 1e-11
    return choice, market.score(choice.awards)


def cheapest_as_good(scores, score):
    return min((s[3] for s in scores if all(a <= b for a, b in zip(s[:3], score, strict=False))), default=inf)


def test_no_set_of_whole_bids_leaves_less_and_none_as_good_is_cheaper_than_optimal():
    searched, cost_ratios = 0, []
    for seed in SEEDS:
        market = random_market(seed)
        scores = market.scores()
        choice, score = cleared(market)
        assert score[0] == scores[0][0], seed
        if any(award.searched for award in choice.awards):
            searched += 1
            assert score == scores[0], seed
        choice, optimal = cleared(market, optimal_seconds=10)
        assert all(a <= b for a, b in zip(optimal, score, strict=True)), seed
        assert (optimal[3], choice.proven_optimal) == (cheapest_as_good(scores, score), True), seed
        if not score[0] and optimal[3]:
            cost_ratios.append(score[3] / optimal[3])
    assert min(searched, len(cost_ratios)) >= 4
    assert median(cost_ratios) <= 1.05


@pytest.mark.parametrize("cascade", [False, True])
def test_divisible_bids_do_as_well_as_any_set_of_their_steps(cascade):
    """Up to the few watts by which parts are rounded."""
    searched = 0
    for seed in SEEDS:
        market = random_market(seed, 5, 1, cascade=True) if cascade else random_market(seed, 7, 2)
        scores = market.scores()
        choice, score = cleared(market)
        assert score[0] <= scores[0][0] + 1e-5, seed
        assert scores[0][0] or not score[0], seed
        searched += any(award.searched for award in choice.awards)
        if not cascade:
            optimal = cleared(market, optimal_seconds=10)[1]
            assert all(a <= b + 1e-7 for a, b in zip(optimal, score, strict=True)), seed
            assert optimal[3] <= cheapest_as_good(scores, score) + 1e-3, seed
    assert searched >= 4

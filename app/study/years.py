"""The years ahead, in which the units grow. A sample of days is played in some of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.interpolate import PchipInterpolator

from app.arrays import Floats
from app.study import economics
from app.study.building import Reinforcement
from app.study.play import Played
from app.study.scenario import Scenario

SAMPLE_DAYS = 16
_EVERY_YEARS = 3
_STEPS_PER_YEAR = range(365 * 96, 366 * 96 + 1)


def per_year(scenario: Scenario) -> float:
    """The factor that takes the study's days to a year."""
    steps = len(scenario.today.starts_s)
    return 1 if steps in _STEPS_PER_YEAR else _STEPS_PER_YEAR[0] / steps


def played_years(scenario: Scenario) -> list[int]:
    """Those after the first. Without growth, all years are like the first."""
    last = scenario.config.years - 1
    grows = any(terms.growth_percent for terms in scenario.terms)
    return sorted({*range(_EVERY_YEARS, last, _EVERY_YEARS), last}) if grows and last else []


def sample_days(scenario: Scenario) -> dict[date, float]:
    """Each with the number of days that it stands for.

    The days of the highest feed-in and of the highest load stand for themselves. The others are ranked by
    the larger of these two stresses and cut into groups, which are smaller where the stress is higher.
    """
    days = list(scenario.days)
    if len(days) <= SAMPLE_DAYS:
        return dict.fromkeys(days, 1)
    net_w = scenario.in_year(scenario.config.years - 1).profiles.net_w()
    peaks_w = np.array([(net_w[steps].max(), -net_w[steps].min()) for steps in scenario.days.values()])
    extremes = list(dict.fromkeys(peaks_w.argmax(axis=0).tolist()))
    ranked = [i for i in np.argsort(-peaks_w.max(axis=1), stable=True).tolist() if i not in extremes]
    cuts = (np.linspace(0, 1, SAMPLE_DAYS - len(extremes) + 1) ** 1.5 * len(ranked)).round().astype(int)
    groups = [group for group in np.split(np.array(ranked), cuts[1:-1]) if len(group)]
    return {days[i]: 1 for i in extremes} | {days[group[len(group) // 2]]: len(group) for group in groups}


def _totals(scenario: Scenario, played: Played, sample: Mapping[date, float] | None) -> Floats:
    """Steps that the tap changers leave, steps that the market leaves, and its cost."""
    weights = np.full(len(scenario.today.starts_s), 0.0 if sample else 1.0)
    for day, weight in (sample or {}).items():
        weights[scenario.days[day]] = weight
    taps, market = played.options["taps"], played.options["market"]
    return np.stack([taps.congested, market.congested, market.cost_eur]) @ weights[played.steps]


@dataclass(frozen=True)
class Years:
    """The lists have an entry per year; year 0 is the one that was played in full."""

    congested: list[int]  # quarter hours that the tap changers leave
    left: list[int]  # that the market leaves
    market_eur: list[float]
    reinforcement: Reinforcement  # that lasts through all of them
    annuity_eur: float
    first_congested: int | None
    first_unrelieved: int | None
    build_in: int | None  # None: not within these years
    savings_eur: float


def over_the_years(
    scenario: Scenario, first: Played, later: Mapping[int, Played], reinforcement: Reinforcement
) -> Years:
    """A later year is the first one, plus what has changed on the sample days since."""
    config, sample = scenario.config, sample_days(scenario)
    whole, sampled = _totals(scenario, first, None), _totals(scenario, first, sample)
    known = [
        whole,
        *(
            np.maximum(whole + _totals(scenario, later_sample, sample) - sampled, 0)
            for later_sample in later.values()
        ),
    ]
    by_year = np.tile(whole, (config.years, 1))
    if later:
        by_year = PchipInterpolator([0, *later], known)(np.arange(config.years))
    congested, left = np.ceil(by_year[:, :2].T * per_year(scenario) - 1e-6).astype(int).tolist()
    market_eur = (
        by_year[:, 2] * per_year(scenario) + config.market.eur_per_year * np.sign(congested)
    ).tolist()
    first_congested, first_unrelieved = (
        next((year for year, steps in enumerate(by_year) if steps), None) for by_year in (congested, left)
    )
    interest, building = config.building.interest_percent / 100, config.building
    annuity = economics.annuity_eur(
        reinforcement.cost_eur, interest, building.lifetime_years, building.upkeep_percent / 100
    )
    build_in, savings_eur = config.years, 0.0
    if first_congested is not None and reinforcement.measures:
        build_in, savings_eur = economics.best_year(
            annuity, market_eur[:first_unrelieved], interest, first_congested
        )
    return Years(
        congested=congested,
        left=left,
        market_eur=market_eur,
        reinforcement=reinforcement,
        annuity_eur=annuity,
        first_congested=first_congested,
        first_unrelieved=first_unrelieved,
        build_in=build_in if build_in < config.years else None,
        savings_eur=savings_eur,
    )

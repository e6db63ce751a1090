"""A study's results as figures, and its answer in words."""

from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime

import numpy as np

from app.actors.grid.flow import CURRENT_WEIGHT
from app.arrays import Floats
from app.core.clock import iso
from app.study import economics, years
from app.study.assets import assets_of
from app.study.building import Measure
from app.study.run import Study
from app.study.scenario import QUARTER_H

_MOST_NAMED = 20


@dataclass(frozen=True)
class Asset:
    """One that breaks its limit in some quarter hour."""

    id: str
    kind: str
    name: str
    worst: float  # a bus's voltage in pu, or a branch's loading in %
    hours: float
    hours_with_market: float
    energy_mwh: float  # that the market buys for it
    cost_eur: float


@dataclass(frozen=True)
class Option:
    congested: int  # quarter hours
    energy_curtailed_kwh: float
    energy_shifted_kwh: float
    cost_eur: float  # in the study's days
    cost_eur_per_year: float


@dataclass(frozen=True)
class Year:
    year: int
    congested_without_market: int  # after the tap changers
    congested_with_market: int
    market_eur: float


@dataclass(frozen=True)
class Building:
    investment_eur: float
    annuity_eur: float
    congested: int  # of the quarter hours that it was checked in
    measures: list[Measure]


@dataclass(frozen=True)
class Figures:
    """`--json` prints these."""

    answer: list[str]
    first_day: date
    last_day: date
    profiles: str
    quarter_hours: int
    congested_without_market: int
    congested_after_tap_changers: int
    congested_with_market: int
    diverged: int
    first_diverged: list[str]
    energy_curtailed_kwh: float
    energy_shifted_kwh: float
    cost_eur: float
    options: dict[str, Option]
    reinforcement: Building
    reinforcement_for_all_years: Building
    years: list[Year]
    build_in_year: int | None
    savings_eur: float
    assets: list[Asset]
    warnings: list[str]

    def plain(self) -> dict[str, object]:
        return asdict(self)


def _worst_values(study: Study) -> Floats:
    """By asset: the value at which its limit is exceeded most."""
    grid, excess = study.scenario.grid, study.played.worst_excess
    bounds, assets = study.scenario.limits.of(grid), assets_of(grid)
    over, under, current = np.split(excess, [len(grid.banded), 2 * len(grid.banded)])
    percents = bounds.current_percent + current / CURRENT_WEIGHT * 100
    values = np.concatenate([bounds.upper_pu + over, bounds.lower_pu - under, percents])
    worst, order = np.zeros(len(assets.ids)), np.argsort(excess, stable=True)
    worst[assets.of_limit[order]] = values[order]  # the largest excess is written last
    return worst


def _assets(study: Study) -> list[Asset]:
    grid, sums, worst = study.scenario.grid, study.played.sums, _worst_values(study)
    assets = assets_of(grid)
    found = [
        Asset(
            id=assets.ids[i],
            kind=assets.kinds[i],
            name=grid.labels.get(assets.ids[i], ""),
            worst=round(float(worst[i]), 4 if assets.kinds[i] == "bus" else 1),
            hours=float(sums.steps_without_market[i] * QUARTER_H),
            hours_with_market=float(sums.steps_with_market[i] * QUARTER_H),
            energy_mwh=round(float(sums.energy_kwh[i]) / 1000, 6),
            cost_eur=round(float(sums.cost_eur[i]), 2),
        )
        for i in np.flatnonzero(sums.steps_without_market + sums.steps_with_market + sums.cost_eur)
    ]
    return sorted(found, key=lambda asset: (-asset.cost_eur, -asset.hours))


def _options(study: Study, building: Building) -> dict[str, Option]:
    per_year, running_eur = years.per_year(study.scenario), study.scenario.config.market.eur_per_year
    options = {}
    for name, option in study.played.options.items():
        cost_eur, has_run = float(option.cost_eur.sum()), name == "market" and study.years.congested[0] > 0
        options[name] = Option(
            congested=int(option.congested.sum()),
            energy_curtailed_kwh=round(float(option.curtailed_kwh.sum()), 3),
            energy_shifted_kwh=round(float(option.shifted_kwh.sum()), 3),
            cost_eur=round(cost_eur, 2),
            cost_eur_per_year=round(cost_eur * per_year + running_eur * has_run, 2),
        )
    annuity_eur = building.annuity_eur
    return options | {
        "reinforcement": Option(building.congested, 0, 0, round(annuity_eur / per_year, 2), annuity_eur)
    }


def _building(study: Study, for_all_years: bool) -> Building:
    plan, prices = (
        study.years.reinforcement if for_all_years else study.reinforcement,
        study.scenario.config.building,
    )
    interest, upkeep = prices.interest_percent / 100, prices.upkeep_percent / 100
    annuity_eur = economics.annuity_eur(plan.cost_eur, interest, prices.lifetime_years, upkeep)
    return Building(round(plan.cost_eur, 2), round(annuity_eur, 2), len(plan.congested_steps), plan.measures)


def _verdict(ahead: years.Years) -> str:
    count = len(ahead.congested)
    within = "in the year that was played" if count == 1 else f"within {count} years"
    if ahead.first_congested is None:
        return f"No market is needed {within}."
    if ahead.first_unrelieved == ahead.first_congested:
        when = f"from year {ahead.first_congested}" if ahead.first_congested else "today"
        return f"A market with these bidders is not enough for the congestion that this grid has {when}."
    start = f"from year {ahead.first_congested}" if ahead.first_congested else "now"
    if not ahead.reinforcement.measures:
        return f"A market is needed {start}: no reinforcement was found that would replace it."
    if ahead.build_in == ahead.first_congested:
        return f"A market is not worth it: building is cheaper, and is needed {start}."
    saves = f"saves {ahead.savings_eur:,.0f} EUR against building"
    if ahead.build_in is None:
        return f"A market is worth it {start}: {within} it {saves}, and building does not become cheaper."
    reason = (
        "the market no longer removes all congestion"
        if ahead.build_in == ahead.first_unrelieved
        else "building becomes cheaper"
    )
    return f"A market is worth it {start}, and {saves}. In year {ahead.build_in} {reason}."


def _answer(study: Study, options: dict[str, Option], building: Building) -> list[str]:
    nothing, taps, market = (options[name] for name in ("nothing", "taps", "market"))
    steps, per_year = len(study.played.steps), years.per_year(study.scenario)
    sentences = [_verdict(study.years), f"{nothing.congested:,} of {steps:,} quarter hours are congested."]
    if nothing.congested and study.scenario.config.tap_changer:
        sentences.append(f"The tap changers leave {taps.congested:,}.")
    if taps.congested:
        sentences.append(
            f"The market leaves {market.congested:,}, curtails {market.energy_curtailed_kwh:,.0f} kWh and "
            f"costs {market.cost_eur:,.0f} EUR."
        )
    if building.measures:
        sentences.append(
            f"Building for today costs {building.investment_eur:,.0f} EUR, or "
            f"{building.annuity_eur:,.0f} EUR a year, and leaves {building.congested:,}."
        )
    if diverged := int(study.played.diverged.sum()):
        sentences.append(
            f"In {diverged:,} of them the power flow does not converge, so no option can be tried."
        )
    if market.congested > diverged and not all(terms.bids for terms in study.scenario.terms):
        sentences.append("Not all units bid: the settings under [units] can let loads take part.")
    if per_year > 1:
        sentences.append(
            "Less than a year was played, so all yearly figures assume that every day is like these."
        )
    return sentences


def figures_of(study: Study) -> Figures:
    scenario, ahead, building = study.scenario, study.years, _building(study, for_all_years=False)
    options, days = _options(study, building), list(scenario.days)
    diverged_s = scenario.today.starts_s[study.played.diverged]
    by_year = zip(ahead.congested, ahead.left, ahead.market_eur, strict=True)
    return Figures(
        answer=_answer(study, options, building),
        first_day=days[0],
        last_day=days[-1],
        profiles=scenario.today.origin,
        quarter_hours=len(study.played.steps),
        congested_without_market=options["nothing"].congested,
        congested_after_tap_changers=options["taps"].congested,
        congested_with_market=options["market"].congested,
        diverged=len(diverged_s),
        first_diverged=[iso(datetime.fromtimestamp(int(at), UTC)) for at in diverged_s[:_MOST_NAMED]],
        energy_curtailed_kwh=options["market"].energy_curtailed_kwh,
        energy_shifted_kwh=options["market"].energy_shifted_kwh,
        cost_eur=options["market"].cost_eur,
        options=options,
        reinforcement=building,
        reinforcement_for_all_years=_building(study, for_all_years=True),
        years=[Year(year, before, left, round(eur, 2)) for year, (before, left, eur) in enumerate(by_year)],
        build_in_year=ahead.build_in,
        savings_eur=round(ahead.savings_eur, 2),
        assets=_assets(study),
        warnings=study.warnings,
    )

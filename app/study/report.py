"""The study as one page, which needs no other file and no network."""

from collections import Counter

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.actors.grid import summary
from app.actors.grid.kinds import Kind
from app.study import building, curtailment, drawings, years
from app.study.figures import Figures
from app.study.run import Study

OPTION_NAMES = {
    "nothing": "Do nothing",
    "taps": "Tap changers alone",
    "curtailment": "Curtail all by one share",
    "market": "Market",
    "reinforcement": "Reinforcement",
}
_KIND_NAMES: dict[Kind, str] = {
    "pv": "PV",
    "wind": "Wind",
    "plant": "Other plants",
    "storage": "Storage",
    "heat_pump": "Heat pumps",
    "charger": "Chargers",
    "load": "Other loads",
}


def page(study: Study, figures: Figures) -> str:
    scenario, grid = study.scenario, study.scenario.grid
    pages = Environment(
        loader=PackageLoader("app.study"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    pages.filters["number"] = lambda value, places=0: f"{value:,.{places}f}"
    bounds, counts = scenario.limits.of(grid), Counter(scenario.kinds)
    levels = zip(
        grid.rated_v[grid.banded].tolist(), bounds.lower_pu.tolist(), bounds.upper_pu.tolist(), strict=True
    )
    kinds = [
        {
            "name": name,
            "count": counts[kind],
            "kw": scenario.ratings_w[[unit_kind == kind for unit_kind in scenario.kinds]].sum() / 1000,
            "bought_mwh": study.played.bought_kwh[[unit_kind == kind for unit_kind in scenario.kinds]].sum()
            / 1000,
            "terms": scenario.config.units[kind],
        }
        for kind, name in _KIND_NAMES.items()
        if counts[kind]
    ]
    return pages.get_template("report.html").render(
        name=study.name,
        figures=figures,
        config=scenario.config,
        contents=summary.contents(grid),
        option_names=OPTION_NAMES,
        kinds=kinds,
        bands=sorted(Counter(levels).items(), reverse=True),
        current_percents=sorted(set(bounds.current_percent.tolist())),
        width=drawings.WIDTH,
        map=drawings.grid_map(study, figures.assets),
        calendar=drawings.calendar(study),
        top_eur=drawings.top_of_years(figures),
        played_years=years.played_years(scenario),
        sample_days=len(years.sample_days(scenario)),
        part_from=curtailment.PART_FROM,
        building=building,
    )

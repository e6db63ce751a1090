"""`vfh study`, its years and its page."""

import json
import subprocess
import sys

import pandapower as pp
import pytest

from app.actors.client import to_json
from app.simulation import dataset
from app.study import economics, report
from app.study.figures import figures_of
from app.study.run import run_study
from tests.actors.grid.nets import net_of
from tests.actors.test_own_grid import street
from tests.study.studies import DAY, figures, saved, scenario_of, table


def test_the_year_in_which_building_becomes_cheaper():
    annuity_eur = economics.annuity_eur(1_000_000, 0.05, 40, 0.01)
    year, saved_eur = economics.best_year(
        annuity_eur, [20_000 + 53.5 * 500 * 1.15**y for y in range(40)], 0.05
    )
    assert (round(annuity_eur), year, round(saved_eur)) == (68_278, 5, 54_952)


def test_the_command_gives_the_same_on_all_cores_as_on_one(tmp_path):
    (config := tmp_path / "vnb.toml").write_text(
        'grid = "x"\ntap_changer = false\nyears = 1\n[limits]\nupper_pu = 1.07'
    )
    options = [
        "--from",
        "2016-05-28",
        "--to",
        str(DAY),
        "--config",
        config,
        "--json",
        "--report",
        tmp_path / "a.html",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "app", "study", dataset.GRID_PATH, *options], capture_output=True
    )
    alone = figures(scenario_of(dataset.GRID_PATH, None, DAY.replace(day=28), DAY, limits={"upper_pu": 1.07}))
    assert json.loads(done.stdout) == json.loads(to_json(alone.plain())), done.stderr
    assert (alone.quarter_hours, alone.congested_with_market) == (192, 0)
    assert alone.answer[0] in (tmp_path / "a.html").read_text()


def growing_wind(tmp_path, **settings):
    """The wind park is within the band for the first years."""
    path = table(tmp_path, "Wind park,Biogas", ["3000,0"] + ["0,0"] * 47)
    units = {"wind": {"growth_percent": 10}, "load": {"growth_percent": 0}}
    return scenario_of(saved(tmp_path, net_of("feeders")), path, years=13, units=units, **settings)


def test_growth_brings_congestion_and_then_the_year_to_build(tmp_path):
    found = figures(growing_wind(tmp_path))
    costs, annuity_eur = (
        [year.market_eur for year in found.years],
        found.reinforcement_for_all_years.annuity_eur,
    )
    assert found.congested_without_market == costs[0] == 0
    assert costs == sorted(costs)
    assert costs[-1] < annuity_eur
    assert "A market is worth it from year" in found.answer[0]
    cheap = figures(growing_wind(tmp_path, building={"medium_voltage_eur_per_km": 8000}))
    year, annuity_eur = cheap.build_in_year, cheap.reinforcement_for_all_years.annuity_eur
    assert costs[year - 1] < annuity_eur < costs[year]


def test_loads_take_part_only_if_asked_and_only_for_their_hours(tmp_path):
    net = street()
    net.storage["in_service"] = False
    files = saved(tmp_path, net), table(tmp_path, "load-0,load-1,load-2,sgen-0", ["12,12,12,0"] * 8)
    unasked = figures(scenario_of(*files))
    assert unasked.congested_with_market == 8
    assert "not enough" in unasked.answer[0]
    assert figures(scenario_of(*files, units={"heat_pump": {"bids": True}})).congested_with_market == 0
    briefly = figures(scenario_of(*files, units={"heat_pump": {"bids": True, "hours_per_day": 0.25}}))
    assert 0 < briefly.congested_with_market < 8
    assert briefly.energy_shifted_kwh <= 3 * 12 * 0.25


def test_a_budget_limits_each_quarter_hour(tmp_path):
    files = saved(tmp_path, net_of("feeders")), table(tmp_path, "Wind park", ["6000"] * 2)
    found = figures(scenario_of(*files, market={"max_eur_per_quarter_hour": 5}))
    assert (found.cost_eur, found.congested_with_market) == (pytest.approx(10, abs=0.01), 2)


def test_the_page_needs_no_network_and_keeps_names_as_text(tmp_path, browser):
    net, markup = net_of("feeders"), "<img src=x onerror=alert(1)>"
    net.bus["name"] = markup
    pp.create_bus(net, 20)
    study = run_study(
        markup, scenario_of(saved(tmp_path, net), table(tmp_path, "Wind park", ["6000", "0"])), processes=1
    )
    (path := tmp_path / "study.html").write_text(report.page(study, figures_of(study)), "utf-8")
    page, asked = browser.new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(path.as_uri())
    assert asked == [path.as_uri()]
    assert page.locator("img").count() == 0
    assert markup in page.locator("table").nth(2).inner_text()
    assert "not supplied" in page.locator(".warnings").inner_text()
    assert page.locator("svg circle").count() == len(figures_of(study).assets) > 0

"""Profiles from a table, from the grid file and from the standards are read rightly, or refused."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from app.actors.errors import ToolError
from tests.actors.grid.nets import net_of
from tests.study.studies import DAY, figures, saved, scenario_of, table


@pytest.fixture
def grid(tmp_path):
    return saved(tmp_path, net_of("feeders"))


def kw_of(scenario, unit_id):
    column = [unit.id for unit in scenario.grid.units].index(unit_id)
    return scenario.profiles.power_va(np.arange(len(scenario.today.starts_s)))[:, column] / 1000


@pytest.mark.parametrize(("day", "steps"), [("2016-03-27", 92), ("2016-10-30", 100)])
def test_a_day_with_a_clock_change_keeps_each_value_at_its_quarter_hour(tmp_path, grid, day, steps):
    times = pd.date_range(day, periods=steps, freq="15min", tz="Europe/Berlin")
    rows = [f"{time:%d.%m.%Y %H:%M};{1000 + i},5" for i, time in enumerate(times)]
    (path := tmp_path / "profiles.csv").write_text("\n".join(["Zeit;Wind park", *rows]))
    scenario = scenario_of(grid, path, date.fromisoformat(day))
    assert scenario.today.starts_s.tolist() == [time.timestamp() for time in times]
    assert kw_of(scenario, "sgen-0").real.tolist() == [1000.5 + i for i in range(steps)]
    assert "always at the grid file's power: load-0, sgen-1, sgen-2." in scenario.today.warnings[0]


def test_headers_name_their_units_and_a_load_keeps_its_power_factor(tmp_path, grid):
    scenario = scenario_of(
        grid, table(tmp_path, "sgen-0 [MW],sgen-0 kvar,load-0 (W)", ["4.5,-300,1000000"] * 2)
    )
    assert kw_of(scenario, "sgen-0")[0] == 4500 - 300j
    assert kw_of(scenario, "load-0")[0] == pytest.approx(-1000 - 200j)


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("Wind park,Biogas", ["1000,900", ",900", "1000,900"], "Wind park has no value for 2016-05-29 12:15"),
        ("Windpark Süd", ["1000"] * 2, "is no unit of the grid. Did you mean 'Wind park'"),
        ("Wind park,Biogas", ["4.5,1.5"] * 2, "never exceeds 0.09% of its unit's power"),
        ("Wind park", ["4500000"] * 2, "reaches 900 times its unit's power"),
        ("load-0", ["-1500"] * 2, "is never above 0"),
        ("Wind park", ["1000", "much"], "not a number"),
    ],
)
def test_a_table_that_would_mislead_is_refused(tmp_path, grid, header, rows, words):
    with pytest.raises(ToolError, match=words):
        scenario_of(grid, table(tmp_path, header, rows))


def test_missing_rows_and_days_are_named(tmp_path, grid):
    path = table(tmp_path, "Wind park", ["1000"] * 6)
    with pytest.raises(ToolError, match="run from 2016-05-29 to 2016-05-29, and do not have 2016-05-30"):
        scenario_of(grid, path, date(2016, 5, 30))
    path.write_text(path.read_text().replace(f"{DAY} 12:30,1000\n", ""))
    with pytest.raises(ToolError, match="no row covers 2016-05-29 12:30"):
        scenario_of(grid, path)


def test_profiles_in_the_grid_file_are_factors_as_in_simbench(tmp_path):
    net, times = net_of("feeders"), ["29.05.2016 12:00", "29.05.2016 12:15"]
    net.load["profile"], net.sgen["profile"] = "H0", ["WP1", "BM1", None]
    net["profiles"] = {
        "load": pd.DataFrame({"time": times, "H0_pload": [0.5, 1], "H0_qload": [0.25, 0]}),
        "renewables": pd.DataFrame({"time": times, "WP1": [0.1, 0.2]}),
        "powerplants": pd.DataFrame({"time": times, "BM1": [1, 0.5]}),
    }
    scenario = scenario_of(saved(tmp_path, net))
    found = [kw_of(scenario, unit_id).tolist() for unit_id in ("load-0", "sgen-0", "sgen-1", "sgen-2")]
    assert found == [[-1000 - 100j, -2000], [500, 1000], [2000, 1000], [100, 100]]
    net.sgen.loc[2, "profile"] = "PV9"
    with pytest.raises(ToolError, match="sgen-2 has the profile 'PV9', which the file lacks"):
        scenario_of(saved(tmp_path, net))


def test_standard_profiles_are_scaled_to_each_unit(tmp_path):
    net = net_of("feeders")
    net.sgen.loc[2, "type"] = "PV"
    scenario = scenario_of(saved(tmp_path, net))
    load, wind, biogas, roof = (kw_of(scenario, f).real for f in ("load-0", "sgen-0", "sgen-1", "sgen-2"))
    assert len(load) == 35_040
    assert load.min() == pytest.approx(-2000)
    assert (biogas == 2000).all()
    assert 1500 < wind.mean() * 8760 / 5000 < 3000  # full-load hours
    assert 850 < roof.mean() * 8760 / 100 < 1150
    middle_h = np.average(np.arange(35_040) % 96 + 0.5, weights=roof) / 4
    assert middle_h == pytest.approx(12, abs=0.3)  # in winter time


def test_a_step_that_does_not_converge_is_congested_and_named(tmp_path, grid):
    found = figures(scenario_of(grid, table(tmp_path, "load-0,Wind park", ["1000,0", "90000,0", "1000,0"])))
    assert (found.congested_without_market, found.congested_with_market, found.reinforcement.congested) == (
        1,
        1,
        1,
    )
    assert found.first_diverged == ["2016-05-29T10:15:00.000Z"]

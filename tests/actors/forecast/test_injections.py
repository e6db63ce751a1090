import tomllib
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from app.actors.config import read_config
from app.actors.errors import ToolError
from app.actors.forecast import files
from app.actors.forecast.config import ForecastConfig
from app.actors.forecast.injections import forecast_injections, measured_injections
from app.actors.forecast.units import Unit
from app.simulation.dataset import read_days

EXAMPLE = Path(__file__).parents[3] / "examples/vnb"
NOW = datetime(2026, 1, 15, 11, 5, tzinfo=UTC)
TIMES = [NOW + timedelta(minutes=10), NOW + timedelta(minutes=115)]  # 12:15 and 14:00
UNITS = [
    Unit("load-0", "Mühle", True, -100e3 - 50e3j),
    Unit("load-1", "Dorf", True, -100e3),
    Unit("load-2", "Dorf", True, -100e3),
    Unit("sgen-0", "Park", False, 1000e3),
]
CHP = "[[chp]]\nunit = 'Park'\npower_kw = 1000\ncost_eur_per_mwh = 50"
WIND = "[[wind]]\nunit = 'Park'\ncurve_m_s = [3, 12]\ncurve_kw = [0, 1000]"
FEEDER = "[[feeder]]\nname = 'Nord'\nmeasured_units = ['Park']\ndrag_pointer_kw = {load-0 = 30, load-1 = 10}"


def hourly(header, cells, day=15):
    return "\n".join([f"time;{header}", *(f"{day}.01.2026 {hour}:00;{cells}" for hour in range(24))])


@pytest.fixture
def configure(tmp_path):
    def write(toml="", **tables):
        for key, text in tables.items():
            (tmp_path / f"{key}.csv").write_text(text, encoding="utf-8")
        (tmp_path / "f.toml").write_text("".join(f"{key} = '{key}.csv'\n" for key in tables) + toml)
        return read_config(tmp_path / "f.toml", ForecastConfig)

    return write


def forecast_kw(config):
    result = forecast_injections(config, UNITS, TIMES, NOW)
    return result.fix_va / 1e3, result.flex_va / 1e3, " ".join(result.warnings)


def test_a_table_gives_generator_sign_and_the_rest_keeps_the_grids_power(configure):
    fix, flex, warnings = forecast_kw(
        configure(injections=hourly("MUEHLE;load-1 [kW];load-1_q_kvar;Park MW", "40;10;3;0,5"))
    )
    assert fix.tolist() == flex.tolist() == [[-40 - 20j, -10 - 3j, -100, 500]] * 2
    assert warnings == "These units have no forecast, and keep the grid file's power: load-2."


def test_a_reversed_sign_and_a_wrong_unit_are_warned_of(configure):
    warnings = forecast_kw(configure(injections=hourly("load-0;Park", "-40;500000")))[2]
    assert "count as positive: load-0." in warnings
    assert "perhaps not in kW: sgen-0." in warnings


def test_ready_fix_and_flex_tables_stand_as_they_are(configure):
    tables = {"fix": hourly("Park", 300), "flex": hourly("Park", 400), "measurements": hourly("Park", 900)}
    fix, flex, _ = forecast_kw(configure(**tables))
    assert (fix[0, 3], flex[0, 3]) == (300, 400)


@pytest.mark.parametrize(
    ("stamp", "measured", "expected"),
    [("11:45", 700, [(500, 700), (100, 300)]), ("11:45", 200, [(200, 500), (0, 100)])]
    + [(stamp, 700, [(500, 500), (100, 100)]) for stamp in ("10:45", "12:15")],
)
def test_flex_adds_the_gap_of_a_recent_measurement(configure, stamp, measured, expected):
    fix, flex, warnings = forecast_kw(
        configure(
            "worst_case = 'feed_in'",
            injections=hourly("Park", 500).replace("14:00;500", "14:00;100"),
            measurements=f"time;Park\n15.01.2026 {stamp};{measured}",
        )
    )
    assert np.column_stack([fix[:, 3], flex[:, 3]]) == pytest.approx(np.array(expected))
    assert ("no measurement in the last 60 minutes: sgen-0" in warnings) == (stamp != "11:45")


def test_a_measured_load_is_corrected_for_an_hour(configure):
    today = "\n15.01.2026 11:00;56\n15.01.2026 13:00;99"
    fix, flex, _ = forecast_kw(
        configure("worst_case = 'load'", measurements=hourly("load-1", 40, 14) + today)
    )
    assert fix[:, 1] == pytest.approx([-40 - 16 * 0.5**0.5, -40])
    assert flex[:, 1] == pytest.approx([-56, -56])


def test_unmeasured_stations_share_the_feeders_remainder(configure):
    config = configure(
        FEEDER, measurements=hourly("Nord;Park", "-420;500", 14) + "\n15.01.2026 11:00;-220;300"
    )
    assert forecast_kw(config)[0][1, :2] == pytest.approx([-60 - 30j, -20])
    measured = measured_injections(config, UNITS, NOW)
    assert measured.power_va / 1e3 == pytest.approx([-60 - 30j, -20, -100, 300])
    assert measured.age_s.max(where=[True, True, False, True], initial=0) == 300 < measured.age_s[2]


def test_a_running_chp_is_sure_of_its_minimum(configure):
    prices = hourly("Preis EUR/MWh", 80).replace("14:00;80", "14:00;20")
    config = configure(CHP, prices=prices, measurements=hourly("Park", 800))
    fix, flex, _ = forecast_kw(config)
    assert (fix[:, 3].tolist(), flex[:, 3].tolist()) == ([600, 0], [1000, 0])


def test_without_a_measurement_the_forecast_stands_in(configure):
    measured = measured_injections(configure(WIND, weather=hourly("Wind [m/s]", 20)), UNITS, NOW)
    assert (measured.power_va[3], measured.age_s.min()) == (pytest.approx(996.8e3), np.inf)


def test_a_file_is_read_again_only_when_it_changes(configure, monkeypatch):
    reads, read = [], files.read_series
    monkeypatch.setattr(files, "read_series", lambda path, **more: reads.append(path) or read(path, **more))
    config = configure(injections=hourly("Park", 500))
    assert [forecast_kw(config)[0][0, 3] for _ in range(2)] == [500, 500]
    config.injections.write_text(hourly("Park", 60))
    assert (forecast_kw(config)[0][0, 3], len(reads)) == (60, 2)


@pytest.mark.parametrize(
    ("toml", "tables", "message"),
    [
        ("", {"injections": hourly("Prak", 1)}, "column 2: 'Prak' is no unit.*Did you mean 'Park'"),
        ("", {"injections": hourly("Park kWh", 1)}, "'Park kWh' is no unit"),
        ("", {"injections": hourly("Dorf", 1)}, "can be load-1 or load-2"),
        ("", {"injections": hourly("Park;sgen-0", "1;1")}, "both give sgen-0"),
        ("", {"injections": hourly("Park kvar", 1)}, "none in kW"),
        ("", {"injections": hourly("Park", 1, 14)}, "no row covers 2026-01-15 12:15"),
        (
            "",
            {"fix": hourly("Park", 1), "flex": hourly("load-0", 1)},
            "fix.csv: there is no column for load-0",
        ),
        (
            WIND,
            {"weather": hourly("wind_m_s", 5), "injections": hourly("Park", 1)},
            "sgen-0 has two forecasts",
        ),
        (WIND, {"weather": hourly("wind_m_s", -999)}, "Row 2, column 2.*not from 0 to 75"),
        (WIND, {"weather": hourly("ghi", 5)}, "no column 'wind_m_s'"),
        (WIND.replace("Park", "load-0"), {"weather": hourly("wind_m_s", 5)}, "is a load"),
        (WIND.replace("3, 12", "12, 3"), {"weather": ""}, r"wind 1 \(Park\): curve_m_s must rise"),
        (CHP, {}, "chp needs the file 'prices'"),
        (CHP, {"prices": hourly("EUR/MWh", 1, 14)}, "prices.csv: no row covers"),
        (FEEDER, {"measurements": hourly("Nord", 1)}, "no column 'sgen-0'"),
        (FEEDER, {"measurements": hourly("Nord;Park;load-1", "1;1;1")}, "load-1 has a column"),
        ("region = 'XY'", {"measurements": ""}, "not a region of DE: BB"),
        ("time_zone = 'Berlin'", {}, "time_zone: .*Berlin"),
    ],
)
def test_bad_input_names_place_and_cause(configure, toml, tables, message):
    with pytest.raises(ToolError, match=message):
        forecast_kw(configure(toml, **tables))


def test_the_example_forecasts_simbenchs_day():
    [path] = [path for path in EXAMPLE.glob("*.toml") if "[forecast]" in path.read_text(encoding="utf-8")]
    part = tomllib.loads(path.read_text(encoding="utf-8"))["forecast"]
    config = ForecastConfig.model_validate(part, context={"folder": EXAMPLE})
    day = read_days(date(2016, 7, 25))
    result = forecast_injections(config, day.units, day.times[33:], day.times[32])
    fix_w, flex_w, true_w = (
        one.real.sum(axis=1) for one in (result.fix_va, result.flex_va, day.power_va[33:])
    )
    assert result.warnings == []
    assert (flex_w > fix_w).all()
    assert np.abs(fix_w / true_w - 1).max() < 0.05

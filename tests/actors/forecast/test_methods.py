from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest

from app.actors.forecast.cases import fix_and_flex
from app.actors.forecast.load import Calendar, forecast_1h, forecast_24h
from app.actors.forecast.plants import chp_range_w, pv_power_w, wind_power_w
from app.actors.tables import BERLIN
from app.simulation.dataset import FIRST_DAY, read_days


def quarters(day, count):
    start = datetime.combine(day, time(), BERLIN).astimezone(UTC)
    return [start + timedelta(minutes=15 * n) for n in range(count)]


@pytest.mark.parametrize(
    ("first", "holidays"),
    [
        (date(2016, 3, 14), {(3, 25), (3, 28)}),
        (date(2016, 10, 17), {(11, 1)}),
    ],  # Easter; All Saints' in Bavaria
)
def test_the_day_ahead_is_the_plain_weighted_mean_over_clock_changes_holidays_and_gaps(first, holidays):
    times, random = quarters(first, 22 * 96), np.random.default_rng(1)
    history = random.random((len(times), 1)) * (1 + 2j)
    history[random.random(len(times)) < 0.3] = np.nan
    found = forecast_24h(history, times[0], times, Calendar(region="BY"), 5)
    local = [moment.astimezone(BERLIN) for moment in times]

    def kind(moment):
        return 6 if (moment.month, moment.day) in holidays else max(moment.weekday(), 4)

    for step in [*range(96 * 4, len(times), 29), *range(96 * 20, 96 * 20 + 20)]:
        wanted = local[step]
        earlier = [
            (kind(moment) == kind(wanted), 0.5 ** ((wanted.date() - moment.date()).days / 5), value)
            for moment, value in zip(local, history[:, 0], strict=True)
            if moment.time() == wanted.time() and moment.date() < wanted.date() and not np.isnan(value)
        ]
        _, weights, values = zip(*([one for one in earlier if one[0]] or earlier), strict=True)
        assert found[step, 0] == pytest.approx(np.average(values, weights=weights))
    assert np.isnan(found[:96]).all()


def test_load_forecasts_beat_yesterday_on_every_profile():
    """With `-s`, this prints the table in docs/performance.md."""
    year = read_days(FIRST_DAY, 366)
    columns = dict(sorted((unit.profile, at) for at, unit in enumerate(year.units) if "load" in unit.id))
    load_w = -year.power_va[:, list(columns.values())].real
    ahead_w = forecast_24h(load_w, year.times[0], year.times, Calendar())
    corrected_w = [forecast_1h(ahead_w, np.roll(load_w - ahead_w, n, 0), np.array(n * 900)) for n in (1, 4)]
    errors = [np.abs(one - load_w)[14 * 96 :] for one in (np.roll(load_w, 96, 0), ahead_w, *corrected_w)]
    yesterday, ahead, quarter, hour = percent = 100 * np.mean(errors, 1) / load_w[14 * 96 :].mean(0)
    for name, row in zip([*columns, "Mean"], [*percent.T, percent.mean(1)], strict=True):
        print(f"| {name} |", *(f"{value:.1f} |" for value in row))
    assert (ahead < yesterday).all()
    assert (quarter < ahead).all()
    assert hour.mean() < ahead.mean()


def test_wind_follows_the_curve_the_park_and_the_cut_out():
    curve = [3, 5, 10, 12], [10, 200, 1600, 2000]
    found = wind_power_w(np.array([2.9, 5, 10, 15, 25, 25.1, np.nan]), *curve, turbines=3)
    expected = [0, 600 * 0.9577, 4800 * 0.97725, 6000 * 0.9968, 6000 * 0.9968, 0, np.nan]
    assert found == pytest.approx(expected, nan_ok=True)
    assert (np.diff(wind_power_w(np.linspace(0, 25, 999), *curve)) >= 0).all()


def test_pv_agrees_with_a_flat_module_by_hand_and_faces_the_sun():
    times, site = quarters(date(2016, 6, 21), 96), {"latitude_deg": 52, "longitude_deg": 10, "peak_w": 1000}

    def power_w(step, irradiance, inverter_w=1000, **more):
        return pv_power_w([times[step]], np.array([irradiance]), **site, inverter_w=inverter_w, **more)[0]

    cell_c = 20 + 800 / (25 + 6.84)
    assert power_w(52, 800, tilt_deg=0, temperature_c=20) == pytest.approx(
        800 * (1.1 - 0.004 * cell_c) * 0.86
    )
    assert (power_w(52, 800, inverter_w=500), power_w(0, 0)) == (500, 0)
    assert power_w(34, 450, azimuth_deg=90) > 2 * power_w(34, 450, azimuth_deg=270)


def test_chp_runs_above_its_cost():
    least_w, most_w = chp_range_w(np.array([-5, 40, 41]), 1000, 40)
    assert (least_w.tolist(), most_w.tolist()) == ([0, 0, 600], [0, 0, 1000])


def test_fix_and_flex_span_the_gap_within_bounds():
    random = np.random.default_rng(2)
    forecast, gap = random.uniform(-1, 1, (50, 6)) + 0j, random.normal(size=6) * (1 + 0.5j)
    fix, flex = fix_and_flex(forecast, gap, worst_case="feed_in")
    assert flex - fix == pytest.approx(np.tile(gap * np.sign(gap.real), (50, 1)))
    assert ((fix == forecast) | (flex == forecast)).all()
    assert np.array_equal(fix_and_flex(forecast, gap, worst_case="load"), (flex, fix))
    fix, flex = fix_and_flex(forecast, gap, lowest_w=-1, highest_w=1)
    assert np.abs(np.real([fix, flex])).max() == pytest.approx(1)
    assert (np.abs(flex.real.sum(axis=1)) >= np.abs(fix.real.sum(axis=1))).all()

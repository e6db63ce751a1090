"""The data set against figures of `simbench.get_absolute_values`, and against its own grid file."""

import gzip
import json
from datetime import UTC, date, datetime

import pytest

from app.actors.errors import ToolError
from app.simulation.dataset import GRID_PATH, read_days


def test_powers_are_simbenchs_in_generator_sign():
    day = read_days(date(2016, 7, 25))
    step = day.times.index(datetime(2016, 7, 25, 10, tzinfo=UTC))
    simbench_va = {"load-92": (-439520 - 184511j), "sgen-98": 109432, "sgen-91": 3953352, "storage-0": 105069}
    for name, expected_va in simbench_va.items():
        [at] = [at for at, unit in enumerate(day.units) if unit.id == name]
        assert day.power_va[step, at] == pytest.approx(expected_va, abs=abs(day.units[at].power_va) / 400)


def test_the_units_are_those_of_the_grid_file():
    tables, expected = json.loads(gzip.decompress(GRID_PATH.read_bytes()))["_object"], []
    for name, sign in (("load", -1), ("sgen", 1), ("storage", -1)):
        table = json.loads(tables[name]["_object"])
        for index, cells in zip(table["index"], table["data"], strict=True):
            row = dict(zip(table["columns"], cells, strict=True))
            power_va = pytest.approx(sign * complex(row["p_mw"], row["q_mvar"]) * 1e6)
            expected.append((f"{name}-{index}", row["profile"], row["type"] or "", power_va))
    assert [(u.id, u.profile, u.type, u.power_va) for u in read_days(date(2016, 1, 1)).units] == expected


@pytest.mark.parametrize(("month", "day", "steps"), [(3, 27, 92), (10, 30, 100), (12, 31, 96)])
def test_days_are_local(month, day, steps):
    days = read_days(date(2016, month, day))
    assert (len(days.times), days.power_va.shape) == (steps, (steps, 288))


@pytest.mark.parametrize(("first", "days"), [(date(2015, 12, 31), 2), (date(2016, 12, 31), 2)])
def test_other_years_are_refused(first, days):
    with pytest.raises(ToolError, match="from 2016-01-01 to 2016-12-31"):
        read_days(first, days)

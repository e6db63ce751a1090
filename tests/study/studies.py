"""Studies on small files, through the command's own steps."""

from datetime import date

import pandapower as pp

from app.study.config import StudyConfig
from app.study.figures import figures_of
from app.study.profiles import Period
from app.study.run import read_scenario, run_study

DAY = date(2016, 5, 29)


def saved(folder, net):
    pp.to_json(net, str(path := folder / "grid.json"))
    return path


def scenario_of(grid_path, profiles=None, first=None, last=None, **settings):
    config = StudyConfig.model_validate({"years": 1, "tap_changer": False} | settings)
    return read_scenario(grid_path, profiles, config, Period(config.time_zone, first, last or first))


def figures(scenario):
    return figures_of(run_study("grid", scenario, processes=1))


def table(folder, header, rows, name="profiles.csv"):
    """`rows` are the cells after the time, for the quarter hours from noon of `DAY`."""
    lines = [f"{DAY} {12 + i // 4}:{i % 4 * 15:02},{cells}" for i, cells in enumerate(rows)]
    (path := folder / name).write_text("\n".join([f"time,{header}", *lines]))
    return path

"""Runs a whole study, on all cores."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from app.actors.errors import ToolError
from app.actors.grid import summary
from app.arrays import Ints
from app.simulation import dataset
from app.study import stored_profiles, table_profiles, years
from app.study.building import Reinforcement, reinforce
from app.study.config import StudyConfig
from app.study.market import Market
from app.study.play import Played, play
from app.study.profiles import Period
from app.study.scenario import Scenario

_MOST_PROCESSES = 8
Task = Callable[[], Any]
OnProgress = Callable[[float], None]  # gets the share that is done
_running: list[Scenario] = []  # the forked processes inherit it, since a grid cannot be pickled


@dataclass(frozen=True)
class Study:
    name: str
    scenario: Scenario
    played: Played
    reinforcement: Reinforcement
    years: years.Years
    warnings: list[str]


def read_scenario(
    grid_path: Path, profiles_path: Path | None, config: StudyConfig, period: Period
) -> Scenario:
    grid = summary.read_and_tell(grid_path, config.cell_kv)
    config.limits.plain().of(grid)  # limits that do not fit the grid are refused at once
    is_bundled = grid_path.is_file() and grid_path.read_bytes()[:50_000] == dataset.GRID_PATH.read_bytes()
    if not grid.units:
        raise ToolError(f"{grid_path}: has no load, plant or storage in service.")
    if profiles_path:
        profiles = table_profiles.read(profiles_path, grid, period)
    elif is_bundled or stored_profiles.has_profiles(grid):
        profiles = stored_profiles.read(str(grid_path), grid, period, is_bundled)
    else:
        from app.study import standard_profiles  # pandas and pvlib take seconds to import

        profiles = standard_profiles.make(grid, period, config.weather_region)
    return Scenario(config, grid, profiles)


@lru_cache(maxsize=2)
def _market(today: Scenario, year: int) -> tuple[Scenario, Market]:
    scenario = today.in_year(year)
    return scenario, Market(scenario)


def _play(year: int, days: Sequence[date]) -> Played:
    return play(*_market(_running[0], year), days, compare=not year)


def _reinforce(year: int, steps: Ints) -> Reinforcement:
    return reinforce(_running[0].in_year(year), steps)


def _prepare_process() -> None:
    """Ctrl-C reaches the whole group. It ends this process at once, and the parent tells the user."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def _processes(
    scenario: Scenario, count: int | None
) -> Iterator[Callable[[Sequence[Task]], Iterator[tuple[int, Any]]]]:
    """Gives a function that runs tasks, and yields each one's number and result when it is done."""
    _running[:] = [scenario]
    if sys.platform != "linux" or count == 1:  # elsewhere a fork is not safe
        yield lambda tasks: ((number, task()) for number, task in enumerate(tasks))
        return
    count = count or min(len(os.sched_getaffinity(0)), _MOST_PROCESSES)
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _prepare_process)

    def run(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        numbers = {pool.submit(task): number for number, task in enumerate(tasks)}
        return ((numbers[future], future.result()) for future in as_completed(numbers))

    try:
        yield run
    finally:
        pool.shutdown(cancel_futures=True)


def run_study(
    name: str, scenario: Scenario, on_progress: OnProgress = lambda _: None, processes: int | None = None
) -> Study:
    """The result is the same for any number of processes."""
    days, later_years, sample = list(scenario.days), years.played_years(scenario), years.sample_days(scenario)
    size = 1 + len(days) // 100
    first_tasks = [partial(_play, 0, days[at : at + size]) for at in range(0, len(days), size)]
    later_tasks = [partial(_play, year, [day]) for year in later_years for day in sample]
    done, total = 0, len(first_tasks) + len(later_tasks) + 1 + bool(later_years)

    with _processes(scenario, processes) as run:

        def results_of(tasks: Sequence[Task]) -> list[Any]:
            nonlocal done
            results = {}
            for number, result in run(tasks):
                results[number], done = result, done + 1
                on_progress(done / total)
            return [results[number] for number in range(len(tasks))]

        played = Played.joined(results_of(first_tasks))
        congested = played.steps[played.options["taps"].congested]
        building_tasks = [partial(_reinforce, 0, congested)]
        if later_years:
            steps = np.union1d(congested, np.concatenate([scenario.days[day] for day in sample]))
            building_tasks.append(partial(_reinforce, later_years[-1], steps))
        results = results_of([*building_tasks, *later_tasks])

    built, parts = results[: len(building_tasks)], iter(results[len(building_tasks) :])
    later = {year: Played.joined([next(parts) for _ in sample]) for year in later_years}
    ahead = years.over_the_years(scenario, played, later, built[-1])
    return Study(
        name, scenario, played, built[0], ahead, [*summary.warnings(scenario.grid), *scenario.today.warnings]
    )

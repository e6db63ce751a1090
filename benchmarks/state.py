"""A day's state forecast, beside a loop over pandapower in the same run.

python -m benchmarks.state
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `vfh` runs; both solvers are sparse

import gzip
import time
from pathlib import Path

import numpy as np
import pandapower as pp

from app.actors.grid import (
    Change,
    Grid,
    Limits,
    carriable_share,
    follow_up_bids,
    forecast_state,
    plan_calls,
    read_grid,
)
from benchmarks.report import timed, verdict

GRID = Path(__file__).parents[1] / "tests/cases/mv-rural.pandapower.json.gz"
LIMITS = Limits(0.965, 1.055)
GOAL = 100


def day(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The file's state at noon, a third of its feed-in at night, and 5 % more in the flex forecast."""
    feeds = np.array([unit.kind == "generator" for unit in grid.units])
    sun = 1 / 3 + 2 / 3 * np.sin(np.linspace(0, np.pi, 96))[:, None] ** 2
    noise = np.random.default_rng(1).uniform(0.9, 1.1, (96, len(feeds)))
    fix = grid.injections_va * noise * np.where(feeds, sun, 1)
    return fix, fix * np.where(feeds, 1.05, 1)


def loop_over_pandapower(grid: Grid, forecasts: tuple[np.ndarray, np.ndarray]) -> tuple[float, list[int]]:
    """The seconds, and the steps with a violation."""
    net = pp.from_json_string(gzip.decompress(GRID.read_bytes()).decode(), convert=True)
    pp.runpp(net, numba=False)
    tables, congested = np.array([unit.id.split("-")[0] for unit in grid.units]), set()
    began = time.perf_counter()
    for forecast in forecasts:
        for step, power_va in enumerate(forecast):
            for table, scale in (("sgen", 1e-6), ("load", -1e-6), ("storage", -1e-6)):
                own_mva = power_va[tables == table] * scale
                net[table]["p_mw"], net[table]["q_mvar"] = own_mva.real, own_mva.imag
            pp.runpp(net, numba=False)
            in_band = net.res_bus.vm_pu[net.bus.vn_kv == 20].between(LIMITS.lower_pu, LIMITS.upper_pu).all()
            if (
                not in_band
                or max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) > 100
            ):
                congested.add(step)
    return time.perf_counter() - began, sorted(congested)


def seconds(work) -> float:
    """The median of fifteen after a warm-up."""
    work()
    return timed(work, 15)[0]


def main() -> None:
    grid = read_grid(GRID)
    forecasts = day(grid)
    loop_s, congested = loop_over_pandapower(grid, forecasts)
    print(
        f"pandapower on mv-rural, 192 power flows: {loop_s * 1000:.0f} ms, {len(congested)} congested steps"
    )

    def forecast(move_taps: bool) -> dict:
        state = forecast_state(grid, LIMITS, *forecasts, move_taps=move_taps)
        return {step: state.violations(step) for step in state.congested}

    assert list(forecast(False)) == congested
    for title, move_taps in (
        ("State forecast with its violations", False),
        ("  trying the taps first", True),
    ):
        own_s = seconds(lambda move_taps=move_taps: forecast(move_taps))
        goal = "" if move_taps else f" (goal {GOAL} ×: {verdict(loop_s / own_s >= GOAL)})"
        print(f"{title:40}{own_s * 1000:7.1f} ms {loop_s / own_s:6.1f} × faster{goal}")

    now, plants = grid.injections_va, [unit for unit in grid.units if unit.kind == "generator"]
    priority = [Change(unit.id, unit.node_id, -unit.power_va) for unit in plants]
    entries = [
        {"knotengebotUuid": c.id, "knotenId": c.node_id, "deltaPWatt": c.power_va.real, "gebotsart": "FLEX"}
        for c in priority
    ]
    for title, work in (
        (f"Calls down a list of {len(plants)}", lambda: plan_calls(grid, LIMITS, now, priority)),
        ("Plants by sensitivity", lambda: plan_calls(grid, LIMITS, now, [])),
        (f"Check of {len(plants)} bids", lambda: follow_up_bids(grid, LIMITS, now, entries)),
        ("Share that a neighbour can carry", lambda: carriable_share(grid, LIMITS, now, -3e7, ["40", "60"])),
    ):
        print(f"{title:40}{seconds(work) * 1000:7.1f} ms")


if __name__ == "__main__":
    main()

"""The study of a year, beside pandapower with a power flow per step and an optimal one per congested step.

python -m benchmarks.study
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gzip
import json
import logging
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.toolbox import merge_nets

from app.simulation import dataset
from benchmarks.report import timed, verdict

SAMPLE_STEPS, SAMPLE_OPTIMISATIONS = 120, 12
SCALED_DAYS = "--from", "2016-05-15", "--to", "2016-06-13"


def rural_net():
    return pp.from_json_string(gzip.decompress(dataset.GRID_PATH.read_bytes()).decode())


def study(folder: Path, grid: Path, *options: str) -> tuple[float, float, dict]:
    """The whole command's seconds, the MB of all its processes at most, and its figures."""
    (config := folder / "study.toml").write_text("tap_changer = false\nyears = 1\n")
    command = [sys.executable, "-m", "app", "study", grid, "--config", config, "--json", *options]
    began, most_kb = time.perf_counter(), 0
    with (folder / "figures.json").open("w+") as output:
        process = subprocess.Popen(
            [*command, "--report", folder / "study.html"], stdout=output, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            most_kb = max(most_kb, memory_kb(process.pid))
            time.sleep(0.2)
        output.seek(0)
        return time.perf_counter() - began, most_kb / 1024, json.load(output)


def memory_kb(pid: int) -> int:
    """Of a process and its children, with shared pages counted once. 0 where the system does not tell."""
    with suppress(OSError, StopIteration):
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        own_kb = next(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
        return own_kb + sum(memory_kb(int(child)) for child in children)
    return 0


def pandapower_s() -> tuple[float, float]:
    """The mean seconds of a power flow, and of an optimal one in a congested step, over a sample."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    net, year = rural_net(), dataset.read_days(dataset.FIRST_DAY, 366)
    net.load["controllable"] = net.storage["controllable"] = net.ext_grid["controllable"] = False
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = [-1000.0, -1000.0, 1000.0, 1000.0]
    net.sgen[["controllable", "min_p_mw", "min_q_mvar", "max_q_mvar"]] = [True, 0.0, 0.0, 0.0]
    pp.create_poly_costs(net, net.sgen.index, "sgen", cp1_eur_per_mw=-100)
    tables = np.array([unit.id.split("-")[0] for unit in year.units])
    flows_s, optimal_s = [], []
    pp.runpp(net, numba=False)
    for power_mva in year.power_va[np.random.default_rng(1).choice(len(year.times), SAMPLE_STEPS)] / 1e6:
        net.load["p_mw"], net.load["q_mvar"] = (
            -power_mva[tables == "load"].real,
            -power_mva[tables == "load"].imag,
        )
        net.sgen["p_mw"] = net.sgen["max_p_mw"] = power_mva[tables == "sgen"].real.clip(0)
        net.storage["p_mw"] = -power_mva[tables == "storage"].real
        flows_s.append(timed(lambda: pp.runpp(net, numba=False))[0])
        if (net.res_bus.vm_pu > net.bus.max_vm_pu).any() and len(optimal_s) < SAMPLE_OPTIMISATIONS:
            with suppress(
                pp.OPFNotConverged
            ):  # with angles, the transformer's shift keeps it from converging
                optimal_s.append(
                    timed(lambda: pp.runopp(net, calculate_voltage_angles=False, numba=False))[0]
                )
    return float(np.mean(flows_s)), float(np.mean(optimal_s))


def copies(folder: Path, count: int) -> Path:
    """So many rural grids in one file, each below its own substation, with the profiles inside."""
    net = rural_net()
    for _ in range(count - 1):
        net = merge_nets(net, rural_net(), validate=False, merge_results=False, net2_reindex_log_level=None)
    times_s, shapes = dataset.relative_profiles()
    times = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(dataset.ZONE).strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {table: pd.DataFrame({"time": times}) for table in ("load", "renewables", "storage")}
    for name, values in shapes.items():
        table, column = name.split("/")
        net.profiles[table][column] = values
    pp.to_json(net, str(path := folder / f"{count}.json"))
    return path


def main() -> None:
    flow_s, optimal_s = pandapower_s()
    print(
        f"pandapower: {flow_s * 1000:.0f} ms per power flow, {optimal_s * 1000:.0f} ms per optimal one",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as name:
        seconds, peak_mb, figures = study(folder := Path(name), dataset.GRID_PATH)
        steps, congested = figures["quarter_hours"], figures["congested_without_market"]
        left = figures["congested_with_market"]
        ratio = (steps * flow_s + congested * optimal_s) / seconds
        print(f"{steps:,} quarter hours, {congested:,} congested, {left} left: {seconds:.1f} s")
        print(f"  {ratio:.0f} × faster than pandapower (goal 100 ×: {verdict(ratio >= 100)})")
        print(f"  {peak_mb:.0f} MB (goal under 1,000 MB: {verdict(peak_mb < 1000)})", flush=True)
        (one_s, _, _), (ten_s, ten_mb, _) = (study(folder, copies(folder, n), *SCALED_DAYS) for n in (1, 10))
        print(f"30 days: {one_s:.1f} s for 99 buses, {ten_s:.1f} s and {ten_mb:.0f} MB for 990")
        print(f"  {ten_s / one_s:.1f} × as long (goal about 10 ×: {verdict(ten_s < 12 * one_s)})")


if __name__ == "__main__":
    main()

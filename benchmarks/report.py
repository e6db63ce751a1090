"""What the benchmarks measure and print alike."""

import re
import time
from pathlib import Path
from statistics import median


def timed(function, runs=1):
    """The median of the seconds, and the last result."""
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return median(seconds), result


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def peak_mb(process: int | str = "self") -> float:
    """NaN where the system does not tell."""
    status = Path(f"/proc/{process}/status")
    return (
        int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) / 1024 if status.exists() else float("nan")
    )

"""What the benchmarks print alike."""

import re
from pathlib import Path


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def peak_mb(process: int | str = "self") -> float:
    """NaN where the system does not tell."""
    status = Path(f"/proc/{process}/status")
    return (
        int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) / 1024 if status.exists() else float("nan")
    )

"""`vfh audit`."""

from pathlib import Path
from typing import Any

from app.community.schemas.uploads import FileIn
from app.community.services import audits
from app.formats.reading import read_file
from app.offline.console import about, console, finish
from app.terminal import print_table

_MOST_ROWS = 20


def audit(path: Path, output: Path | None, form: dict[str, Any]) -> None:
    with about(path):
        file = FileIn.model_validate(form | {"datei": path.read_bytes()})
        zone = file.hints().zone
        result = audits.audit(read_file(file.content, file.hints()), zone)
    rows = (
        (
            f"{d.start.astimezone(zone):%Y-%m-%d %H:%M}",
            d.point_id,
            d.quantity,
            f"{d.reported_kwh:.6f}",
            f"{d.expected_kwh:.6f}",
        )
        for d in result.deviations[:_MOST_ROWS]
    )
    if result.deviations:
        title = "Deviations" + (f", the first {_MOST_ROWS}" if len(result.deviations) > _MOST_ROWS else "")
        print_table(console, title, "Start,Point,Quantity,>Reported kWh,>Computed kWh", rows)
    terms = (
        (
            t.point_id,
            t.direction,
            t.first_day,
            t.last_day,
            "" if t.factor_percent is None else t.factor_percent,
            "" if t.key_percent is None else f"{t.key_percent:.4f}",
        )
        for t in result.terms
    )
    print_table(
        console,
        f"The report's key is {result.distribution}",
        "Point,Direction,From,To,>Factor %,>Key %",
        terms,
    )
    largest = f", by up to {result.max_gap_kwh:.6f} kWh" if result.deviating else ""
    console.print(f"{result.deviating} of {result.checked} quarter hours deviate{largest}.")
    finish(result, result.warnings, output, zone)

"""`vfh allocate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from app.community.schemas.allocation import AllocationIn, AllocationOut
from app.community.schemas.runs import RunIn, RunOut
from app.community.schemas.uploads import FileIn, MeterFileIn
from app.community.services import allocations, runs, workbooks
from app.core.jobs.calculation import Task
from app.formats.model import Direction, Hints
from app.formats.sheets import Sheet, read_sheets
from app.formats.workbook import is_workbook
from app.messages import Message
from app.offline.console import about, console, finish, json_object
from app.offline.manager import temporary_manager
from app.terminal import print_table

Source = tuple[Path, Direction | None]


def _request(content: bytes, sheets: dict[str, workbooks.Rows], hints: Hints) -> AllocationOut | None:
    """The allocation, if the file is a whole request: JSON, or the filled-in template."""
    if sheets:
        return workbooks.allocate(sheets, hints) if workbooks.is_template(sheets) else None
    request = json_object(content)
    return None if request is None else allocations.allocate(AllocationIn.model_validate(request))


def _print_allocation(result: AllocationOut) -> None:
    sums: dict[tuple[str, str], dict[str, str]] = {}
    for community, point, field, values in result.series():
        sums.setdefault((community or "", point or ""), {})[field] = f"{sum(v for v in values if v == v):.3f}"
    shared = ("anteilKwh", "eigendeckungKwh", "lieferungKwh")
    rows = [
        (*key, *(fields.get(f, "") for f in shared)) for key, fields in sums.items() if fields.keys() & shared
    ]
    print_table(console, "Shared, in kWh", "Community,Point,>Share,>Own cover,>Delivered", rows)
    left = [
        (p, fields.get("restnetzbezugKwh", ""), fields.get("ueberschussKwh", ""))
        for (c, p), fields in sums.items()
        if not c
    ]
    print_table(console, "Left, in kWh", "Point,>Grid draw,>Surplus", left)
    if result.sequence:
        console.print(f"Served in the order {', '.join(result.sequence)}.")


def _print_run(result: RunOut) -> None:
    fields = (
        "consumption_kwh",
        "cover_kwh",
        "grid_draw_kwh",
        "generation_kwh",
        "delivered_kwh",
        "surplus_kwh",
    )
    rows = (
        (b.member_id or "Total", *(f"{getattr(b, field):.3f}" for field in fields), b.missing)
        for b in (*result.members, result.total)
    )
    header = "Member,>Consumption,>Own cover,>Grid draw,>Generation,>Delivered,>Surplus,>Missing"
    print_table(console, f"{result.first_day} to {result.last_day}, in kWh", header, rows)


def allocate(
    sources: Sequence[Source], output: Path | None, form: dict[str, Any], key: str | None, run: dict[str, Any]
) -> None:
    with about(sources[0][0], AllocationIn):
        hints = FileIn.model_validate(form | {"datei": b""}).hints()
        content = sources[0][0].read_bytes() if len(sources) == 1 else b""
        sheets = read_sheets(content) if is_workbook(content) else {}
        result = _request(content, sheets, hints)
    if result:
        _print_allocation(result)
        return finish(result, result.warnings, output, hints.zone)
    with temporary_manager() as manager:
        tx = manager.tx
        for path, direction in sources:
            with about(path, MeterFileIn):
                manager.add(path, direction, form, [Sheet(*named_rows) for named_rows in sheets.items()])
        with about("The allocation", RunIn):
            community_id = manager.community(hints.zone, key)
            task = Task[RunIn](owner_id=manager.id, order=RunIn.model_validate(run), subject_id=community_id)
            runs.RUN.is_long(tx, task)
            totals, scope = runs.run(tx, task, lambda _: None)
    if scope.points.produces.all() or not scope.points.produces.any():
        totals.warnings.append(Message("nothing-to-share"))
    _print_run(totals)
    finish(totals, [*manager.warnings, *totals.warnings], output, hints.zone)

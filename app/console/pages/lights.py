"""The traffic light of a VNB's cells on one day, and the verdicts that are awaited."""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from typing import Any
from uuid import UUID

from fastapi import Response

from app.console import routing
from app.console.visits import AsVnb
from app.formats.model import QUARTER_HOUR
from app.market.schemas.overview import CellLightsOut, Colour, LightOut, StageQuery
from app.market.services import lights, overview

router = routing.router()


class _LightFromAbove(LightOut):
    """For a tender that has not been forwarded into the cell."""

    tender_id: UUID


def _with_lights_from_above(cell: CellLightsOut, above: Sequence[lights.FromAbove]) -> CellLightsOut:
    known = {(light.congestion_id, light.start) for light in cell.lights}
    further = [
        _LightFromAbove(
            tender_id=one.tender_id,
            congestion_id=one.congestion_id,
            start=one.start,
            end=one.end,
            colour=Colour.RED if one.cascade else Colour.YELLOW,
            status=one.status,
            cascade=one.cascade,
        )
        for one in above
        if one.cell_ids & {cell.id, None} and (one.congestion_id, one.start) not in known
    ]
    return cell.model_copy(update={"lights": sorted([*cell.lights, *further], key=lambda light: light.start)})


def _worst(own: Sequence[LightOut], start: datetime, end: datetime) -> LightOut | None:
    within = (light for light in own if light.start < end and start < light.end)
    return max(within, key=lambda light: light.colour is Colour.RED, default=None)


def _runs(own: Sequence[LightOut]) -> list[LightOut]:
    """Intervals of one congestion and colour are joined where they touch."""
    runs: list[LightOut] = []
    ending: dict[Any, LightOut] = {}
    for light in own:
        kind = light.forwarding_id or light.congestion_id, light.colour
        if not (run := ending.pop((kind, light.start), None)):
            runs.append(run := light.model_copy())
        run.end = light.end
        ending[kind, run.end] = run
    return runs


@router.get("/lights")
def lights_page(visit: AsVnb) -> Response:
    zone, now = visit.locale.zone, visit.database.now()
    today = now.astimezone(zone).date()
    day = visit.form.day("day") or today
    start, end = (datetime.combine(day + timedelta(n), time(), zone).astimezone(UTC) for n in (0, 1))
    with visit.database.read() as tx:
        above = lights.list_from_above(tx, visit.account, start, end)
        cells = [
            _with_lights_from_above(cell, above) for cell in lights.list_lights(tx, visit.account, start, end)
        ]
        awaiting = StageQuery.model_validate({"bewertungOffen": True, "limit": 1000})
        awaited = overview.list_stages(tx, visit.account, awaiting)
    cells.sort(
        key=lambda cell: (all(light.colour is not Colour.RED for light in cell.lights), not cell.lights)
    )
    part = visit.slice(cells, 20)
    quarters = [
        (start + n * QUARTER_HOUR, start + (n + 1) * QUARTER_HOUR)
        for n in range((end - start) // QUARTER_HOUR)
    ]
    runs = {cell.id: _runs(cell.lights) for cell in part.items}
    return visit.page(
        "vnb/lights.html",
        awaited=sorted(awaited, key=lambda stage: stage.verdict_due_at or now),
        day=day,
        today=today,
        one_day=timedelta(1),
        cells=part,
        runs=runs,
        quarters={
            id_: [(*span, _worst(cell_runs, *span)) for span in quarters] for id_, cell_runs in runs.items()
        },
        present={id_: _worst(cell_runs, now, now + timedelta.resolution) for id_, cell_runs in runs.items()},
    )

"""A run: a stored community's energy per member and in total, by quarter hour, day or month."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.community.engine.timeline import Floats, Ints, day_edges, rounded, time_of
from app.community.model import Resolution
from app.community.schemas.runs import BalanceOut, RunIn, RunOut
from app.community.services import scope as scope_service
from app.community.services.communities import members_of
from app.community.services.ordering import Ordering
from app.community.services.scope import DIRECT_VALUES, Scope, Window
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats import answers
from app.formats.model import Quality
from app.messages import Message

MAX_ROWS, _DIRECT_ROWS = 1_000_000, 100_000  # members × entries of the answer
_CONSUMED: tuple[str, ...] = (
    "consumption_kwh",
    "share_kwh",
    "cover_kwh",
    "renewable_cover_kwh",
    "grid_draw_kwh",
)
_PRODUCED: tuple[str, ...] = ("generation_kwh", "delivered_kwh", "surplus_kwh")


@dataclass(frozen=True)
class Balances:
    total: BalanceOut
    members: list[BalanceOut]
    shared_everywhere_kwh: float
    total_sums: dict[str, Floats] = field(default_factory=dict)  # unrounded, between the edges


def _bucket_sums(
    window: Window, points: Ints, cuts: Ints, side: str, by_point: list[Floats]
) -> dict[str, Floats]:
    """For the points of one side, "consumers" or "producers": each figure summed between the cuts.

    `by_point` has those sums of the window's values and rests, which spares copying each side's rows.
    """
    sharing, quality = window.sharings[0], window.quality[points]
    names, shared = _PRODUCED, [sharing.delivered]
    if side == "consumers":
        names, shared = _CONSUMED, [sharing.share, sharing.cover, sharing.cover * sharing.renewable_fraction]
    measured, rest = (values[points] for values in by_point)
    sums = dict(
        zip(
            names,
            (measured, *(np.add.reduceat(energy, cuts, axis=1) for energy in shared), rest),
            strict=True,
        )
    )
    nothing = np.zeros((len(points), len(cuts)))
    for name, mark in (("missing", Quality.MISSING), ("provisional", Quality.PROVISIONAL)):
        flags = quality == mark.value
        sums[name] = np.add.reduceat(flags, cuts, axis=1, dtype=float) if flags.any() else nothing
    valued = np.diff(cuts, append=window.end - window.start) - sums["missing"]
    return sums | {side: nothing + 1, f"valued_{side}": valued}


def _percent(part: Floats, whole: Floats) -> Floats:
    return np.divide(100 * part, whole, out=np.full(part.shape, np.nan), where=whole > 0).round(4)


def _figures(sums: dict[str, Floats]) -> dict[str, Floats]:
    return {
        **{name: rounded(sums[name]) for name in (*_CONSUMED, *_PRODUCED)},
        **{name: sums[name].astype(np.int64) for name in ("missing", "provisional")},
        "self_sufficiency_percent": _percent(sums["cover_kwh"], sums["consumption_kwh"]),
        "self_consumption_percent": _percent(sums["delivered_kwh"], sums["generation_kwh"]),
    }


def _balances(sums: dict[str, Floats], with_course: bool) -> list[dict[str, Any]]:
    totals = {
        name: figure.tolist()
        for name, figure in _figures({n: energy.sum(axis=1) for n, energy in sums.items()}).items()
    }
    rows = [
        {name: total[i] for name, total in totals.items() if total[i] == total[i]}
        for i in range(len(totals["missing"]))
    ]
    if with_course:
        figures = _figures(sums)
        for side, names in (
            ("consumers", (*_CONSUMED, "self_sufficiency_percent")),
            ("producers", (*_PRODUCED, "self_consumption_percent")),
        ):
            for name in names:
                figures[name][sums[f"valued_{side}"] == 0] = np.nan
            for i in np.flatnonzero(sums[side].any(axis=1)).tolist():
                rows[i].setdefault("course", {}).update({name: figures[name][i].tolist() for name in names})
        for i, row in enumerate(rows):
            row.setdefault("course", {}).update(
                {name: figures[name][i].tolist() for name in ("missing", "provisional")}
            )
    return rows


def course_of(sums: dict[str, Floats], cuts: Ints) -> dict[str, Any]:
    """The course of `Balances.total_sums`, with its entries joined between the cuts."""
    [row] = _balances({name: np.add.reduceat(energy, cuts)[None] for name, energy in sums.items()}, True)
    return row["course"]


def balances(
    tx: Tx,
    scope: Scope,
    ordering: Ordering,
    progress: Progress,
    edges: Ints | None = None,
    member_id: str | None = None,
    with_course: bool = True,
) -> Balances:
    """With `edges`, each balance has its course between them."""
    terms, members = scope.terms[0], members_of(tx, scope.terms[0].row.id)
    taking_part = set(terms.member_ids)
    shown = {
        id_: i for i, id_ in enumerate(m for m in members if m in taking_part and member_id in (None, m))
    }
    summed = scope_service.by_member(scope, list(shown), others=True)
    bounds = np.array([scope.start, scope.end]) if edges is None else edges
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((len(shown) + 1, len(bounds) - 1)))
    everywhere = 0.0
    for window in scope.windows(tx, ordering, progress):
        first = int(np.searchsorted(bounds, window.start, "right")) - 1
        cuts = np.maximum(bounds[first : np.searchsorted(bounds, window.end)] - window.start, 0)
        everywhere += sum(float(sharing.delivered.sum()) for sharing in window.sharings)
        by_point = [np.add.reduceat(energy, cuts, axis=1) for energy in (window.values, window.rest)]
        for side, rows in (("consumers", window.consumers), ("producers", window.producers)):
            for name, values in _bucket_sums(window, terms.points[rows], cuts, side, by_point).items():
                sums[name][:, first : first + len(cuts)] += summed(rows, values)
    for energy in sums.values():
        energy[-1] = energy.sum(axis=0)
    *each, total = _balances(sums, with_course and edges is not None)
    if total["missing"]:
        ordering.warnings[Message("values-missing", count=total["missing"])] = None
    named = (
        row | {"member_id": id_, "name": members[id_].name} for id_, row in zip(shown, each, strict=True)
    )
    return Balances(
        BalanceOut.model_validate(total),
        list(map(BalanceOut.model_validate, named)),
        round(everywhere, 6),
        {name: energy[-1] for name, energy in sums.items()},
    )


def _edges(scope: Scope, resolution: Resolution) -> Ints:
    if resolution is Resolution.QUARTER_HOUR:
        return np.arange(scope.start, scope.end + 1)
    return day_edges(scope.start, scope.end, scope.zone, months=resolution is Resolution.MONTH)


def _is_long(tx: Tx, task: Task[RunIn]) -> bool:
    order, scope = task.order, task.once(scope_service.load, tx)
    Ordering(order, scope.names)
    member_ids = set(scope.terms[0].member_ids)
    if order.member_id and order.member_id not in member_ids:
        raise BadInput(Fault(("member_id",), order.member_id, Message("member-takes-no-part")))
    rows = (1 + (1 if order.member_id else len(member_ids))) * (len(_edges(scope, order.resolution)) - 1)
    if rows > MAX_ROWS:
        detail = Message("too-many-rows", rows=rows, most=MAX_ROWS)
        raise BadInput(Fault(("resolution",), order.resolution, detail))
    return scope.size > DIRECT_VALUES or rows > _DIRECT_ROWS


def run(tx: Tx, task: Task[RunIn], progress: Progress) -> tuple[RunOut, Scope]:
    order, scope = task.order, task.once(scope_service.load, tx)
    ordering, edges = Ordering(order, scope.names), _edges(scope, order.resolution)
    result = balances(tx, scope, ordering, progress, edges, order.member_id)
    starts = [time_of(edge) for edge in edges[:-1].tolist()]
    answer = RunOut(
        **vars(result),
        **scope.period_fields(),
        **ordering.fields(),
        resolution=order.resolution,
        starts=starts,
    )
    return answer, scope


def _compute(tx: Tx, task: Task[RunIn], progress: Progress) -> bytes:
    result, scope = run(tx, task, progress)
    return answers.written(result, task.format, scope.zone)


RUN = Calculation("LAUF", RunIn, _is_long, _compute)

"""A stored period in short: its sums, its gaps, and who supplied whom."""

from typing import Any

import numpy as np

from app.community.engine.timeline import Floats, Ints, day_edges, day_of, rounded, time_of
from app.community.schemas.allocation import ProcedureIn
from app.community.schemas.views import GapsOut, OverviewOut, SuppliesOut, ViewIn
from app.community.services import runs
from app.community.services import scope as scope_service
from app.community.services.ordering import Ordering
from app.community.services.scope import Scope
from app.core.database import Tx
from app.core.errors import BadInput
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats.model import Quality
from app.messages import Message

DIRECT_VALUES = 40_000_000  # points × quarter hours: a year of 1,000 points needs no job
MAX_PAIRS = 2_000_000


def _is_long(tx: Tx, task: Task[ViewIn]) -> bool:
    return task.once(scope_service.load, tx).size > DIRECT_VALUES


def _ordering(scope: Scope) -> Ordering:
    return Ordering(ProcedureIn.model_construct(), scope.names)


def _days(scope: Scope, edges: Ints) -> dict[str, Any]:
    return {"days": [day_of(edge, scope.zone) for edge in edges[:-1].tolist()]}


def _overview(tx: Tx, task: Task[ViewIn], progress: Progress) -> bytes:
    scope = task.once(scope_service.load, tx)
    days, months = (
        day_edges(scope.start, scope.end, scope.zone, months=by_month) for by_month in (False, True)
    )
    ordering = _ordering(scope)
    result = runs.balances(tx, scope, ordering, progress, days, with_course=False)
    calendars = {
        name: runs.course_of(result.total_sums, np.searchsorted(days, edges[:-1])) | _days(scope, edges)
        for name, edges in (("by_day", days), ("by_month", months))
    }
    return OverviewOut(**vars(result), **calendars, **scope.period_fields(), **ordering.fields()).to_json()


def _gaps(tx: Tx, task: Task[ViewIn], progress: Progress) -> bytes:
    scope = task.once(scope_service.load, tx)
    terms, edges = scope.terms[0], day_edges(scope.start, scope.end, scope.zone)
    by_step = np.zeros((2, scope.end - scope.start), np.int64)
    counts, expected = np.zeros((2, len(terms.points)), np.int64), 0
    firsts, ends = np.full(len(terms.points), scope.end), np.zeros(len(terms.points), np.int64)
    for start, end, _, quality in scope.pieces(tx, progress):
        active = terms.active(start)
        own = quality[terms.points[active]]
        expected += own.size
        flags = np.array([own == Quality.MISSING.value, own == Quality.PROVISIONAL.value])
        hit = np.flatnonzero(flags.any(axis=(0, 2)))
        flags, rows = flags[:, hit], active[hit]
        by_step[:, start - scope.start : end - scope.start] = flags.sum(axis=1)
        counts[:, rows] += flags.sum(axis=2)
        either = flags[0] | flags[1]
        firsts[rows] = np.minimum(firsts[rows], start + either.argmax(axis=1))
        ends[rows] = end - either[:, ::-1].argmax(axis=1)
    points = [
        scope.point_rows[terms.points[i]]._asdict()
        | {"member_id": terms.member_ids[i], "missing": int(counts[0, i]), "provisional": int(counts[1, i])}
        | {"start": time_of(firsts[i]), "end": time_of(ends[i])}
        for i in np.argsort(-counts.sum(axis=0), kind="stable")
        if ends[i]
    ]
    missing, provisional = np.add.reduceat(by_step, edges[:-1] - scope.start, axis=1).tolist()
    return GapsOut(
        **scope.period_fields(),
        **_days(scope, edges),
        expected=expected,
        missing=missing,
        provisional=provisional,
        points=points,
    ).to_json()


def _sides(scope: Scope) -> tuple[list[str], list[str]]:
    """The members with a plant, and those with a consumer."""
    terms = scope.terms[0]
    sides = list(zip(terms.member_ids, scope.points.produces[terms.points].tolist(), strict=True))
    sellers, buyers = (sorted({id_ for id_, its_side in sides if its_side is side}) for side in (True, False))
    if len(sellers) * len(buyers) > MAX_PAIRS:
        raise BadInput(Message("too-many-member-pairs", most=MAX_PAIRS))
    return sellers, buyers


def _supplies_are_long(tx: Tx, task: Task[ViewIn]) -> bool:
    scope = task.once(scope_service.load, tx)
    sellers, buyers = _sides(scope)
    work = len(sellers) * len(buyers) * (scope.end - scope.start)
    return max(scope.size, work / 100) > DIRECT_VALUES


def _largest_first(kwh: Floats) -> Ints:
    return np.argsort(-kwh, kind="stable")[: np.count_nonzero(kwh)]


def _supplies(tx: Tx, task: Task[ViewIn], progress: Progress) -> bytes:
    scope = task.once(scope_service.load, tx)
    sellers, buyers = _sides(scope)
    by_seller, by_buyer = (scope_service.by_member(scope, ids) for ids in (sellers, buyers))
    kwh = np.zeros((len(sellers), len(buyers)))
    for window in scope.windows(tx, _ordering(scope), progress):
        kwh += by_buyer(window.consumers, by_seller(window.producers, window.sharings[0].supplied).T).T
    delivered, cover = kwh.sum(axis=1), kwh.sum(axis=0)
    rows, columns = _largest_first(delivered), _largest_first(cover)
    return SuppliesOut(
        seller_ids=[sellers[i] for i in rows],
        buyer_ids=[buyers[i] for i in columns],
        energy_kwh=rounded(kwh[np.ix_(rows, columns)]).tolist(),
        delivered_kwh=rounded(delivered[rows]).tolist(),
        cover_kwh=rounded(cover[columns]).tolist(),
        **scope.period_fields(),
    ).to_json()


OVERVIEW = Calculation("UEBERSICHT", ViewIn, _is_long, _overview)
GAPS = Calculation("LUECKEN", ViewIn, _is_long, _gaps)
SUPPLIES = Calculation("LIEFERUNGEN", ViewIn, _supplies_are_long, _supplies)

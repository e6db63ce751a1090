"""A VNB's congestions and forwardings as they stand, without the posted data."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.tables import cells
from app.core.database import Row, Select, Tx
from app.core.errors import NotFound
from app.market.model import Effect, Status
from app.market.rows import CongestionRow
from app.market.schemas.common import effect_on_grid
from app.market.schemas.overview import StageDetailOut, StageOut, StageQuery
from app.market.services import tree as tree_service
from app.market.services.tree import Phase
from app.market.tables import clearings, congestions, displacements, needs, stages, verdicts

_c, _s, _n = congestions.c, stages.c, needs.c
_PHASES = {Phase.TO_CLEAR: "WARTEND", Phase.AWAITING_VERDICT: Status.IN_REVIEW, Phase.SETTLED: Status.DONE}


def _own(tx: Tx, vnb: Account, awaiting: bool = False) -> Select:
    due_at = clearings.c.verdict_due_at
    unjudged = (
        sa.select(due_at)
        .select_from(clearings.outerjoin(verdicts).outerjoin(displacements))
        .where(verdicts.c.id.is_(None), displacements.c.clearing_id.is_(None))
    )
    # A revision without any violation has no needs.
    start = sa.func.coalesce(
        sa.select(sa.func.min(_n.start)).where(_n.stage_id == _s.id).scalar_subquery(), _c.start
    )
    end = sa.func.coalesce(
        sa.select(sa.func.max(_n.end)).where(_n.stage_id == _s.id).scalar_subquery(), _c.end
    )
    awaited = unjudged.where(clearings.c.stage_id == _s.id, due_at > tx.now(), _c.status == Status.IN_REVIEW)
    query = (
        sa.select(_s.id, _s.created_at, _s.congestion_id, _s.cell_id, _s.depth, _s.arbitrage_percent)
        .add_columns(_c.status, _c.cascade, _c.deadline, _c.effect, cells.c.voltage_kv)
        .add_columns(_c.replaces_id, _c.replaced_by_id)
        .add_columns(start.label("start"), end.label("end"), awaited.label("verdict_due_at"))
        .select_from(stages.join(congestions).join(cells, cells.c.id == _s.cell_id))
        .where(_s.vnb_id == vnb.id)
    )
    return query.where(_c.status == Status.IN_REVIEW, awaited.exists()) if awaiting else query


def _stage(row: Row) -> StageOut:
    """A forwarding's VNB learns neither the cost nor the relief above it."""
    effect: Effect | None = None if row.depth else row.effect
    return StageOut(
        id=row.id,
        created_at=row.created_at,
        start=row.start,
        end=row.end,
        congestion_id=row.congestion_id,
        forwarded=bool(row.depth),
        cell_id=row.cell_id,
        voltage_kv=row.voltage_kv,
        status=row.status,
        cascade=row.cascade,
        deadline=None if row.cascade else row.deadline,
        verdict_due_at=row.verdict_due_at,
        cost_eur=effect.cost_eur if effect else None,
        complete=all(relief.holds for relief in effect.reliefs)
        if effect and effect.reliefs is not None
        else None,
        replaces_id=row.replaces_id,
        replaced_by_id=row.replaced_by_id,
    )


def list_stages(tx: Tx, vnb: Account, page: StageQuery) -> list[StageOut]:
    query = _own(tx, vnb, page.awaiting).order_by(_s.created_at.desc()).limit(page.limit)
    rows = tx.all(query.where(_s.created_at < page.before) if page.before else query)
    return [_stage(row) for row in rows]


def _branches(tx: Tx, vnb: Account, own: Row) -> list[dict[str, Any]]:
    query = sa.select(_n.stage_id, _n.coupling_id).join(stages).where(_s.parent_id == own.id)
    couplings = defaultdict(list)
    for need in tx.all(query.distinct().order_by(_n.coupling_id)):
        couplings[need.stage_id].append(need.coupling_id)
    if not couplings:
        return []
    tree = tree_service.load(tx, own.congestion_id)

    def below(parent_id: UUID) -> Iterator[dict[str, Any]]:
        for stage in tree.children[parent_id]:
            yield {
                "depth": stage.depth - own.depth,
                "coupling_ids": couplings[stage.id],
                "phase": _PHASES[tree.phase(stage)] if own.status is Status.IN_REVIEW else own.status,
                "own_id": stage.id if stage.vnb_id == vnb.id else None,
            }
            yield from below(stage.id)

    return list(below(own.id))


def get(tx: Tx, vnb: Account, stage_id: UUID) -> StageDetailOut:
    row = tx.first(_own(tx, vnb).where(_s.id == stage_id))
    if row is None:
        raise NotFound("congestion or forwarding", stage_id)
    amounts = sa.func.sum(_n.p_w).label("p_w"), sa.func.sum(_n.q_var).label("q_var")
    intervals = sa.select(_n.start, _n.end, *amounts).where(_n.stage_id == row.id).group_by(_n.start, _n.end)
    common = dict(
        _stage(row),
        intervals=tx.all(intervals.order_by(_n.start)),
        branches=_branches(tx, vnb, row),
        round_count=tx.scalar(sa.select(sa.func.count()).where(clearings.c.stage_id == row.id)),
    )
    if row.depth:
        return StageDetailOut(**common, arbitrage_percent=row.arbitrage_percent)
    congestion = tx.one_as(CongestionRow, sa.select(congestions).where(_c.id == row.id))
    on_grid = effect_on_grid(congestion.effect)
    return StageDetailOut(
        **common,
        check=on_grid.check,
        reliefs=on_grid.reliefs,
        budget_eur=congestion.budget_eur,
        failure=congestion.failure,
        causes=congestion.causes,
        warnings=congestion.remarks.warnings,
        overlaps=congestion.remarks.overlaps,
    )

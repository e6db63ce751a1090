"""Takes a claimed congestion forward, a step at a time, until it waits for a verdict or has its result.

A step is worked out from committed rows without any lock, and returned as the write that makes it.
Nothing is kept between steps, so any worker can go on after any of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from uuid import UUID

import sqlalchemy as sa

from app.core.clock import iso
from app.core.database import Tx
from app.market.engine.costs import pro_rata
from app.market.engine.offers import Cause, Offer
from app.market.model import Judge, Status
from app.market.services import deadlines, grids, results, rounds, schedule, verdicts
from app.market.services import tree as tree_service
from app.market.services.tree import Phase, Tree
from app.market.tables import clearings
from app.messages import Message


@dataclass(frozen=True)
class Step:
    write: Callable[[Tx], object]
    last: bool = False


def failure(congestion_id: UUID, cause: str) -> Step:
    outcome = results.Outcome(Status.FAILED, failure=cause)
    return Step(lambda tx: results.publish(tx, congestion_id, outcome), last=True)


def _as_ordered(winner: Offer, at_root: Offer) -> Offer:
    """The congested cell may order less of a divisible bid than a forwarding has passed up."""
    cost_eur = pro_rata(winner.cost_eur, at_root.size, winner.size)
    return replace(winner, p_w=at_root.p_w, q_var=at_root.q_var, cost_eur=cost_eur)


def _outcome(tx: Tx, tree: Tree, fee_eur_per_mwh: Decimal) -> results.Outcome:
    root = tree.stages[-1]
    winners = tree.winners(root)
    ordered = {winner.id: winner for winner in winners}
    awards, reasons = {}, dict[UUID, Cause]()
    for stage in tree.stages:
        last = tree.rounds[stage.id][-1]
        reasons |= tx.scalar(sa.select(clearings.c.reasons).where(clearings.c.id == last.id))
        reasons |= tree.overruled(stage)
        awards[stage.id] = [
            _as_ordered(winner, ordered[winner.id]) for winner in tree.winners(stage) if winner.id in ordered
        ]
    proposal = tree.rounds[root.id][-1].proposal
    effect = proposal.effect
    if len(winners) < len(proposal.awards):
        effect = rounds.effect_on(grids.load(tx, root.id), winners)
    fee = None if tree.congestion.cascade else fee_eur_per_mwh
    return results.Outcome(Status.DONE, awards, reasons, effect, fee_eur_per_mwh=fee)


def next_step(
    tx: Tx, congestion_id: UUID, optimal_seconds: float, fee_eur_per_mwh: Decimal = Decimal(0)
) -> Step:
    tree = tree_service.load(tx, congestion_id)
    congestion, now = tree.congestion, tx.now()
    if now >= (latest := deadlines.for_result(congestion)):
        return failure(congestion_id, Message("clearing-too-late", latest=iso(latest)))
    phase = {stage.id: tree.phase(stage) for stage in tree.stages}
    awaited = [
        tree.rounds[stage.id][-1] for stage in tree.stages if phase[stage.id] is Phase.AWAITING_VERDICT
    ]
    if overdue := next((round_ for round_ in awaited if round_.verdict_due_at <= now), None):
        # Silence approves an emergency's measures, but spends no money.
        return Step(
            lambda tx: verdicts.record(
                tx, overdue.stage_id, overdue.id, Judge.TIMEOUT, accepted=congestion.cascade
            )
        )
    for stage in tree.stages:
        ready = all(phase[child.id] is Phase.SETTLED for child in tree.children[stage.id])
        if ready and phase[stage.id] is Phase.TO_CLEAR:
            round_ = rounds.compute(tx, stage, rounds.gather(tx, tree, stage, optimal_seconds))
            return Step(lambda tx: rounds.store(tx, tree, stage, round_))  # noqa: B023 (the loop ends here)
    if awaited:
        due_at = min(round_.verdict_due_at for round_ in awaited)
        return Step(lambda tx: schedule.look_again(tx, congestion_id, due_at), last=True)
    outcome = _outcome(tx, tree, fee_eur_per_mwh)
    return Step(lambda tx: results.publish(tx, congestion_id, outcome), last=True)

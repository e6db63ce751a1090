"""A congestion's tree of stages as it stands, and what follows from the rounds and verdicts so far."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from uuid import UUID

import sqlalchemy as sa

from app.core.database import Row, Tx
from app.market.engine.offers import Offer, Reason
from app.market.model import Judge
from app.market.rows import CongestionRow, StageRow
from app.market.tables import clearings, congestions, displacements, stages, verdicts


def with_block(awards: Sequence[Offer], node_bid_id: UUID) -> list[UUID]:
    """The award, and the others of its block."""
    block = next((award.block for award in awards if award.id == node_bid_id), None)
    return [award.id for award in awards if award.block == block] if block else [node_bid_id]


class Phase(Enum):
    TO_CLEAR = auto()
    AWAITING_VERDICT = auto()
    SETTLED = auto()


@dataclass(frozen=True)
class Tree:
    congestion: CongestionRow
    stages: list[StageRow]  # the deepest first, so the root is last
    rounds: dict[UUID, list[Row]]  # by stage, each with its verdict's columns

    @cached_property
    def children(self) -> dict[UUID | None, list[StageRow]]:
        by_parent = defaultdict(list)
        for stage in self.stages:
            by_parent[stage.parent_id].append(stage)
        return by_parent

    def ids_from(self, stage: StageRow) -> set[UUID]:
        """Of the stage, and of all stages below it."""
        return {stage.id}.union(*map(self.ids_from, self.children[stage.id]))

    def phase(self, stage: StageRow) -> Phase:
        if not self.rounds[stage.id]:
            return Phase.TO_CLEAR
        last = self.rounds[stage.id][-1]
        if last.displaced_at:
            return Phase.TO_CLEAR
        if last.judge is None:
            return Phase.AWAITING_VERDICT if last.verdict_due_at else Phase.SETTLED
        return Phase.TO_CLEAR if last.exclusions and not last.accepted else Phase.SETTLED

    def excluded(self, stage: StageRow) -> dict[UUID, Reason]:
        """The node bids that the stage's verdicts have excluded, with the others of their blocks."""
        excluded: dict[UUID, Reason] = {}
        for round_ in self.rounds[stage.id]:
            for exclusion in round_.exclusions or ():
                for node_bid_id in with_block(round_.proposal.awards, exclusion.node_bid_id):
                    excluded.setdefault(node_bid_id, Reason.EXCLUDED)
                excluded[exclusion.node_bid_id] = (
                    Reason.WOULD_VIOLATE if exclusion.follow_up else Reason.EXCLUDED
                )
        return excluded

    def winners(self, stage: StageRow) -> list[Offer]:
        """Of a settled stage."""
        last, excluded = self.rounds[stage.id][-1], self.excluded(stage)
        return [award for award in last.proposal.awards if last.accepted and award.id not in excluded]

    def overruled(self, stage: StageRow) -> dict[UUID, Reason]:
        """Why the last round's awards are no winners, where they are not."""
        last = self.rounds[stage.id][-1]
        reason = Reason.NO_VERDICT if last.judge is Judge.TIMEOUT else Reason.REJECTED
        return {award.id: reason for award in last.proposal.awards if not last.accepted} | self.excluded(
            stage
        )


def stages_of(tx: Tx, congestion_id: UUID) -> list[StageRow]:
    query = sa.select(stages).where(stages.c.congestion_id == congestion_id)
    return tx.all_as(StageRow, query.order_by(stages.c.depth.desc(), stages.c.created_at, stages.c.id))


_c, _v = clearings.c, verdicts.c
_rounds = (
    sa.select(_c.id, _c.stage_id, _c.verdict_due_at, _c.proposal, _v.judge, _v.accepted, _v.exclusions)
    .add_columns(displacements.c.created_at.label("displaced_at"))
    .select_from(clearings.join(stages).outerjoin(verdicts).outerjoin(displacements))
    .order_by(_c.round)
)


def load(tx: Tx, congestion_id: UUID) -> Tree:
    rounds = defaultdict(list)
    for row in tx.all(_rounds.where(stages.c.congestion_id == congestion_id)):
        rounds[row.stage_id].append(row)
    congestion = tx.one_as(CongestionRow, sa.select(congestions).where(congestions.c.id == congestion_id))
    return Tree(congestion, stages_of(tx, congestion_id), rounds)

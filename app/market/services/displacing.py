"""A cascade takes a connection's cap from proposals that are not final. Their rounds are cleared again."""

from collections.abc import Sequence
from uuid import UUID

from app.core.database import Tx
from app.market.engine.offers import Offer
from app.market.rows import StageRow
from app.market.services import caps, schedule, tree
from app.market.tables import displacements


def lock_rivals(tx: Tx, stage: StageRow, awards: Sequence[Offer]) -> set[UUID]:
    """Lock the congestions that must give way, before the cell as the order of locks demands.

    They are never cascades, and only a cascade locks a second congestion, so this cannot deadlock.
    """
    congestion_ids = set(caps.displaced_stages(tx, stage, awards).values())
    for congestion_id in sorted(congestion_ids):
        schedule.lock(tx, congestion_id)
    return congestion_ids


def displace(tx: Tx, stage: StageRow, awards: Sequence[Offer], locked_ids: set[UUID]) -> bool:
    """False, with nothing done, if a further rival has come between `lock_rivals` and the cell's lock."""
    displaced = caps.displaced_stages(tx, stage, awards)
    if not locked_ids.issuperset(displaced.values()):
        return False
    for congestion_id in set(displaced.values()):
        rival = tree.load(tx, congestion_id)
        void: set[UUID | None] = set(displaced)
        for rival_stage in rival.stages:  # the deepest first: the cells above have counted on its winners
            if rival_stage.id in void:
                void.add(rival_stage.parent_id)
                if (rounds := rival.rounds[rival_stage.id]) and not rounds[-1].displaced_at:
                    tx.insert(displacements, {"clearing_id": rounds[-1].id, "created_at": tx.now()})
                caps.release(tx, [rival_stage.id])
        schedule.look_again(tx, congestion_id, tx.now())
    return True

"""A stage's record for its VNB and the regulator, and the replay of a round from it."""

from collections import defaultdict
from dataclasses import replace
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account, Method
from app.core.database import Row, Tx
from app.market.engine.offers import Offer, Reason
from app.market.model import Status
from app.market.rows import CongestionRow, StageRow
from app.market.schemas.clearings import RecordOut, ReplayOut
from app.market.schemas.common import reason_fields
from app.market.services import bids as bid_service
from app.market.services import effects, results, rounds
from app.market.services import verdicts as verdict_service
from app.market.tables import bids, clearings, congestions, displacements, stages, verdicts

_with_inputs = verdict_service.rounds.add_columns(clearings.c.inputs, clearings.c.reasons)


def _anonymous_bids(tx: Tx, stage: StageRow) -> list[dict[str, Any]]:
    shown = []
    for bid in tx.all(bid_service.standing.where(bids.c.stage_id == stage.id).order_by(bids.c.arrival)):
        # A group's name could give the bidder away.
        node_bids = [replace(b, group=None, block=None, energy_group=None) for b in bid.node_bids]
        shown.append(bid_service.by_kind(bid._asdict() | {"node_bids": node_bids}))
    return shown


def _round(tx: Tx, row: Row, *, is_forwarding: bool) -> dict[str, Any]:
    rules, numbers = row.inputs.rules, defaultdict[str, dict[str, str]](dict)

    def numbered(offer: Offer, kind: str) -> str | None:
        name = getattr(offer, kind)
        return name and numbers[kind].setdefault(name, str(len(numbers[kind]) + 1))

    found = effects.of_round(tx, row.stage_id, row.inputs, is_forwarding=is_forwarding)
    candidates = [
        verdict_service.offer_fields(offer)
        | reason_fields(row.reasons.get(offer.id, Reason.AWARDED))
        | {kind: numbered(offer, kind) for kind in ("group", "block", "energy_group")}
        | {"effect_percent": found[offer.id].percent, "eur_per_percent": found[offer.id].eur_per_percent}
        for offer in row.inputs.offers
    ]
    verdict = tx.first(sa.select(verdicts).where(verdicts.c.clearing_id == row.id))
    return {
        **verdict_service.round_fields(row),
        **vars(rules),
        "method": Method.OPTIMAL if rules.optimal_seconds else Method.MERIT_ORDER,
        "candidates": candidates,
        "displaced_at": tx.scalar(
            sa.select(displacements.c.created_at).where(displacements.c.clearing_id == row.id)
        ),
        "verdict": verdict and verdict._asdict(),
    }


def get(
    tx: Tx, vnb: Account, stage_id: UUID, *, forwarding: bool, only_round: int | None = None
) -> RecordOut:
    stage = results.own_stage(tx, vnb, stage_id, forwarding=forwarding)
    congestion = tx.one_as(
        CongestionRow, sa.select(congestions).where(congestions.c.id == stage.congestion_id)
    )
    # Cancelling shows nothing early, or a VNB could look at the prices and tender again.
    sealed = congestion.status in (Status.OPEN, Status.CANCELLED) and tx.now() < congestion.deadline
    query = _with_inputs.where(clearings.c.stage_id == stage.id).order_by(clearings.c.round)
    own_rounds = tx.all(query if only_round is None else query.where(clearings.c.round == only_round))
    return RecordOut.model_validate(
        {
            "congestion_id": congestion.id,
            "cell_id": stage.cell_id,
            "status": congestion.status,
            "bids": [] if sealed else _anonymous_bids(tx, stage),
            "rounds": [_round(tx, row, is_forwarding=forwarding) for row in own_rounds],
        }
    )


def replay(tx: Tx, vnb: Account, clearing_id: UUID) -> ReplayOut:
    verdict_service.own_round(tx, vnb, clearing_id)
    row = tx.one(_with_inputs.where(clearings.c.id == clearing_id))
    again = rounds.compute(
        tx, tx.one_as(StageRow, sa.select(stages).where(stages.c.id == row.stage_id)), row.inputs
    )
    return ReplayOut.model_validate(
        {
            "id": clearing_id,
            "same": (again.proposal.awards, again.reasons) == (row.proposal.awards, row.reasons),
            "cost_eur": again.proposal.effect.cost_eur,
            "entries": verdict_service.ranked(again.proposal.awards),
        }
    )

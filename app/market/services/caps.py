"""What holds at a connection over all tenders: no power is sold twice, and none is bought both ways."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.accounts.services import cells
from app.accounts.tables import connections
from app.core.database import Row, Tx
from app.market.engine.offers import Detail, Offer
from app.market.engine.usage import Usage
from app.market.model import Status
from app.market.rows import StageRow
from app.market.services import revisions
from app.market.tables import congestions, reservations, stages

Slot = tuple[str, datetime, datetime]

_c, _r, _g = connections.c, reservations.c, congestions.c
_capped = sa.select(_c.id, _c.cap_w).where(_c.cap_w.is_not(None))
_origin = sa.func.coalesce(_g.origin_id, _g.id).label("origin_id")
_reserved = sa.select(reservations, stages.c.congestion_id, _g.status, _g.cascade, _origin).select_from(
    reservations.join(stages).join(congestions)
)


def _are_opposite(offer: Offer, held: Row) -> bool:
    return bool(offer.p_w * held.p_w < 0 or offer.q_var * held.q_var < 0)


def _at(rows: Iterable[Row], moment: datetime) -> list[Row]:
    return [row for row in rows if row.start <= moment < row.end]


def _bought_w(replaced: Sequence[Row], sign: int) -> int:
    """What a chain of revisions holds in one direction. Fix awards that undo each other cancel out."""
    fix_w = sum(row.p_w * sign for row in replaced if row.fix)
    return int(max(fix_w, 0) + sum(max(row.p_w * sign, 0) for row in replaced if not row.fix))


class _Others:
    """What other stages have reserved at a cell's connections, as it bears on one stage's offers."""

    def __init__(self, tx: Tx, stage: StageRow, offers: Sequence[Offer]) -> None:
        self._caps = {row.id: row.cap_w for row in tx.all(_capped.where(_c.cell_id == stage.cell_id))}
        self._rooms: dict[object, int] = {}
        self._held: dict[str, list[Row]] = defaultdict(list)
        start, end = min(offer.start for offer in offers), max(offer.end for offer in offers)
        others = _reserved.where(
            _r.cell_id == stage.cell_id, _r.stage_id != stage.id, _r.end > start, _r.start < end
        )
        for row in tx.all(others):
            self._held[row.connection_id].append(row)
        if self._held:
            self._own = tx.one(sa.select(_g.id, _g.cascade, _origin).where(_g.id == stage.congestion_id))
        self._lost: set[UUID] = set()
        if self._held and self._caps and self._own.origin_id != self._own.id:
            self._lost = revisions.lost_node_bids(tx, self._own.origin_id)

    def _meanwhile(self, offer: Offer) -> list[Row]:
        return [
            r for r in self._held.get(offer.connection_id, ()) if r.start < offer.end and offer.start < r.end
        ]

    def _is_replaced(self, held: Row) -> bool:
        """It is an award of a congestion that this one revises."""
        return bool(held.origin_id == self._own.origin_id and held.congestion_id != self._own.id)

    def _gives_way(self, held: Row) -> bool:
        """A cascade takes the cap from a market's proposal."""
        return bool(self._own.cascade and not held.cascade and held.status is not Status.DONE)

    def _peak_w(self, held: Sequence[Row], offer: Offer) -> int:
        """What these reservations take of the cap, at the tightest moment of the offer's interval."""
        replaced = [row for row in held if self._is_replaced(row) and row.node_bid_id not in self._lost]
        others, sign = [row for row in held if not self._is_replaced(row)], 1 if offer.p_w > 0 else -1
        edges = {time for row in held for time in (row.start, row.end) if offer.start < time < offer.end}
        return max(
            sum(abs(row.p_w) for row in _at(others, moment)) + _bought_w(_at(replaced, moment), sign)
            for moment in (offer.start, *edges)
        )

    def room_w(self, offer: Offer) -> int | None:
        if offer.connection_id not in self._caps:
            return None
        if (key := (offer.connection_id, offer.start, offer.end, offer.p_w > 0)) not in self._rooms:
            firm = [held for held in self._meanwhile(offer) if not self._gives_way(held)]
            self._rooms[key] = max(0, self._caps[offer.connection_id] - self._peak_w(firm, offer))
        return self._rooms[key]

    def opposes(self, offer: Offer) -> bool:
        """Whether it is fix, and its connection holds a fix award the other way."""
        if not (offer.fix and offer.connection_id in self._held) or self._own.cascade:
            return False
        held = (row for row in self._meanwhile(offer) if row.fix)
        return any(_are_opposite(offer, row) and not self._is_replaced(row) for row in held)

    def displaced_by(self, awards: Iterable[Offer]) -> list[Row]:
        """The reservations that must give way, since a cap cannot hold them beside these awards."""
        wanted_w: Counter[object] = Counter()
        displaced: list[Row] = []
        for award in (award for award in awards if award.connection_id in self._caps):
            wanted_w[slot := (award.connection_id, award.start)] += abs(award.p_w)
            held = self._meanwhile(award)
            if award.p_w and wanted_w[slot] + self._peak_w(held, award) > self._caps[award.connection_id]:
                displaced += filter(self._gives_way, held)
        return displaced


def with_rooms(tx: Tx, stage: StageRow, offers: list[Offer]) -> list[Offer]:
    """Each offer with what its connection's cap leaves. One that opposes a fix award there is barred."""
    if not offers:
        return offers
    others, marked = _Others(tx, stage, offers), []
    for offer in offers:
        if (room_w := others.room_w(offer)) is not None:
            offer = replace(offer, room_w=room_w)
        if not offer.barred and others.opposes(offer):
            offer = replace(offer, barred=Detail.OPPOSITE_DIRECTION)
        marked.append(offer)
    return marked


def still_fit(tx: Tx, stage: StageRow, awards: Sequence[Offer]) -> bool:
    """Lock the cell, and see that no other clearing has taken a room or the opposite direction meanwhile."""
    if not awards:
        return True
    cells.lock(tx, stage.cell_id)
    others, usage = _Others(tx, stage, awards), Usage()
    for award in (replace(award, room_w=others.room_w(award)) for award in awards):
        if others.opposes(award) or usage.obstacle(award):
            return False
        usage.add(award)
    return True


def displaced_stages(tx: Tx, stage: StageRow, awards: Sequence[Offer]) -> dict[UUID, UUID]:
    """The stages whose proposals a cascade's awards take a cap from, each with its congestion."""
    held = _Others(tx, stage, awards).displaced_by(awards) if awards else ()
    return {row.stage_id: row.congestion_id for row in held}


def release(tx: Tx, stage_ids: Collection[UUID], only_node_bid_ids: Collection[UUID] = ()) -> None:
    held = reservations.delete().where(reservations.c.stage_id.in_(stage_ids))
    tx.change(held.where(reservations.c.node_bid_id.in_(only_node_bid_ids)) if only_node_bid_ids else held)


def reserve(tx: Tx, stage: StageRow, awards: Sequence[Offer]) -> None:
    where = {"stage_id": stage.id, "cell_id": stage.cell_id}
    fields = ("connection_id", "start", "end", "p_w", "q_var", "fix")
    tx.insert(
        reservations, *(where | {"node_bid_id": a.id} | {f: getattr(a, f) for f in fields} for a in awards)
    )

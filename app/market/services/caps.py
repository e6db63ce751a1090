"""Connections' caps, which hold over all tenders: no power is sold twice."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa

from app.accounts.tables import connections
from app.core.database import Row, Tx, locked
from app.market.engine.offers import Offer
from app.market.tables import reservations

Slot = tuple[str, datetime, datetime]


def _slot(offer: Offer) -> Slot:
    return offer.connection_id, offer.start, offer.end


def _rooms(tx: Tx, stage: Row, slots: Collection[Slot], *, lock: bool = False) -> dict[Slot, int]:
    """What each capped connection has left, at the tightest moment of the interval."""
    c, r = connections.c, reservations.c
    capped = sa.select(c.id, c.cap_w).where(c.cell_id == stage.cell_id, c.cap_w.is_not(None)).order_by(c.id)
    caps = {row.id: row.cap_w for row in tx.all(locked(capped) if lock else capped)}
    if not (slots := [slot for slot in slots if slot[0] in caps]):
        return {}
    others = sa.select(reservations).where(r.cell_id == stage.cell_id, r.stage_id != stage.id)
    taken = defaultdict(list)
    for row in tx.all(others.where(r.end > min(s[1] for s in slots), r.start < max(s[2] for s in slots))):
        taken[row.connection_id].append((row.start, row.end, abs(row.p_w)))
    rooms = {}
    for connection_id, start, end in slots:
        own = taken[connection_id]
        moments = {start} | {begins for begins, _, _ in own if start < begins < end}
        peak_w = max(sum(p_w for begins, ends, p_w in own if begins <= moment < ends) for moment in moments)
        rooms[connection_id, start, end] = max(0, caps[connection_id] - peak_w)
    return rooms


def with_rooms(tx: Tx, stage: Row, offers: list[Offer]) -> list[Offer]:
    rooms = _rooms(tx, stage, set(map(_slot, offers)))
    return [replace(offer, room_w=rooms.get(_slot(offer))) for offer in offers] if rooms else offers


def still_fit(tx: Tx, stage: Row, awards: Sequence[Offer]) -> bool:
    """Lock the cell's capped connections, and see that no other clearing has taken the room meanwhile."""
    wanted: Counter[Slot] = Counter()
    for award in awards:
        wanted[_slot(award)] += abs(award.p_w)
    return all(wanted[slot] <= room_w for slot, room_w in _rooms(tx, stage, wanted, lock=True).items())


def release(tx: Tx, stage_ids: Collection[UUID], only_node_bid_ids: Collection[UUID] = ()) -> None:
    held = reservations.delete().where(reservations.c.stage_id.in_(stage_ids))
    tx.change(held.where(reservations.c.node_bid_id.in_(only_node_bid_ids)) if only_node_bid_ids else held)


def reserve(tx: Tx, stage: Row, awards: Sequence[Offer]) -> None:
    where = {"stage_id": stage.id, "cell_id": stage.cell_id}
    fields = ("connection_id", "start", "end", "p_w", "q_var")
    tx.insert(
        reservations, *(where | {"node_bid_id": a.id} | {f: getattr(a, f) for f in fields} for a in awards)
    )

"""The occasions on which a person can get a mail, and the line that each gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.core.database import Tx
from app.delivery.schemas.messages import CallOut
from app.delivery.tables import calls
from app.market.model import Status
from app.market.schemas.clearings import ClearingOut
from app.market.schemas.congestions import CongestionSummary
from app.market.schemas.results import ResultOut
from app.market.schemas.tenders import TenderOut
from app.market.tables import congestions
from app.messages import Message

Line = Callable[[Tx, Account, Any], Message | None]  # None for an item that is no such occasion


@dataclass(frozen=True)
class Occasion:
    roles: tuple[Role, ...]
    lines: dict[str, Line]  # by the list that it watches


def _tender(_tx: Tx, _account: Account, tender: TenderOut) -> Message | None:
    if tender.cascade or not tender.needs:
        return None
    start, end = min(need.start for need in tender.needs), max(need.end for need in tender.needs)
    return Message("mail-tender", start=start, end=end, deadline=tender.deadline)


def _cascade_tendered(_tx: Tx, _account: Account, tender: TenderOut) -> Message | None:
    if not (tender.cascade and tender.needs):
        return None
    return Message("mail-cascade-tendered", start=min(need.start for need in tender.needs))


def _cascade_posted(_tx: Tx, _account: Account, congestion: CongestionSummary) -> Message | None:
    return Message("mail-cascade-posted", start=congestion.start) if congestion.cascade else None


def _award(_tx: Tx, _account: Account, result: ResultOut) -> Message | None:
    if not (won := [entry for entry in result.entries if entry.accepted]):
        return None
    return Message(
        "mail-award",
        count=len(won),
        connections=sorted({entry.connection_id or "" for entry in won})[:10],
        start=min(entry.start for entry in won if entry.start),
        end=max(entry.end for entry in won if entry.end),
    )


def _call(tx: Tx, account: Account, call: CallOut) -> Message | None:
    """A VNB's list also has the calls that it has made itself."""
    if tx.scalar(sa.select(calls.c.holder_id).where(calls.c.id == call.id)) != account.id:
        return None
    return Message(
        "mail-call", connection=call.connection_id, kw=call.p_w / 1000, start=call.start, end=call.end
    )


def _verdict(_tx: Tx, _account: Account, clearing: ClearingOut) -> Message | None:
    if not clearing.verdict_due_at:
        return None
    return Message("mail-verdict", deadline=clearing.verdict_due_at, eur=f"{clearing.cost_eur:.2f}")


def _uncovered(tx: Tx, _account: Account, result: ResultOut) -> Message | None:
    if result.bidder_id or result.status is Status.CANCELLED:  # with a bidder, it is another VNB's congestion
        return None
    c = congestions.c
    congestion = tx.one(sa.select(c.start, c.end, c.effect).where(c.id == result.congestion_id))
    if result.status is Status.DONE and all(relief.holds for relief in congestion.effect.reliefs or ()):
        return None
    return Message("mail-uncovered", start=congestion.start, end=congestion.end)


_VNB, _PARTICIPANTS = (Role.VNB,), (Role.BIDDER, Role.VNB)
OCCASIONS = {
    "AUSSCHREIBUNG": Occasion(_PARTICIPANTS, {"Ausschreibungen": _tender}),
    "ZUSCHLAG": Occasion(_PARTICIPANTS, {"AusschreibungsErgebnisse": _award}),
    "ABRUF": Occasion(_PARTICIPANTS, {"FlexibilitaetsAbrufe": _call}),
    "KASKADE": Occasion(
        _PARTICIPANTS, {"Ausschreibungen": _cascade_tendered, "NetzengpassDaten": _cascade_posted}
    ),
    "BEWERTUNG": Occasion(_VNB, {"ClearingErgebnisse": _verdict}),
    "UNGEDECKT": Occasion(_VNB, {"AusschreibungsErgebnisse": _uncovered}),
}


def names_for(role: Role) -> list[str]:
    return [name for name, occasion in OCCASIONS.items() if role in occasion.roles]

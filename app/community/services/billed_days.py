"""Tells an upload which final billings it has outdated."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from uuid import UUID
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.community.engine.timeline import Flags, steps_of
from app.community.model import BillingStatus
from app.community.schemas.uploads import BilledDaysOut
from app.community.tables import billings, communities, participations
from app.core.database import Tx
from app.messages import Message

Changed = Mapping[UUID, tuple[int, Flags]]  # by point: a first step, and from there which steps have changed


@dataclass(frozen=True)
class Outdated:
    billings: list[BilledDaysOut]
    warnings: list[str]


def _touches(changed: tuple[int, Flags], start: int, end: int) -> bool:
    first, flags = changed
    return bool(flags[max(start - first, 0) : max(end - first, 0)].any())


def outdated_by(tx: Tx, owner_id: UUID, changes: Iterable[Changed]) -> Outdated:
    b, c = billings.c, communities.c
    query = sa.select(b.id, b.community_id, b.first_day, b.last_day, c.name, c.zone).join_from(
        billings, communities
    )
    finals = tx.all(
        query.where(c.owner_id == owner_id, b.status == BillingStatus.FINAL).order_by(b.created_at)
    )
    standing = {(final.community_id, final.first_day): final for final in finals}  # a correction comes later
    periods, changes, found = defaultdict(list), list(changes), Outdated([], [])
    billed = participations.c.community_id.in_({final.community_id for final in finals})
    for period in tx.all(sa.select(participations).where(billed)):
        periods[period.community_id].append(period)
    for final in standing.values():
        zone = ZoneInfo(final.zone)
        if any(
            _touches(changed[period.point_id], *steps_of(first_day, last_day, zone))
            for period in periods[final.community_id]
            for changed in changes
            if period.point_id in changed
            and (first_day := max(period.first_day, final.first_day))
            <= (last_day := min(period.last_day or final.last_day, final.last_day))
        ):
            found.billings.append(BilledDaysOut.model_validate(final))
            found.warnings.append(
                Message(
                    "billed-days-changed",
                    community=final.name,
                    first_day=final.first_day,
                    last_day=final.last_day,
                )
            )
    return found

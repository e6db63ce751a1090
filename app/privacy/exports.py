"""All that is stored about a member or a metering point."""

from collections.abc import Iterator
from uuid import UUID
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.community.engine.timeline import steps_of
from app.community.schemas.statements import BillingOut
from app.community.schemas.uploads import ValuesOut
from app.community.services import communities, documents, metering_points, meters
from app.community.tables import billings, participations
from app.community.tables import documents as document_table
from app.core.database import Row, Tx
from app.core.errors import NotFound
from app.privacy.schemas import BilledOut, MemberExportOut, PointExportOut, PointParticipationOut

_YEAR_STEPS = 365 * 96


def values_of(tx: Tx, point: Row, start: int | None = None, end: int | None = None) -> Iterator[ValuesOut]:
    """A year at a time, as far as the point has values."""
    if point.end_step is None:
        return
    start, end = max(start or 0, point.first_step), min(end or point.end_step, point.end_step)
    for first in range(start, end, _YEAR_STEPS):
        part = meters.values_between(tx, point, first, min(first + _YEAR_STEPS, end))
        if part.count:
            yield part


def statements_of(tx: Tx, community_id: UUID, member_id: str) -> Iterator[BilledOut]:
    ids = sa.select(billings.c.id).filter_by(community_id=community_id).order_by(billings.c.created_at)
    for row in tx.all(ids):
        if document := tx.scalar(sa.select(billings.c.document).filter_by(id=row.id)):
            billing = BillingOut.from_json(document)
            for statement in billing.statements:
                if statement.member_id == member_id:
                    yield BilledOut.model_validate({**dict(billing), "statement": statement})


def member(tx: Tx, owner_id: UUID, community_id: UUID, member_id: str) -> MemberExportOut:
    """A point's values from before or after the member's time belong to someone else."""
    community, points = (
        communities.get(tx, owner_id, community_id),
        metering_points.known_points(tx, owner_id),
    )
    if (found := next((one for one in community.members if one.id == member_id), None)) is None:
        raise NotFound("member", member_id)
    zone, values = ZoneInfo(community.zone), list[ValuesOut]()
    periods = [period for period in community.participations if period.member_id == member_id]
    for period in periods:
        start, end = steps_of(period.first_day, period.last_day or period.first_day, zone)
        point = points[period.point_id, period.direction]
        values += values_of(tx, point, start, end if period.last_day else None)
    statements = list(statements_of(tx, community_id, member_id))
    issued = documents.contents(
        tx, document_table.c.community_id == community_id, document_table.c.member_id == member_id
    )
    return MemberExportOut(
        **dict(found), participations=periods, values=values, statements=statements, documents=issued
    )


def point(tx: Tx, owner_id: UUID, point_id: str) -> PointExportOut:
    directions, periods = metering_points.own_points(tx, owner_id, point_id).values(), []
    for row in directions:
        query = sa.select(participations).filter_by(point_id=row.id).order_by(participations.c.first_day)
        periods += [
            PointParticipationOut.model_validate(
                {**period._asdict(), "point_id": point_id, "direction": row.direction}
            )
            for period in tx.all(query)
        ]
    return PointExportOut(
        points=[metering_points.point_out(row) for row in directions],
        participations=periods,
        values=[part for row in directions for part in values_of(tx, row)],
    )

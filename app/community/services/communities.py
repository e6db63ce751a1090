"""A manager's communities and their members."""

from collections import Counter
from datetime import date
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.community.engine.keys import Distribution
from app.community.engine.periods import redistributed
from app.community.model import BillingStatus
from app.community.rows import CommunityRow
from app.community.schemas.communities import (
    CommunityChange,
    CommunityFields,
    CommunityIn,
    CommunityOut,
    CommunitySummary,
    MemberIn,
    MemberOut,
    ParticipationIn,
    StretchIn,
)
from app.community.schemas.parties import Issuer, MemberDetails
from app.community.schemas.tariffs import Tariff
from app.community.services import metering_points, prices
from app.community.services import participations as participation_service
from app.community.tables import (
    audits,
    billings,
    communities,
    members,
    participations,
    points,
    reported_blocks,
)
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault, NotFound
from app.core.wire import Page
from app.messages import Message


def own_community(tx: Tx, owner_id: UUID, community_id: UUID | None, *, lock: bool = False) -> CommunityRow:
    if lock:
        metering_points.lock_owner(tx, owner_id)
    row = tx.first_as(
        CommunityRow,
        sa.select(communities).where(communities.c.id == community_id, communities.c.owner_id == owner_id),
    )
    if row is None:
        raise NotFound("community", community_id)
    return row


def communities_of(tx: Tx, owner_id: UUID) -> dict[UUID, CommunityRow]:
    """The oldest first."""
    query = sa.select(communities).where(communities.c.owner_id == owner_id)
    return {row.id: row for row in tx.all_as(CommunityRow, query.order_by(communities.c.created_at))}


def tariff_of(community: CommunityRow) -> Tariff | None:
    return Tariff.model_validate_json(community.tariff) if community.tariff else None


def issuer_of(community: CommunityRow) -> Issuer | None:
    """With its country filled in."""
    if not community.issuer:
        return None
    issuer = Issuer.model_validate_json(community.issuer)
    return issuer.model_copy(update={"country": issuer.country or country_of(community)})


def country_of(community: CommunityRow) -> str:
    stated = community.issuer and Issuer.model_validate_json(community.issuer).country
    return stated or ("DE" if community.zone in ("Europe/Berlin", "Europe/Busingen") else "AT")


def member_out(row: Row) -> MemberOut:
    details = dict(MemberDetails.model_validate_json(row.details)) if row.details else {}
    return MemberOut.model_validate(details | {"id": row.id, "name": row.name, "address": row.address})


def member_row(community_id: UUID, member: MemberIn | MemberOut) -> dict[str, Any]:
    details = MemberDetails.model_construct(
        **{name: getattr(member, name) for name in MemberDetails.model_fields}
    )
    stored = details.model_dump_json(exclude_none=True)
    plain = {"community_id": community_id, "id": member.id, "name": member.name, "address": member.address}
    return plain | {"details": None if stored == "{}" else stored}


def members_of(tx: Tx, community_id: UUID) -> dict[str, Row]:
    rows = tx.all(sa.select(members).where(members.c.community_id == community_id))
    return {row.id: row for row in sorted(rows, key=lambda row: (len(row.id) * row.id.isdecimal(), row.id))}


def get(tx: Tx, owner_id: UUID, community_id: UUID) -> CommunityOut:
    community, p = own_community(tx, owner_id, community_id), participations.c
    columns = (column for column in p if column is not p.point_id)
    query = sa.select(*columns, points.c.point_id, points.c.direction).join_from(participations, points)
    rows = tx.all(query.where(p.community_id == community_id))
    return CommunityOut.model_validate(
        community._asdict()
        | {
            "tariff": tariff_of(community),
            "issuer": issuer_of(community),
            "members": [member_out(row) for row in members_of(tx, community_id).values()],
        }
        | {
            "participations": [
                r._asdict() for r in sorted(rows, key=lambda r: (r.point_id, r.direction, r.first_day))
            ]
        }
    )


def list_communities(tx: Tx, owner_id: UUID, page: Page) -> list[CommunitySummary]:
    query = sa.select(communities).where(communities.c.owner_id == owner_id)
    return [
        CommunitySummary.model_validate(r)
        for r in stamps.read_page(tx, query, communities.c.created_at, page)
    ]


def _values(tx: Tx, owner_id: UUID, body: CommunityFields, community_id: UUID) -> dict[str, Any]:
    c = communities.c
    if tx.first(sa.select(c.id).where(c.owner_id == owner_id, c.name == body.name, c.id != community_id)):
        raise Conflict(Fault(("name",), body.name, Message("community-name-taken")))
    values = {
        name: value for name in CommunityFields.model_fields if (value := getattr(body, name)) is not None
    }
    if body.tariff:
        prices.require_own(tx, owner_id, body.tariff)
        values["tariff"] = body.tariff.model_dump_json(exclude_none=True)
    if body.issuer:
        values["issuer"] = body.issuer.model_dump_json(exclude_none=True)
    return values


def create(tx: Tx, owner_id: UUID, body: CommunityIn) -> CommunityOut:
    metering_points.lock_owner(tx, owner_id)
    first: dict[str, int] = {}
    if faults := [
        Fault(("members", i, "id"), member.id, Message("listed-twice"))
        for i, member in enumerate(body.members)
        if first.setdefault(member.id, i) != i
    ]:
        raise BadInput(*faults)
    community_id = uuid4()
    row = {
        "id": community_id,
        "owner_id": owner_id,
        "zone": body.zone,
        "created_at": stamps.take(tx, [owner_id])[0],
    }
    tx.insert(communities, row | {"earlier": []} | _values(tx, owner_id, body, community_id))
    tx.insert(members, *(member_row(community_id, member) for member in body.members))
    require_distinct_numbers(tx, community_id)
    entries = [(("participations", i), entry) for i, entry in enumerate(body.participations)]
    participation_service.add(tx, own_community(tx, owner_id, community_id), entries)
    return get(tx, owner_id, community_id)


def update(tx: Tx, community_id: UUID, **values: Any) -> None:
    if values:
        tx.change(communities.update().where(communities.c.id == community_id).values(values))


def redistribute(
    tx: Tx, community: CommunityRow, first_day: date, last_day: date | None, new: Distribution
) -> None:
    earlier, current = redistributed(community.earlier, community.distribution, first_day, last_day, new)
    update(tx, community.id, earlier=earlier, distribution=current)


def change(tx: Tx, owner_id: UUID, community_id: UUID, body: CommunityChange) -> CommunityOut:
    community = own_community(tx, owner_id, community_id, lock=True)
    update(tx, community_id, **_values(tx, owner_id, body, community_id))
    if body.distribution and body.distribution_since:
        redistribute(tx, community, body.distribution_since, None, body.distribution)
    elif body.distribution:
        update(tx, community_id, earlier=[])
    elif body.distribution_since:
        raise BadInput(Fault(("distribution",), None, Message("distribution-missing")))
    metering_points.require_renewable(tx, owner_id)
    return get(tx, owner_id, community_id)


def delete(tx: Tx, owner_id: UUID, community_id: UUID) -> CommunityOut:
    own_community(tx, owner_id, community_id, lock=True)
    final = sa.select(billings.c.id).where(billings.c.status == BillingStatus.FINAL)
    if tx.first(final.where(billings.c.community_id == community_id)):
        raise Conflict(Message("community-has-final-statements"))
    last_seen = get(tx, owner_id, community_id)
    for table in (audits, billings, participations, members, reported_blocks):
        tx.change(table.delete().where(table.c.community_id == community_id))
    tx.change(communities.delete().where(communities.c.id == community_id))
    return last_seen


def require_distinct_numbers(tx: Tx, community_id: UUID) -> None:
    numbers = Counter(member_out(row).number for row in members_of(tx, community_id).values() if row.details)
    for number, count in numbers.items():
        if number and count > 1:
            raise Conflict(Fault(("number",), number, Message("member-number-taken", number=number)))


def put_member(tx: Tx, owner_id: UUID, community_id: UUID, body: MemberIn) -> CommunityOut:
    own_community(tx, owner_id, community_id, lock=True)
    this = {"community_id": community_id, "id": body.id}
    if stored := tx.first(sa.select(members).filter_by(**this)):
        changed = member_out(stored).model_copy(
            update={name: getattr(body, name) for name in body.model_fields_set}
        )
        tx.change(members.update().filter_by(**this).values(member_row(community_id, changed)))
    else:
        tx.insert(members, member_row(community_id, body))
    require_distinct_numbers(tx, community_id)
    return get(tx, owner_id, community_id)


def add_participation(tx: Tx, owner_id: UUID, community_id: UUID, body: ParticipationIn) -> CommunityOut:
    participation_service.add(tx, own_community(tx, owner_id, community_id, lock=True), [((), body)])
    return get(tx, owner_id, community_id)


def end_participation(tx: Tx, owner_id: UUID, community_id: UUID, stretch: StretchIn) -> CommunityOut:
    participation_service.remove(tx, own_community(tx, owner_id, community_id, lock=True), stretch)
    return get(tx, owner_id, community_id)

"""The audits of a community's imported reports."""

from datetime import date
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.community.rows import CommunityRow
from app.community.schemas.audit import AuditOut, AuditSummary
from app.community.services.communities import own_community
from app.community.tables import audits
from app.core import stamps
from app.core.database import Tx
from app.core.errors import NotFound
from app.core.wire import Page

_c = audits.c


def keep(tx: Tx, community: CommunityRow, first_day: date, last_day: date, audit: AuditOut) -> None:
    """It replaces those that lie within its days, unless it is there already."""
    within = (_c.community_id == community.id, _c.first_day >= first_day, _c.last_day <= last_day)
    document = audit.to_json()
    if tx.first(sa.select(_c.id).where(*within, _c.document == document)):
        return
    tx.change(audits.delete().where(*within))
    row = {"id": uuid4(), "community_id": community.id, "first_day": first_day, "last_day": last_day}
    row |= {"checked": audit.checked, "deviating": audit.deviating, "document": document}
    tx.insert(audits, row | {"created_at": stamps.take(tx, [community.owner_id])[0]})


def list_audits(tx: Tx, owner_id: UUID, community_id: UUID, page: Page) -> list[AuditSummary]:
    query = sa.select(*(column for column in _c if column is not _c.document))
    query = query.where(_c.community_id == own_community(tx, owner_id, community_id).id)
    return [AuditSummary.model_validate(row) for row in stamps.read_page(tx, query, _c.created_at, page)]


def get(tx: Tx, owner_id: UUID, community_id: UUID, audit_id: UUID) -> AuditOut:
    own = _c.community_id == own_community(tx, owner_id, community_id).id
    if not (document := tx.scalar(sa.select(_c.document).where(own, _c.id == audit_id))):
        raise NotFound("audit", audit_id)
    return AuditOut.from_json(document)

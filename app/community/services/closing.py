"""Making a draft final, which issues its invoices and credit notes.

The PDFs are made before any lock is taken, with the numbers that are next. Numbers and billing are then
stored in one transaction, so a crash leaves no gap. If another billing has taken those numbers meanwhile, the
PDFs are made again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from uuid import UUID

import sqlalchemy as sa

from app.community.model import DocumentKind
from app.community.rows import CommunityRow
from app.community.schemas.documents import Document
from app.community.schemas.statements import ClosingIn
from app.community.services import billings, documents, invoicing
from app.community.services.communities import issuer_of, own_community
from app.community.services.documents import Printed
from app.community.tables import billings as billing_table
from app.community.tables import members
from app.core.database import Tx
from app.core.errors import Conflict, NotFound
from app.core.jobs.calculation import Calculation, Progress, Task
from app.messages import Message

DIRECT_MEMBERS = 200  # with more, issuing becomes a job


@dataclass(frozen=True)
class Plan:
    printed: list[Printed]
    after: dict[DocumentKind, int]  # the last numbers that were issued when it was made
    warnings: list[str]  # about the documents, as of now


def _print(drafts: Sequence[Document], after: dict[DocumentKind, int], progress: Progress) -> list[Printed]:
    from app.community.paper import pdf  # reportlab and the fonts take a while to load

    printed = []
    for sequence, document in invoicing.numbered(drafts, after):
        printed.append(Printed(sequence, document, pdf.render([document])))
        progress(len(printed) / len(drafts))
    return printed


def plan(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, body: ClosingIn, progress: Progress
) -> Plan:
    community = own_community(tx, owner_id, community_id)
    billing = billings.stored(tx, community, billing_id)
    billings.require_draft(tx, billing)
    sheets = billings.current_sheets(tx, community, billing, lambda done: progress(0.1 * done))
    billings.require_complete(billing, body.despite_gaps)
    drafts, obstacles, warnings = billings.documents_of(tx, community, billing, sheets)
    if obstacles:
        raise Conflict(*obstacles)
    if not drafts:
        return Plan([], {}, warnings)
    after = documents.last_sequences(tx, community.id, drafts[0].issued_on.year)
    return Plan(_print(drafts, after, lambda done: progress(0.1 + 0.9 * done)), after, warnings)


def _require_same_members(tx: Tx, community: CommunityRow, printed: Sequence[Printed]) -> None:
    """What was changed or erased while the PDFs were made must not be issued."""
    now = billings.members_by_id(tx, community.id)
    for member in (one.document.member for one in printed if one.document.lines):
        if now.get(member.id) != member:
            raise Conflict(Message("draft-outdated"))


def _keep_alive(tx: Tx) -> None:
    tx.scalar(sa.select(1))


def store(
    tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID, body: ClosingIn, planned: Plan
) -> bytes:
    community, printed = own_community(tx, owner_id, community_id, lock=True), planned.printed
    draft = billings.stored(tx, community, billing_id)
    billings.require_draft(tx, draft)
    billings.require_complete(draft, body.despite_gaps)
    _require_same_members(tx, community, printed)
    if (
        printed
        and (after := documents.last_sequences(tx, community.id, printed[0].document.issued_on.year))
        != planned.after
    ):
        # A query after each PDF, since PostgreSQL ends a write that seems frozen.
        printed = _print([one.document for one in printed], after, lambda _: _keep_alive(tx))
    addressed = {one.document.member.id: one.document.member for one in printed}
    statements = [
        statement.model_copy(update={"name": member.name, "address": member.address})
        if (member := addressed.get(statement.member_id))
        else statement
        for statement in draft.statements
    ]
    kept = [
        warning for warning in draft.warnings if getattr(warning, "code", "") not in invoicing.WARNING_CODES
    ]
    changes = {
        "statements": statements,
        "warnings": kept + planned.warnings,
        "document_count": len(printed) or None,
    }
    answer = billings.make_final(tx, draft.model_copy(update=changes))
    documents.store(tx, community, printed)
    return answer


def is_long(tx: Tx, owner_id: UUID, community_id: UUID, billing_id: UUID) -> bool:
    community = own_community(tx, owner_id, community_id)
    if _community_of(tx, billing_id) != community.id:
        raise NotFound("billing", billing_id)
    count = tx.scalar(sa.select(sa.func.count()).where(members.c.community_id == community.id))
    return count > DIRECT_MEMBERS and not invoicing.missing_of(issuer_of(community))


def _community_of(tx: Tx, billing_id: UUID | None) -> UUID:
    if (community_id := tx.scalar(sa.select(billing_table.c.community_id).filter_by(id=billing_id))) is None:
        raise NotFound("billing", billing_id)
    return community_id


def _ids(tx: Tx, task: Task[ClosingIn]) -> tuple[UUID, UUID, UUID]:
    """A job's subject is the billing."""
    assert task.subject_id
    return task.owner_id, _community_of(tx, task.subject_id), task.subject_id


CLOSING = Calculation[ClosingIn](
    "ABSCHLUSS",
    ClosingIn,
    lambda tx, task: is_long(tx, *_ids(tx, task)),
    lambda tx, task, progress: plan(tx, *_ids(tx, task), task.order, progress),
    lambda tx, task, planned: store(tx, *_ids(tx, task), task.order, planned),
)

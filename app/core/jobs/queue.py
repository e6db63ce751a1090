"""The jobs' table. A job is claimed for a lease like a congestion, and its result is stored only once."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa
from pydantic import Field

from app.core import stamps
from app.core.coded import MessageOut, StoredMessage
from app.core.columns import Document, UtcTime, choice, column, metadata
from app.core.database import Row, Select, Tx, locked
from app.core.errors import Conflict, NotFound, TooManyAttempts
from app.core.jobs.calculation import Format, Task
from app.core.wire import Page, Stamped, Uuid
from app.messages import Message

LEASE, KEPT_FOR = timedelta(seconds=6), timedelta(days=7)
MAX_UNFINISHED = 10  # of one account
MAX_FINISHED, MAX_FINISHED_BYTES = 1000, 200_000_000  # beyond these, its oldest ones make room


class Status(StrEnum):
    WAITING = "WARTEND"
    RUNNING = "LAEUFT"
    DONE = "ABGESCHLOSSEN"
    FAILED = "FEHLGESCHLAGEN"
    CANCELLED = "ABGEBROCHEN"


jobs = sa.Table(
    "jobs",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    column("owner_id", sa.Uuid),
    column("name", sa.Text),
    column("format", choice(Format)),
    column("status", choice(Status)),
    column("percent", sa.Integer),
    column("failure", sa.Text, nullable=True),  # the English text of its causes
    column("causes", Document(list[StoredMessage]), nullable=True),
    column("due_at", UtcTime, nullable=True, index=True),  # while it runs, the end of its lease
    column("claim", sa.Uuid, nullable=True),
    column("attempts", sa.Integer),
    column("created_at", UtcTime),
    sa.UniqueConstraint("owner_id", "created_at"),
)
# Apart from the job's row, which is rewritten every second.
job_contents = sa.Table(
    "job_contents",
    metadata,
    column("job_id", sa.Uuid, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    column("content", sa.LargeBinary),  # the task, and then the result
)
_c = jobs.c


class JobOut(Stamped):
    id: Uuid = Field(alias="auftragUuid")
    name: str = Field(alias="art", examples=["LAUF"])
    status: Status
    percent: int = Field(alias="fortschrittProzent", examples=[40])
    failure: str | None = Field(None, alias="fehler", description="Why it is `FEHLGESCHLAGEN`")
    causes: list[MessageOut] | None = Field(
        None, alias="fehlerDetails", description="`fehler` with its codes"
    )


def job_in(answer: bytes) -> str | None:
    """The job's id, if the answer is a `JobOut`."""
    match = re.match(rb'{"creationTime":"[^"]*","auftragUuid":"([^"]*)"', answer)
    return match[1].decode() if match else None


@dataclass(frozen=True)
class Claim:
    job_id: UUID
    token: UUID
    name: str
    attempt: int
    owner_id: UUID | None = None


def _drop_oldest(tx: Tx, owner_id: UUID) -> None:
    """The newest finished job always stays."""
    finished = sa.select(_c.id, sa.func.length(job_contents.c.content)).join(job_contents)
    finished = finished.where(_c.owner_id == owner_id, _c.due_at.is_(None)).order_by(_c.created_at.desc())
    kept_bytes, dropped = 0, []
    for position, (job_id, size) in enumerate(tx.all(finished)):
        kept_bytes += size
        if position >= MAX_FINISHED or (position and kept_bytes > MAX_FINISHED_BYTES):
            dropped.append(job_id)
    if dropped:
        tx.change(jobs.delete().where(_c.id.in_(dropped)))


def enqueue(tx: Tx, name: str, task: Task[Any]) -> JobOut:
    [stamp] = stamps.take(tx, [task.owner_id])
    unfinished = sa.select(sa.func.count()).where(_c.owner_id == task.owner_id, _c.due_at.is_not(None))
    if tx.scalar(unfinished) >= MAX_UNFINISHED:
        raise TooManyAttempts(Message("too-many-jobs", most=MAX_UNFINISHED))
    _drop_oldest(tx, task.owner_id)
    row = {"id": uuid4(), "owner_id": task.owner_id, "name": name, "format": task.format, "created_at": stamp}
    row |= {"status": Status.WAITING, "percent": 0, "attempts": 0, "due_at": tx.now()}
    tx.insert(jobs, row)
    tx.insert(
        job_contents, {"job_id": row["id"], "content": task.model_dump_json(exclude_unset=True).encode()}
    )
    return JobOut.model_validate(row)


def own_job(tx: Tx, owner_id: UUID, job_id: UUID) -> Row:
    row = tx.first(sa.select(jobs).where(_c.id == job_id, _c.owner_id == owner_id))
    if row is None:
        raise NotFound("job", job_id)
    return row


def list_jobs(tx: Tx, owner_id: UUID, page: Page) -> list[JobOut]:
    rows = stamps.read_page(tx, sa.select(jobs).where(_c.owner_id == owner_id), _c.created_at, page)
    return [JobOut.model_validate(row) for row in rows]


def content_of(tx: Tx, job_id: UUID) -> bytes:
    return tx.scalar(sa.select(job_contents.c.content).where(job_contents.c.job_id == job_id))


def causes_of(job: Row) -> list[str]:
    """Why it has failed. A job of schema 0006 has only a text."""
    return job.causes or ([job.failure] if job.failure else [])


def result_of(tx: Tx, job: Row) -> bytes:
    if job.status is not Status.DONE:
        raise Conflict(Message("job-has-no-result", status=job.status), *causes_of(job))
    return content_of(tx, job.id)


def cancel(tx: Tx, owner_id: UUID, job_id: UUID) -> JobOut:
    own_job(tx, owner_id, job_id)
    unfinished = jobs.update().where(_c.id == job_id, _c.due_at.is_not(None))
    tx.change(unfinished.values(status=Status.CANCELLED, due_at=None, claim=None))
    job = own_job(tx, owner_id, job_id)
    if job.status is not Status.CANCELLED:
        raise Conflict(Message("job-ended", status=job.status))
    return JobOut.model_validate(job)


def cancel_all(tx: Tx, owner_id: UUID, but: str = "") -> None:
    """`but` names a calculation whose jobs go on."""
    unfinished = jobs.update().where(_c.owner_id == owner_id, _c.due_at.is_not(None), _c.name != but)
    tx.change(unfinished.values(status=Status.CANCELLED, due_at=None, claim=None))


def _due(tx: Tx, busy_owners: Collection[UUID]) -> Select:
    due = sa.select(jobs).where(_c.due_at <= tx.now(), _c.owner_id.not_in(busy_owners))
    return due.order_by(_c.due_at, _c.created_at).limit(1)


def any_due(tx: Tx, busy_owners: Collection[UUID] = ()) -> bool:
    return tx.first(_due(tx, busy_owners)) is not None


def claim(tx: Tx, busy_owners: Collection[UUID] = ()) -> Claim | None:
    """The job that is due the longest. Its owner's other jobs go to the back of the queue."""
    if (row := tx.first(locked(_due(tx, busy_owners), skip=True))) is None:
        return None
    taken = Claim(row.id, uuid4(), row.name, row.attempts + 1, row.owner_id)
    lease = {"claim": taken.token, "attempts": taken.attempt, "due_at": tx.now() + LEASE}
    tx.change(jobs.update().where(_c.id == row.id).values(status=Status.RUNNING, percent=0, **lease))
    waiting = sa.select(_c.id).where(_c.owner_id == row.owner_id, _c.status == Status.WAITING)
    tx.change(jobs.update().where(_c.id.in_(locked(waiting, skip=True))).values(due_at=tx.now()))
    return taken


def update(tx: Tx, claim: Claim, /, **values: Any) -> bool:
    """Renew the lease and lock the job, if the claim still stands."""
    mine = jobs.update().where(_c.id == claim.job_id, _c.claim == claim.token)
    return bool(tx.change(mine.values({"due_at": tx.now() + LEASE} | values)))


def fail(tx: Tx, claim: Claim, cause: str, *more: str) -> None:
    causes = [cause, *more]
    update(tx, claim, status=Status.FAILED, failure="; ".join(causes), causes=causes, due_at=None, claim=None)


def finish(tx: Tx, claim: Claim, result: bytes) -> None:
    if update(tx, claim, status=Status.DONE, percent=100, due_at=None, claim=None):
        tx.change(job_contents.update().where(job_contents.c.job_id == claim.job_id).values(content=result))


def prune(tx: Tx) -> int:
    return tx.delete_some(jobs, 5, _c.created_at < tx.now() - KEPT_FOR, _c.due_at.is_(None))

"""Workers' signs of life, and the state that the operator reads."""

import os
import socket
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa

from app.accounts.tables import accounts
from app.core.database import Row, Tx
from app.core.jobs import queue
from app.market.model import Status
from app.market.services import schedule
from app.market.tables import congestions
from app.operation.schemas import OperationOut, WorkerOut
from app.operation.tables import workers

BEAT_S = 5
SILENT = timedelta(seconds=4 * BEAT_S)
_FORGOTTEN = timedelta(days=1)
_MOST_FAILURES = 100


def beat(tx: Tx, worker_id: UUID, busy: int, clock_ahead_s: float | None = None) -> None:
    now = tx.now() - timedelta(seconds=clock_ahead_s or 0)
    sign = {"seen_at": now, "busy": busy, "clock_ahead_s": clock_ahead_s}
    if not tx.change(workers.update().where(workers.c.id == worker_id).values(sign)):
        name = f"{socket.gethostname()}, process {os.getpid()}"
        tx.change(workers.delete().where(workers.c.seen_at < now - _FORGOTTEN))
        tx.insert(workers, sign | {"id": worker_id, "name": name, "started_at": now})


def sign_off(tx: Tx, worker_id: UUID) -> None:
    tx.change(workers.delete().where(workers.c.id == worker_id))


def _is_working(worker: Row, now: datetime) -> bool:
    return now - worker.seen_at < SILENT and worker.clock_ahead_s is None


def workload(tx: Tx) -> OperationOut:
    """The state without its lists of failures, which the metrics do not need."""
    c, j, now = congestions.c, queue.jobs.c, tx.now()
    rows = tx.all(sa.select(workers).order_by(workers.c.started_at))
    return OperationOut(
        workers=[WorkerOut(**row._asdict(), alive=_is_working(row, now)) for row in rows],
        running=tx.scalar(sa.select(sa.func.count()).where(c.due_at.is_not(None))),
        lag_s=max((now - (schedule.next_due(tx) or now)).total_seconds(), 0),
        jobs=tx.scalar(sa.select(sa.func.count()).where(j.due_at.is_not(None))),
        failed=[],
        failed_jobs=[],
    )


def state(tx: Tx) -> OperationOut:
    c, j = congestions.c, queue.jobs.c
    failed = sa.select(c.id, c.start, c.end, c.failure, c.causes, c.created_at, accounts.c.username)
    failed = failed.join_from(congestions, accounts).where(c.status == Status.FAILED).order_by(c.end.desc())
    jobs = sa.select(queue.jobs, accounts.c.username).join(accounts, accounts.c.id == j.owner_id)
    jobs = jobs.where(j.status == queue.Status.FAILED).order_by(j.created_at.desc())
    # A job's cause is left out, since it can quote its owner's data.
    failed_jobs = [
        dict(row._asdict(), failure=None, causes=None) for row in tx.all(jobs.limit(_MOST_FAILURES))
    ]
    return OperationOut.model_validate(
        dict(workload(tx), failed=tx.all(failed.limit(_MOST_FAILURES)), failed_jobs=failed_jobs)
    )

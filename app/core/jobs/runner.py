"""Runs each job in a child process, where it cannot delay a deadline and can be stopped."""

import logging
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any
from uuid import UUID

from app.core import ledger, postgres
from app.core.children import spawn
from app.core.database import OUTAGES, Database, Tx, log_outage
from app.core.errors import Refusal
from app.core.jobs import queue
from app.core.jobs.calculation import Calculation, Task
from app.core.jobs.queue import Claim
from app.core.paths import sentences
from app.messages import Message

MAX_ATTEMPTS = 3
JOBS_AT_ONCE = 2  # in one worker, and never two of one account
log = logging.getLogger("vfh.jobs")


def execute(database: Database, claim: Claim, calculation: Calculation[Any]) -> None:
    """What the child process does. Only the thread that computes gives way to others, as it holds no lock."""
    percent = 0

    def progress(done: float) -> None:
        nonlocal percent
        percent = min(int(100 * done), 99)

    def compute() -> tuple[Task[Any], Any]:
        if hasattr(os, "nice"):
            os.nice(10)  # on Linux of this thread, elsewhere of the process
        with database.read() as tx:
            task_type = Task[calculation.order_type]  # type: ignore[name-defined]
            task = task_type.model_validate_json(queue.content_of(tx, claim.job_id))
            return task, calculation.compute(tx, task, progress)

    def store(tx: Tx, task: Task[Any], result: Any) -> None:
        if queue.update(tx, claim):
            queue.finish(tx, claim, calculation.store(tx, task, result) if calculation.store else result)
            if calculation.changes_data:  # the quota then refuses the account's next request
                ledger.add(tx, task.owner_id, tx.inserted_bytes)

    try:
        with ThreadPoolExecutor(1) as pool:
            computed = pool.submit(compute)
            while wait([computed], 0.5).not_done:
                with suppress(*OUTAGES), database.write() as tx:
                    queue.update(tx, claim, percent=percent)
        task, result = computed.result()
        database.transact(lambda tx: store(tx, task, result))
    except OUTAGES:
        raise  # the lease runs out, and it is tried again
    except Exception as error:
        if isinstance(error, Refusal):
            causes = sentences(error, calculation.order_type)[:10]
        else:
            log.exception("Job %s failed", claim.job_id)
            causes = [Message("job-crashed", error=type(error).__name__)]
        with database.write() as tx:
            queue.fail(tx, claim, *causes)


def supervise(
    database: Database, child: Callable[[Claim], None], limit_s: float, stop: threading.Event
) -> None:
    """Start `child` for each due job until `stop` is set. A job in hand then goes back to the queue."""
    running: dict[UUID, Future[None]] = {}  # by owner
    with ThreadPoolExecutor(JOBS_AT_ONCE, "job") as pool:
        while not stop.wait(0.2):
            for owner_id in [owner_id for owner_id, watch in running.items() if watch.done()]:
                if error := running.pop(owner_id).exception():
                    log.warning("A job will be tried again: %s", error)
            try:
                if len(running) < JOBS_AT_ONCE and (claim := _next(database, [*running])) and claim.owner_id:
                    running[claim.owner_id] = pool.submit(_watch, database, child, claim, limit_s, stop)
            except OUTAGES as error:
                log_outage(log, error)
                stop.wait(1)


def _next(database: Database, busy_owners: list[UUID]) -> Claim | None:
    with database.read() as tx:
        if not queue.any_due(tx, busy_owners):
            return None
    with database.write() as tx:
        claim = queue.claim(tx, busy_owners)
        if claim and claim.attempt > MAX_ATTEMPTS:
            queue.fail(tx, claim, Message("job-process-died", attempts=MAX_ATTEMPTS))
            return None
    return claim


def _watch(
    database: Database, child: Callable[[Claim], None], claim: Claim, limit_s: float, stop: threading.Event
) -> None:
    def still_runs(tx: Tx) -> bool:
        if stop.is_set():
            back = {"status": queue.Status.WAITING, "attempts": claim.attempt - 1, "claim": None}
            queue.update(tx, claim, due_at=tx.now(), **back)
        elif time.monotonic() > until:
            queue.fail(tx, claim, Message("job-timed-out", most_seconds=limit_s))
        return queue.update(tx, claim)  # not if it is finished, cancelled or taken over

    process = spawn(child, claim)
    until = time.monotonic() + limit_s
    try:
        while process.is_alive():
            process.join(0.5)
            try:
                if not database.transact(still_runs):
                    return
            except OUTAGES as error:
                if not postgres.is_lock_timeout(error):  # the child holds the job's row while it stores
                    raise
    finally:
        process.kill()
        process.join()

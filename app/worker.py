"""The worker: claims due congestions and takes each forward in a thread of its own."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from uuid import UUID, uuid4

from app.accounts.services import tokens
from app.community.services import files
from app.core import idempotency
from app.core.database import OUTAGES, Database, Tx, log_outage
from app.core.jobs import queue
from app.core.settings import Settings
from app.delivery.services import readings
from app.market.services import progress, schedule
from app.market.services.schedule import Claim
from app.messages import Message
from app.openadr import reports
from app.operation import services as operation
from app.outgoing import queue as outgoing

MAX_ATTEMPTS = 10
_THREADS = 8  # so that a long solve holds up no other deadline
_THREADS_PER_VNB = 6
_IDLE_S, _RENEW_S, _PRUNE_S = 0.04, 1, 3600
log = logging.getLogger("vfh.worker")


def _busy_vnbs(running: Collection[Claim]) -> list[UUID]:
    """Those that get no further thread for now."""
    counts = Counter(claim.vnb_id for claim in running if claim.vnb_id)
    return [vnb_id for vnb_id, count in counts.items() if count >= _THREADS_PER_VNB]


class Worker:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database

    def claim(self, busy_vnbs: Collection[UUID] = ()) -> Claim | None:
        with self._database.write() as tx:
            return schedule.claim(tx, busy_vnbs)

    def advance(self, claim: Claim) -> None:
        """A congestion that cannot be cleared ends as failed. After an outage it is tried again."""
        try:
            if claim.attempt > MAX_ATTEMPTS:
                self._fail(claim, Message("clearing-workers-died", attempts=MAX_ATTEMPTS))
            else:
                while self.step(claim):
                    pass
        except OUTAGES:
            raise
        except Exception as error:
            log.exception("Clearing congestion %s failed", claim.congestion_id)
            self._fail(claim, Message("clearing-crashed", error=type(error).__name__))

    def catch_up(self) -> None:
        """Do all that is due, in this thread."""
        while claim := self.claim():
            self.advance(claim)

    def step(self, claim: Claim) -> bool:
        """True if there is more to do."""
        with self._database.read() as tx:
            settings = self._settings
            step = progress.next_step(
                tx, claim.congestion_id, settings.optimal_seconds, settings.fee_eur_per_mwh
            )
        return self._write(claim, step) and not step.last

    def _fail(self, claim: Claim, cause: str) -> None:
        self._write(claim, progress.failure(claim.congestion_id, cause))

    def _write(self, claim: Claim, step: progress.Step) -> bool:
        def write(tx: Tx) -> bool:
            if held := schedule.hold(tx, claim):
                step.write(tx)
            return held

        return self._database.transact(write)

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set, then finish what is in hand."""
        running: dict[Claim, Future[None]] = {}
        worker_id = uuid4()
        renewed = beaten = float("-inf")
        pruning = threading.Thread(target=self._keep_pruning, args=(stop,), daemon=True)
        pruning.start()
        threading.Thread(target=self._keep_freeing_locks, args=(stop,), daemon=True).start()
        with ThreadPoolExecutor(_THREADS, "clearing") as pool:
            while running or not stop.is_set():
                for claim in [claim for claim, future in running.items() if future.done()]:
                    if error := running.pop(claim).exception():
                        log.warning("Congestion %s will be tried again: %s", claim.congestion_id, error)
                try:
                    if not running:
                        renewed = time.monotonic()
                    elif time.monotonic() - renewed > _RENEW_S:
                        renewed = time.monotonic()
                        with self._database.write() as tx:
                            schedule.renew(tx, running)
                    if time.monotonic() - beaten > operation.BEAT_S:
                        beaten = time.monotonic()
                        self._beat(worker_id, len(running))
                    is_taking, busy_vnbs = not stop.is_set() and len(running) < _THREADS, _busy_vnbs(running)
                    wait_s = self._until_due_s(busy_vnbs) if is_taking else _IDLE_S
                    if wait_s <= 0 and (taken := self.claim(busy_vnbs)):
                        running[taken] = pool.submit(self.advance, taken)
                    else:
                        time.sleep(min(max(wait_s, 0.002), _IDLE_S))
                except OUTAGES as error:
                    log_outage(log, error)
                    time.sleep(1)
        pruning.join()
        with suppress(*OUTAGES), self._database.write(any_clock=True) as tx:
            operation.sign_off(tx, worker_id)

    def _beat(self, worker_id: UUID, busy: int) -> None:
        """A worker whose clock is wrong still tells the operator so."""
        check = self._database.clock_check
        with self._database.write(any_clock=True) as tx:
            operation.beat(tx, worker_id, busy, check.ahead_s if check.is_wrong else None)

    def _keep_freeing_locks(self, stop: threading.Event) -> None:
        while not stop.wait(1):
            with suppress(*OUTAGES):
                if count := self._database.end_stuck_writers():
                    log.warning("Ended %d transactions of a frozen process", count)

    def _until_due_s(self, busy_vnbs: Collection[UUID]) -> float:
        with self._database.read() as tx:
            due_at = schedule.next_due(tx, busy_vnbs)
            return (due_at - tx.now()).total_seconds() if due_at else _IDLE_S

    def prune(self, stop: threading.Event | None = None) -> None:
        """A few rows to a transaction, with pauses in which SQLite's other writers get their turn."""
        stop = stop or threading.Event()
        pruners: list[Callable[[Tx], int]] = [
            idempotency.prune,
            tokens.prune,
            queue.prune,
            files.prune,
            outgoing.prune,
            partial(readings.prune, days=self._settings.live_days),
            partial(reports.prune, days=self._settings.live_days),
        ]
        for delete_some in pruners:
            while not stop.is_set():
                with self._database.write() as tx:
                    if not delete_some(tx):
                        break
                stop.wait(0.1)

    def _keep_pruning(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self.prune(stop)
            except OUTAGES as error:
                log_outage(log, error)
            except Exception:
                log.exception("Pruning failed, and will be tried again in an hour")
            stop.wait(_PRUNE_S)

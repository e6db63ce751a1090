"""Prometheus metrics. Request times come from the API's processes, and all else from the database."""

import os
from collections.abc import Iterator
from functools import cache
from typing import Any

import sqlalchemy as sa

from app.core.database import OUTAGES, Database, Tx
from app.core.disks import Disks
from app.core.jobs import queue
from app.market.model import Status
from app.market.tables import congestions
from app.operation import services

_BUCKETS_S = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 65)


class RequestTimes:
    def __init__(self) -> None:
        # Imported late: it then looks whether `vfh serve` has given several processes a shared folder.
        from prometheus_client import CollectorRegistry, Histogram

        self.registry = CollectorRegistry()
        about = "vfh_request_seconds", "The time to answer; a waiting poll's includes its wait"
        times = Histogram(*about, ("method", "route", "status"), buckets=_BUCKETS_S, registry=self.registry)
        self._series = cache(times.labels)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._series(method, route, status).observe(seconds)


def _gauges(tx: Tx) -> Iterator[tuple[str, str, float | dict[str, float]]]:
    c, state = congestions.c, services.workload(tx)
    ended = c.status.in_((Status.DONE, Status.FAILED))
    coming = tx.all(sa.select(c.effect).where(ended, c.end > tx.now()))
    uncovered = sum(not (row.effect and all(relief.holds for relief in row.effect.reliefs)) for row in coming)
    jobs = {
        row.status: row[1]
        for row in tx.all(sa.select(queue.jobs.c.status, sa.func.count()).group_by("status"))
    }
    yield "clearing_lag_seconds", "How long the oldest due congestion has waited for a worker", state.lag_s
    yield "congestions_running", "Congestions without a result yet", state.running
    yield "congestions_uncovered", "Failed or not fully relieved congestions that are not over", uncovered
    yield (
        "workers",
        "Workers with a recent sign of life and a right clock",
        sum(worker.alive for worker in state.workers),
    )
    wrong_clocks = sum(
        w.clock_ahead_s is not None and tx.now() - w.seen_at < services.SILENT for w in state.workers
    )
    yield "workers_clock_wrong", "Workers that clear nothing, because their clock is wrong", wrong_clocks
    yield "jobs", "The jobs that are kept", {status: jobs.get(status, 0) for status in queue.Status}


def exposition(database: Database, times: RequestTimes, disks: Disks | None = None) -> bytes:
    from prometheus_client import CollectorRegistry, generate_latest, multiprocess
    from prometheus_client.core import GaugeMetricFamily

    try:
        with database.read(any_clock=True) as tx:
            gauges = list(_gauges(tx))
        gauges.append(("clock_wrong", "1 if this process's clock is wrong", database.clock_check.is_wrong))
        is_full = not (disks or Disks(database)).have_room()
        gauges.append(("disk_full", "1 if the database or the temporary folder has no room", is_full))
        is_up = True
    except OUTAGES:
        gauges, is_up = [], False

    class Stored:
        def collect(self) -> Iterator[Any]:
            for name, about, value in [("database_up", "1 if the database answers", is_up), *gauges]:
                family = GaugeMetricFamily(f"vfh_{name}", about, labels=["status"] * isinstance(value, dict))
                for label, number in value.items() if isinstance(value, dict) else [(None, value)]:
                    family.add_metric([label] if label else [], number)
                yield family

    registry = times.registry
    if os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
        multiprocess.MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
    return generate_latest(Stored()) + generate_latest(registry)

"""The communities' speed: own cover beside a plain copy and pandas, and a stored year at two sizes.

The stored years go into a database of their own on the server of VFH_TEST_POSTGRES_URL, by default the local
one. If that does not answer, they go into SQLite.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `vfh` runs

import json
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from statistics import median
from uuid import UUID, uuid4

import numpy as np
import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.schemas.accounts import Credentials
from app.accounts.services import accounts
from app.community.engine.keys import Sharing
from app.community.schemas.communities import CommunityIn
from app.community.schemas.runs import RunIn
from app.community.services import communities, meters, runs
from app.core import schema
from app.core.database import Database
from app.core.jobs.calculation import Task
from app.formats.model import Direction, Series
from benchmarks.report import peak_mb, verdict

STEPS, START = 35_040, datetime(2025, 12, 31, 23, tzinfo=UTC)
SUN = np.tile(np.maximum(np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, 96)), 0), 365)


def own_cover() -> None:
    import pandas as pd

    rng = np.random.default_rng(1)
    values = rng.uniform(0, 0.3, (1000, STEPS))
    values[900:] *= 20 * SUN
    frame = pd.DataFrame(values.T.copy())
    used, made = frame.iloc[:, :900], frame.iloc[:, 900:]

    def plain_pandas():
        """min(P, D) · d / D, and 0 if D is 0."""
        demand = used.sum(axis=1)
        return used.mul(np.minimum(made.sum(axis=1), demand), axis=0).div(demand, axis=0).fillna(0)

    def tuned_pandas():
        """The ratio first, as we do, which leaves one pass over the table."""
        demand = used.sum(axis=1)
        return used.mul((np.minimum(made.sum(axis=1), demand) / demand).fillna(0), axis=0)

    def ours():
        return Sharing(values[:900], values[900:], np.ones(100, bool)).cover

    assert np.allclose(ours(), plain_pandas().to_numpy().T)
    seconds = {ours: [], values.copy: [], plain_pandas: [], tuned_pandas: []}
    for _ in range(9):
        for function, own in seconds.items():
            began = time.perf_counter()
            function()
            own.append(time.perf_counter() - began)
    ours_s, *others_s = map(median, seconds.values())
    print(f"Own cover, a year of 1,000 points: {ours_s * 1000:.0f} ms")
    goals = {"a copy": 4, "plain pandas": 1 / 3, "tuned pandas": None}
    for (name, goal), other_s in zip(goals.items(), others_s, strict=True):
        judged = f" (goal {goal:.2g} ×: {verdict(ours_s <= goal * other_s)})" if goal else ""
        print(f"  {ours_s / other_s:.2f} × the {other_s * 1000:.0f} ms of {name}{judged}")


@contextmanager
def new_database():
    url = Database(os.environ.get("VFH_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1/postgres")).url
    admin, name = sa.create_engine(url, isolation_level="AUTOCOMMIT"), f"vfh_bench_{uuid4().hex}"
    try:
        connection = admin.connect()
    except sa.exc.OperationalError:
        with tempfile.TemporaryDirectory() as folder:
            yield f"sqlite:///{folder}/vfh.db"
        return
    with connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def store_year(database: Database, points: int) -> tuple[UUID, UUID, float]:
    """A member per point, and every tenth a plant. Returns the manager, the community and its consumption."""
    rng, owner_id, consumed_kwh, entries = np.random.default_rng(2), uuid4(), 0.0, []
    with database.write() as tx:
        credentials = Credentials.model_construct(username=str(owner_id), password="")
        accounts.create(tx, Account(owner_id, Role.COMMUNITY), credentials, "")
        for first in range(0, points, 500):
            batch = []
            for i in range(first, first + 500):
                direction = Direction.CONSUMPTION if i % 10 else Direction.GENERATION
                values = (rng.uniform(0, 0.3, STEPS) * (1 if i % 10 else 20 * SUN)).round(3)
                consumed_kwh += values.sum() * bool(i % 10)
                batch.append(Series(f"AT009999{i:025}", direction, START, values, np.ones(STEPS, np.uint8)))
                entries.append({"zaehlpunktId": batch[-1].point_id, "gueltigAb": "2026-01-01"})
            meters.store(tx, owner_id, batch)
        body = {"name": "Year", "typ": "EEG", "verteilung": "DYNAMISCH", "teilnahmen": entries}
        return owner_id, communities.create(tx, owner_id, CommunityIn.model_validate(body)).id, consumed_kwh


def monthly_totals(url: str, owner_id: UUID, community_id: UUID, consumed_kwh: float) -> tuple[float, float]:
    """Seconds to the JSON answer, and the peak MB of the process, which is a new one as for a job."""
    task = Task[RunIn](owner_id=owner_id, order=RunIn.model_validate({}), subject_id=community_id)
    began = time.perf_counter()
    with Database(url).read() as tx:
        answer = runs.RUN.compute(tx, task, lambda _: None)
    seconds, run = time.perf_counter() - began, json.loads(answer)
    assert len(run["startzeiten"]) == 12
    assert abs(run["gesamt"]["verbrauchKwh"] - consumed_kwh) < 1e-3
    return seconds, peak_mb()


def stored_years() -> None:
    with new_database() as url:
        database, seconds = Database(url), []
        schema.migrate(database)
        for points, most_mb in ((1000, 1000), (10_000, 2000)):
            year = store_year(database, points)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                took_s, memory_mb = pool.submit(monthly_totals, url, *year).result()
            seconds.append(took_s)
            memory = f"{memory_mb:.0f} MB (goal under {most_mb:,} MB: {verdict(memory_mb < most_mb)})"
            source = database.url.get_backend_name()
            print(f"{points:,} points from {source} to monthly totals: {took_s:.1f} s, {memory}")
        print(f"  ten times the points take {seconds[1] / seconds[0]:.1f} × as long (goal about 10 ×)")
        database.close()


if __name__ == "__main__":
    own_cover()
    stored_years()

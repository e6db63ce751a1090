"""A community's pages in the console, with a stored year of 1,000 points."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `vfh` runs

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from statistics import median

import httpx
import uvicorn

from app import calculations
from app.accounts.model import Account, Role
from app.accounts.services import tokens
from app.console.visits import LOGIN_COOKIE
from app.core import schema
from app.core.database import Database
from app.core.jobs import queue, runner
from app.core.settings import Settings
from app.main import attach, create_app
from app.serve import listen
from benchmarks.communities import new_database, store_year
from benchmarks.report import verdict

PAGES = ("", "?from=2026-06-01&to=2026-06-30", "/gaps", "/sales", "/prices", "/keys")


@contextmanager
def served_year(database: Database) -> Iterator[tuple[httpx.Client, str]]:
    """The manager's client, and the community's page."""
    schema.migrate(database)
    owner_id, community_id, _ = store_year(database, 1000)
    app, settings, listener = create_app(), Settings(), listen("127.0.0.1", 0)
    attach(app, settings, database)
    with database.write() as tx:
        login = {
            LOGIN_COOKIE: tokens.log_in(
                tx, Account(owner_id, Role.COMMUNITY), timedelta(hours=1)
            ).access_token
        }
    server = uvicorn.Server(uvicorn.Config(app, lifespan="off", log_config=None))
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        with httpx.Client(
            base_url=url, cookies=login, trust_env=False, follow_redirects=True, timeout=60
        ) as http:
            yield http, f"/console/communities/{community_id}"
    finally:
        server.should_exit = True
        thread.join()
        database.close()


def load(http: httpx.Client, database: Database, path: str) -> tuple[float, float, int]:
    """Seconds to the first screen and to the result, and the result's bytes. Jobs run at once, in here."""
    began = time.perf_counter()
    page = http.get(path)
    first_s = time.perf_counter() - began
    while "<progress" in page.text:
        with database.write() as tx:
            claim = queue.claim(tx)
        runner.execute(database, claim, calculations.BY_NAME[claim.name])
        page = http.get(page.url)
    return first_s, time.perf_counter() - began, len(page.raise_for_status().content)


def main() -> None:
    with new_database() as url, served_year(database := Database(url)) as (http, home):
        print(f"A year of 1,000 points in {database.url.get_backend_name()}, the median of 3:")
        for page in PAGES:
            first_s, done_s, size = map(
                median, zip(*(load(http, database, home + page) for _ in range(3)), strict=True)
            )
            first = f"first screen {first_s:.2f} s (goal 2 s: {verdict(first_s < 2)})"
            print(f"  {page or '/'}: {first}, result {done_s:.2f} s, {size / 1000:.0f} kB")


if __name__ == "__main__":
    main()

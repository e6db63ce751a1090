"""Every test gets an empty, migrated database: SQLite, or PostgreSQL if VFH_TEST_POSTGRES_URL is set."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
import threading
import traceback
from contextlib import contextmanager
from uuid import uuid4

import pytest
import sqlalchemy as sa
import uvicorn
from pwdlib import PasswordHash
from pwdlib.hashers.argon2 import Argon2Hasher

from app.core import passwords, schema
from app.core.clock import MovableClock
from app.core.columns import metadata
from app.core.database import Database
from app.core.settings import Settings
from app.demo.client import connect
from app.main import attach, create_app
from app.outgoing.guard import Guard
from app.serve import listen
from tests.world import BEGINNING, OPERATOR_TOKEN, World, made_up_names

POSTGRES_URL = os.environ.get("VFH_TEST_POSTGRES_URL")
for name in [name for name in os.environ if name.startswith("VFH_") and not name.startswith("VFH_TEST_")]:
    del os.environ[name]


def pytest_make_parametrize_id(val, argname):
    """A file's bytes stay out of the test's id. They can hold the time of day, and all workers must agree."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """A run on PostgreSQL leaves out the tests that use no database of its choosing. Only it has those
    that are marked `postgres`."""

    def wanted(item):
        if item.get_closest_marker("postgres"):
            return POSTGRES_URL
        return not POSTGRES_URL or {"database_url", "empty_url"} & set(item.fixturenames)

    items[:] = filter(wanted, items)


@contextmanager
def new_database(folder):
    if not POSTGRES_URL:
        yield f"sqlite:///{folder}/test.db"
        return
    url, name = Database(POSTGRES_URL).url, f"vfh_test_{uuid4().hex}"
    admin = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        # Only the soak test crashes a database server, and it has one of its own.
        connection.exec_driver_sql(f"ALTER DATABASE {name} SET synchronous_commit = off")
    yield url.set(database=name).render_as_string(hide_password=False)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def migrated_url(tmp_path_factory):
    with new_database(tmp_path_factory.mktemp("migrated")) as url:
        database = Database(url)
        schema.migrate(database)
        database.close()
        yield url


@pytest.fixture
def empty_url(tmp_path_factory):
    with new_database(tmp_path_factory.mktemp("empty")) as url:
        yield url


@pytest.fixture
def database_url(tmp_path, migrated_url):
    """A copy of the SQLite file. On PostgreSQL, emptying the tables is much quicker than a new database."""
    if not POSTGRES_URL:
        return f"sqlite:///{shutil.copy(sa.make_url(migrated_url).database, tmp_path / 'test.db')}"
    engine = sa.create_engine(migrated_url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        used = [
            name
            for name, table in metadata.tables.items()
            if connection.execute(table.select().exists().select()).scalar()
        ]
        if used:
            connection.exec_driver_sql(f"TRUNCATE {', '.join(used)} CASCADE")
    return migrated_url


@pytest.fixture(scope="session")
def live():
    """The app on a real HTTP server, in a thread."""

    class Live:
        app = create_app()

        async def __call__(self, scope, receive, send):
            try:
                await self.app(scope, receive, send)
            except Exception:  # it has answered 500; keep the connection, and show the cause
                traceback.print_exc()

    holder, listener = Live(), listen("127.0.0.1", 0)
    holder.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    server = uvicorn.Server(uvicorn.Config(holder, lifespan="off", log_config=None, timeout_keep_alive=600))
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    with connect(holder.url) as holder.http:
        yield holder
    server.should_exit = True
    thread.join(10)


@pytest.fixture(scope="module")
def browser():
    """Not for the whole run: while Playwright is open, its event loop keeps others from starting."""
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])


@pytest.fixture(scope="session", autouse=True)
def _quick_hashes():
    """Still Argon2, but the thousands of accounts that the tests make need not be hard to crack."""
    passwords._hasher = PasswordHash([Argon2Hasher(time_cost=1, memory_cost=64, parallelism=1)])


@pytest.fixture
def world(live, database_url):
    """The service with a clock that stands still until the test moves it, and a worker that runs on call."""
    database = Database(database_url, MovableClock(BEGINNING))
    attach(live.app, Settings(operator_token=OPERATOR_TOKEN), database)
    live.app.state.guard = Guard(resolve=made_up_names)
    yield World(live.http, database, live.app)
    database.close()

"""The ways of being away that a run under load meets only by chance."""

import time
from contextlib import ExitStack, closing, suppress

import pytest
import sqlalchemy as sa

from app.core.database import OUTAGES, Database
from tests.soak.postgres import Postgres

pytestmark = pytest.mark.postgres


@pytest.fixture(scope="module")
def postgres(tmp_path_factory):
    with ExitStack() as stack:
        yield Postgres(stack, tmp_path_factory.mktemp("outages") / "postgres.log")


@pytest.fixture
def database(postgres):
    with closing(Database(f"{postgres.url}?connect_timeout=2")) as database:
        yield database


def write(database, *statements, then=lambda: None):
    with database.write() as tx:
        for statement in statements:
            tx.change(sa.text(statement))
        then()


def recovers(database):
    for _ in range(600):
        with suppress(*OUTAGES):
            write(database, "CREATE TEMPORARY TABLE t () ON COMMIT DROP")
            return True
        time.sleep(0.05)
    return False


def test_a_long_query_is_not_taken_for_a_hang(database):
    write(database, "SELECT pg_sleep(3.5)")


@pytest.mark.parametrize(("fault", "cure"), [("freeze", "thaw"), ("crash", "start")])
def test_a_commit_without_an_answer_is_an_outage(postgres, database, fault, cure):
    with pytest.raises(OUTAGES):
        write(database, "SELECT 1", then=getattr(postgres, fault))
    getattr(postgres, cure)()
    assert recovers(database)


def test_a_transaction_that_the_server_ends_is_an_outage(database):
    with pytest.raises(OUTAGES):
        write(database, "SET idle_in_transaction_session_timeout = 10", then=lambda: time.sleep(0.5))
    assert recovers(database)


def test_a_connection_to_a_standby_is_an_outage_and_is_replaced(database):
    write(database, "SET default_transaction_read_only = on")
    with pytest.raises(OUTAGES):
        write(database, "CREATE TABLE t ()")
    assert recovers(database)

import pytest
import sqlalchemy as sa
from alembic import command

from app.core import schema
from app.core.database import Database
from app.core.errors import CannotStart
from tests.world import refused


def test_the_migrations_give_the_tables_that_the_code_expects(world):
    with world.database.write() as tx:
        command.check(schema.alembic_config(tx.connection))  # raises on any difference
    assert world.stranger.get("/health/ready") == {"status": "ok"}


def test_a_newer_schema_is_neither_served_nor_touched(world, empty_url):
    world.app.state.database = database = Database(empty_url)
    schema.migrate(database)
    with database.write() as tx:
        tx.change(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    refused(world.http.get("/health/ready"), 503, "newer release")
    with pytest.raises(CannotStart, match="newer release"):
        schema.migrate(database)
    database.close()


@pytest.mark.parametrize("away", [False, True])
def test_without_a_usable_database_it_is_alive_but_not_ready(world, empty_url, away):
    url = sa.make_url(empty_url)
    url = url.set(database=f"{url.database}/nowhere") if away else url
    world.app.state.database = database = Database(url.render_as_string(hide_password=False))
    response = world.http.get("/health/ready")
    refused(response, 503, "did not answer" if away else "vfh migrate")
    assert response.headers["Retry-After"]
    assert world.http.get("/health/live").status_code == 200
    database.close()

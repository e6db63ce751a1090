"""Bring the database to this release's schema, or find out that it is not there."""

from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.core.database import Database, Tx
from app.core.errors import CannotStart

_PACKAGE = Path(__file__).parents[1]
# The wheel holds the migrations inside the package; a checkout has them beside it.
_MIGRATIONS = next(p for p in (_PACKAGE / "migrations", _PACKAGE.parent / "migrations") if p.is_dir())


def alembic_config(connection: sa.Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()]


def current(tx: Tx) -> str | None:
    revision = MigrationContext.configure(tx.connection).get_current_revision()
    if revision is not None and revision not in _revisions():
        if not (len(revision) == 4 and revision.isdigit()):
            raise CannotStart(f"The database has schema {revision}, from another application.")
        raise CannotStart(f"The database has schema {revision}, from a newer release. Upgrade vfh-platform.")
    return revision


def upgrade(tx: Tx, revision: str | None = None) -> None:
    """By default to this release's schema."""
    revision = revision or _revisions()[0]
    if current(tx) != revision:
        command.upgrade(alembic_config(tx.connection), revision)


def migrate(database: Database) -> str:
    """Apply the missing migrations, all or none, and return the revision."""
    with database.change_schema() as tx:
        upgrade(tx)
    return _revisions()[0]


def require_current(database: Database) -> None:
    with database.read() as tx:
        revision = current(tx)
    if revision != _revisions()[0]:
        raise CannotStart(
            f"The database has schema {revision or 'none'}, not {_revisions()[0]}. Run `vfh migrate`."
        )

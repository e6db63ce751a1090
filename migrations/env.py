"""Runs migrations on the connection that `vfh` hands over, or for `alembic` on VFH_DATABASE_URL."""

from typing import Any, Literal

import sqlalchemy as sa
from alembic import context

from app.core.columns import metadata
from app.core.database import Database
from app.core.settings import Settings


def _plain_type(kind: str, item: Any, _context: Any) -> str | Literal[False]:
    """A migration names only SQLAlchemy's own types, so that it never changes with the application."""
    if kind == "type" and isinstance(item, sa.TypeDecorator):
        return f"sa.{item.impl!r}"
    if kind == "type" and isinstance(item, sa.Enum):
        return f"sa.String({item.length})"
    return False


def _run(connection: sa.Connection) -> None:
    context.configure(connection, target_metadata=metadata, render_item=_plain_type, transactional_ddl=True)
    if "revision_context" in context.get_context().opts:  # only `revision` and `check` compare tables
        import app.main  # noqa: F401 (it brings in every one)
    with context.begin_transaction():
        context.run_migrations()


if handed_over := context.config.attributes.get("connection"):
    _run(handed_over)
else:
    with Database(Settings().database_url).change_schema() as tx:
        _run(tx.connection)

"""Copies every row from one database into another, of either kind, in bounded memory."""

import sqlalchemy as sa

from app.core import schema
from app.core.columns import UtcTime
from app.core.database import Tx
from app.core.errors import CannotStart

_BATCH_BYTES, _BATCH_ROWS = 8_000_000, 2000


def copy(source: Tx, target: Tx) -> dict[str, int]:
    """Give an empty target the source's schema and rows, and count them by table."""
    if (revision := schema.current(source)) is None:
        raise CannotStart("It holds no database of vfh-platform.")
    schema.upgrade(target, revision)
    names = set(sa.inspect(target.connection).get_table_names()) - {"alembic_version"}
    if missing := names - set(sa.inspect(source.connection).get_table_names()):
        raise CannotStart(f"It lacks the table {min(missing)}, which vfh-platform has in schema {revision}.")
    # The code's tables are only those of the newest schema, and only PostgreSQL tells a UUID from text.
    found = sa.MetaData()
    found.reflect(
        (target if source.connection.dialect.name == "sqlite" else source).connection, only=[*names]
    )
    return {table.name: _copy_rows(_portable(table), source, target) for table in found.sorted_tables}


def _portable(table: sa.Table) -> sa.TableClause:
    columns = (
        sa.column(c.name, UtcTime() if isinstance(c.type, sa.DateTime) else c.type.as_generic())
        for c in table.c
    )
    return sa.table(table.name, *columns)


def _copy_rows(table: sa.TableClause, source: Tx, target: Tx) -> int:
    lengths = [sa.func.length(c) for c in table.c if isinstance(c.type, sa.Text | sa.LargeBinary)]
    widest = sum(n or 0 for n in source.one(sa.select(*map(sa.func.max, lengths)))) if lengths else 0
    query = sa.select(table).execution_options(yield_per=min(_BATCH_BYTES // (widest + 1) + 1, _BATCH_ROWS))
    if table.name == "stages":  # each refers to its parent
        query = query.order_by(table.c.depth)
    count = 0
    with source.connection.execute(query) as result:
        for rows in result.partitions():
            target.connection.execute(table.insert(), [row._asdict() for row in rows])
            count += len(rows)
    return count

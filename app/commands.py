"""The work of the commands that use the service's database."""

import signal
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import typer
from sqlalchemy.exc import DBAPIError

from app import serve as processes
from app.accounts.services import tokens
from app.core import backup, schema
from app.core.database import Database, cause_of
from app.core.errors import CannotStart
from app.core.settings import Settings, read_settings, unknown_names


@contextmanager
def _starting() -> Iterator[tuple[Settings, Database]]:
    """The settings and the database, with a plain message if either is wrong."""
    for warning in unknown_names():
        typer.echo(f"vfh: warning: {warning}", err=True)
    settings = read_settings()
    with closing(Database(settings.database_url)) as database:
        try:
            yield settings, database
        except DBAPIError as error:
            raise CannotStart(f"Cannot use the database {database}: {cause_of(error)}") from None


def serve(host: str, port: int, api_processes: int, with_worker: bool) -> None:
    with _starting() as (settings, database):
        schema.migrate(database)
        listener = processes.listen(host, port)
        if not settings.operator_token:
            with database.write() as tx:
                token = tokens.make_operator_token(tx)
            if token:
                typer.echo(f"The operator's token, shown only this once: {token}")
    processes.stop_on_signal()
    address = f"[{host}]" if ":" in host else host
    typer.echo(f"Serving on http://{address}:{listener.getsockname()[1]} (Swagger UI at /docs)")
    processes.serve(listener, api_processes, with_worker)


def work() -> None:
    with _starting() as (_, database):
        schema.migrate(database)
    processes.run_worker()


def migrate() -> None:
    with _starting() as (_, database):
        typer.echo(f"{database} has schema {schema.migrate(database)}.")


def replace_operator_token() -> None:
    with _starting() as (settings, database):
        if settings.operator_token:
            raise CannotStart("VFH_OPERATOR_TOKEN is set, and no other token counts while it is.")
        schema.require_current(database)
        with database.write() as tx:
            token = tokens.make_operator_token(tx, replace=True)
    typer.echo(token)


def back_up(path: Path) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the unfinished file is removed
    with _starting() as (_, database):
        typer.echo(f"Saved {database} in {path}: {_summary(backup.write(database, path))}")


def restore(path: Path) -> None:
    with _starting() as (_, database):
        typer.echo(f"Restored {path} into {database}: {_summary(backup.restore(path, database))}")


def _summary(counts: dict[str, int]) -> str:
    named = (f"{name} {counts.get(name, 0):,}" for name in ("accounts", "congestions", "bids", "communities"))
    return f"{sum(counts.values()):,} rows in {len(counts)} tables ({', '.join(named)})."

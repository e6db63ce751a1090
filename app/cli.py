"""The `vfh` command. Each command imports what it needs, so that `--help` answers at once."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn

import typer
from typer.core import TyperGroup

from app.actors.bidder.command import bidder
from app.actors.errors import ToolError
from app.actors.neighbour.command import neighbour
from app.actors.vnb.commands import vnb
from app.core.errors import CannotStart
from app.simulation.command import simulate

if TYPE_CHECKING:
    from app.core.database import Database
    from app.core.settings import Settings

_ACTORS = {"holidays", "matplotlib", "pandapower", "power_grid_model", "pvlib"}  # the extra's modules


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (ToolError, CannotStart) as error:
            _fail(str(error))
        except ModuleNotFoundError as error:
            if error.name not in _ACTORS:
                raise
            _fail(
                f"This needs {error.name}, from the extra `actors`. In the checkout: pip install '.[actors]'"
            )


cli = typer.Typer(cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@cli.callback()
def _before() -> None:
    """A local flexibility market, and energy communities. Settings come from VFH_* variables."""
    # The processes and threads already fill the cores; BLAS threads would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _fail(message: str) -> NoReturn:
    typer.echo(f"vfh: {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def _starting() -> Iterator[tuple["Settings", "Database"]]:
    """The settings and the database, with a plain message if either is wrong."""
    from pydantic import ValidationError
    from sqlalchemy.exc import DBAPIError

    from app.core.database import Database
    from app.core.settings import Settings

    try:
        settings = Settings()
        database = Database(settings.database_url)
        yield settings, database
        database.close()
    except ValidationError as error:
        _fail("; ".join(f"VFH_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors()))
    except DBAPIError as error:
        _fail(f"Cannot use the database {database.url}: {error.orig}")


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, max=64, help="API processes.")] = 1,
    worker: Annotated[bool, typer.Option(help="Also run the clearing worker.")] = True,
) -> None:
    """Create or migrate the database, and run the API and the clearing worker."""
    from app import serve as processes
    from app.accounts.services import tokens
    from app.core import schema

    with _starting() as (settings, database):
        schema.migrate(database)
        listener = processes.listen(host, port)
        if not settings.operator_token:
            with database.write() as tx:
                token = tokens.make_operator_token(tx)
            if token:
                typer.echo(f"The operator's token, shown only this once: {token}")
    address = f"[{host}]" if ":" in host else host
    typer.echo(f"Serving on http://{address}:{listener.getsockname()[1]} (Swagger UI at /docs)")
    processes.serve(listener, workers, worker)


@cli.command()
def worker() -> None:
    """Run a clearing worker alone. Any number can share a database."""
    from app import serve as processes
    from app.core import schema

    with _starting() as (_, database):
        schema.migrate(database)
    processes.run_worker()


@cli.command()
def migrate() -> None:
    """Create the database, or bring it to this release's schema."""
    from app.core import schema

    with _starting() as (_, database):
        typer.echo(f"{database.url} has schema {schema.migrate(database)}.")


@cli.command()
def operator_token() -> None:
    """Replace the platform operator's stored token, and print the new one."""
    from app.accounts.services import tokens
    from app.core import schema

    with _starting() as (settings, database):
        if settings.operator_token:
            _fail("VFH_OPERATOR_TOKEN is set, and no other token counts while it is.")
        schema.require_current(database)
        with database.write() as tx:
            token = tokens.make_operator_token(tx, replace=True)
    typer.echo(token)


@cli.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    import json

    from app.main import create_app

    typer.echo(json.dumps(create_app().openapi(), indent=2))


def _writable(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".xlsx", ".csv", ".json"):
        raise typer.BadParameter("must end in .xlsx, .csv or .json")
    return path


Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", callback=_writable, help="Also write an .xlsx, .csv or .json file."),
]
Hint = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="What a file leaves open, such as zeitzone=Europe/Berlin or einheit=kW."
    ),
]


def _offline(work: Callable[[dict[str, str]], None], hints: list[str] | None) -> None:
    work(dict(hint.partition("=")[::2] for hint in hints or ()))


@cli.command()
def allocate(
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", show_default=False)] = None,
    consumption: Annotated[
        list[Path] | None, typer.Option(help="A consumer's file that does not say so.")
    ] = None,
    generation: Annotated[
        list[Path] | None, typer.Option(help="A plant's file that does not say so.")
    ] = None,
    key: Annotated[Literal["DYNAMISCH", "STATISCH"] | None, typer.Option(case_sensitive=False)] = None,
    first_day: Annotated[str | None, typer.Option("--from", metavar="YYYY-MM-DD")] = None,
    last_day: Annotated[str | None, typer.Option("--to", metavar="YYYY-MM-DD")] = None,
    by: Annotated[
        Literal["VIERTELSTUNDE", "TAG", "MONAT"], typer.Option(case_sensitive=False, help="For --output.")
    ] = "TAG",
    output: Output = None,
    hint: Hint = None,
) -> None:
    """Allocate reports, member lists and meter files as one community; or a JSON request or the template."""
    from app.formats.model import Direction
    from app.offline import allocate as command

    groups = ((files, None), (consumption, Direction.CONSUMPTION), (generation, Direction.GENERATION))
    if not (sources := [(path, direction) for paths, direction in groups for path in paths or ()]):
        _fail("Name at least one file.")
    run = {"von": first_day, "bis": last_day, "aufloesung": by}
    _offline(lambda form: command.allocate(sources, output, form, key, run), hint)


@cli.command()
def audit(file: Path, output: Output = None, hint: Hint = None) -> None:
    """Recompute a grid operator's EDA report, and show where it deviates."""
    from app.offline import audit as command

    _offline(lambda form: command.audit(file, output, form), hint)


@cli.command()
def price(
    file: Path,
    retail: Annotated[float | None, typer.Option(help="The price of grid energy, in EUR per kWh.")] = None,
    export: Annotated[float | None, typer.Option(help="What the grid pays, in EUR per kWh.")] = None,
    spot: Annotated[Path | None, typer.Option(help="A price file, to which those two are added.")] = None,
    output: Output = None,
    hint: Hint = None,
) -> None:
    """Compare SDR, mid-market rate and bill sharing, on a table, an EDA report or a JSON request."""
    from app.offline import price as command

    prices = {"bezugspreisEuroProKwh": retail, "einspeisepreisEuroProKwh": export}
    given = {name: value for name, value in prices.items() if value is not None}
    _offline(lambda form: command.price(file, output, form, given, spot), hint)


@cli.command()
def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Fill it, and leave its console running.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="For --keep; 0 takes a free one.")] = 0,
) -> None:
    """Play a field test's tender, a SimBench congestion and an energy community on a temporary server."""
    if keep:
        from app.simulation import keep as kept

        return kept.run(port)
    from app.demo import show

    show.run()


cli.add_typer(vnb, name="vnb")
cli.command()(neighbour)
cli.command()(simulate)


cli.command()(bidder)

"""The `vfh` command. Each command imports what it needs, so that `--help` answers at once."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer
from typer.core import TyperGroup

from app.actors.bidder.command import bidder
from app.actors.errors import ToolError
from app.actors.neighbour.command import neighbour
from app.actors.vnb.commands import vnb
from app.core.errors import CannotStart
from app.simulation.command import simulate
from app.study.command import study

ACTORS_MODULES = {"lxml", "matplotlib", "pandapower", "power_grid_model"}


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (ToolError, CannotStart) as error:
            _fail(str(error))
        except ModuleNotFoundError as error:
            if error.name not in ACTORS_MODULES:
                raise
            _fail(f"This needs the extra `actors`: {sys.executable} -m pip install 'vfh-platform[actors]'")


cli = typer.Typer(cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"vfh-platform {version('vfh-platform')}")
        raise typer.Exit


@cli.callback()
def _before(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A local flexibility market, and energy communities. Settings come from VFH_* variables."""
    # The processes and threads already fill the cores; BLAS threads would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _fail(message: str) -> NoReturn:
    typer.echo(f"vfh: {message}", err=True)
    raise typer.Exit(1)


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, max=64, help="API processes.")] = 1,
    worker: Annotated[bool, typer.Option(help="Also run the clearing worker.")] = True,
) -> None:
    """Create or migrate the database, and run the API and the clearing worker."""
    from app import commands

    commands.serve(host, port, workers, worker)


@cli.command()
def worker() -> None:
    """Run a clearing worker alone. Any number can share a database."""
    from app import commands

    commands.work()


@cli.command()
def migrate() -> None:
    """Create the database, or bring it to this release's schema."""
    from app import commands

    commands.migrate()


@cli.command()
def operator_token() -> None:
    """Replace the platform operator's stored token, and print the new one."""
    from app import commands

    commands.replace_operator_token()


@cli.command()
def backup(file: Path) -> None:
    """Save the database in a new file. The service can keep running."""
    from app import commands

    commands.back_up(file)


@cli.command()
def restore(file: Path) -> None:
    """Fill a new SQLite or PostgreSQL database from a backup of either."""
    from app import commands

    commands.restore(file)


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


def _of_town(text: str, least: float = 0, most: float = 1e7) -> Any:
    return typer.Option(help=text, min=least, max=most, rich_help_panel="A town without meter data")


def _form(hints: list[str] | None) -> dict[str, str]:
    return dict(hint.partition("=")[::2] for hint in hints or ())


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
    command.allocate(sources, output, _form(hint), key, run)


@cli.command()
def audit(file: Path, output: Output = None, hint: Hint = None) -> None:
    """Recompute a grid operator's EDA report, and show where it deviates."""
    from app.offline import audit as command

    command.audit(file, output, _form(hint))


@cli.command()
def price(
    file: Annotated[Path | None, typer.Argument(show_default=False)] = None,
    retail: Annotated[float | None, typer.Option(help="The price of grid energy, in EUR per kWh.")] = None,
    export: Annotated[float | None, typer.Option(help="What the grid pays, in EUR per kWh.")] = None,
    spot: Annotated[Path | None, typer.Option(help="A price file, to which those two are added.")] = None,
    output: Output = None,
    hint: Hint = None,
    households: Annotated[int, _of_town("How many households it has.", most=10_000_000)] = 0,
    household_kwh: Annotated[float, _of_town("What each uses in a year.")] = 3000,
    business_kwh: Annotated[float, _of_town("What all its businesses use in a year.", most=1e10)] = 0,
    pv_kw: Annotated[float, _of_town("The peak power of all its PV.")] = 0,
    wind_kw: Annotated[float, _of_town("The rating of all its wind turbines.")] = 0,
    biomass_kw: Annotated[float, _of_town("The rating of all its biomass plants.")] = 0,
    wind_speed: Annotated[
        float | None, _of_town("The mean at the hub, in m/s. By default 5.4.", 1, 15)
    ] = None,
    weather_region: Annotated[
        int | None, _of_town("Germany's reference weather. By default 7.", 1, 15)
    ] = None,
    year: Annotated[int | None, _of_town("By default 2025.", 1971, 2199)] = None,
) -> None:
    """Compare SDR, mid-market rate and bill sharing: on a table, an EDA report, a JSON request, or a town."""
    from app.offline import price as command
    from app.pricing.services.town import Town

    prices = {"bezugspreisEuroProKwh": retail, "einspeisepreisEuroProKwh": export}
    given = {name: value for name, value in prices.items() if value is not None}
    town = Town(households, household_kwh, business_kwh, pv_kw, wind_kw, biomass_kw)
    typical = {"jahr": year, "wetterregion": weather_region, "windgeschwindigkeitMeterProSekunde": wind_speed}
    if bool(file) == (town != Town() or any(typical.values())):
        _fail("Name a file, or describe a town with --households and --pv-kw, but not both.")
    if file:
        command.price(file, output, _form(hint), given, spot)
    else:
        command.price_town(town, typical, output, _form(hint), given, spot)


@cli.command()
def bill(
    reports: Annotated[list[Path], typer.Argument(metavar="REPORT...", show_default=False)],
    members: Annotated[Path, typer.Option(help="A sheet with names, addresses and metering points.")],
    tariff: Annotated[Path, typer.Option(help="A JSON or TOML file with `tarif` and `rechnungssteller`.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder. Use the same one each time.")],
    spot: Annotated[Path | None, typer.Option(help='A price file, for prices with `"boerse": true`.')] = None,
    first_day: Annotated[str | None, typer.Option("--from", metavar="YYYY-MM-DD")] = None,
    last_day: Annotated[str | None, typer.Option("--to", metavar="YYYY-MM-DD")] = None,
    quantities: Annotated[
        Literal["NETZBETREIBER", "EIGENE"] | None,
        typer.Option(case_sensitive=False, help="Whose allocation."),
    ] = None,
    despite_gaps: Annotated[
        bool, typer.Option(help="Bill although values are missing or provisional.")
    ] = False,
    draft: Annotated[bool, typer.Option(help="Only show the amounts. Nothing is issued.")] = False,
    hint: Hint = None,
) -> None:
    """Turn a community's EDA reports into invoices, credit notes, SEPA files and a booking list."""
    from app.offline import bill as command

    order = {"von": first_day, "bis": last_day, "mengen": quantities}
    files = command.Files(reports, members, tariff, spot, _form(hint))
    command.bill(files, order, output, despite_gaps=despite_gaps, is_draft=draft)


@cli.command()
def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Fill it, and leave its console running.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="For --keep; 0 takes a free one.")] = 0,
) -> None:
    """Play tenders, a revised forecast, a metered delivery and an energy community on a temporary server."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its server is stopped too
    from app.demo import show
    from app.simulation import keep as kept

    if keep:
        return kept.run(port)
    show.run(kept.show_revision)


cli.add_typer(vnb, name="vnb")
cli.command()(neighbour)
cli.command()(simulate)
cli.command()(study)
cli.command()(bidder)

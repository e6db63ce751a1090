"""`vfh vnb …`. Each command imports what it needs, so that `--help` answers at once."""

from pathlib import Path
from typing import Annotated
from uuid import UUID

import typer

from app.actors.options import ConfigFile, Once

vnb = typer.Typer(no_args_is_help=True, help="As a grid operator: forecast, report, check and call.")
GridFile = Annotated[Path, typer.Argument(metavar="FILE", help="The tool's TOML file, or only a grid file.")]
_TIME = "Such as 2016-07-25T12:00, in the forecast's time zone unless it has an offset. By default now."


@vnb.command()
def state(
    file: GridFile,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=_TIME)] = None,
    hours: Annotated[float, typer.Option(min=0.25, max=168)] = 24,
    as_json: Annotated[bool, typer.Option("--json", help="Print every quarter hour as JSON.")] = False,
) -> None:
    """Forecast the grid's state and show the traffic light. Needs no platform."""
    from app.actors.vnb import studies

    studies.show_state(file, start, hours, as_json)


@vnb.command()
def compare(
    file: GridFile,
    at: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    offers: Annotated[
        Path | None,
        typer.Option(help="A table of unit, delta_kw and eur_per_mwh. By default all units, at one price."),
    ] = None,
) -> None:
    """Relieve one quarter hour by sensitivities and by the optimal power flow. Needs no platform."""
    from app.actors.vnb import studies

    studies.compare(file, at, offers)


@vnb.command()
def init(
    grid: Annotated[Path, typer.Argument(help="pandapower, power-grid-model, CGMES or MATPOWER.")],
    operator_token: Annotated[
        str,
        typer.Option(
            envvar="VFH_OPERATOR_TOKEN", prompt=True, hide_input=True, help="As `vfh serve` printed it."
        ),
    ],
    url: Annotated[str, typer.Option(help="Of the platform.")] = "http://127.0.0.1:8000",
    folder: Annotated[Path, typer.Option(help="For vnb.toml and bidder.toml.")] = Path(),
) -> None:
    """For a trial on your own server: make an account and a cell, and the files of a VNB and a bidder."""
    from app.actors.vnb import trial

    trial.init(grid, folder, url, operator_token)


@vnb.command()
def tender(
    file: ConfigFile,
    seconds: Annotated[float, typer.Option(min=2, max=3600, help="The time for bids.")] = 20,
) -> None:
    """Tender the earliest 15 minutes that the lead time allows, check the clearing, and show the awards."""
    from app.actors.vnb import trial

    trial.tender(file, seconds)


@vnb.command()
def register(
    file: ConfigFile,
    invitation: Annotated[UUID | None, typer.Option(help="First make the file's account from it.")] = None,
    min_kw: Annotated[
        float | None,
        typer.Option(min=0, help="Smaller units get none. By default 100; 0 at low voltage."),
    ] = None,
    new_cell: Annotated[bool, typer.Option("--new-cell", help="Although the account has a cell.")] = False,
) -> None:
    """Create or complete the cell, with a connection per plant, storage and load. Prints the permissions."""
    from app.actors.vnb import posting

    posting.register(file, invitation, min_kw, new_cell)


@vnb.command()
def run(file: ConfigFile, once: Once = False) -> None:
    """Keep forecasting, tendering, checking clearings and calling flexibility."""
    from app.actors import running
    from app.actors.config import read_config
    from app.actors.vnb.config import VnbConfig
    from app.actors.vnb.tool import Vnb
    from app.core.clock import Clock

    config = read_config(file, VnbConfig)
    with running.journal_of(config, file) as journal:
        tool = Vnb(config, journal)
        running.log_to_terminal("%(asctime)s ")
        with tool.outlook.measuring(Clock()):
            running.run(tool.step, config.platform.poll_seconds, once)


@vnb.command()
def report(
    file: ConfigFile,
    tables: Annotated[Path, typer.Argument(help="A folder of CSV files, or a workbook.")],
    cascade: Annotated[bool, typer.Option("--cascade", help="An emergency, under VDE-AR-N 4140.")] = False,
    replaces: Annotated[UUID | None, typer.Option(help="The congestion whose forecast it revises.")] = None,
) -> None:
    """Post a congestion from a set of tables. The same set is posted only once."""
    from app.actors.vnb import posting

    posting.report(file, tables, cascade, replaces)


@vnb.command()
def meter(
    file: ConfigFile,
    values: Annotated[Path, typer.Argument(help="MSCONS, ebUtilities XML, a portal's export or a table.")],
    point: Annotated[str | None, typer.Option(help="The metering point, if the file names none.")] = None,
    direction: Annotated[
        str | None, typer.Option(help="VERBRAUCH or ERZEUGUNG, if the file has none.")
    ] = None,
) -> None:
    """Send a file of meter values, by which delivery is verified."""
    from app.actors.vnb import posting

    posting.send_meter_file(file, values, point, direction and direction.upper())

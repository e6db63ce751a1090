"""`vfh study`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from app.actors.errors import ToolError

_DAY = ["%Y-%m-%d", "%d.%m.%Y"]


def _page(path: Path | None) -> Path | None:
    if path and (path.suffix.lower() not in (".html", ".htm") or not path.absolute().parent.is_dir()):
        raise typer.BadParameter("must end in .html, and lie in a folder that exists")
    return path


def study(
    grid: Annotated[Path, typer.Argument(help="pandapower, power-grid-model, CGMES or MATPOWER.")],
    profiles: Annotated[
        Path | None, typer.Option(help="A table of time, and a column of kW per unit.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML file of limits, prices and growth.")] = None,
    first: Annotated[
        datetime | None, typer.Option("--from", formats=_DAY, metavar="DAY", help="Such as 2016-05-29.")
    ] = None,
    last: Annotated[
        datetime | None, typer.Option("--to", formats=_DAY, metavar="DAY", help="It is included.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(callback=_page, help="By default study.html; with --json, none.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the figures, as JSON.")] = False,
) -> None:
    """Is a market worth it on your grid? Plays a year, beside curtailing and building. Needs no server."""
    import gc

    from rich.console import Console
    from rich.progress import Progress

    from app.actors.client import to_json
    from app.actors.config import read_config
    from app.actors.files import write_whole
    from app.actors.journal import log
    from app.actors.running import log_to_terminal
    from app.study import report as pages
    from app.study.config import StudyConfig
    from app.study.figures import figures_of
    from app.study.profiles import Period
    from app.study.run import read_scenario, run_study
    from app.terminal import print_table

    if first and last and last < first:
        raise ToolError(f"--to {last:%Y-%m-%d} is before --from {first:%Y-%m-%d}.")
    log_to_terminal()
    settings = read_config(config, StudyConfig) if config else StudyConfig()
    period = Period(settings.time_zone, first and first.date(), last and last.date())
    scenario = read_scenario(grid, profiles, settings, period)
    log.info("Playing %s quarter hours, with %s.", f"{len(scenario.today.starts_s):,}", scenario.today.origin)
    for warning in scenario.today.warnings:
        log.warning("%s", warning)
    gc.freeze()  # or each collection would walk all that was read, and copy it in every process
    # Without a thread of its own, since the study forks.
    with Progress(console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        task = bar.add_task("Playing", total=1)
        played = run_study(grid.name, scenario, lambda part: bar.update(task, completed=part, refresh=True))
    figures = figures_of(played)
    if report := report or (None if as_json else Path("study.html")):
        write_whole(report, pages.page(played, figures).encode())
    if as_json:
        return typer.echo(to_json(figures.plain()).decode())
    typer.echo("\n".join(figures.answer) + "\n")
    rows = [
        (
            pages.OPTION_NAMES[name],
            f"{option.congested:,}",
            f"{option.energy_curtailed_kwh:,.0f}",
            f"{option.cost_eur_per_year:,.0f}",
        )
        for name, option in figures.options.items()
    ]
    print_table(Console(), "Options", "option,>congested quarter hours,>kWh curtailed,>EUR a year", rows)
    typer.echo(f"The report: {report}")

"""`vfh simulate`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

_SUMMARY = """\
Quarter hours over a limit: {congested_without_market} without the market, {congested_with_market} with it.
The VNB posted {tenders} tenders and {revisions} revisions, and needed a cascade in \
{quarter_hours_with_cascade} quarter hours.
It bought {energy_fix_kwh:,.0f} kWh as fix bids, reserved {energy_reserved_kwh:,.0f} kWh as flex bids and \
called {energy_called_kwh:,.0f} kWh of those.
The plants curtailed {energy_curtailed_kwh:,.0f} kWh; the meters verified {energy_verified_kwh:,.0f} kWh.
It cost the VNB {cost_eur:,.2f} EUR. The watch for gaming flagged {flagged_connections} connections."""


def _picture(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or not path.absolute().parent.is_dir():
        raise typer.BadParameter("must end in .png, .svg or .pdf, and lie in a folder that exists")
    return path


def _show_cheats(day: datetime, as_json: bool) -> None:
    import json

    from rich.console import Console
    from rich.progress import Progress

    from app.simulation import cheats
    from app.terminal import print_table

    with Progress(console=Console(stderr=True), disable=as_json) as bar:
        task = bar.add_task("Playing two weeks", total=1)
        played = cheats.play(day.date(), lambda part: bar.update(task, completed=part))
    figures = [comparison.figures() for comparison in played]
    if as_json:
        return typer.echo(json.dumps({"day": f"{day:%Y-%m-%d}", "strategies": figures}, indent=2))
    amounts = "paid_eur", "twin_paid_eur", "profit_eur", "twin_profit_eur"
    rows = [
        (
            figure["strategy"],
            figure["baseline"],
            *(f"{figure[name]:,.0f}" for name in amounts),
            "yes" if figure["flagged"] else "no",
        )
        for figure in figures
    ]
    columns = "Strategy,Baseline,>Paid,>Twin,>Profit,>Twin,Flagged"
    print_table(Console(), "Each cheat beside its honest twin, in EUR", columns, rows)
    for figure in figures:
        for sign in figure["signs"]:
            typer.echo(f"{figure['strategy']} ({figure['baseline']}): {sign['begruendung']}")
    unseen = [figure["strategy"] for figure in figures if figure["earns_more"] and not figure["flagged"]]
    typer.echo(f"\nEarns more than its twin without being flagged: {', '.join(unseen) or 'none'}.")
    wronged = any(figure["honest_flagged"] for figure in figures)
    typer.echo("An honest bidder was flagged." if wronged else "No honest bidder was flagged.")


def simulate(
    day: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], help="A day of 2016.")] = "2016-05-29",  # type: ignore[assignment]
    seed: Annotated[int, typer.Option(min=0, help="Of the forecast errors.")] = 1,
    picture: Annotated[Path, typer.Option(callback=_picture, help="Where to save it.")] = Path(
        "simulation.png"
    ),
    fix_only: Annotated[bool, typer.Option("--fix-only", help="Buy the worst case as fix bids.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the figures, as JSON.")] = False,
    cheats: Annotated[
        bool, typer.Option("--cheats", help="Instead, let bidders cheat in the two weeks up to the day.")
    ] = False,
) -> None:
    """Play a day of a SimBench grid: a real server, a VNB, a neighbour and bidders, on a fast clock."""
    if cheats:
        return _show_cheats(day, as_json)
    import json

    from rich.console import Console
    from rich.progress import Progress

    from app.simulation.day import play
    from app.terminal import print_table

    with Progress(console=Console(stderr=True), disable=as_json) as bar:
        task = bar.add_task(f"Playing {day:%Y-%m-%d}", total=1)
        outcome = play(day.date(), seed, fix_only, lambda part: bar.update(task, completed=part))
    outcome.draw(picture, f"SimBench 1-MV-rural--2-sw on {day:%Y-%m-%d}, seed {seed}")
    figures: dict[str, Any] = (
        {"day": f"{day:%Y-%m-%d}", "seed": seed} | outcome.figures() | {"picture": str(picture)}
    )
    if as_json:
        return typer.echo(json.dumps(figures, indent=2))
    typer.echo(_SUMMARY.format(**figures) + "\n")
    balances = [(party, f"{euro:,.2f}") for party, euro in figures["balances_eur"].items()]
    print_table(Console(), "Statements", "party,>EUR", balances)
    typer.echo(f"Voltages and loading, with and without the market: {picture}")

"""`vfh bidder`."""

from typing import Annotated

import typer

from app.actors.options import ConfigFile, Once


def bidder(
    file: ConfigFile,
    once: Once = False,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the files, without the platform.")
    ] = False,
) -> None:
    """Run a virtual power plant: bid, turn awards and calls into set-points, and prove the delivery."""
    from app.actors.bidder import running
    from app.actors.bidder.config import BidderConfig
    from app.actors.config import read_config
    from app.actors.errors import ToolError

    config = read_config(file, BidderConfig)
    if not check:
        return running.operate(config, file, once)
    if faults := list(running.file_faults(config)):
        raise ToolError("\n".join(faults))
    for plant in config.plants:
        typer.echo(running.summary(plant, config))
    typer.echo("The files are in order.")

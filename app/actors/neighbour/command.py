"""`vfh neighbour`."""

from app.actors.options import ConfigFile, Once


def neighbour(file: ConfigFile, once: Once = False) -> None:
    """As a neighbouring VNB: forward tenders into your cell, check its clearings and pass calls on."""
    from app.actors import running
    from app.actors.config import read_config
    from app.actors.errors import ToolError
    from app.actors.neighbour.config import NeighbourConfig
    from app.actors.neighbour.tool import Neighbour

    config = read_config(file, NeighbourConfig)
    if once and config.coupling.link:
        raise ToolError(
            "--once cannot serve a coupling with a link: the tool must keep running to measure it."
        )
    with running.journal_of(config, file) as journal:
        tool = Neighbour(config, journal)
        running.log_to_terminal("%(asctime)s ")
        with tool.linked():
            running.run(tool.step, config.platform.poll_seconds, once)

"""`vfh neighbour`."""

from app.actors.options import ConfigFile, Once


def neighbour(file: ConfigFile, once: Once = False) -> None:
    """As a neighbouring VNB: forward tenders into your cell, check its clearings and pass calls on."""
    from app.actors import running
    from app.actors.config import read_config
    from app.actors.neighbour.config import NeighbourConfig
    from app.actors.neighbour.tool import Neighbour

    config = read_config(file, NeighbourConfig)
    with running.journal_of(config, file) as journal:
        running.run(Neighbour(config, journal).step, config.platform.poll_seconds, once)

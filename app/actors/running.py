"""Running a tool: a step every few seconds, until it is stopped."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

from app.actors.client import Away, Client, NotAdmitted, PlatformConfig
from app.actors.config import Config, ConfigPath
from app.actors.errors import ToolError
from app.actors.journal import Journal, log
from app.core.clock import Clock


class ToolConfig(Config):
    """What the file of every tool has."""

    platform: PlatformConfig
    journal: ConfigPath | None = None  # by default beside the file, ending in .journal


@contextmanager
def journal_of(config: ToolConfig, config_path: Path) -> Iterator[Journal]:
    path = config.journal or config_path.with_suffix(".journal")
    with closing(Client(config.platform)) as client, closing(Journal(path, client)) as journal:
        yield journal


def each(*duties: Callable[[], object]) -> None:
    """Do all duties, so that a bad file for one holds up no other; then raise the first fault."""
    faults = []
    for duty in duties:
        try:
            duty()
        except ToolError as fault:
            faults.append(fault)
    if faults:
        raise min(faults, key=lambda fault: isinstance(fault, Away))


def log_to_terminal(prefix: str = "") -> None:
    logging.basicConfig(format=f"{prefix}%(levelname)s %(message)s")
    log.setLevel(logging.INFO)


def run(step: Callable[[datetime], None], poll_seconds: float, once: bool = False) -> None:
    """A fault of the first step ends the tool, unless the platform is away. Later ones are logged once."""
    log_to_terminal("%(asctime)s ")
    if once:
        return step(Clock().now())
    stop, first, last_fault = threading.Event(), True, ""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    log.info("Running; Ctrl-C stops it")
    while not stop.is_set():
        began = time.monotonic()
        try:
            step(Clock().now())
            if last_fault:
                log.info("Working again")
            last_fault = ""
        except ToolError as fault:
            if isinstance(fault, NotAdmitted) or (first and not isinstance(fault, Away)):
                raise
            if last_fault != str(fault):
                log.warning("%s (trying again every %g s)", fault, poll_seconds)
            last_fault = str(fault)
        first = False
        stop.wait(began + poll_seconds - time.monotonic())

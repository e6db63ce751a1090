"""The real service on loopback, with a clock that the simulation moves and a worker that runs on call."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import sqlalchemy as sa
import uvicorn
from pydantic import SecretStr

from app.accounts.model import Verification
from app.core import schema
from app.core.clock import MovableClock
from app.core.database import Database
from app.core.settings import Settings
from app.core.stamps import stamps
from app.main import attach, create_app
from app.serve import listen
from app.worker import Worker

FEE_EUR_PER_MWH = Decimal("0.09")
PROOF_PERIOD = Verification().proof_period


@dataclass(frozen=True)
class Service:
    url: str
    operator_token: str
    clock: MovableClock
    database: Database
    worker: Worker

    def move_to(self, time: datetime) -> None:
        self.clock.time = time
        self.worker.catch_up()

    def last_messages(self) -> object:
        """Changes whenever anyone has something new to poll."""
        with self.database.read() as tx:
            return set(tx.all(sa.select(stamps)))


@contextmanager
def running(folder: Path, start: datetime) -> Iterator[Service]:
    token, clock = secrets.token_urlsafe(), MovableClock(start)
    # Built without validation, so that no VFH_* variable of the user's counts.
    settings = Settings.model_construct(operator_token=SecretStr(token), fee_eur_per_mwh=FEE_EUR_PER_MWH)
    with (
        closing(Database(f"sqlite:///{folder / 'vfh.db'}", clock)) as database,
        listen("127.0.0.1", 0) as listener,
    ):
        schema.migrate(database)
        attach(app := create_app(), settings, database)
        server = uvicorn.Server(uvicorn.Config(app, lifespan="off", log_config=None, timeout_keep_alive=600))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield Service(url, token, clock, database, Worker(settings, database))
        finally:
            server.should_exit = True
            thread.join(10)

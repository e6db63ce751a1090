"""What `vfh demo` plays on a fast clock. With `--keep`, the filled service then runs on the real one."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console

from app.core.clock import Clock
from app.core.errors import CannotStart
from app.demo import revised
from app.demo.client import Party, connect
from app.demo.server import Server
from app.demo.showroom import HISTORY, Showroom
from app.simulation import server
from app.terminal import print_table


def show_revision(console: Console) -> None:
    now = Clock().now()
    with (
        tempfile.TemporaryDirectory(prefix="vfh-demo-") as folder,
        server.running(Path(folder), now) as service,
        connect(service.url) as http,
    ):
        revised.show(console, Party(http, service.operator_token), service.move_to, now)


@contextmanager
def filled(port: int = 0) -> Iterator[tuple[Server, dict[str, Party]]]:
    now = Clock().now()
    with tempfile.TemporaryDirectory(prefix="vfh-demo-") as folder:
        with server.running(Path(folder), now - HISTORY) as service, connect(service.url) as http:
            parties = Showroom(Party(http, service.operator_token), service.move_to).fill(now)
        try:
            real = Server(Path(folder), "--port", str(port), fee_eur_per_mwh=str(server.FEE_EUR_PER_MWH))
        except RuntimeError as error:
            raise CannotStart(str(error).splitlines()[-1].removeprefix("vfh: ")) from None
        with real:
            yield real, parties


def run(port: int) -> None:
    console = Console(highlight=False, soft_wrap=True)
    console.print("Filling a temporary service…")
    with suppress(KeyboardInterrupt), filled(port) as (real, parties):
        logins = [(role, *party.auth) for role, party in parties.items() if isinstance(party.auth, tuple)]
        print_table(console, "Logins", "role,name,password", logins)
        console.print(f"The platform operator's token: {real.operator_token}")
        console.print(f"The console is at {real.url} until Ctrl-C, which deletes it all.")
        real.popen.wait()

"""A real `vfh` process on loopback."""

import os
import re
import secrets
import subprocess
import sys
import time
from pathlib import Path
from typing import Self


class Process:
    """Runs `vfh ARGUMENTS` in `folder`. Of this process's VFH_* settings it inherits none."""

    program: tuple[str, ...] = ("-m", "app")

    def __init__(self, folder: Path, *arguments: str, **settings: str) -> None:
        environment = {
            name: value for name, value in os.environ.items() if not name.upper().startswith("VFH_")
        }
        environment |= {f"VFH_{name.upper()}": value for name, value in settings.items()}
        self._log = folder / f"{arguments[0]}-{secrets.token_hex(4)}.log"
        with self._log.open("wb") as log:
            command = [sys.executable, *self.program, *arguments]
            self.popen = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_for(self, pattern: str, seconds: float = 90) -> re.Match[str]:
        until = time.monotonic() + seconds
        while not (match := re.search(pattern, self.output)):
            if self.popen.poll() is not None or time.monotonic() > until:
                self.stop()
                raise RuntimeError(f"vfh did not print {pattern!r}:\n{self.output}")
            time.sleep(0.02)
        return match

    def stop(self) -> None:
        self.popen.terminate()
        try:
            self.popen.wait(40)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            self.popen.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class Server(Process):
    """`vfh serve` on a free port, by default with a SQLite file in `folder`."""

    def __init__(self, folder: Path, *arguments: str, **settings: str) -> None:
        self.operator_token = settings.setdefault("operator_token", secrets.token_urlsafe())
        super().__init__(folder, "serve", "--port", "0", *arguments, **settings)
        self.url = self.wait_for(r"Serving on (\S+) ")[1]
        if "--no-worker" not in arguments:
            self.wait_for("The worker is running")

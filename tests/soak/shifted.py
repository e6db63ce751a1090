"""`vfh` on a clock that runs at its real speed, ahead by the seconds in the file `shift`."""

import mmap
from datetime import timedelta
from pathlib import Path

from app.core.clock import Clock

_real_now = Clock.now


class ShiftedClock:
    def __init__(self, folder):
        with (folder / "shift").open("r+b") as file:
            self._seconds = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")

    def now(self):
        return _real_now(self) + timedelta(seconds=self._seconds[0])

    def skip_to(self, time):
        """For all processes at once."""
        self._seconds[0] += int((time - self.now()).total_seconds()) + 1


if __name__ == "__main__":
    from pwdlib import PasswordHash
    from pwdlib.hashers.argon2 import Argon2Hasher

    from app.cli import cli
    from app.core import passwords

    Clock.now = ShiftedClock(Path.cwd()).now
    passwords._hasher = PasswordHash([Argon2Hasher(time_cost=1, memory_cost=64, parallelism=1)])
    cli(prog_name="vfh")

"""`vfh`, with clearings that wait for a file named `go`, and endless jobs. Its children import it too."""

import os
import time

from app.cli import cli
from app.core.jobs import runner
from app.worker import Worker

step = Worker.step


def held_step(self, claim):
    print("A clearing is in hand", flush=True)
    while not os.path.exists("go"):
        time.sleep(0.05)
    return step(self, claim)


Worker.step = held_step
runner.execute = lambda *_: time.sleep(600)

if __name__ == "__main__":
    cli()

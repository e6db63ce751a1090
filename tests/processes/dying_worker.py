"""A worker that commits N steps and gets kill -9 inside the next: dying_worker.py DATABASE_URL N"""

import itertools
import os
import signal
import sys
import time
from dataclasses import replace
from datetime import timedelta

from app.core.database import Database
from app.core.settings import Settings
from app.market.services import progress, schedule
from app.worker import Worker

next_step, steps = progress.next_step, itertools.count()


def deadly_step(*arguments):
    step = next_step(*arguments)

    def write(tx):
        step.write(tx)
        if next(steps) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)

    return replace(step, write=write)


progress.next_step = deadly_step
schedule.LEASE = timedelta(seconds=0.2)  # so that the next one need not wait
database = Database(sys.argv[1])
worker = Worker(Settings(), database)
while True:
    with database.read() as tx:
        if schedule.next_due(tx) is None:
            break
    if claim := worker.claim():
        worker.advance(claim)
    time.sleep(0.02)

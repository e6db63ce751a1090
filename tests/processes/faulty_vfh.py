"""`vfh` with a fault, which its first argument names."""

import os
import signal
import sys
import time
from datetime import timedelta

from app.cli import cli
from app.core.clock import Clock
from app.market.services import schedule


def ahead():
    now = Clock.now
    Clock.now = lambda self: now(self) + timedelta(hours=2)


def freezing(in_statement=False):
    """It stops inside a bid's transaction, once its other bids wait for the same lock."""
    lock_open = schedule.lock_open

    def lock_and_freeze(tx, congestion_id):
        congestion = lock_open(tx, congestion_id)
        time.sleep(0.3)
        if in_statement:  # the server is left with an answer that nobody reads
            tx.connection.connection.driver_connection.pgconn.send_query(b"SELECT repeat('x', 50000000)")
        print("Freezing", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
        return congestion

    schedule.lock_open = lock_and_freeze


if __name__ == "__main__":
    faults = {"ahead": ahead, "freezing": freezing, "freezing-in-statement": lambda: freezing(True)}
    faults[sys.argv.pop(1)]()
    cli(prog_name="vfh")

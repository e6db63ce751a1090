"""The suite itself: parallel workers refuse to run unless they all collect the same tests."""

import subprocess
import sys
from pathlib import Path

# Prints each test's id, and a hash of its plain parameters, with the clock ahead by so many seconds.
_COLLECT = """
import hashlib, sys, time
import pytest

real_time = time.time
time.time = lambda: real_time() + int(sys.argv[1])

class Printer:
    def pytest_collection_finish(self, session):
        for item in session.items:
            values = item.callspec.params.values() if hasattr(item, "callspec") else ()
            plain = [value for value in values if isinstance(value, bytes | str | int | float)]
            print("TEST", item.nodeid, hashlib.sha256(repr(plain).encode()).hexdigest())

sys.exit(pytest.main(["--collect-only", "-qqq", "-p", "no:cacheprovider"], [Printer()]))
"""


def collected(seconds_ahead):
    command = [sys.executable, "-c", _COLLECT, str(seconds_ahead)]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    return [line for line in output.splitlines() if line.startswith("TEST")]


def test_no_id_and_no_parameter_depends_on_the_clock_or_on_chance():
    first = collected(0)
    assert len(first) > 1000
    assert collected(100_000) == first

"""The suite itself: parallel workers refuse to run unless they all collect the same tests."""

import hashlib
import subprocess
import sys
from pathlib import Path

# Prints what it collects with the clock a day ahead.
_COLLECT = """
import sys, time
import pytest
from tests.test_collection import described

real_time = time.time
time.time = lambda: real_time() + 100_000

class Printer:
    def pytest_collection_finish(self, session):
        for item in session.items:
            print(described(item))

sys.exit(pytest.main(["--collect-only", "-qqq", "-p", "no:cacheprovider"], [Printer()]))
"""


def described(item):
    """Its id, and a hash of its plain parameters."""
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    plain = [value for value in values if isinstance(value, bytes | str | int | float)]
    return f"{item.nodeid} {hashlib.sha256(repr(plain).encode()).hexdigest()}"


def test_no_id_and_no_parameter_depends_on_the_clock_or_on_chance(request):
    output = subprocess.check_output(
        [sys.executable, "-c", _COLLECT], cwd=Path(__file__).parents[1], text=True
    )
    again = set(output.splitlines())
    assert len(again) > 1000
    assert {described(item) for item in request.session.items} - again == set()

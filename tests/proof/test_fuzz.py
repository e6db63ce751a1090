"""A damaged file gets a result or the reader's own error: no other exception, no hang, no huge allocation."""

import random
import resource
import signal
import sys
import traceback
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest

from app.actors.errors import ToolError
from app.formats.model import UnreadableFile
from tests.proof.depth import AGAIN, SEED, SOAK
from tests.proof.fuzz_mutations import mutated
from tests.proof.fuzz_readers import READERS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
RUNS = 1500 if SOAK else 60
MOST_CPU_S, MOST_BYTES = 3, 1_000_000_000


@contextmanager
def capped():
    def stop(*_):
        pytest.fail(f"The reader took more than {MOST_CPU_S} s")  # which no `except Exception` catches

    limits, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, stop)
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used_bytes + MOST_BYTES, limits[1]))
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def outcome(read, path, caplog):
    """Raises what the reader did not foresee, even if its last guard made a refusal of that."""
    caplog.clear()
    try:
        with capped():
            read(path)
    except (UnreadableFile, ToolError):
        for record in caplog.records:
            if record.exc_info:
                raise record.exc_info[1] from None
        return "refused"
    return "read"


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused(name, tmp_path, caplog):
    read, make, share = READERS[name]
    rng, sound, path = random.Random(f"{SEED} {name}"), make(), tmp_path / "file"
    outcomes, findings = Counter(), {}
    for content in sound:
        path.write_bytes(content)
        read(path)
    for run in range(round(RUNS * share)):
        path.write_bytes(mutated(rng.choice(sound), rng))
        try:
            outcomes[outcome(read, path, caplog)] += 1
        except (Exception, pytest.fail.Exception) as error:
            place = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "/app/" in frame.filename
            ][-1]
            kept = path.rename(tmp_path / f"run-{run}")
            findings.setdefault(
                (place.filename, place.lineno, type(error)), f"{kept}: {error!r:.200} in {place}"
            )
    print(name, dict(outcomes))
    assert not findings, "\n".join([AGAIN, *findings.values()])
    assert set(outcomes) == {"read", "refused"}, AGAIN

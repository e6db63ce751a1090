"""A real `vfh serve` whose processes cannot take more than 1.5 GB each."""

import resource
from contextlib import contextmanager

import pytest

from app.demo.client import Party, connect
from app.demo.server import Server

CAP_BYTES = 1_500_000_000


@contextmanager
def capped(folder, **settings):
    """Yields its operator. A job's process inherits the worker's cap."""
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux")
    with Server(folder, **settings) as server, connect(server.url) as http:
        for pid in (server.popen.pid, int(server.wait_for(r"running as process (\d+)")[1])):
            resource.prlimit(pid, resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        yield Party(http, server.operator_token)
        assert "MemoryError" not in server.output
        assert "starting it again" not in server.output

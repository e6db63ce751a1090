from contextlib import ExitStack

import pytest

from app.demo.server import Process, Server
from tests.world import OPERATOR_TOKEN


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack, tmp_path, database_url):
    def start(*arguments, kind=Server, **settings):
        settings = {"database_url": database_url, "operator_token": OPERATOR_TOKEN} | settings
        return stack.enter_context(kind(tmp_path, *arguments, **settings))

    return start


@pytest.fixture
def work(stack, tmp_path, database_url):
    def start(kind=Process, **settings):
        return stack.enter_context(kind(tmp_path, "worker", database_url=database_url, **settings))

    return start

import pytest


@pytest.fixture
def desk(world, tmp_path):
    from tests.actors.tools import Desk

    with Desk(world, tmp_path) as own:
        yield own

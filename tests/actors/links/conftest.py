import pytest

from tests.actors.bidder.rig import Rig


@pytest.fixture
def rig(world, tmp_path):
    with Rig(world, tmp_path) as rig:
        yield rig

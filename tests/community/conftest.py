import pytest


@pytest.fixture
def manager(world):
    return world.operator.invite("GEMEINSCHAFT")

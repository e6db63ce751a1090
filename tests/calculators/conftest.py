import pytest

from tests.world import refused


@pytest.fixture
def vnb(world):
    return world.vnb()


@pytest.fixture
def faulty(vnb):
    """The fields that a refusal names."""

    def fields(path, body, *words):
        return {fault["field"] for fault in refused(vnb.send("POST", path, json=body), 400, *words)["errors"]}

    return fields

import pytest

from tests.links.peers import LOOPBACK, Mailbox, Receiver, use_settings


@pytest.fixture
def receiver():
    with Receiver() as own:
        yield own


@pytest.fixture
def mailbox():
    with Mailbox() as own:
        yield own


@pytest.fixture
def sender(world):
    return use_settings(world, outbound_allow=LOOPBACK)

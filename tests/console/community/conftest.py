import pytest

from tests.community.files import community, record, taking_part, upload
from tests.console.browsing import MARKUP, Visitor
from tests.console.community.pages import HOME


@pytest.fixture
def manager(world):
    return world.operator.invite("GEMEINSCHAFT")


@pytest.fixture
def visitor(world, manager):
    with Visitor(world, manager) as own:
        own.follow_redirects = True
        yield own


@pytest.fixture
def stored(manager):
    """Two days across a month's end, with static keys, a gap and provisional values. Its two paths."""
    upload(
        manager,
        "2026-05-31",
        {1: [1] * 192, 2: [3] * 100 + [None] * 4 + [3] * 80},
        {8: [1] * 192, 9: [3, 0] * 96},
    )
    manager.upload("/Lastgaenge", record(2, "2026-05-31", [None] * 184 + [3] * 8, "L3"))
    consumers = taking_part(1, anteilProzent=60), taking_part(2, anteilProzent=40)
    members = [{"mitgliedId": id_, "name": MARKUP} for id_ in "19"]
    path = community(manager, *consumers, 8, 9, name=MARKUP, verteilung="STATISCH", mitglieder=members)
    return path, f"{HOME}/{path.split('/')[-1]}"

import time
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import pytest

from app.accounts.model import Account, Role
from app.demo.client import Party
from app.market.schemas.congestions import CongestionIn
from app.market.services import congestions
from tests.world import fix


def tender_ids(bidder, **query):
    return [tender["ausschreibungUuid"] for tender in bidder.get("/Ausschreibungen", **query)]


def test_a_transaction_that_commits_late_is_not_missed(world):
    """The slow writer stamps first. The quick one is another VNB's, with a later clock."""
    slow_cell = world.cell(a=None)
    bidder, quick_cell = slow_cell.a, world.cell(a=slow_cell.a)
    vnb, body = Account(UUID(slow_cell.vnb.id), Role.VNB), CongestionIn.model_validate(slow_cell.body())
    seen, cursor = [], ""

    def poll():
        nonlocal cursor
        for tender in bidder.get("/Ausschreibungen", afterCreationTime=cursor):
            seen.append(tender["netzzelleUuid"])
            cursor = tender["creationTime"]

    with ThreadPoolExecutor(1) as pool:
        with world.database.write() as tx:
            congestions.post(tx, vnb, body, congestions.plan(tx, vnb, body))
            world.clock.advance(seconds=5)
            quick = pool.submit(quick_cell.post)
            time.sleep(0.5)
            poll()
        quick.result()
    poll()
    assert seen == [slow_cell.id, quick_cell.id]


def test_stamps_grow_even_if_the_clock_stands_or_goes_back(world):
    cell = world.cell()
    for seconds in (0, 0, -60):
        world.clock.advance(seconds=seconds)
        cell.post()
    times = [tender["creationTime"] for tender in cell.a.get("/Ausschreibungen")]
    assert sorted(set(times)) == times
    assert [len(tender_ids(cell.a, afterCreationTime=time)) for time in times] == [2, 1, 0]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("2031-03-04T10:00:07.250Z", 0),
        ("2031-03-04T10:00:07.2499Z", 1),
        ("2031-03-04T10:00:07", 1),
        ("2031-03-04T11:00:07.250+01:00", 0),
        ("2031-03-04T11:00:07%2B01:00", 1),
        ("2031-03-04T11:00:08+0100", 0),
        ("2031-03-04T05:00:07-05:00", 1),
        ("0001-01-01T00:00:00", 1),
    ],
)
def test_the_cursors_spellings(world, text, count):
    cell = world.cell()
    world.clock.advance(seconds=7.25)
    cell.post()
    assert len(cell.a.get(f"/Ausschreibungen?afterCreationTime={text}")) == count


def test_the_link_header_leads_through_a_cut_list(world):
    cell = world.cell()
    tender = cell.a.tender(cell.post())
    bids = [cell.a.bid(tender, [fix(-1, 1)]) for _ in range(4)]
    pages, url = [], f"/Gebote?bieterUuid={cell.a.id}&limit=2"
    while url:
        response = cell.a.send("GET", url)
        pages.append(response.json())
        url = response.links.get("next", {}).get("url")
    assert pages == [bids[:2], bids[2:]]


def test_waiting_polls_hold_no_connection_and_hear_of_their_own_tender(world):
    cell, other = world.cell(a=None), world.cell(a=None)
    cell.a.log_in()
    with ThreadPoolExecutor(60) as pool:  # more than the server has threads or connections
        polls = [pool.submit(tender_ids, cell.a, wait=60) for _ in range(60)]
        time.sleep(0.5)
        other.post()
        assert not any(poll.done() for poll in polls)
        cell.post()
        assert [poll.result(30) for poll in polls] == [tender_ids(cell.a)] * 60
    assert Party(world.http, cell.a.auth).get("/Gebote", wait=0.1) == []

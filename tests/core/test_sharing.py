"""The order in which accounts get turns, job slots and clearing threads."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from app.core.http.turns import CALCULATION_BYTES, Turns
from app.core.jobs import queue
from app.worker import _busy_vnbs
from tests.world import span


def test_an_account_that_comes_late_passes_the_floods_of_two_others():
    async def serve():
        turns, order = Turns(), []

        async def request(owner):
            async with turns.take(0, CALCULATION_BYTES, owner):
                order.append(owner)
                await asyncio.sleep(0)

        await asyncio.gather(*map(request, "aaaabbbbc"))
        return "".join(order)

    with ThreadPoolExecutor(1) as pool:  # a browser's event loop may be running in this thread
        order = pool.submit(asyncio.run, serve()).result()
    assert order[:4] == "aabc"


def test_jobs_are_taken_in_turn_by_account(world):
    first, second = world.vnb(), world.vnb()
    for party in (first, first, first, second):
        party.send("POST", "/Lastgaenge", files={"datei": b"x"}, headers={"Prefer": "respond-async"})
        world.clock.advance(seconds=1)
    with world.database.write() as tx:
        assert [str(queue.claim(tx).owner_id) for _ in range(3)] == [first.id, second.id, first.id]


def test_one_vnb_leaves_clearing_threads_to_the_others(world):
    busy, other = world.cell(a=None), world.cell(a=None)
    for _ in range(8):
        busy.post()
    world.clock.advance(seconds=1)
    other.post(start=world.start + timedelta(seconds=1))
    world.clock.advance(minutes=31)
    running = []
    while claim := world.worker.claim(_busy_vnbs(running)):
        running.append(claim)
    assert [str(claim.vnb_id) for claim in running] == [busy.vnb.id] * 6 + [other.vnb.id]


def test_without_a_worker_the_light_turns_red_when_the_delivery_begins(world):
    cell = world.cell()
    cell.post()

    def colour():
        [lights] = cell.vnb.get("/Netzampel", **span(world.start))
        return [light["ampelphase"] for light in lights["ampelphasen"]]

    assert colour() == ["GELB"]
    world.clock.time = world.start
    assert colour() == ["ROT"]

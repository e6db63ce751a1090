"""Webhooks from real workers: one is killed in mid-attempt, while other receivers hang or are away."""

import threading
from datetime import UTC, datetime

from app.core.database import Database
from app.outgoing.tables import receivers
from tests.links.peers import LOOPBACK, Receiver, free_port
from tests.processes.real import closing_in, eventually, operator_of, result_of
from tests.world import Cell


def test_each_message_arrives_in_order_under_one_id_and_nobody_waits_for_another(
    serve, work, stack, database_url
):
    operator = operator_of(serve("--no-worker", outbound_allow=LOOPBACK), stack)
    worker = work(outbound_allow=LOOPBACK)
    worker.wait_for("The worker is running")
    cell = Cell(None, operator.invite(automatischeFreigabe=True), 20, a=None, b=None)
    hanging, prompt = stack.enter_context(Receiver()), stack.enter_context(Receiver())
    released, away_port = threading.Event(), free_port()
    stack.callback(released.set)
    hanging.answer = lambda: released.wait(60) and 200
    for url in (hanging.url, prompt.url, f"http://127.0.0.1:{away_port}/"):
        cell.a.post("/Webhooks", {"url": url, "arten": ["Ausschreibungen"]})

    congestions = [cell.post(start=closing_in(seconds)) for seconds in (2, 600, 1200)]
    eventually(lambda: len(prompt.requests) == 3 and hanging.requests)
    result_of(cell.vnb, congestions[0])
    assert len(set(hanging.ids)) == 1
    worker.popen.kill()
    worker.popen.wait()
    released.set()
    back = stack.enter_context(Receiver(port=away_port))
    database = Database(database_url)
    with database.write() as tx:  # in place of waiting for the dead worker's leases
        assert tx.change(
            receivers.update().where(receivers.c.claim.is_not(None)).values(due_at=datetime.now(UTC))
        )
    database.close()

    work(outbound_allow=LOOPBACK), work(outbound_allow=LOOPBACK)
    tenders = cell.a.get("/Ausschreibungen")
    for receiver in (hanging, prompt, back):
        eventually(lambda receiver=receiver: len(set(receiver.ids)) == 3)
        by_id = dict(zip(receiver.ids, receiver.messages, strict=True))
        assert [message["data"] for message in by_id.values()] == tenders
    assert hanging.requests[0][1] == hanging.requests[1][1]

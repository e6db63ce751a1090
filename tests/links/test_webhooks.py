"""Webhooks to a real receiver on loopback, verified by the standardwebhooks library."""

import threading

from standardwebhooks import Webhook

from app.demo.client import Party, new_credentials
from app.links import news
from app.outgoing import webhook
from tests.delivery.scene import at_minute, award, call, place, reading
from tests.world import fix, flex, refused


def add(party, receiver, *lists):
    return party.post("/Webhooks", {"url": receiver.url, "arten": lists or ["Ausschreibungen"]})


def state(party):
    return party.get("/Webhooks")[0]


def test_each_message_is_the_polled_item_signed_and_in_order_across_lists(
    world, sender, receiver, monkeypatch
):
    monkeypatch.setattr(news, "_WEBHOOK_ITEMS", 2)  # so that the lists are cut
    cell = world.cell()
    cell.post(start=world.start.replace(hour=20))  # before the webhook
    lists = ["Ausschreibungen", "AusschreibungsErgebnisse", "FlexibilitaetsAbrufe"]
    secret = add(cell.a, receiver, *lists)["geheimnis"]
    for hour in (21, 22, 23):
        cell.post(start=world.start.replace(hour=hour))
    award(cell, [fix(-50, 1)], [flex(-50)])
    at_minute(world, 1)
    call(cell, -20)
    cell.post(start=world.start.replace(hour=19))
    sender.catch_up()

    polled = [
        {"type": n, "timestamp": i["creationTime"], "data": i} for n in lists for i in cell.a.get(f"/{n}")
    ]
    verified = [Webhook(secret).verify(body, headers) for headers, body in receiver.requests]
    assert verified == sorted(polled, key=lambda message: message["timestamp"])[1:]
    assert len(set(receiver.ids)) == 7
    assert "geheimnis" not in state(cell.a)
    assert all("cookie" not in headers for headers, _ in receiver.requests)


def test_retries_back_off_then_suspend_and_a_test_brings_all_that_was_missed(world, sender, receiver):
    cell, receiver.answer = world.cell(), lambda: 302
    made = add(cell.a, receiver)
    cell.post(), cell.post()
    sender.catch_up()
    for count, seconds in enumerate([1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300], 1):
        world.clock.advance(seconds=seconds - 0.01)
        sender.catch_up()
        assert len(receiver.requests) == count
        world.clock.advance(seconds=0.01)
        sender.catch_up()
    assert (
        len({(headers["webhook-id"], body) for headers, body in receiver.requests}),
        len(receiver.ids),
    ) == (1, 12)
    assert (state(cell.a)["status"], state(cell.a)["letzteVersuche"][0]["status"]) == ("AKTIV", 302)

    world.clock.advance(hours=24)
    sender.catch_up()
    cell.post(start=world.clock.now().replace(hour=23))
    world.clock.advance(hours=1)
    sender.catch_up()
    assert (state(cell.a)["status"], len(receiver.requests)) == ("AUSGESETZT", 13)
    receiver.answer = lambda: 204
    cell.a.post(f"/Webhooks/{made['webhookUuid']}/Test", {})
    sender.catch_up()
    tenders = [message["data"] for message in receiver.messages[13:] if message["type"] != "Test"]
    assert (tenders, state(cell.a)["status"]) == (cell.a.get("/Ausschreibungen"), "AKTIV")


def test_410_ends_it_and_a_live_value_is_not_retried(world, sender, receiver):
    cell, receiver.answer = world.cell(), lambda: 500
    made = add(cell.vnb, receiver, "momentandaten")
    for kw, status in ((-1, 500), (-2, 410), (-3, 200)):
        receiver.answer = lambda status=status: status
        cell.a.post("/MomentanDaten", place(cell) | {"leistungsDaten": reading(kw)})
        for _ in range(2):
            sender.catch_up()
            world.clock.advance(seconds=10)
    assert [message["data"]["leistungsDaten"] for message in receiver.messages] == [reading(-1), reading(-2)]
    assert state(cell.vnb)["status"] == "BEENDET"
    refused(cell.vnb.send("POST", f"/Webhooks/{made['webhookUuid']}/Test"), 409)


def test_an_endless_or_slow_answer_is_cut_and_only_its_class_is_shown(world, sender, receiver, monkeypatch):
    cell, receiver.body, released = world.cell(), b"private " * 2_000_000, threading.Event()
    add(cell.a, receiver)
    cell.post()
    sender.catch_up()
    monkeypatch.setattr(webhook, "MOST_SECONDS", 0.2)
    receiver.answer = lambda: released.wait(20) and 200
    cell.post()
    sender.catch_up()
    released.set()
    attempts = state(cell.a)["letzteVersuche"]
    assert [(one.get("fehler"), one["zugestellt"]) for one in attempts] == [
        ("TimeoutError", False),
        (None, True),
    ]


def test_ten_per_account_and_only_lists_that_it_may_poll(world, sender, receiver):
    bidder = world.cell().a
    body = {"url": receiver.url, "arten": ["ClearingErgebnisse"]}
    refused(bidder.send("POST", "/Webhooks", json=body), 400, "arten[0]", "Ausschreibungen")
    made = [add(bidder, receiver) for _ in range(10)]
    refused(bidder.send("POST", "/Webhooks", json=body | {"arten": ["Gebote"]}), 409, "10 webhooks")
    bidder.call("DELETE", f"/Webhooks/{made[0]['webhookUuid']}")
    add(bidder, receiver)
    assert len(bidder.get("/Webhooks")) == 10


def test_nothing_goes_out_for_a_suspended_account_or_a_person_who_has_left(world, sender, receiver):
    cell, login = world.cell(), new_credentials("colleague")
    person = cell.a.post("/Personen", login)
    add(Party(world.http, (login["benutzername"], login["passwort"])), receiver), add(cell.b, receiver)
    cell.post()
    cell.a.call("DELETE", f"/Personen/{person['personUuid']}")
    world.operator.call("PATCH", f"/Konten/{cell.b.id}", json={"gesperrt": True})
    sender.catch_up()
    assert (receiver.requests, state(cell.a)["status"]) == ([], "BEENDET")
    world.operator.call("PATCH", f"/Konten/{cell.b.id}", json={"gesperrt": False})
    sender.catch_up()
    assert [message["data"]["bieterUuid"] for message in receiver.messages] == [cell.b.id]
    world.operator.call("DELETE", f"/Konten/{cell.b.id}", params={"kontoname": cell.b.auth[0]})
    assert len(world.contents()["receivers"]) == 1

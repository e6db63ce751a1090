from concurrent.futures import ThreadPoolExecutor

from app.core import idempotency
from app.demo.client import new_credentials
from tests.world import fix, refused


def post(party, path, body, key="k"):
    return party.send("POST", path, json=body, headers={"Idempotency-Key": key})


def test_a_retry_gets_the_first_answer_even_after_the_deadline(world):
    cell = world.cell()
    congestion = post(cell.vnb, "/NetzengpassDaten", cell.body())
    body = cell.a.bid_body(cell.a.tender(congestion.json()), [fix(-100, 1)])
    bid = post(cell.a, "/Gebote", body)
    world.close(congestion.json())
    before = world.contents()
    assert post(cell.vnb, "/NetzengpassDaten", cell.body()).content == congestion.content
    assert post(cell.a, "/Gebote", dict(reversed(body.items()))).content == bid.content
    refused(post(cell.a, "/Gebote", body | {"fixGebote": [fix(-100, 2)]}), 409, "Idempotency-Key")
    assert world.contents() == before


def test_a_key_belongs_to_its_account_and_route(world):
    first, second = world.vnb(), world.vnb()
    cells = [post(vnb, "/NetzzellenDaten", {"spannungsebene": 20}).json() for vnb in (first, second)]
    assert cells[0]["netzzelleUuid"] != cells[1]["netzzelleUuid"]
    assert post(first, "/ApiTokens", {"name": "t"}).status_code == 200


def test_racing_twins_do_the_work_once(world):
    cell = world.cell()
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: post(cell.vnb, "/NetzengpassDaten", cell.body()), range(8)))
    assert {(answer.status_code, answer.content) for answer in answers} == {(200, answers[0].content)}
    assert len(cell.a.get("/Ausschreibungen")) == 1


def test_a_registration_can_be_retried_but_not_with_another_password(world):
    invitation = world.operator.post("/AuthentifizierungsDaten", {"rolle": "GEMEINSCHAFT"})["uuid"]
    body = {"vnbUuid": invitation, "anmeldeDaten": new_credentials("m")}
    assert post(world.stranger, "/VnbDaten", body).json() == post(world.stranger, "/VnbDaten", body).json()
    body["anmeldeDaten"]["passwort"] += "!"
    refused(post(world.stranger, "/VnbDaten", body), 409, "Idempotency-Key")


def test_a_refusal_does_not_use_the_key_and_old_keys_are_forgotten(world):
    vnb, twice = world.vnb(), [{"anschlussId": "a", "knotenId": "a"}] * 2
    refused(
        post(vnb, "/NetzzellenDaten", {"spannungsebene": 20, "anschlussZugangsberechtigungen": twice}), 400
    )
    refused(post(vnb, "/NetzzellenDaten", {"spannungsebene": 20}, "k" * 256), 400, "Idempotency-Key")
    for days, expected in ((0, 1), (7, 1), (0.1, 2)):
        world.clock.advance(days=days)
        with world.database.write() as tx:
            idempotency.prune(tx)
        post(vnb, "/NetzzellenDaten", {"spannungsebene": 20})
        assert len(vnb.get("/NetzzellenDaten")) == expected

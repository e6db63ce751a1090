"""Several people in one account, their tokens, and the trail."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.accounts.services.logins import MAX_FAILURES
from app.core.clock import iso
from app.demo.client import Party, new_credentials
from tests.world import fix, refused


def colleague(world, party, **fields):
    login = new_credentials("colleague")
    made = party.post("/Personen", login | fields)
    return Party(world.http, (login["benutzername"], login["passwort"]), party.id), made["personUuid"]


def token_of(world, party, **fields):
    made = party.post("/ApiTokens", {"name": "machine"} | fields)
    return Party(world.http, made["token"], party.id), made


def status(party):
    return party.send("GET", "/Konto").status_code


def test_a_colleague_chooses_a_password_with_a_code_that_works_once(world):
    vnb = world.vnb()
    made = vnb.post("/Personen", {"benutzername": "second"})
    assert status(Party(world.http, ("second", ""))) == 401
    assert "code" not in vnb.get("/Personen")[0]
    body = {"code": made["code"], "neuesPasswort": "of my own"}
    assert world.stranger.post("/Konto/NeuesPasswort", body)["benutzername"] == "second"
    refused(world.stranger.send("POST", "/Konto/NeuesPasswort", json=body), 400, "reset-code-unknown")
    shown = Party(world.http, ("second", "of my own")).get("/Konto")
    assert (shown["kontoUuid"], shown["kontoname"], shown["nurLesen"]) == (vnb.id, vnb.auth[0], False)
    refused(world.vnb().send("POST", "/Personen", json={"benutzername": "second"}), 409, "name-taken")
    late = vnb.post("/Personen", {"benutzername": "third"})["code"]
    world.clock.advance(days=3)
    refused(world.stranger.send("POST", "/Konto/NeuesPasswort", json=body | {"code": late}), 400)
    assert made["code"] not in str(world.contents())


def test_a_reader_reads_but_neither_acts_nor_gets_the_means_to(world):
    cell = world.cell()
    unused = cell.vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": "d", "knotenId": "d"})
    reader, person = colleague(world, cell.vnb, nurLesen=True)
    machine, made = token_of(world, reader)
    assert made["nurLesen"]
    assert unused["berechtigungUuid"] not in reader.send("GET", cell.path).text
    for party in (reader, machine):
        refused(party.send("POST", "/NetzengpassDaten", json=cell.body()), 403, "read-only")
        refused(party.send("PATCH", f"/Personen/{person}", json={"nurLesen": False}), 403)
    others = token_of(world, cell.vnb)[1]["tokenUuid"]
    refused(reader.send("DELETE", f"/ApiTokens/{others}"), 403, "read-only")
    refused(reader.send("DELETE", f"/Personen/{cell.vnb.id}"), 403, "read-only")
    reader.post("/Konto/Passwort", {"altesPasswort": reader.auth[1], "neuesPasswort": reader.auth[1]})
    cell.vnb.call("PATCH", f"/Personen/{person}", json={"nurLesen": False})
    assert reader.post("/NetzengpassDaten", cell.body())
    refused(machine.send("POST", "/NetzengpassDaten", json=cell.body()), 403)


def test_a_person_who_leaves_takes_their_tokens_along_even_from_a_waiting_poll(world):
    founder = world.cell().a
    refused(founder.send("DELETE", f"/Personen/{founder.id}"), 409, "last-acting-person")
    refused(founder.send("PATCH", f"/Personen/{founder.id}", json={"nurLesen": True}), 409)
    successor, _ = colleague(world, founder)
    machine, kept = token_of(world, founder)[0], token_of(world, successor)[0]
    login = Party(world.http, founder.auth)
    login.log_in()
    assert [party.get("/Ausschreibungen") for party in (founder, machine, login) * 3] == [[]] * 9
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(machine.send, "GET", "/Ausschreibungen?wait=60")
        while not world.app.state.arrivals.count:
            time.sleep(0.01)
        successor.call("DELETE", f"/Personen/{founder.id}")
        refused(waiting.result(30), 401)
    assert [p.send("GET", "/Ausschreibungen").status_code for p in (founder, machine, login)] == [401] * 3
    assert status(kept) == 200
    assert successor.get("/Konto/Protokoll")[0]["benutzername"] == founder.auth[0]


def test_a_token_ends_with_the_token_that_made_it_but_outlives_a_login(world):
    vnb = world.vnb()
    login = Party(world.http, vnb.auth)
    login.log_in()
    end = world.clock.now() + timedelta(days=10)
    parent, made = token_of(world, login, gueltigBis=iso(end))
    child, of_child = token_of(world, parent, gueltigBis=iso(end + timedelta(days=1)))
    grandchild, lasting = token_of(world, child)[0], token_of(world, login)[0]
    assert (of_child["gueltigBis"], of_child["erstelltMitTokenUuid"]) == (iso(end), made["tokenUuid"])
    refused(parent.send("POST", "/Personen", json=new_credentials("escape")), 403, "needs-login")
    world.clock.advance(days=2)
    world.worker.prune()
    assert [status(party) for party in (login, parent, child, grandchild)] == [401, 200, 200, 200]
    vnb.call("DELETE", f"/ApiTokens/{made['tokenUuid']}")
    assert [status(party) for party in (parent, child, grandchild, lasting)] == [401, 401, 401, 200]
    brief = token_of(world, vnb, gueltigBis=iso(end))[0]
    world.clock.time = end
    refused(brief.send("GET", "/Konto"), 401, "token-expired")
    refused(vnb.send("POST", "/ApiTokens", json={"name": "n", "gueltigBis": iso(end)}), 400, "expiry-is-past")


def test_an_api_token_with_an_expiry_is_no_login_to_the_console(world):
    token = token_of(world, world.vnb(), gueltigBis="2040-01-01T00:00:00Z")[1]["token"]
    assert world.http.get("/console/lights", headers={"Cookie": f"vfh_login={token}"}).status_code == 303


def test_a_password_is_each_persons_own(world):
    vnb = world.vnb()
    other, _ = colleague(world, vnb)
    other.log_in()
    vnb.post("/Konto/Passwort", {"altesPasswort": vnb.auth[1], "neuesPasswort": "only mine"})
    assert [status(vnb), status(other)] == [401, 200]


def test_wrong_old_passwords_count_as_failed_logins(world):
    vnb = world.vnb()
    machine, right = token_of(world, vnb)[0], {"altesPasswort": vnb.auth[1], "neuesPasswort": "a new one"}
    guess = right | {"altesPasswort": "a guess"}
    assert {machine.send("POST", "/Konto/Passwort", json=guess).status_code for _ in range(MAX_FAILURES)} == {
        400
    }
    refused(machine.send("POST", "/Konto/Passwort", json=right), 429, "too-many-failed-logins")


def test_the_trail_says_who_did_what_to_which_object(world):
    cell = world.cell()
    tender = cell.a.tender(cell.post())
    other, person = colleague(world, cell.a)
    other.log_in()
    machine, token = token_of(world, other)
    body, headers = cell.a.bid_body(tender, [fix(-1, 1)]), {"Idempotency-Key": "k", "X-Request-ID": "mine"}
    [bid, _] = [machine.call("POST", "/Gebote", json=body, headers=headers) for _ in range(2)]
    refused(machine.send("POST", "/Gebote", json=body | {"fixGebote": []}), 400)
    cell.a.call("DELETE", f"/Gebote/{bid['gebotUuid']}")
    entries = cell.a.get("/Konto/Protokoll")
    assert [(entry["aktion"], entry["personUuid"]) for entry in entries] == [
        ("POST /BieterDaten", cell.a.id),
        ("POST /Personen", cell.a.id),
        ("POST /token", person),
        ("POST /ApiTokens", person),
        ("POST /Gebote", person),
        ("DELETE /Gebote/{gebotUuid}", cell.a.id),
    ]
    placed = entries[4]
    assert (placed["tokenUuid"], placed["anfrageId"]) == (token["tokenUuid"], "mine")
    assert placed["objekte"]["gebotUuid"] == entries[5]["objekte"]["gebotUuid"] == bid["gebotUuid"]
    assert cell.a.get("/Konto/Protokoll", afterCreationTime=placed["creationTime"]) == entries[5:]
    assert [entry["aktion"] for entry in cell.b.get("/Konto/Protokoll")] == ["POST /BieterDaten"]
    for change in ("DELETE FROM trail", "UPDATE trail SET action = ''"):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"), world.database.write() as tx:
            tx.change(sa.text(change))


@pytest.mark.parametrize(
    ("path", "body"), [("/Personen", {"benutzername": "n"}), ("/ApiTokens", {"name": "n"})]
)
def test_a_known_key_gives_no_other_credential_the_secret_in_its_answer(world, path, body):
    vnb, options = world.vnb(), {"json": body, "headers": {"Idempotency-Key": "easy to guess"}}
    assert vnb.call("POST", path, **options) == vnb.call("POST", path, **options)
    for other in (token_of(world, vnb)[0], colleague(world, vnb)[0]):
        refused(other.send("POST", path, **options), 409, "idempotency-key-reused")

import base64
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.accounts.services.logins import MAX_FAILURES
from app.demo.client import Party, new_credentials
from tests.world import refused


def registration(world, role="VNB", **fields):
    invitation = world.operator.post("/AuthentifizierungsDaten", {"rolle": role})["uuid"]
    return {"vnbUuid": invitation, "anmeldeDaten": new_credentials("vnb")} | fields


LEAD = {"ausschreibungsendeVorlaufzeit": "PT45M"}


def test_a_vnb_gets_the_stated_defaults_and_can_change_them(world):
    body = registration(world, **LEAD)
    vnb = world.stranger.post("/VnbDaten", body)
    assert vnb == {
        "vnbUuid": body["vnbUuid"],
        "rolle": "VNB",
        "benutzername": body["anmeldeDaten"]["benutzername"],
        "creationTime": "2031-03-04T10:00:00.000Z",
        "ausschreibungsendeVorlaufzeit": "00:45:00",
        "clearingVerfahren": "MERIT_ORDER",
        "bewertungsfrist": "00:05:00",
        "automatischeFreigabe": False,
        "kaskadenfrist": "00:06:00",
        "sicherheitsaufschlagProzent": 0,
        "poenaleProzent": 0,
        "hoechstpreisEuroProMwh": "20000",
    }
    party, path = Party(world.http, tuple(body["anmeldeDaten"].values())), f"/VnbDaten/{vnb['vnbUuid']}"
    changes = {
        "clearingVerfahren": "OPTIMAL",
        "ausschreibungsendeVorlaufzeit": "36:00:00",
        "poenaleProzent": 2.5,
    }
    assert party.call("PATCH", path, json=changes) == party.get(path) == vnb | changes


def test_an_invitation_needs_no_body_and_a_manager_no_settings(world):
    assert world.operator.call("POST", "/AuthentifizierungsDaten")["rolle"] == "VNB"
    assert world.stranger.post("/VnbDaten", registration(world, "GEMEINSCHAFT"))["rolle"] == "GEMEINSCHAFT"
    refused(
        world.stranger.send("POST", "/VnbDaten", json=registration(world)),
        400,
        "ausschreibungsendeVorlaufzeit",
    )


def test_a_taken_name_does_not_use_up_the_invitation(world):
    taken, body = world.vnb().auth[0], registration(world, **LEAD)
    clash = body | {"anmeldeDaten": {"benutzername": taken, "passwort": "long enough"}}
    refused(world.stranger.send("POST", "/VnbDaten", json=clash), 409, "anmeldeDaten.benutzername")
    assert world.stranger.post("/VnbDaten", body)


@pytest.mark.parametrize("path", ["/VnbDaten", "/BieterDaten"])
def test_of_racing_redemptions_one_wins(world, path):
    cell = world.cell()
    added = cell.vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": "d", "knotenId": "d"})
    body = (
        registration(world, **LEAD)
        if path == "/VnbDaten"
        else {"berechtigungUuid": added["berechtigungUuid"]}
    )
    bodies = [body | {"anmeldeDaten": new_credentials("racer")} for _ in range(6)]
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda body: world.stranger.send("POST", path, json=body), bodies))
    assert sorted(answer.status_code for answer in answers) == [200] + [409] * 5
    refused(max(answers, key=lambda answer: answer.status_code), 409, "already used")


def test_a_login_expires_and_ends_with_the_password(world):
    vnb = world.vnb()
    name, password = vnb.auth
    api_token = Party(world.http, vnb.post("/ApiTokens", {"name": "machine"})["token"])
    first, second = Party(world.http, vnb.auth), Party(world.http, vnb.auth)
    first.log_in()
    world.clock.advance(hours=24)
    second.log_in()
    refused(first.send("GET", "/Konto"), 401, "expired")
    refused(
        second.send("POST", "/Konto/Passwort", json={"altesPasswort": "x", "neuesPasswort": "pässwörter"}),
        400,
    )
    second.post("/Konto/Passwort", {"altesPasswort": password, "neuesPasswort": "pässwörter"})
    refused(second.send("GET", "/Konto"), 401)
    refused(vnb.send("GET", "/Konto"), 401)
    for encoding in ("utf-8", "latin-1"):
        header = "Basic " + base64.b64encode(f"{name}:pässwörter".encode(encoding)).decode()
        assert world.http.get("/Konto", headers={"Authorization": header}).json()["vnbUuid"] == vnb.id
    [listed] = api_token.get("/ApiTokens")
    assert "token" not in listed
    api_token.call("DELETE", f"/ApiTokens/{listed['tokenUuid']}")
    refused(api_token.send("GET", "/Konto"), 401)


def test_no_secret_is_stored_or_echoed_in_clear(world):
    body = registration(world, **LEAD)
    world.stranger.call("POST", "/VnbDaten", json=body, headers={"Idempotency-Key": "k"})
    party = Party(world.http, tuple(body["anmeldeDaten"].values()))
    party.log_in()
    options = {"json": {"name": "t"}, "headers": {"Idempotency-Key": "a random key"}}
    [token] = {party.call("POST", "/ApiTokens", **options)["token"] for _ in range(2)}
    for secret in (body["anmeldeDaten"]["passwort"], party.auth, token, "a random key"):
        assert secret not in str(world.contents())
    for credentials in ({"benutzername": "x", "passwort": "s3cr3t"}, {"password": "s3cr3t"}, "x:s3cr3t"):
        assert "s3cr3t" not in str(
            refused(party.send("POST", "/VnbDaten", json={"anmeldeDaten": credentials}), 400)
        )


@pytest.mark.parametrize(
    "header", ["", "Basic", "Basic !!", "Basic AAA6AA==", "Bearer", "Bearer x", "Digest a"]
)
def test_broken_credentials_get_401(world, header):
    response = world.http.get("/Konto", headers={"Authorization": header})
    refused(response, 401)
    assert response.headers["WWW-Authenticate"].startswith("Basic")


def test_guessing_passwords_is_slowed_and_other_accounts_go_on(world):
    victim, other = world.vnb(), world.vnb()
    guesser = Party(world.http, (victim.auth[0], "a guess"))
    assert {guesser.send("GET", "/Konto").status_code for _ in range(MAX_FAILURES)} == {401}
    response = guesser.send("GET", "/Konto")
    refused(response, 429)
    assert response.headers["Retry-After"] == "60"
    assert other.get("/Konto")["rolle"] == "VNB"


def test_connections_are_added_changed_revoked_and_given_anew(world):
    cell = world.cell(**{"z": None, "a/1": None})
    assert [c["anschlussId"] for c in cell.vnb.get(cell.path)["anschlussZugangsberechtigungen"]] == [
        "z",
        "a/1",
    ]
    path, first = f"{cell.path}/Anschluesse", getattr(cell, "a/1")
    refused(cell.vnb.send("POST", path, json={"anschlussId": "a/1", "knotenId": "a"}), 409, "anschlussId")
    assert cell.vnb.call("PATCH", f"{path}/a/1", json={"flexibilitaetWatt": 5})["regelbarkeit"]
    assert first.get(f"/BieterDaten/{first.id}")["anschluesse"][0]["flexibilitaetWatt"] == 5
    assert "flexibilitaetWatt" not in cell.vnb.call("PATCH", f"{path}/a/1", json={"flexibilitaetWatt": None})
    assert cell.vnb.call("DELETE", f"{path}/a/1")["widerrufen"]
    assert first.get(f"/BieterDaten/{first.id}")["anschluesse"] == []
    second = cell.vnb.hand_over(cell.vnb.post(path, {"anschlussId": "a/1", "knotenId": "a"}))
    assert [c["knotenId"] for c in second.get(f"/BieterDaten/{second.id}")["anschluesse"]] == ["a"]
    unused = cell.vnb.post(path, {"anschlussId": "n", "knotenId": "n"})
    cell.vnb.call("DELETE", f"{path}/n")
    refused(
        second.send("POST", "/BieterDaten", json={"berechtigungUuid": unused["berechtigungUuid"]}),
        409,
        "revoked",
    )


def test_a_vnb_cannot_become_a_bidder_in_its_own_cell(world):
    cell = world.cell()
    body = {
        "berechtigungUuid": cell.vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": "d", "knotenId": "d"})[
            "berechtigungUuid"
        ]
    }
    refused(cell.vnb.send("POST", "/BieterDaten", json=body), 403, "Unbundling")
    refused(
        cell.vnb.send("POST", "/BieterDaten", json=body | {"anmeldeDaten": new_credentials("me")}),
        400,
        "anmeldeDaten",
    )
    neighbour = world.vnb()
    assert "bieterUuid" not in neighbour.get("/Konto")
    assert neighbour.post("/BieterDaten", body)["bieterUuid"] == neighbour.get("/Konto")["bieterUuid"]

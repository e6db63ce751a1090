"""What the platform operator does with accounts and invitations."""

from app.demo.client import Party, new_credentials
from tests.world import fix, ids, refused


def suspend(world, party, suspended=True):
    return world.operator.call("PATCH", f"/Konten/{party.id}", json={"gesperrt": suspended})


def test_the_list_has_every_account_with_its_use(world):
    cell = world.cell(a=None)
    cell.a.bid(cell.a.tender(cell.post()), [fix(-1, 1)])
    listed = {account["kontoUuid"]: account for account in world.operator.get("/Konten")}
    assert listed.keys() == {cell.vnb.id, cell.a.id}
    kinds = ("netzzellen", "netzengpaesse", "anschluesse", "gebote", "personen")
    assert [listed[cell.vnb.id]["nutzung"][kind] for kind in kinds] == [1, 1, 0, 0, 1]
    assert [listed[cell.a.id]["nutzung"][kind] for kind in kinds] == [0, 0, 1, 1, 1]
    assert listed[cell.a.id]["nutzung"]["heuteGespeichertBytes"] > 0
    world.clock.advance(days=1)
    assert {account["nutzung"]["heuteGespeichertBytes"] for account in world.operator.get("/Konten")} == {0}


def test_a_suspended_bidder_is_shut_out_and_wins_nothing_that_it_could_not_deliver(world):
    cell = world.cell()
    congestion = cell.post()
    cheap, dear = (
        cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)]),
        cell.b.bid(cell.b.tender(congestion), [fix(-200, 9, "b")]),
    )
    machine = Party(world.http, cell.a.post("/ApiTokens", {"name": "m"})["token"])
    assert suspend(world, cell.a)["gesperrt"]
    for party in (cell.a, machine):
        refused(party.send("GET", "/Konto"), 401, "account-suspended")
    refused(Party(world.http, (cell.a.auth[0], "a guess")).send("GET", "/Konto"), 401, "wrong-login")
    cell.post(start=world.start.replace(hour=15))
    world.close(congestion)
    assert cell.outcome(congestion, cheap, dear) == ["ANSCHLUSS_WIDERRUFEN", "ZUSCHLAG"]
    assert not suspend(world, cell.a, False)["gesperrt"]
    assert len(machine.get("/Ausschreibungen")) == 1
    [entry] = machine.get("/AusschreibungsErgebnisse")[0]["ausschreibungsErgebnisEintraege"]
    assert [entry["knotengebotUuid"], entry["grundDetail"]] == [*ids(cheap), "KONTO_GESPERRT"]
    for party in (machine, world.operator):
        done = [entry for entry in party.get("/Konto/Protokoll") if entry["aktion"].startswith("PATCH")]
        assert [(e["durchBetreiber"], e["objekte"]["gesperrt"]) for e in done] == [
            (True, "true"),
            (True, "false"),
        ]


def test_a_suspension_cancels_the_accounts_jobs(world):
    vnb = world.vnb()
    job = vnb.send("POST", "/Lastgaenge", files={"datei": b"x"}, headers={"Prefer": "respond-async"})
    suspend(world, vnb)
    suspend(world, vnb, False)
    assert vnb.get(job.headers["location"])["status"] == "ABGEBROCHEN"


def test_only_an_unused_invitation_can_be_withdrawn(world):
    uuid = world.operator.post("/AuthentifizierungsDaten", {"rolle": "GEMEINSCHAFT"})["uuid"]
    world.operator.call("DELETE", f"/AuthentifizierungsDaten/{uuid}")
    body = {"vnbUuid": uuid, "anmeldeDaten": new_credentials("late")}
    refused(world.stranger.send("POST", "/VnbDaten", json=body), 400, "invitation-unknown")
    refused(
        world.operator.send("DELETE", f"/AuthentifizierungsDaten/{world.vnb().id}"), 409, "invitation-used"
    )


def test_a_password_reset_works_once_and_ends_the_logins(world):
    vnb = world.vnb()
    login, path = Party(world.http, vnb.auth), f"/Konten/{vnb.id}/PasswortZuruecksetzung"
    login.log_in()
    replaced, code = (world.operator.post(path, {})["code"] for _ in range(2))
    assert vnb.get("/Konto")

    def use(code):
        return world.stranger.send(
            "POST", "/Konto/NeuesPasswort", json={"code": code, "neuesPasswort": "a new one"}
        )

    assert [use(one).status_code for one in (replaced, code, code)] == [400, 200, 400]
    assert [party.send("GET", "/Konto").status_code for party in (vnb, login)] == [401, 401]
    Party(world.http, (vnb.auth[0], "a new one")).post("/Personen", {"benutzername": "second"})
    refused(world.operator.send("POST", path, json={}), 400, "person-not-named", "second")
    assert world.operator.post(path, {"benutzername": "second"})["benutzername"] == "second"

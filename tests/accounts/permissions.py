"""The rows of the table of every route against every role, for people, accounts, export and erasure."""

from app.demo.client import new_credentials
from tests.community.files import community, point, upload

MANAGERS = {"manager", "vnb", "neighbour", "other vnb"}
ACCOUNTS = MANAGERS | {"bidder", "rival"}


def rows(world, parties, expect):
    manager, operator, spare = parties["manager"], world.operator, world.vnb()
    invitation = operator.post("/AuthentifizierungsDaten", {})["uuid"]
    person = manager.post("/Personen", new_credentials("colleague"))["personUuid"]
    upload(manager, "2026-06-01", {555: [1] * 96}, {})
    leaving = community(manager, 555, name="Leaving").split("/")[-1]
    spare_name = {"params": {"kontoname": spare.auth[0]}}
    of_account, of_manager = expect("manager", hidden_from=ACCOUNTS), expect("manager", hidden_from=MANAGERS)
    member = "/Gemeinschaften/{gemeinschaftUuid}/Mitglieder/{mitgliedId}"
    forgetful = world.vnb()

    def with_code(_):
        code = operator.post(f"/Konten/{forgetful.id}/PasswortZuruecksetzung", {})["code"]
        return {"json": {"code": code, "neuesPasswort": "a new one"}}

    return [
        ("DELETE /AuthentifizierungsDaten/{uuid}", [invitation], {}, expect("operator")),
        ("GET /Konten", (), {}, expect("operator")),
        ("PATCH /Konten/{kontoUuid}", [spare.id], {"json": {"gesperrt": False}}, expect("operator")),
        ("POST /Konten/{kontoUuid}/PasswortZuruecksetzung", [spare.id], {"json": {}}, expect("operator")),
        ("POST /Konto/NeuesPasswort", (), with_code, expect({*ACCOUNTS, "operator", "stranger"})),
        ("POST /Personen", (), lambda _: {"json": new_credentials("person")}, expect(ACCOUNTS)),
        ("GET /Personen", (), {}, expect(ACCOUNTS)),
        ("PATCH /Personen/{personUuid}", [person], {"json": {"nurLesen": True}}, of_account),
        ("DELETE /Personen/{personUuid}", [person], {}, of_account),
        ("GET /Konto/Protokoll", (), {}, expect(ACCOUNTS | {"operator"})),
        ("GET /Konto/Export", (), {}, expect(ACCOUNTS)),
        (f"GET {member}", [leaving, "555"], {}, of_manager),
        (f"DELETE {member}", [leaving, "555"], {}, of_manager),
        ("GET /Zaehlpunkte/{zaehlpunktId}", [point(555)], {}, of_manager),
        ("DELETE /Zaehlpunkte/{zaehlpunktId}", [point(555)], {}, of_manager),
        ("DELETE /Konten/{kontoUuid}", [spare.id], spare_name, expect("operator", hidden_from=ACCOUNTS)),
    ]

"""What commit 466aee0 has stored opens whole, and a client that was written for it needs no change."""

import gzip
import json
from datetime import datetime
from pathlib import Path

import pytest

from app.core import backup
from app.core.clock import MovableClock
from app.core.database import Database
from app.core.settings import Settings
from app.demo.client import Party
from app.main import attach
from tests.actors.bidder.rig import BATTERY, Rig
from tests.community.billing import ISSUER, issue, person
from tests.community.files import upload
from tests.world import OPERATOR_TOKEN, World


def stored(name):
    return gzip.decompress((Path(__file__).with_name("466aee0") / f"{name}.gz").read_bytes())


ABOUT = json.loads(stored("about.json"))


@pytest.fixture
def backup_name():
    return "backup"


@pytest.fixture
def upgraded(live, empty_url, tmp_path, backup_name):
    (tmp_path / "backup").write_bytes(stored(backup_name))
    database = Database(empty_url, MovableClock(datetime.fromisoformat(ABOUT["now"])))
    backup.restore(tmp_path / "backup", database)
    attach(live.app, Settings(operator_token=OPERATOR_TOKEN), database)
    yield World(live.http, database, live.app)
    database.close()


def without_additions(new, old):
    """The new answer, less the fields that the old one does not have."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {name: without_additions(new[name], old[name]) for name in new if name in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(without_additions, new, old))
    return new


def test_every_list_record_replay_and_statement_is_as_it_was(upgraded):
    replays = [own["answer"] for own in ABOUT["answers"] if own["path"].endswith("/Nachrechnung")]
    assert len(replays) > 15
    assert all(replay["uebereinstimmung"] for replay in replays)
    for own in ABOUT["answers"]:
        answer = Party(upgraded.http, tuple(own["login"])).get(own["path"])
        assert without_additions(answer, own["answer"]) == own["answer"], own["path"]


def test_what_was_running_goes_on(upgraded):
    running = ABOUT["running"]
    vnb, bidder = (Party(upgraded.http, tuple(running[role])) for role in ("vnb", "bidder"))
    retry = bidder.call("POST", "/Gebote", json=ABOUT["retry"]["body"], headers={"Idempotency-Key": "kept"})
    assert retry == ABOUT["retry"]["answer"]
    for congestion in (running["awaiting"], running["open"]):
        upgraded.close(congestion)
        [clearing] = vnb.get("/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"])
        vnb.post(
            "/ClearingBewertungen", {"clearingUuid": clearing["clearingUuid"], "clearingAkzeptanz": True}
        )
        upgraded.work()
    assert [line["offenEuro"] for line in bidder.get("/Abrechnungen")["positionen"]] == ["7.00", "12.50"]


def test_the_bidders_tool_goes_on_from_its_journal(upgraded, tmp_path):
    (tmp_path / "tool.journal").write_bytes(stored("bidder.journal"))
    congestion, login = ABOUT["tool"]["congestion"], tuple(ABOUT["tool"]["login"])
    bids = Party(upgraded.http, login).get("/Gebote")
    with Rig(upgraded, tmp_path) as rig:
        rig.start(BATTERY, login=login)
        rig.step()
        assert Party(upgraded.http, login).get("/Gebote") == bids != []
        upgraded.close(congestion)
        upgraded.clock.time = datetime.fromisoformat(congestion["spannungsbandverletzungen"][0]["startzeit"])
        assert rig.step() == {"Store": -80_000}


def breaks(old, new, documents, is_request, path):
    """What a client for the old schema could not send to the new one, or not read from it."""
    old, new = (
        document["components"]["schemas"][own["$ref"].rpartition("/")[2]] if "$ref" in own else own
        for own, document in zip((old, new), documents, strict=True)
    )
    if is_request and "anyOf" in new and "anyOf" not in old:  # it has become optional
        new = new["anyOf"][0]
    old_values, new_values = (set(own.get("enum", ())) for own in (old, new))
    keeps_values = old_values == new_values or (is_request and old_values and old_values <= new_values)
    if old.get("type") != new.get("type") or not keeps_values:
        yield f"{path}: its type or its list of values"
    fewer, more = (new, old) if is_request else (old, new)
    if odd := set(fewer.get("required", ())) - set(more.get("required", ())):
        yield f"{path}: whether {odd} is required"
    for name, part in old.get("properties", {}).items():
        if name in new.get("properties", {}):
            yield from breaks(part, new["properties"][name], documents, is_request, f"{path}.{name}")
        else:
            yield f"{path}.{name} is gone"
    for pair in (
        *zip(old.get("anyOf", ()), new.get("anyOf", ()), strict=True),
        (old.get("items"), new.get("items")),
    ):
        if pair[0]:
            yield from breaks(*pair, documents, is_request, path)


def test_no_operation_field_or_list_of_values_has_changed_for_a_client(world):
    documents, found = (json.loads(stored("openapi.json")), world.app.openapi()), []
    for path, operations in documents[0]["paths"].items():
        for method, old in operations.items():
            new = documents[1]["paths"][path][method]
            assert new["operationId"] == old["operationId"]
            parameters = {own["name"]: own for own in new.get("parameters", ())}
            for own in old.get("parameters", ()):
                found += breaks(own["schema"], parameters[own["name"]]["schema"], documents, True, path)
            parts = [(old.get("requestBody", {}), new.get("requestBody"), True)]
            parts += [(own, new["responses"][status], False) for status, own in old["responses"].items()]
            for was, now, is_request in parts:
                for media_type, content in was.get("content", {}).items():
                    found += breaks(
                        content["schema"], now["content"][media_type]["schema"], documents, is_request, path
                    )
    assert found == []
    assert documents[0]["components"]["schemas"].keys() <= documents[1]["components"]["schemas"].keys()


def test_each_login_has_become_its_accounts_first_person(upgraded):
    party = Party(upgraded.http, tuple(ABOUT["running"]["vnb"]))
    [person] = party.get("/Personen")
    assert (person["benutzername"], person["nurLesen"]) == (party.auth[0], False)
    party.log_in()
    assert [entry["personUuid"] for entry in party.get("/Konto/Protokoll")] == [person["personUuid"]]


@pytest.mark.parametrize("backup_name", ["community.backup"])
def test_final_statements_stay_and_their_correction_issues_the_difference(upgraded):
    about = json.loads(stored("community.json"))
    manager, path, final = Party(upgraded.http, tuple(about["login"])), about["path"], about["final"]
    old = f"{path}/Abrechnungen/{final['abrechnungUuid']}"
    assert without_additions(manager.get(old), final) == final
    assert manager.send("GET", old, params={"format": "csv"}).text == about["csv"]
    retry = manager.call("POST", f"{old}/Abschluss", json={}, headers={"Idempotency-Key": "kept"})
    assert retry == final

    manager.call("PATCH", path, json={"rechnungssteller": ISSUER})
    for member_id in "19":
        manager.post(f"{path}/Mitglieder", person(member_id, steuernummer="12 345/6789"))
    upload(manager, "2026-06-01", {1: [1.5] * 96})
    documents = issue(manager, path, von="2026-06-01", bis="2026-06-01")[1]
    # 48 kWh more, at 0.10 EUR with 20 % VAT and at 0.08 EUR with 13 %
    assert [(own["summeEuro"], own["korrigiert"]["summeEuro"]) for own in documents] == [
        ("5.76", "11.64"),
        ("-4.34", "-8.68"),
    ]
    assert without_additions(manager.get(old), final) == final

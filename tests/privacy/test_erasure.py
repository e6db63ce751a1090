"""Export and erasure. What is erased is searched for in every table."""

import io
import json
import zipfile
from uuid import uuid4

import pytest
import sqlalchemy as sa

from app.community.services import statements
from app.core.columns import metadata
from app.demo.client import Party
from tests.community.files import community, point, sample, upload
from tests.community.test_statements import FLAT
from tests.world import fix, refused

ANNA = {"mitgliedId": "Anna Beispiel", "name": "Anna Beispiel", "anschrift": "Musterweg 1"}


def tables_with(world, text):
    def holds(value):
        return text in (value.decode(errors="replace") if isinstance(value, bytes) else str(value))

    with world.database.read() as tx:
        rows = {name: tx.all(sa.text(f"SELECT * FROM {name}")) for name in metadata.tables}
    return {name for name in rows if any(holds(value) for row in rows[name] for value in row)}


def codes(entries):
    return {entry["code"]: entry["parameters"] for entry in entries}


def with_anna(world):
    """She has point 1 on the second of two days. Copies lie in a draft, a job and kept answers."""
    manager = world.operator.invite("GEMEINSCHAFT")
    upload(manager, "2026-06-01", {1: [1] * 96 + [3] * 96}, {9: [2] * 192})
    path, key = community(manager, 1, 9, tarif=FLAT), {"Idempotency-Key": str(uuid4())}
    manager.call("POST", f"{path}/Mitglieder", json=ANNA, headers=key)
    moving_in = {"zaehlpunktId": point(1), "gueltigAb": "2026-06-02", "mitgliedId": ANNA["mitgliedId"]}
    manager.post(f"{path}/Teilnahmen", moving_in)
    manager.send("POST", f"{path}/Laeufe", json={}, headers={"Prefer": "respond-async"})
    world.run_jobs()
    draft = manager.call("POST", f"{path}/Abrechnungen", json={}, headers=key)
    return manager, path, f"{path}/Abrechnungen/{draft['abrechnungUuid']}"


def test_a_members_export_has_only_her_own_days(world):
    manager, path, _ = with_anna(world)
    export = manager.get(f"{path}/Mitglieder/Anna Beispiel")
    assert ANNA.items() <= export.items()
    assert [series["werteKwh"] for series in export["lastgaenge"]] == [[3] * 96]
    assert [billed["abrechnung"]["mitgliedId"] for billed in export["abrechnungen"]] == ["Anna Beispiel"]
    assert manager.get(f"/Zaehlpunkte/{point(1)}")["lastgaenge"][0]["werteKwh"] == [1] * 96 + [3] * 96


def test_an_erased_member_is_in_no_table_and_the_others_shares_stay(world):
    manager, path, _ = with_anna(world)
    before = manager.post(f"{path}/Laeufe", {})
    assert {"members", "billings", "job_contents", "idempotent_answers"} <= tables_with(world, "Anna")
    answer = manager.call("DELETE", f"{path}/Mitglieder/Anna Beispiel")
    assert tables_with(world, "Anna") == tables_with(world, "Musterweg") == set()
    assert codes(answer["bleibt"]) == {"kept-members-points": {"points": [point(1)]}, "kept-trail": {}}
    after = json.dumps(manager.post(f"{path}/Laeufe", {})).replace(answer["mitgliedId"], "Anna Beispiel")
    assert json.loads(after.replace(', "name": "Anna Beispiel"', "")) == json.loads(
        json.dumps(before).replace(', "name": "Anna Beispiel"', "")
    )


def test_final_statements_stay_and_the_answer_says_so(world):
    manager, path, billing = with_anna(world)
    final = manager.post(f"{billing}/Abschluss", {})
    member = manager.call("DELETE", f"{path}/Mitglieder/Anna Beispiel")
    erased_point = manager.call("DELETE", f"/Zaehlpunkte/{point(1)}")
    assert manager.get(billing) == final
    assert tables_with(world, "Musterweg") == {"billings"}
    assert tables_with(world, point(1)) == {"billings", "trail"}
    account = manager.call("DELETE", f"/Konten/{manager.id}", params={"kontoname": manager.auth[0]})
    for answer in (member, erased_point, account):
        assert codes(answer["bleibt"])["kept-final-statements"] == {"count": 1}
    assert tables_with(world, "Anna") == {"billings"}
    assert tables_with(world, manager.auth[0]) == set()


def test_an_erased_point_leaves_no_value_and_no_audit(world):
    manager = world.operator.invite("GEMEINSCHAFT")
    manager.upload("/Gemeinschaften/Import", sample("eda-2022-autumn.xlsx"))
    manager.upload("/Dateien", sample("eda-2022-autumn.xlsx"))
    first, *others = (one["zaehlpunktId"] for one in manager.get("/Zaehlpunkte"))
    erased = codes(manager.call("DELETE", f"/Zaehlpunkte/{first}")["geloescht"])
    assert [erased[f"erased-{kind}"]["count"] for kind in ("points", "audits", "copies")] == [1, 1, 1]
    assert tables_with(world, first) == {"trail"}
    assert [one["zaehlpunktId"] for one in manager.get("/Zaehlpunkte")] == others


def test_a_bidder_exports_and_erases_its_account_and_the_vnbs_statement_stays(world):
    cell = world.cell()
    congestion, bidder = cell.post(), cell.a
    bid = bidder.bid(bidder.tender(congestion), [fix(-100, 7)])
    machine = Party(world.http, bidder.post("/ApiTokens", {"name": "m"})["token"])

    def erase(party=bidder, name=bidder.auth[0]):
        return party.send("DELETE", f"/Konten/{bidder.id}", params={"kontoname": name})

    refused(erase(), 409, "account-in-running-congestion")
    world.close(congestion)
    refused(erase(), 409, "account-has-coming-awards")
    world.clock.advance(hours=2)
    refused(erase(machine), 403, "needs-login")
    refused(erase(name="another"), 400, "erasure-not-confirmed")
    with zipfile.ZipFile(io.BytesIO(bidder.send("GET", "/Konto/Export").content)) as archive:
        assert [json.loads(line) for line in archive.open("Gebote.jsonl")] == [bid]
        assert [json.loads(line) for line in archive.open("Protokoll.jsonl")] == bidder.get(
            "/Konto/Protokoll"
        )
    period = {"startzeit": "2031-03-04", "endzeit": "2031-03-05"}
    statement = cell.vnb.get("/Abrechnungen", **period)
    kept = codes(erase().json()["bleibt"])
    assert kept["kept-market-record"] == {"stages": 0, "bids": 1, "awards": 1, "messages": 0}
    assert tables_with(world, bidder.auth[0]) == set()
    assert [party.send("GET", "/Konto").status_code for party in (bidder, machine)] == [401, 401]
    assert cell.vnb.get("/Abrechnungen", **period) == statement
    assert cell.vnb.get(cell.path)["anschlussZugangsberechtigungen"][0]["widerrufen"]
    refused(
        world.operator.send("PATCH", f"/Konten/{bidder.id}", json={"gesperrt": False}), 409, "account-erased"
    )


def test_an_export_reads_long_lists_to_their_end(world):
    vnb = world.vnb()
    made = [vnb.post("/ApiTokens", {"name": f"{n}"})["name"] for n in range(230)]
    with zipfile.ZipFile(io.BytesIO(vnb.send("GET", "/Konto/Export").content)) as archive:
        assert [json.loads(line)["name"] for line in archive.open("ApiTokens.jsonl")] == made


@pytest.mark.parametrize("erased", ["Mitglieder/Anna Beispiel", f"/Zaehlpunkte/{point(1)}"])
def test_a_draft_that_is_being_calculated_brings_nothing_back(world, monkeypatch, erased):
    manager, path, _ = with_anna(world)
    work_out = statements.work_out

    def work_out_and_erase(*arguments):
        drafted = work_out(*arguments)
        manager.call("DELETE", erased if erased.startswith("/") else f"{path}/{erased}")
        return drafted

    monkeypatch.setattr(statements, "work_out", work_out_and_erase)
    refused(manager.send("POST", f"{path}/Abrechnungen", json={}), 409, "draft-outdated")
    assert manager.get(f"{path}/Abrechnungen") == []


def test_an_erasure_ends_the_jobs_and_leaves_other_retries_alone(world):
    manager, path, _ = with_anna(world)
    options = {"json": {"name": "machine"}, "headers": {"Idempotency-Key": "k"}}
    token = manager.call("POST", "/ApiTokens", **options)
    manager.send("POST", f"{path}/Laeufe", json={}, headers={"Prefer": "respond-async"})
    manager.call("DELETE", f"{path}/Mitglieder/Anna Beispiel")
    assert manager.get("/Auftraege") == []
    assert manager.call("POST", "/ApiTokens", **options) == token

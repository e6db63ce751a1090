"""The catalogues against the code, and the codes in answers."""

import ast
import pickle
import re
import shutil
import string
import subprocess
from pathlib import Path

import pytest

from app.core import validation
from app.formats.model import UnreadableFile
from app.formats.reading import read_file
from app.messages import Message, Wording, catalogue
from scripts.message_reference import reference
from tests.console.browsing import Visitor
from tests.world import fix, refused

ROOT = Path(__file__).parents[1]
ENGLISH, GERMAN = catalogue.entries("en"), catalogue.entries("de")
# The workbook's process imports nothing of the app, so it names its codes in plain tuples.
WORKBOOK_CODES = {"workbook-has-password", "sheet-reaches-too-far"}
REFUSALS = {
    "BadInput",
    "Conflict",
    "Fault",
    "NoTable",
    "NotAllowed",
    "NotAuthenticated",
    "TooFast",
    "TooLarge",
}
REFUSALS |= {"TooManyAttempts", "Unavailable", "UnreadableFile"}
AMBIGUOUS = b"Beginn,Verbrauch kWh\n01/02/2024 00:00,1\n01/02/2024 00:15,2\n"


def calls():
    for path in (ROOT / "app").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call):
                yield path.relative_to(ROOT / "app"), ast.unparse(node.func), node


def names_in(entry):
    return {name for _, name, _, _ in string.Formatter().parse(entry.template) if name}


def test_each_code_is_in_both_catalogues_with_the_parameters_that_its_texts_need():
    used = {*validation._CODE_BY_TYPE.values(), *WORKBOOK_CODES, "part-or"}
    for path, function, call in calls():
        if function == "Message" and call.args and isinstance(call.args[0], ast.Constant):
            code, given = call.args[0].value, {keyword.arg for keyword in call.keywords}
            used.add(code)
            assert (code, None) in ENGLISH, path
            for known in (ENGLISH, GERMAN):
                for audience in (None, "console", "tool"):
                    if entry := known.get((code, audience)):
                        assert names_in(entry) <= given, (path, code)
    assert used == {code for code, _ in ENGLISH} == {code for code, _ in GERMAN}
    assert {key for key in ENGLISH if not key[1]} == {key for key in GERMAN if not key[1]}


def test_no_refusal_or_warning_of_the_platform_is_a_bare_sentence():
    bare = [
        (str(path), call.lineno)
        for path, function, call in calls()
        if path.parts[0] != "actors"
        and (
            function in REFUSALS
            or function.endswith("warnings.append")
            or (function == "ValueError" and "schemas" in path.parts)
        )
        and call.args
        and isinstance(call.args[-1], ast.Constant | ast.JoinedStr)
    ]
    assert bare == []


@pytest.mark.parametrize("language", catalogue.LANGUAGES)
def test_every_template_can_be_filled(language):
    samples = {"day": "2030-06-01", "time": "2030-06-01T12:00:00.000Z", "or": ["a", "b"], "word": "FIX"}
    for (code, audience), entry in catalogue.entries(language).items():
        parts = string.Formatter().parse(entry.template)
        parameters = {name: samples.get(form, 1234.5) for _, name, form, _ in parts if name}
        assert "{" not in Wording(language, audience).text(code, parameters), code


@pytest.mark.skipif(not shutil.which("msgfmt"), reason="needs gettext")
@pytest.mark.parametrize("language", catalogue.LANGUAGES)
def test_gettext_takes_the_catalogues(language, tmp_path):
    subprocess.run(["msgfmt", "-o", tmp_path / "out.mo", ROOT / f"app/messages/{language}.po"], check=True)
    assert (tmp_path / "out.mo").stat().st_size > 10_000


def test_the_reference_page_is_current():
    assert (ROOT / "docs/messages.md").read_text(encoding="utf-8") == reference(), "run `make openapi`"


def test_a_users_braces_stay_text_and_a_message_survives_a_pickle():
    message = pickle.loads(pickle.dumps(Message("meter-taken", connection="{most:,}{0}").at("{x}")))
    assert message == "{x}: is already the meter of connection {most:,}{0}"
    assert Wording("de").of(message) == "{x}: gehört schon zum Anschluss {most:,}{0}"
    assert Wording("de").of(Message.restored("of-a-later-release", {}, "As it was.")) == "As it was."


def test_a_client_tells_a_closed_tender_from_a_reused_key(world):
    cell = world.cell()
    congestion = cell.post()
    tender, key = cell.a.tender(congestion), {"Idempotency-Key": "k"}

    def bid(euro, **headers):
        return cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-1, euro)]), headers=headers)

    assert bid(1, **key).status_code == 200
    reused = refused(bid(2, **key), 409)
    world.close(congestion)
    closed, german = refused(bid(2), 409), refused(bid(2, **{"Accept-Language": "de-AT,en;q=0.5"}), 409)
    assert (reused["type"], reused["parameters"]) == ("urn:vfh:problem:idempotency-key-reused", {"key": "k"})
    assert (closed["code"], closed["parameters"]) == (
        "tender-closed",
        {"ended": congestion["ausschreibungsende"]},
    )
    assert german == closed | {
        "detail": f"Die Ausschreibung ist beendet, seit {congestion['ausschreibungsende']}."
    }


@pytest.mark.parametrize("padding", [0, 70_000], ids=["small", "large"])
def test_each_fault_of_form_has_its_code(world, padding):
    body = (
        '{"spannungsebene": -1, "anschlusZugang": 1, "anschlussZugangsberechtigungen": [{"knotenId": " "}]}'
    )
    options = {"content": body + " " * padding, "headers": {"Content-Type": "application/json"}}
    problem = refused(world.vnb().send("POST", "/NetzzellenDaten", **options), 400)
    assert [(fault["code"], fault["parameters"]) for fault in problem["errors"]] == [
        ("not-above", {"bound": 0}),
        ("required", {}),
        ("blank", {}),
        ("unknown-field", {"nearest": "anschlussZugangsberechtigungen"}),
    ]


def test_the_frameworks_own_refusals_have_codes(world):
    assert refused(world.stranger.send("GET", "/nowhere"), 404)["code"] == "no-such-route"
    assert refused(world.stranger.send("PUT", "/Gebote"), 405)["code"] == "method-not-allowed"


def test_a_readers_fault_keeps_its_code_and_place_in_every_wording():
    with pytest.raises(UnreadableFile) as raised:
        read_file(AMBIGUOUS)
    message = raised.value.message
    assert (message.code, message.parameters["hint"]) == ("date-ambiguous", "datumsfolge")
    assert Wording("de").of(message).startswith("Zeile 2, Spalte 1 (A): '01/02/2024 00:00' kann mit dem Tag")
    assert Wording(audience="tool").of(message).endswith("Write dates as 2026-01-31 or 31.01.2026.")


def test_a_failed_job_has_the_code_of_the_direct_answer(world):
    manager, options = world.operator.invite("GEMEINSCHAFT"), {"files": {"datei": AMBIGUOUS}}
    direct = refused(manager.send("POST", "/Lastgaenge/Vorschau", **options), 400)
    queued = manager.send("POST", "/Lastgaenge/Vorschau", headers={"Prefer": "respond-async"}, **options)
    world.run_jobs()
    assert manager.get(queued.headers["location"])["fehlerDetails"] == [
        {name: direct[name] for name in ("code", "parameters", "detail")}
    ]


def test_a_stored_warning_keeps_its_code_and_reaches_a_page_in_german(world):
    cell = world.cell(c=None)
    posted = cell.post()
    stored = cell.state(posted)
    assert [warning["code"] for warning in stored["warnungsDetails"]] == ["nobody-has-an-effect"]
    assert [warning["detail"] for warning in stored["warnungsDetails"]] == stored["warnungen"]
    with Visitor(world, cell.vnb) as visitor:
        path = f"/console/congestions/{posted['netzengpassUuid']}"
        assert re.search(
            "Kein Bieter hat einen Anschluss", visitor.get(path, headers={"Accept-Language": "de"}).text
        )

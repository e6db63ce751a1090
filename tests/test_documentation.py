"""The OpenAPI document, Swagger UI in a real browser, and the walk in curl."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from app.demo.server import Server

ROOT = Path(__file__).parents[1]


def test_the_committed_openapi_document_is_current(world):
    committed = json.loads((ROOT / "openapi/openapi.json").read_text(encoding="utf-8"))
    assert committed == world.stranger.get("/openapi.json"), "run `make openapi`"


def test_every_route_has_a_summary_errors_and_an_example(world):
    document = world.app.openapi()

    def resolved(part):
        text = json.dumps(part)
        names = re.findall(r'#/components/schemas/([^"]+)', text)
        return text + "".join(resolved(document["components"]["schemas"][name]) for name in set(names))

    for path, operations in document["paths"].items():
        for operation in operations.values():
            assert operation["summary"], path
            assert operation["description"], path
            assert "422" not in operation["responses"], path
            assert len(operation["responses"]) > 1, path
            for part in filter(None, (operation.get("requestBody"), operation["responses"]["200"])):
                assert '"examples"' in resolved(part) or '"binary"' in resolved(part), path  # a file has none


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_walk_in_curl_reaches_a_result(tmp_path, database_url):
    blocks = re.findall(
        r"```bash\n(.*?)```", (ROOT / "docs/walkthrough.md").read_text(encoding="utf-8"), re.DOTALL
    )
    with Server(tmp_path, database_url=database_url) as server:
        settings = {
            "VFH": server.url,
            "OPERATOR": server.operator_token,
            "BIDDING": "6",
            "no_proxy": "127.0.0.1",
        }
        command = ["bash", "-euo", "pipefail", "-c", "".join(blocks)]
        output = subprocess.check_output(
            command, env=os.environ | settings, text=True, cwd=tmp_path, timeout=120
        )
    [result], congestion = map(json.loads, output.splitlines()[-2:])
    assert [entry["angenommen"] for entry in result["ausschreibungsErgebnisEintraege"]] == [True, True]
    assert (congestion["kostenEuro"], congestion["vollstaendigBehoben"]) == ("14.410385", True)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_managers_two_calls_in_curl_give_a_page(world, tmp_path):
    [block] = re.findall(
        r"```bash\n(.*?)```", (ROOT / "docs/communities.md").read_text(encoding="utf-8"), re.DOTALL
    )
    shutil.copy(ROOT / "app/demo/data/eda-report.xlsx", tmp_path / "report.xlsx")
    settings = {
        "VFH": str(world.http.base_url),
        "MANAGER": ":".join(world.operator.invite("GEMEINSCHAFT").auth),
    }
    subprocess.run(
        ["bash", "-euc", block],
        env=os.environ | settings | {"no_proxy": "127.0.0.1"},
        cwd=tmp_path,
        check=True,
    )
    assert (tmp_path / "statements.html").read_text(encoding="utf-8").count("Abrechnung (Entwurf)") == 6


class Swagger:
    """Uses the page as its introduction says: the examples as they are, with their UUIDs replaced."""

    def __init__(self, page):
        self.page = page

    def authorize(self, token=None, login=None):
        self.page.locator(".auth-wrapper button.authorize").click()
        dialog = self.page.locator(".modal-ux")
        if (logout := dialog.get_by_role("button", name="Remove authorization")).count():
            logout.first.click()
        if token or login:
            form = dialog.locator(".auth-container", has_text="Bearer" if token else "OAuth2, password").last
            for field, value in zip(form.locator("input").all(), [token] if token else login, strict=False):
                field.fill(value)
            form.locator("button.authorize").click()
            expect(dialog.get_by_role("button", name="Remove authorization")).to_be_visible()
        dialog.locator("button.close-modal").click()

    def execute(self, operation, wait=False, file=None, **uuids):
        block = self.page.locator(f".opblock[id$='-{operation}']")
        block.locator(".opblock-summary-control").click()
        if uuids:
            editor = block.locator("textarea.body-param__text")
            expect(editor).to_have_value(re.compile(next(iter(uuids))))
            editor.fill(json.dumps(json.loads(editor.input_value()) | uuids))
        if file:
            block.locator("input[type=file]").set_input_files(file)
        if wait:
            block.locator("tr[data-param-name=wait] input").fill("30")
        with self.page.expect_response(lambda response: response.request.resource_type == "fetch") as answer:
            block.locator("button.execute").click()
        assert answer.value.status == 200, answer.value.text()
        expect(block.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")
        block.locator(".opblock-summary-control").click()
        return answer.value.json()


def test_a_newcomer_gets_from_an_invitation_to_a_result_in_swagger_ui(tmp_path, browser):
    with Server(tmp_path) as server, browser.new_page() as page:
        urls, errors = [], []
        page.on("request", lambda request: urls.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(f"{server.url}/docs")
        ui, vnb, bidder = Swagger(page), ("netz-nord", "choose-your-own"), ("windpark", "choose-another")

        ui.authorize(token=server.operator_token)
        ui.execute("register", vnbUuid=ui.execute("invite")["uuid"])
        ui.authorize(login=vnb)
        cell = ui.execute("create_cell")
        ui.authorize()
        ui.execute("redeem", berechtigungUuid=cell["anschlussZugangsberechtigungen"][0]["berechtigungUuid"])
        ui.authorize(login=vnb)
        ui.execute("post_congestion", netzzelleUuid=cell["netzzelleUuid"])
        ui.authorize(login=bidder)
        [tender] = ui.execute("list_tenders")
        need = tender["flexibilitaetsbedarfe"][0]["flexibilitaetsbedarfUuid"]
        ui.execute(
            "place_bid",
            bieterUuid=tender["bieterUuid"],
            netzzelleUuid=cell["netzzelleUuid"],
            flexibilitaetsbedarfUuid=need,
        )
        ui.authorize(login=vnb)
        ui.execute("judge", clearingUuid=ui.execute("list_clearings", wait=True)[0]["clearingUuid"])
        [result] = ui.execute("list_results", wait=True)
        imported = ui.execute("import_community", file=ROOT / "app/demo/data/eda-report.xlsx")

    assert sum(entry["deltaPWatt"] for entry in result["ausschreibungsErgebnisEintraege"]) == -530_000
    assert (imported["gemeinschaft"]["name"], imported["gemeinschaft"]["typ"]) == (
        "Gemeinschaft 1",
        "EEG_REGIONAL",
    )
    assert [url for url in urls if not url.startswith((server.url, "data:"))] == errors == []

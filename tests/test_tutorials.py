"""The worked example and the tutorials, done as they are written, and the manual's links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

from app.demo.server import Server
from tests.world import QUARTER, fix, grid, over, span

ROOT = Path(__file__).parents[1]
needs_shell = pytest.mark.skipif(
    not (shutil.which("bash") and shutil.which("curl")), reason="needs bash and curl"
)
# On a busy machine a bidder can take longer to start than a page waits for it, so these wait until it has.
PATIENCE = {
    "vfh bidder trial/bidder.toml &": "sed -i 's/^.platform.$/&\\npoll_seconds = 0.2/' trial/bidder.toml\n"
    "vfh bidder trial/bidder.toml 2>bidder.log &",
    "sleep 8": "until [ $(grep -cs Redeemed bidder.log) = 2 ]; do sleep 0.2; done",
    "choose-your-own &": "choose-your-own >client.log &",
    "sleep 3": "until grep -qs Waiting client.log; do sleep 0.2; done",
    "\nwait\n": "\nwait; cat client.log\n",
}


def page(name):
    return (ROOT / f"docs/{name}.md").read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(f"```{language}\n(.*?)```", page(name), re.DOTALL)


def follow(name, folder, **settings):
    """Runs the page's bash blocks in one shell.

    Its `sh` blocks start the service, which the test does itself.
    """
    shutil.copytree(ROOT / "examples", folder / "examples")
    settings |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + "".join(blocks(name, "bash"))
    for written, patient in PATIENCE.items():
        script = script.replace(written, patient)
    done = subprocess.run(
        ["bash", "-euc", script],
        env=os.environ | settings,
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


@pytest.fixture
def service(tmp_path):
    with Server(tmp_path) as server:
        yield {"VFH": server.url, "VFH_OPERATOR_TOKEN": server.operator_token}


@needs_shell
def test_the_grid_operators_tutorial(tmp_path, service):
    shown = follow("tutorial-grid-operator", tmp_path, **service)
    assert "21198.5 V" in shown
    assert shown.count("storage-0 -100.0") == 4
    assert "and remove the congestion." in shown


@needs_shell
def test_the_bidders_tutorial(tmp_path, service):
    assert blocks("tutorial-bidder", "python") == [(ROOT / "examples/first_bidder.py").read_text()]
    shown = follow("tutorial-bidder", tmp_path, **service)
    assert "ZUSCHLAG -547.528 kW for 12.315" in shown
    assert '"offenEuro": "12.32"' in shown


@needs_shell
def test_the_managers_tutorial(tmp_path):
    shown = follow("tutorial-community", tmp_path)
    assert "Haus Ahorn 3.58 0.72 4.30" in shown
    assert len(list((tmp_path / "invoices").iterdir())) == 11


def test_the_worked_example(world):
    vnb = world.vnb(poenaleProzent=20)
    cell = world.cell(vnb, wind={"knotenId": "a"}, battery={"knotenId": "b"}, store={"knotenId": "b"})
    body = cell.body(grid(over(), a={"a": 8, "b": 4}))
    voltages = [{"knotenId": "a", "spannungVolt": 21_200}, {"knotenId": "b", "spannungVolt": 20_700}]
    body["spannungsbandverletzungen"][0] |= voltages[0] | {
        "oberesSpannungsbandVolt": 21_000,
        "knotenspannungen": voltages,
    }
    congestion = vnb.post("/NetzengpassDaten", body)
    offers = {"battery": fix(-207, "2.07", "b"), "wind": fix(-424, "10.60"), "store": fix(-414, "6.21", "b")}
    bids, needs_w = [], []
    for name, offer in offers.items():
        tender = getattr(cell, name).tender(congestion)
        needs_w.append(tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"])
        bids.append(getattr(cell, name).bid(tender, [offer]))
    world.close(congestion)
    assert needs_w == [-1_035_000, -530_000, -1_035_000]
    assert cell.outcome(congestion, *bids) == ["ZUSCHLAG", "ZUSCHLAG", "NICHT_BENOETIGT"]

    world.clock.time = world.start + QUARTER
    for name, planned_w, actual_w in (("battery", 0, -207_000), ("wind", 2_650_000, 2_332_000)):
        step = span(world.start) | {
            "leistungsDaten": {"fahrplanwertPWatt": planned_w, "istwertPWatt": actual_w}
        }
        proof = {"netzzelleUuid": cell.id, "anschlussId": name, "zeitschritte": [step]}
        getattr(cell, name).post("/Erfuellungsnachweise", proof)
    balances = [party.get("/Abrechnungen")["saldoEuro"] for party in (cell.battery, cell.wind, vnb)]
    assert balances == ["2.07", "7.42", "-9.49"]
    assert all(f"{balance.lstrip('-')} EUR" in page("how-it-works") for balance in balances)


def test_the_python_page_names_what_exists_and_its_example_runs(monkeypatch, capsys):
    rows = re.findall(r"^\| `(app[\w.]+)` \| (.*?) \|", page("python"), re.MULTILINE)
    found = [
        resolve_name(f"{module}:{name}") for module, names in rows for name in re.findall(r"`(\w+)`", names)
    ]
    assert len(found) > 20
    monkeypatch.chdir(ROOT)
    exec(blocks("python", "python")[0], {})
    assert len(capsys.readouterr().out.splitlines()) == 5


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    broken = []
    for source in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text(encoding="utf-8")
        ):
            target = source.parent / name if name else source
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{source.name}: {name}#{anchor}")
    assert broken == []

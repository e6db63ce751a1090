"""The package outside the checkout. Real installations need a package index, and VFH_TEST_SOAK=1."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from app.cli import ACTORS_MODULES
from app.demo.client import Party, connect
from tests.world import OPERATOR_TOKEN, Cell

ROOT = Path(__file__).parents[2]
VNB, NEIGHBOUR, BIDDER = "vnb/vnb.toml", "neighbour/neighbour.toml", "bidder/portfolio.toml"
HIDING = f"""
import sys

class Hidden:
    def find_spec(name, *_):
        if name in {ACTORS_MODULES}:
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, Hidden)
"""


class Installed:
    """A `vfh` command, in a folder with the examples."""

    def __init__(self, folder, *command, **variables):
        self.folder, self._command = shutil.copytree(ROOT / "examples", folder / "home"), command
        self.variables = os.environ | {"TZ": "Asia/Kathmandu", "no_proxy": "127.0.0.1"} | variables

    @contextmanager
    def running(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(
            [*self._command, *arguments], cwd=self.folder, env=self.variables, **pipes
        ) as p:
            try:
                yield p
            finally:
                p.terminate()

    def run(self, *arguments, code=0):
        with self.running(*arguments) as process:
            output = process.communicate(timeout=600)[0]
        assert process.returncode == code, output
        return output

    @contextmanager
    def serving(self, *arguments):
        with self.running(*arguments, "--port", "0") as process:
            url = next(match[0] for line in process.stdout if (match := re.search(r"http://\S+", line)))
            with connect(url) as http:
                for page in ("/", "/docs"):
                    files = re.findall(r'"(/[^"]+\.(?:css|js))[?"]', http.get(page).text)
                    assert {http.get(file).status_code for file in files} == {200}
                yield http
        assert process.returncode == 0

    def point(self, file, party, variable):
        path = self.folder / file
        text = re.sub(r"http://127.0.0.1:8000", str(party.http.base_url), path.read_text(encoding="utf-8"))
        path.write_text(re.sub('username = ".*"', f'username = "{party.auth[0]}"', text), encoding="utf-8")
        self.variables[variable] = party.auth[1]


def build(kind, folder):
    command = [
        sys.executable,
        "-m",
        "build",
        f"--{kind}",
        "--no-isolation",
        "--outdir",
        folder / "dist",
        ROOT,
    ]
    subprocess.run(command, check=True, capture_output=True)
    return next((folder / "dist").iterdir())


def check_without_the_extra(vfh):
    """Gives the command that the tools advise."""
    output = vfh.run("demo")
    assert "Awarded 2 of 7 bids: -156.9 kW for 3.39 EUR" in output
    assert "Awarded 4 of 36 bids: -2,795.4 kW for 65.22 EUR" in output
    assert "Bills in EUR, by price mechanism" in output
    assert "The audit finds 7 of 288" in output
    assert re.search(r"revised +550 +-50 +10.00", output)
    assert re.search(r"the meter +900 +650 +62.5 +15.00 +35.00", output)
    assert not list(vfh.folder.glob("*.db"))
    vfh.run("bidder", BIDDER, "--check")
    for arguments in (("vnb", "run", VNB), ("neighbour", NEIGHBOUR), ("simulate",)):
        advice = re.fullmatch(r"vfh: This needs the extra `actors`: (.*)\n", vfh.run(*arguments, code=1))
        assert advice
    return advice[1]


def test_the_wheel_runs_outside_the_checkout_and_without_the_extra(tmp_path):
    shutil.unpack_archive(build("wheel", tmp_path), site := tmp_path / "site", "zip")
    (site / "sitecustomize.py").write_text(HIDING)
    vfh = Installed(tmp_path, sys.executable, "-m", "app", PYTHONPATH=str(site))
    where = [sys.executable, "-c", "from app.core import schema; print(schema._MIGRATIONS)"]
    assert subprocess.check_output(where, cwd=vfh.folder, env=vfh.variables, text=True).startswith(str(site))
    check_without_the_extra(vfh)


@pytest.mark.skipif(not os.environ.get("VFH_TEST_SOAK"), reason="part of `make soak`")
@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_a_real_installation(tmp_path, kind):
    source = f"git+{ROOT.as_uri()}" if kind == "git" else build(kind, tmp_path)  # git gives the last commit
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile", source], check=True)
    vfh = Installed(tmp_path, tmp_path / "venv/bin/vfh", VFH_OPERATOR_TOKEN=OPERATOR_TOKEN)
    advice = check_without_the_extra(vfh)
    with vfh.serving("demo", "--keep"):
        pass
    with vfh.serving("serve") as http:
        operator = Party(http, OPERATOR_TOKEN)
        vnb, neighbour = operator.invite(), operator.invite()
        bidder = Cell(None, vnb, 20, A6=None, a=neighbour).A6
        Cell(None, neighbour, 20, A7=bidder, A8=bidder, A9=bidder)
        vfh.point(BIDDER, bidder, "VPP_PASSWORD")
        vfh.run("bidder", BIDDER, "--once")
        assert (vfh.folder / "bidder/setpoints.json").exists()

        subprocess.run(f"{advice} --quiet --no-compile", shell=True, check=True, cwd=vfh.folder)
        vfh.point(NEIGHBOUR, neighbour, "NEIGHBOUR_PASSWORD")
        vfh.run("neighbour", NEIGHBOUR, "--once")
    shutil.copytree(ROOT / "app/simulation/data", tmp_path / "app/simulation/data")  # the example's grid
    vfh.run("vnb", "compare", VNB, "--at", "2016-07-25T12:00")
    assert "Quarter hours over a limit" in vfh.run("simulate")
    shutil.rmtree(tmp_path / "venv")

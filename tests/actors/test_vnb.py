"""The VNB's tool against the real platform, judged by pandapower."""

import csv
import json
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pandapower as pp
import pytest
from typer.testing import CliRunner

from app.actors.client import Away, Client
from app.actors.errors import ToolError
from app.actors.running import journal_of
from app.actors.vnb.config import VnbConfig
from app.actors.vnb.tool import Vnb
from app.cli import cli
from app.core.clock import iso
from tests.actors.tools import highest_pu
from tests.delivery.scene import at_minute
from tests.world import fix, flex

EXAMPLES = Path(__file__).parents[2] / "examples"
SETTINGS = """grid = "grid.json"
status_file = "status.json"
[forecast]
fix = "fix.csv"
flex = "flex.csv"
measurements = "measured.csv"
"""


@pytest.fixture
def cell(world, desk):
    desk.series("fix", {0: 2400}), desk.series("flex", {0: 3000}), desk.series("measured", {-75: 1000})
    return world.cell(world.vnb(auto=False), a={"knotenId": "2"})


def start(desk, cell):
    return desk.start(Vnb, VnbConfig, desk.file(cell.vnb, SETTINGS))


def step(world, tool, minute):
    at_minute(world, minute)
    world.work()
    tool.step(world.clock.now())
    world.work()


def calls_kw(cell):
    return [call["deltaPWatt"] / 1000 for call in cell.a.get("/FlexibilitaetsAbrufe")]


def test_it_tenders_checks_and_calls_no_more_than_needed(world, desk, cell):
    tool = start(desk, cell)
    step(world, tool, -60)
    lights = {
        s["start"]: s["light"] for s in json.loads((desk.folder / "status.json").read_text())["forecast"]
    }
    assert {start: light for start, light in lights.items() if light != "green"} == {
        iso(world.start): "yellow"
    }
    assert cell.a.get("/Ausschreibungen") == []
    for minute in (-45, -40):
        step(world, start(desk, cell), minute)
    [tender] = cell.a.get("/Ausschreibungen")
    [need] = tender["flexibilitaetsbedarfe"]
    share = (highest_pu(2400) - 1.05) / (highest_pu(3000) - 1.05)
    assert need["fixGeboteProzent"] == pytest.approx(100 * share, abs=0.01)

    cell.a.bid(tender, [fix(-310, 5, "2")], [flex(-300, 50, "2"), flex(-300, 60, "2")])
    tool = start(desk, cell)
    step(world, tool, -30)
    desk.series("measured", {0: 2750 - 310}, before=-2, step=1)
    step(world, tool, 0.5)
    [called_kw] = calls_kw(cell)
    assert highest_pu(2440 + called_kw) == pytest.approx(1.0495, abs=1e-5)

    step(world, tool, 1.5)  # the measurement is the old one
    desk.series("measured", {0: 2440, 1: 2440 + called_kw}, before=-2, step=1)
    step(world, start(desk, cell), 2.5)  # now the call is in it
    assert calls_kw(cell) == [called_kw]
    desk.series("measured", {2: 1500}, before=-2, step=1)
    step(world, start(desk, cell), 3.5)
    assert calls_kw(cell) == [called_kw, 0]
    assert len(cell.vnb.get("/NetzengpassDaten")) == 1


def needs_kw(tender):
    nodes = (node for need in tender["flexibilitaetsbedarfe"] for node in need["knotenflexibilitaetsbedarfe"])
    return [node["deltaPMaxWatt"] / 1000 for node in nodes]


def test_it_revises_when_the_forecast_has_moved_enough(world, desk, cell):
    path = desk.file(cell.vnb, f"bidding_minutes = 25\n{SETTINGS}")
    for minute, kw in ((-55, 3000), (-50, 3030), (-45, 3300), (-40, 3300), (-35, 1000)):
        desk.series("fix", {0: min(kw, 2400)}), desk.series("flex", {0: kw})
        step(world, desk.start(Vnb, VnbConfig, path), minute)
    first, second = cell.a.get("/Ausschreibungen")
    assert second["ersetztAusschreibungUuid"] == first["ausschreibungUuid"]
    assert needs_kw(second)[0] - needs_kw(first)[0] == pytest.approx(-300, rel=0.05)
    statuses = [own["status"] for own in cell.vnb.get("/NetzengpassDaten")]
    assert statuses == ["ABGEBROCHEN", "ABGEBROCHEN", "ABGESCHLOSSEN"]


def test_after_the_result_it_buys_only_the_rest(world, desk, cell):
    path = desk.file(cell.vnb, f"fix_only = true\n{SETTINGS}")
    cell.vnb.call("PATCH", f"/VnbDaten/{cell.vnb.id}", json={"ausschreibungsendeVorlaufzeit": "00:45:00"})
    step(world, desk.start(Vnb, VnbConfig, path), -58)
    [first] = cell.a.get("/Ausschreibungen")
    cell.a.bid(first, [fix(-2000, 50, "2", teilbar=True)])
    for _ in range(2):
        step(world, desk.start(Vnb, VnbConfig, path), -45)
    cell.vnb.call("PATCH", f"/VnbDaten/{cell.vnb.id}", json={"ausschreibungsendeVorlaufzeit": "00:30:00"})
    desk.series("flex", {0: 3300})
    step(world, desk.start(Vnb, VnbConfig, path), -40)
    second = cell.a.get("/Ausschreibungen")[1]
    assert needs_kw(second) == pytest.approx([-300], rel=0.05)
    cell.a.bid(second, [fix(-2000, 50, "2", teilbar=True)])
    for _ in range(2):
        step(world, desk.start(Vnb, VnbConfig, path), -30)
    results = cell.a.get("/AusschreibungsErgebnisse")
    bought_kw = sum(result["ausschreibungsErgebnisEintraege"][0]["deltaPWatt"] for result in results) / 1000
    assert 1.0495 < highest_pu(3300 + bought_kw) <= 1.05


def test_the_leeway_that_it_posts_is_harmless(world, desk, cell):
    step(world, desk.start(Vnb, VnbConfig, desk.file(cell.vnb, f"leeway = true\n{SETTINGS}")), -45)
    [tender] = cell.a.get("/Ausschreibungen")
    calm = tender["spielraeume"][0]
    assert calm["startzeit"] == iso(world.start + timedelta(minutes=15))
    [node] = calm["knotenspielraeume"]
    assert 1.049 < highest_pu(1000 + node["deltaPMaxWatt"] / 1000) <= 1.05


def test_it_can_buy_the_worst_case_as_fix_bids_within_a_budget(world, desk, cell):
    path = desk.file(cell.vnb, f"fix_only = true\nmax_eur_per_quarter_hour = 70\n{SETTINGS}")
    step(world, desk.start(Vnb, VnbConfig, path), -45)
    [tender] = cell.a.get("/Ausschreibungen")
    assert tender["flexibilitaetsbedarfe"][0]["fixGeboteProzent"] == 100
    assert cell.vnb.get(f"/NetzengpassDaten/{tender['ursprungsEngpassUuid']}")["maximalpreisEuro"] == "70"


def test_with_nothing_to_call_it_names_plants_and_starts_one_cascade(world, desk, cell, caplog):
    tool = start(desk, cell)
    for minute in (-58, -57):
        desk.series("measured", {minute: 2600 + minute}, before=-62, step=1)
        step(world, tool, minute + 0.5)
    assert "sgen-0 by -" in caplog.text
    assert tool.status["light"] == "red"
    [tender] = cell.a.get("/Ausschreibungen")
    assert tender["vdeArN4140"]
    cell.a.bid(tender, [fix(-2500, node="2")])
    step(world, tool, -56)
    step(world, tool, -55.9)
    [result] = cell.a.get("/AusschreibungsErgebnisse")
    ordered_kw = result["ausschreibungsErgebnisEintraege"][0]["deltaPWatt"] / 1000
    assert 1.049 < highest_pu(2542 + ordered_kw) < 1.05
    assert len(cell.vnb.get("/NetzengpassDaten")) == 1


def test_a_bid_that_would_cause_a_follow_up_congestion_is_excluded(world, desk, cell):
    tool = start(desk, cell)
    step(world, tool, -45)
    [tender] = cell.a.get("/Ausschreibungen")
    cell.a.bid(tender, [fix(-9000, 1, "2"), fix(-1000, 50, "2")])
    desk.series("fix", {0: 0})  # the wind may drop, and then 9 MW less are too many
    for _ in range(2):
        step(world, tool, -30)
    [result] = cell.a.get("/AusschreibungsErgebnisse")
    assert [entry["grund"] for entry in result["ausschreibungsErgebnisEintraege"]] == [
        "FOLGEENGPASS",
        "ZUSCHLAG",
    ]


def lose_next_post(monkeypatch, stored):
    def lose(*arguments, post=Client.post):
        monkeypatch.undo()
        if stored:
            post(*arguments)
        raise Away

    monkeypatch.setattr(Client, "post", lose)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(("minute", "measured_kw"), [(-45, 1000), (-58, 2600)], ids=["tender", "cascade"])
def test_a_congestion_whose_answer_was_lost_is_posted_once(
    world, desk, cell, monkeypatch, stored, minute, measured_kw
):
    desk.series("measured", {minute: measured_kw}, before=-62, step=1)
    lose_next_post(monkeypatch, stored)
    with pytest.raises(Away):
        step(world, start(desk, cell), minute)
    step(world, start(desk, cell), minute + 0.5)
    assert len(cell.a.get("/Ausschreibungen")) == 1


def test_neither_a_lost_answer_nor_a_failing_meter_disturbs_the_calls(world, desk, cell, monkeypatch, caplog):
    tool = start(desk, cell)
    step(world, tool, -45)
    cell.a.bid(cell.a.get("/Ausschreibungen")[0], flex=[flex(-1000, 50, "2")])
    step(world, tool, -30)

    def measure(minute, kw):
        rows = ["time,sgen-0,sgen-1", f"{iso(world.start - timedelta(minutes=1))},1000,0"]
        rows += [f"{iso(world.start + timedelta(minutes=m))},{kw},n/a?" for m in range(minute + 1)]
        (desk.folder / "measured.csv").write_text("\n".join(rows))
        step(world, tool, minute + 1)

    lose_next_post(monkeypatch, stored=True)
    with pytest.raises(Away):
        measure(0, 2400)
    [first_kw] = calls_kw(cell)
    measure(1, 2400 + first_kw)
    measure(2, 2800 + first_kw)
    assert calls_kw(cell) == [first_kw, pytest.approx(first_kw - 400, abs=1)]
    assert "Row 3, column 3" in caplog.text


def test_a_journal_serves_one_running_tool_and_one_account(world, desk, cell):
    tool = start(desk, cell)
    step(world, tool, -60)
    with (
        pytest.raises(ToolError, match="another tool is running"),
        journal_of(tool.config, desk.folder / "tool"),
    ):
        pass
    with pytest.raises(ToolError, match="journal of another account"):
        step(world, start(desk, world.cell()), -60)


def vfh(*arguments, fails=False, **options):
    result = CliRunner().invoke(cli, ["vnb", *map(str, arguments)], catch_exceptions=False, **options)
    assert result.exit_code == fails, result.output
    return result


def test_the_commands_register_a_cell_and_post_tables_once(world, desk):
    invitation = world.operator.post("/AuthentifizierungsDaten", {})["uuid"]
    world.stranger.auth = ("netz", "a-long-password")
    path = desk.file(world.stranger, 'grid = "grid.json"')
    assert "refuses the login" in vfh("register", path, fails=True).output
    printed = [vfh("register", path, "--invitation", invitation).stdout for _ in range(2)]
    [connection] = csv.DictReader(printed[0].splitlines())
    assert (connection["anschlussId"], connection["einspeisevorrang"], printed[1]) == (
        "sgen-0",
        "True",
        printed[0],
    )
    assert len(vfh("register", path, "--min-kw", 0).stdout.splitlines()) == 3
    for _ in range(2):
        assert "Posted as congestion" in vfh("report", path, EXAMPLES / "congestion-tables").stdout
    [posted] = world.stranger.get("/NetzengpassDaten")
    vfh("report", path, EXAMPLES / "congestion-tables", "--replaces", posted["netzengpassUuid"])
    assert [own["status"] for own in world.stranger.get("/NetzengpassDaten")] == [
        "ABGEBROCHEN",
        "AUSGESCHRIEBEN",
    ]
    assert world.stranger.get(f"/VnbDaten/{invitation}")["lieferpruefung"]


@pytest.mark.parametrize("as_job", [False, True])
def test_the_meter_command_sends_a_file(world, desk, monkeypatch, as_job):
    cell = world.cell(a={"zaehlpunktId": "DE1"})
    path, values = desk.file(cell.vnb, 'grid = "grid.json"'), desk.folder / "values.csv"
    assert "cannot be read" in vfh("meter", path, values, fails=True).output
    values.write_text("Beginn;kWh\n04.03.2031 09:00;25\n04.03.2031 09:15;50\n")
    if as_job:
        monkeypatch.setattr("app.community.services.meters.DIRECT_FILE_BYTES", 1)
        monkeypatch.setattr("app.actors.client.time", SimpleNamespace(sleep=lambda _: world.run_jobs()))
    printed = vfh("meter", path, values, "--point", "DE1", "--direction", "erzeugung").stdout
    assert printed.startswith("a: 2 quarter hours from 2031-03-04T08:00")
    [sent] = cell.a.get("/Zaehlwerte")
    assert [own["leistungPWatt"] for own in sent["zeitschritte"]] == [100_000, 200_000]


def test_the_example_shows_its_traffic_light_and_both_methods(tmp_path):
    example = EXAMPLES / "vnb/vnb.toml"
    steps = json.loads(vfh("state", example, "--from", "2016-07-25T02:00", "--hours", 12, "--json").stdout)
    assert len(steps) == 48
    assert any(step["light"] == "green" and any(step["taps"].values()) for step in steps)
    assert any(step["light"] == "yellow" and step["violations"] for step in steps)
    assert "optimal power flow" in vfh("compare", example, "--at", "2016-07-25T12:00").stdout
    assert "injections.csv" in vfh("state", example, "--from", "2017-01-01", fails=True).output
    (tmp_path / "grid.json").write_text("{")
    assert "grid.json" in vfh("state", tmp_path / "grid.json", fails=True).output


def with_feed_in(desk, mw):
    net = pp.from_json(desk.folder / "grid.json")
    net.sgen.loc[0, "p_mw"] = mw
    pp.to_json(net, desk.folder / "grid.json")


@pytest.mark.parametrize(("setting", "cascades"), [("", 0), ("cascade = true", 1)])
def test_the_grid_files_own_values_start_a_cascade_only_if_asked(world, desk, cell, setting, cascades):
    with_feed_in(desk, 4)
    step(world, desk.start(Vnb, VnbConfig, desk.file(cell.vnb, f'grid = "grid.json"\n{setting}')), -60)
    assert sum(congestion["vdeArN4140"] for congestion in cell.vnb.get("/NetzengpassDaten")) == cascades


def test_a_power_flow_that_diverges_counts_as_congested(desk):
    with_feed_in(desk, -500)
    shown = CliRunner().invoke(cli, ["vnb", "state", str(desk.folder / "grid.json"), "--hours", "1"]).output
    assert "4 of 4 quarter hours congested" in shown
    assert "does not converge" in shown

"""From a grid operator's own file to an award, and to a statement for heat pumps."""

import csv
from datetime import timedelta
from io import StringIO

import pandapower as pp
import pytest
from typer.testing import CliRunner

from app.actors.bidder.config import BidderConfig
from app.actors.bidder.tool import Bidder
from app.actors.config import read_config
from app.actors.grid import Limits, from_pandapower, plan_calls
from app.actors.running import journal_of
from app.actors.vnb.config import VnbConfig
from app.actors.vnb.tool import Vnb
from app.cli import cli
from app.demo.client import Party
from tests.delivery.scene import at_minute, balance


def street():
    """Three heat pumps of 12 kW pull the end of a low-voltage cable below 0.95 pu."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 4, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 0.3, 0.45, 0.08, 0, 0.2)
    pp.create_loads(net, [1, 2, 3], 0.012, type="HP")
    pp.create_sgen(net, 3, 0.0, sn_mva=0.01, type="PV")
    pp.create_storage(net, 2, 0.0, 0.01, sn_mva=0.003)
    return net


@pytest.fixture
def folder(tmp_path):
    pp.to_json(street(), str(tmp_path / "grid.json"))
    return tmp_path


def test_an_undervoltage_is_offered_to_loads_and_storage_within_their_ratings(folder):
    grid = from_pandapower(street())
    advice = {one.unit.id: one for one in plan_calls(grid, Limits(), grid.injections_va, []).advice}
    assert set(advice) == {"load-0", "load-1", "load-2", "storage-0"}
    assert (advice["storage-0"].delta_p_w, advice["storage-0"].suffices) == (3000, False)
    assert advice["load-2"].suffices
    assert 0 < advice["load-2"].delta_p_w < 12_000
    shown = CliRunner().invoke(cli, ["vnb", "compare", str(folder / "grid.json")]).output
    rows = {line.split()[0]: line.split()[-2:] for line in shown.splitlines() if line.strip()}
    assert rows["violations"] == ["0", "0"]
    assert float(rows["load-2"][0]) == pytest.approx(advice["load-2"].delta_p_w / 1000, abs=0.3)


def test_heat_pumps_go_from_register_to_a_settled_statement(world, folder):
    vnb = world.vnb(auto=False)
    login = '[platform]\nurl = "{}"\nusername = "{}"\npassword = "{}"\n'
    (vnb_path := folder / "vnb.toml").write_text(
        'grid = "grid.json"\n' + login.format(world.http.base_url, *vnb.auth)
    )
    listed = csv.DictReader(StringIO(CliRunner().invoke(cli, ["vnb", "register", str(vnb_path)]).stdout))
    plants = [
        f'[[plant]]\nname = "{row["anschlussId"]}"\nkind = "load"\npermission = "{row["berechtigungUuid"]}"\n'
        "power_kw = 12\navailable_kw = 12\ncost_eur_per_mwh = 100\n"
        for row in listed
        if row["anschlussId"].startswith("load")
    ]
    auth = "pumps", "a-long-password"
    (bidder_path := folder / "pumps.toml").write_text(
        "".join([login.format(world.http.base_url, *auth), *plants])
    )
    vnb_config, config = read_config(vnb_path, VnbConfig), read_config(bidder_path, BidderConfig)
    delivered_w = {}
    with journal_of(vnb_config, vnb_path) as vnb_journal, journal_of(config, bidder_path) as journal:
        operator = Vnb(vnb_config, vnb_journal)
        bidder = Bidder(
            config, journal, measurement=lambda name, *_: (12_000, 12_000 - delivered_w.get(name, 0))
        )
        for minute in (-46, -45, -30):
            at_minute(world, minute)
            world.work()
            if minute > -46:
                operator.step(world.clock.now())
            bidder.step(world.clock.now())
        world.work()
        bidder.follow(world.start)
        delivered_w |= bidder.setpoints_w
        at_minute(world, 16)
        bidder.report(world.start + timedelta(minutes=16))
    net = street()
    net.load["p_mw"] -= [delivered_w[f"load-{i}"] / 1e6 for i in range(3)]
    pp.runpp(net, numba=False)
    assert 0.95 <= net.res_bus.vm_pu.min() < 0.9501
    paid_eur = balance(Party(world.http, auth))
    assert float(paid_eur) == pytest.approx(sum(delivered_w.values()) / 4e6 * 150, abs=0.011)
    assert balance(vnb) == -paid_eur < 0

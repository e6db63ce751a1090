"""The example, the command, and what a wrong portfolio is told."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.actors.bidder.config import BidderConfig
from app.actors.bidder.sources import Forecasts, Meters
from app.actors.config import read_config
from app.actors.errors import ToolError
from app.cli import cli
from tests.actors.bidder.rig import STEADY

EXAMPLE = Path(__file__).parents[3] / "examples/bidder"


def test_the_example_works_on_any_date():
    config = read_config(EXAMPLE / "portfolio.toml", BidderConfig)
    assert [plant.kind for plant in config.plants] == ["wind", "pv", "chp", "battery"]
    for noon in (datetime(2040, 1, 9, 11, tzinfo=UTC), datetime(2033, 7, 1, 10, tzinfo=UTC)):
        ranges_w = [Forecasts(config).range_w(p, noon, noon + timedelta(minutes=90)) for p in config.plants]
        assert ranges_w == [(1_400_000, 1_450_000), (390_000, 400_000), (350_000,) * 2, (250_000,) * 2]
    start = datetime(2030, 6, 1, 10, tzinfo=UTC)
    assert Meters(config).mean(config.plants[0], start, start + timedelta(minutes=30)) == (1_550_000, 550_000)


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("portfolio.toml", "", "", "Wind Nord: wind, 2000 kW, 89.27 EUR/MWh for less feed-in"),
        ("portfolio.toml", "energy_kwh", "energie_kwh", "plant 4 (Battery): energie_kwh: unknown key"),
        ("portfolio.toml", "minimum_kw = 240", "minimum_kw = 500", "(CHP): minimum_kw is above power_kw"),
        ("portfolio.toml", 'kind = "pv"', 'kind = "solar"', "'wind', 'pv', 'chp', 'battery'"),
        ("portfolio.toml", '"PV Roof"', '"wind-nord"', "have the same name"),
        ("portfolio.toml", 'connection = "A6"', "", "(Wind Nord): needs its connection"),
        ("portfolio.toml", 'availability = "availability.csv"', "", "'Wind Nord' needs available_kw"),
        ("availability.csv", "1450", "1450000", "availability.csv: Row 14, column 2 (B): Wind Nord"),
        ("measurements.csv", "CHP actual", "CHP ist", "there is no column 'CHP actual'"),
    ],
)
def test_the_check_names_the_place_and_cause(tmp_path, name, old, new, said):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text((EXAMPLE / name).read_text().replace(old, new))
    result = CliRunner().invoke(cli, ["bidder", str(tmp_path / "portfolio.toml"), "--check"])
    assert said in f"{result.output}{result.exception}"
    assert result.exit_code == bool(old)


def test_each_plant_needs_one_connection_of_the_account(rig):
    rig.start()
    other = rig.world.cell(a=rig.cell.a)
    here = STEADY | {"cell": rig.cell.id}
    used = other.made["anschlussZugangsberechtigungen"][0]["berechtigungUuid"]
    for plants, fault in (
        ([STEADY], f"Plant 'Wind': set its cell, to one of .*{other.id}"),
        ([STEADY | {"connection": "A"}], "holds no connection 'A'. Did you mean 'a'"),
        ([here, here | {"name": "Twin"}], "'Twin': 'Wind' has the same connection"),
        ([STEADY | {"connection": None, "permission": used}], "already used.* name its connection"),
    ):
        with pytest.raises(ToolError, match=fault):
            rig.start(*plants).connect()
    with pytest.raises(ToolError, match=r"password is wrong.*Nor can the account be made"):
        rig.start(
            here | {"permission": used}, login=(rig.cell.a.auth[0], "not-the-password"), journal="j"
        ).connect()
    with pytest.raises(ToolError, match="role VNB, which cannot bid"):
        rig.start(login=other.vnb.auth, journal="j").connect()

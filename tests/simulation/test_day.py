import json
import subprocess
import sys


def test_the_market_removes_the_days_congestions(tmp_path):
    command = [sys.executable, "-m", "app", "simulate", "--json", "--day", "2016-03-25", "--seed", "11"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=False)
    assert (run.returncode, run.stderr) == (0, "")
    day = json.loads(run.stdout)
    assert day["congested_without_market"] >= 8
    assert day["congested_with_market"] + day["quarter_hours_with_cascade"] == 0
    assert (day["revisions"] > 0, day["flagged_connections"]) == (True, 0)
    assert 0.7 < day["energy_verified_kwh"] / day["energy_curtailed_kwh"] <= 1
    assert 0 < day["energy_called_kwh"] < day["energy_reserved_kwh"]
    assert day["energy_curtailed_kwh"] <= day["energy_fix_kwh"] + day["energy_called_kwh"] + 1
    assert (round(sum(day["balances_eur"].values()), 2), day["open_statements"]) == (0, 0)
    assert day["cost_eur"] > 0.089 * day["energy_curtailed_kwh"]  # no plant asks less per kWh
    assert (tmp_path / "simulation.png").read_bytes().startswith(b"\x89PNG")

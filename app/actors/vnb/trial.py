"""From a grid file to a first award: the files of a VNB and of a trial bidder, and one tender."""

import json
import secrets
import time
from contextlib import closing, suppress
from datetime import timedelta
from pathlib import Path
from uuid import UUID

import numpy as np
from pydantic import ValidationError
from rich.console import Console

from app.actors.client import Client, Json, PlatformConfig
from app.actors.config import read_config
from app.actors.errors import ToolError
from app.actors.grid import Grid, Unit, power_flow
from app.actors.grid.kinds import kind_of
from app.actors.grid.summary import read_and_tell
from app.actors.running import journal_of, log_to_terminal
from app.actors.vnb import posting
from app.actors.vnb.config import LimitsConfig, VnbConfig
from app.actors.vnb.tool import Vnb
from app.core.clock import Clock
from app.terminal import print_table

_MOST_PLANTS = 200  # of the trial bidder
_MOST_VIOLATIONS = 200
_WAIT = timedelta(minutes=2)  # for the result, after the deadline


def _toml(values: Json) -> str:
    return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())


def _login(url: str, name: str) -> str:
    login = {"url": url, "username": f"{name}-{secrets.token_hex(3)}", "password": secrets.token_urlsafe(18)}
    return f"[platform]\n{_toml(login)}"


def _write_private(path: Path, text: str) -> None:
    try:
        path.touch(0o600)
        path.write_text(text, "utf-8")
    except OSError as error:
        raise ToolError(f"{path}: cannot be written: {error.strerror}.") from None


def _plant(unit: Unit) -> Json:
    """It plans the grid file's power, and asks made-up prices."""
    kind, rating_kw, now_kw = kind_of(unit), unit.rating_w / 1000, abs(unit.power_va.real) / 1000
    plant = {"name": unit.id, "power_kw": rating_kw, "available_kw": now_kw}
    if unit.kind == "load":
        return plant | {"kind": "load", "cost_eur_per_mwh": 100}
    if unit.kind == "storage":
        energy_kwh = (unit.capacity_wh or unit.rating_w) / 1000
        free_kw = rating_kw - now_kw
        return plant | {
            "kind": "battery",
            "available_kw": free_kw,
            "energy_kwh": energy_kwh,
            "cost_eur_per_mwh": 60,
        }
    if kind == "plant":
        return plant | {"kind": "chp", "minimum_kw": 0, "cost_eur_per_mwh": 90, "revenue_eur_per_mwh": 170}
    return plant | {"kind": kind, "reference_eur_per_mwh": 89, "market_value_eur_per_mwh": 30}


def _most_useful(grid: Grid) -> list[Unit]:
    """Those that can do most about the grid file's own violations; without any, the largest."""
    flow, reach = power_flow(grid, grid.injections_va), np.ones(len(grid.names))
    excess = flow.excess(LimitsConfig().plain())[0]
    if len(violated := np.flatnonzero(excess > 0)):
        slopes = abs(flow.slopes(violated[:: 1 + len(violated) // _MOST_VIOLATIONS]).real)
        reach = (slopes / slopes.max(axis=1, keepdims=True, initial=1e-200)).max(axis=0)
    units = [unit for unit in grid.units if 0 < unit.rating_w <= 1e10]
    return sorted(units, key=lambda unit: -unit.rating_w * reach[grid.nodes[unit.node_id]])[:_MOST_PLANTS]


def _invitation(url: str, operator_token: str) -> UUID:
    try:
        config = PlatformConfig.model_validate({"url": url, "token": operator_token})
    except ValidationError:
        raise ToolError(f"'{url}' is not an address such as http://127.0.0.1:8000.") from None
    with closing(Client(config)) as operator:
        return UUID(operator.post("/AuthentifizierungsDaten", {"rolle": "VNB"})["uuid"])


def init(grid_path: Path, folder: Path, url: str, operator_token: str) -> None:
    log_to_terminal()
    vnb_path, bidder_path = folder / "vnb.toml", folder / "bidder.toml"
    for path in (vnb_path, bidder_path):
        if path.exists():
            raise ToolError(f"{path} is there already. Choose another --folder.")
    grid = read_and_tell(grid_path, None)
    if not (units := _most_useful(grid)):
        raise ToolError(f"{grid_path}: has no load, plant or storage that could bid.")
    invitation = _invitation(url, operator_token)
    with suppress(OSError):  # writing the file names the cause
        folder.mkdir(parents=True)
    _write_private(vnb_path, _toml({"grid": grid_path.absolute().as_posix()}) + "\n" + _login(url, "vnb"))
    try:
        cell = posting.registered_cell(vnb_path, grid, invitation, min_kw=0, new_cell=True)
    except ToolError:
        vnb_path.unlink()
        raise
    permissions = {
        one["anschlussId"]: one["berechtigungUuid"] for one in cell["anschlussZugangsberechtigungen"]
    }
    plants = [f"[[plant]]\n{_toml(_plant(unit) | {'permission': permissions[unit.id]})}" for unit in units]
    head = "# A trial bidder at made-up prices. Its plants plan the grid file's power.\n"
    _write_private(
        bidder_path, "\n".join([head + 'setpoints = "setpoints.json"\n', _login(url, "bidder"), *plants])
    )
    print(f"Wrote {vnb_path}, and {bidder_path} with {len(units)} of {len(permissions):,} connections. Next:")
    print(f"  vfh bidder {bidder_path}      (leave it running)\n  vfh vnb tender {vnb_path}")


def tender(path: Path, bidding_seconds: float) -> None:
    log_to_terminal()
    config, clock, console = read_config(path, VnbConfig), Clock(), Console(highlight=False, markup=False)
    with journal_of(config, path) as journal:
        tool, bidding = Vnb(config, journal), timedelta(seconds=bidding_seconds)
        congestion = tool.tender_now(clock.now(), bidding)
        for warning in congestion["warnungen"]:
            console.print(f"Warning: {warning}")
        console.print(f"Bids are taken until {congestion['ausschreibungsende']}.")
        give_up_at, which = clock.now() + bidding + _WAIT, {"netzengpassUuid": congestion["netzengpassUuid"]}
        while not (results := journal.client.get("/AusschreibungsErgebnisse", **which)):
            if clock.now() > give_up_at:
                raise ToolError("No result has come. Is the platform's worker running?")
            tool.check(clock.now())
            time.sleep(0.5)
        state = journal.client.get(f"/Vorgaenge/{congestion['netzengpassUuid']}")
    if not (won := [entry for entry in results[0]["ausschreibungsErgebnisEintraege"] if entry["angenommen"]]):
        raise ToolError(f"The tender is {results[0]['status']} without an award. Is a bidder running?")
    rows = [
        (one["anschlussId"], f"{one['deltaPWatt'] / 1000:,.1f}", f"{float(one['kostenEuro']):,.2f}")
        for one in won
    ]
    print_table(console, "Awards", "connection,>kW,>EUR", rows)
    relief = (
        "remove the congestion" if state["vollstaendigBehoben"] else "remove only a part of the congestion"
    )
    console.print(f"They cost {float(state['kostenEuro']):,.2f} EUR, and {relief}.")

"""The VNB's commands that post one thing: its cell, a congestion from tables, or a file of meter values."""

import csv
import sys
from contextlib import closing, suppress
from hashlib import sha256
from pathlib import Path
from uuid import UUID

from app.actors.client import Client, Json, NotAdmitted, to_json
from app.actors.config import read_config
from app.actors.errors import ToolError
from app.actors.grid import Grid, read_congestion_tables
from app.actors.grid.kinds import has_priority
from app.actors.grid.parts import MEDIUM_VOLTAGE_V
from app.actors.grid.summary import read_and_tell
from app.actors.running import log_to_terminal
from app.actors.vnb.config import ReportConfig, VnbConfig
from app.actors.vnb.orders import own_cell

_USUAL_MIN_KW = 100


def _post_once(client: Client, path: str, body: Json) -> Json:
    """Running the command again, because its answer was lost, stores nothing twice."""
    content = to_json(body)
    return client.post(path, content, sha256(content).hexdigest())


def _make_account(client: Client, path: Path, invitation: UUID) -> None:
    """With verified delivery. If the account is there already, its settings stay."""
    if not client.config.username:
        raise ToolError(f"{path}: a new account needs username and password under [platform].")
    with suppress(NotAdmitted):
        if client.get("/Konto").get("vnbUuid") == str(invitation):
            return
    body = {
        "vnbUuid": invitation,
        "anmeldeDaten": {"benutzername": client.config.username, "passwort": client.config.secret()},
        "ausschreibungsendeVorlaufzeit": "00:30:00",
        "lieferpruefung": {},
    }
    client.post("/VnbDaten", body, str(invitation), anonymous=True)


def registered_cell(
    path: Path, grid: Grid, invitation: UUID | None, min_kw: float | None, new_cell: bool
) -> Json:
    """Creates or completes the cell. In a low-voltage cell every unit gets a connection by default."""
    config = read_config(path, VnbConfig)
    if min_kw is None:
        min_kw = 0 if grid.cell_v < MEDIUM_VOLTAGE_V else _USUAL_MIN_KW
    connections = [
        {
            "anschlussId": unit.id,
            "knotenId": unit.node_id,
            "regelbarkeit": True,
            "einspeisevorrang": has_priority(unit),
        }
        for unit in grid.units
        if max(abs(unit.power_va), unit.rating_w) >= min_kw * 1000
    ]
    with closing(Client(config.platform)) as client:
        if invitation:
            _make_account(client, path, invitation)
        if new_cell or not client.get("/NetzzellenDaten", limit=1):
            body: Json = {"spannungsebene": grid.cell_v / 1000, "anschlussZugangsberechtigungen": connections}
            body["name"] = config.grid and config.grid.name.partition(".")[0][:100].strip()
            cell = own_cell(client, UUID(_post_once(client, "/NetzzellenDaten", body)["netzzelleUuid"]))
        else:
            cell = own_cell(client, config.cell)
            known = cell["anschlussZugangsberechtigungen"]
            nodes = {unit.id: unit.node_id for unit in grid.units}
            if any(nodes.get(one["anschlussId"], one["knotenId"]) != one["knotenId"] for one in known):
                raise ToolError(f"The cell {cell['netzzelleUuid']} is of another grid. Use --new-cell.")
            ids = {one["anschlussId"] for one in known}
            route = f"/NetzzellenDaten/{cell['netzzelleUuid']}/Anschluesse"
            known += [client.post(route, one) for one in connections if one["anschlussId"] not in ids]
    return cell


def register(path: Path, invitation: UUID | None, min_kw: float | None, new_cell: bool) -> None:
    config = read_config(path, VnbConfig)
    log_to_terminal()
    cell = registered_cell(path, read_and_tell(config.grid, config.cell_kv), invitation, min_kw, new_cell)
    fields = ("anschlussId", "knotenId", "einspeisevorrang", "berechtigungUuid", "eingeloest")
    writer = csv.DictWriter(sys.stdout, fields, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(cell["anschlussZugangsberechtigungen"])
    print(
        f'Give each bidder its berechtigungUuid. In {path}, write: cell = "{cell["netzzelleUuid"]}"',
        file=sys.stderr,
    )


def report(path: Path, tables: Path, cascade: bool, replaces: UUID | None = None) -> None:
    config = read_config(path, ReportConfig)
    with closing(Client(config.platform)) as client:
        cell_id = own_cell(client, config.cell)["netzzelleUuid"]
        body = read_congestion_tables(tables, cell_id, config.forecast.time_zone) | {"vdeArN4140": cascade}
        if replaces:
            body["ersetztNetzengpassUuid"] = replaces
        answer = _post_once(client, "/NetzengpassDaten", body)
    for warning in answer["warnungen"]:
        print(f"Warning: {warning}", file=sys.stderr)
    until = f" Bids are taken until {answer['ausschreibungsende']}." if not cascade else ""
    if answer["status"] == "ABGESCHLOSSEN":
        until = " Nothing is left to buy."
    print(f"Posted as congestion {answer['netzengpassUuid']}.{until}")


def send_meter_file(path: Path, meter_file: Path, point_id: str | None, direction: str | None) -> None:
    config = read_config(path, ReportConfig)
    try:
        content = meter_file.read_bytes()
    except OSError as error:
        raise ToolError(f"{meter_file}: cannot be read: {error.strerror}.") from None
    form = {"zaehlpunktId": point_id, "richtung": direction, "zeitzone": config.forecast.time_zone.key}
    with closing(Client(config.platform)) as client:
        answer = client.upload(
            "/Zaehlwerte/Datei", content, {name: hint for name, hint in form.items() if hint}
        )
    for warning in answer["warnungen"]:
        print(f"Warning: {warning}", file=sys.stderr)
    for connection in answer["anschluesse"]:
        period = f"from {connection['startzeit']} to {connection['endzeit']}"
        print(f"{connection['anschlussId']}: {connection['anzahl']} quarter hours {period}")

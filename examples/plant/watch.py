"""Watch a plant being curtailed: starts a platform, an inverter and `vfh bidder`, and orders ten seconds.

The order is a cascade, the grid operator's emergency, since a tender must close 30 minutes before its
delivery.

python examples/plant/watch.py
"""

import os
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from inverter import Inverter

from app.core.clock import iso
from app.demo.client import Party, connect
from app.demo.server import Process, Server

NOTICE, DELIVERY = timedelta(seconds=6), timedelta(seconds=10)


def congestion(cell_id, start):
    """Node 6 is 45.05 V over its band. At 2 ohm and 20 kV, 450.5 kW less feed-in remove that."""
    times = {"startzeit": iso(start), "endzeit": iso(start + DELIVERY)}
    voltage = {"knotenId": "6", "spannungVolt": 20_000}
    band = {"oberesSpannungsbandVolt": 19_954.95, "unteresSpannungsbandVolt": 18_000}
    violation = times | voltage | band | {"spannungDeltaFixGeboteProzent": 100, "knotenspannungen": [voltage]}
    sensitivity = {"knotenId1": "6", "knotenId2": "6", "realTeil": 2, "imaginaerTeil": 0}
    return {
        "netzzelleUuid": cell_id,
        "vdeArN4140": True,
        "spannungsbandverletzungen": [violation],
        "sensitivitaetsMatrizen": [times | {"knotenSensitivitaeten": [sensitivity]}],
    }


def watch(folder, server, http, inverter):
    vnb = Party(http, server.operator_token).invite(automatischeFreigabe=True)
    connection = {"anschlussId": "A6", "knotenId": "6"}
    cell = vnb.post(
        "/NetzzellenDaten", {"spannungsebene": 20, "anschlussZugangsberechtigungen": [connection]}
    )
    bidder = vnb.hand_over(cell["anschlussZugangsberechtigungen"][0])
    os.environ["VPP_TOKEN"] = bidder.post("/ApiTokens", {"name": "example"})["token"]
    portfolio = Path(__file__).with_name("portfolio.toml").read_text(encoding="utf-8")
    portfolio = portfolio.replace("http://127.0.0.1:8000", server.url).replace("5020", str(inverter.port))
    (folder / "portfolio.toml").write_text(portfolio, encoding="utf-8")

    with Process(folder, "bidder", "portfolio.toml") as tool:
        tool.wait_for("Running")
        start = datetime.now(UTC) + NOTICE
        vnb.post("/NetzengpassDaten", congestion(cell["netzzelleUuid"], start))
        print(f"The grid operator asks for 450.5 kW less from {start:%H:%M:%S} UTC, for ten seconds.")
        while (now := datetime.now(UTC)) < start + DELIVERY + timedelta(seconds=2):
            print(
                f"{now:%H:%M:%S}  {inverter.power_kw:7,.1f} kW  {'#' * round(inverter.power_kw / 50)}",
                flush=True,
            )
            time.sleep(1)
        tool.wait_for("Proved", 20)
        print(f"\nThe bidder's tool has logged:\n{tool.output}")
    for proof in vnb.get("/Erfuellungsnachweise"):
        print("The grid operator has this proof:", *proof["zeitschritte"])


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        Server(Path(name)) as platform,
        connect(platform.url) as client,
        Inverter() as plant,
    ):
        watch(Path(name), platform, client, plant)

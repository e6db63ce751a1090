"""Plays the cases, and prints what happened."""

import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from rich.console import Console

from app.demo import community
from app.demo.cases import DATA, LEAD_TIME, FieldTest, GridCase, load
from app.demo.client import Json, Party, connect
from app.demo.server import Server
from app.terminal import print_table

_BIDDING = timedelta(seconds=5)
_MOST_ROWS = 12
_KINDS = {"UEBERSPANNUNG": "overvoltage at", "UNTERSPANNUNG": "undervoltage at", "GRENZSTROM": "current on"}


def _kw(watts: int) -> str:
    return f"{watts / 1000:,.1f}"


def _euro(amount: str) -> str:
    return f"{Decimal(amount):.2f}"


def _approve(vnb: Party, congestion: Json) -> Json:
    [clearing] = vnb.get("/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"], wait=60)
    vnb.post("/ClearingBewertungen", {"clearingUuid": clearing["clearingUuid"], "clearingAkzeptanz": True})
    return clearing


def _account(console: Console, vnb: Party, congestion: Json) -> Json:
    """Approve the clearing, print it with its effect, and return the result's entries."""
    clearing, id_ = _approve(vnb, congestion), congestion["netzengpassUuid"]
    [result] = vnb.get("/AusschreibungsErgebnisse", netzengpassUuid=id_, wait=60)
    state = vnb.get(f"/NetzengpassDaten/{id_}")
    entries, node_bids = clearing["clearingEintraege"], result["ausschreibungsErgebnisEintraege"]
    rows = [
        (e["rang"], e["knotenId"], e["gebotsart"].lower(), _kw(e["deltaPWatt"]), _euro(e["kostenEuro"]))
        for e in entries
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 2 : -1] = [("…",) * 5]
    print_table(console, "Merit order of the awards", ">Rank,Node,Kind,>kW,>EUR", rows)
    violations = []
    for relief in state["entlastungen"]:
        unit = "A" if "endKnotenId" in relief else "V"
        place = " → ".join(filter(None, (relief["knotenId"], relief.get("endKnotenId"))))
        values = (f"{relief[name]:,.2f} {unit}" for name in ("grenzwert", "wertVorher", "wertNachher"))
        violations.append((f"{_KINDS[relief['art']]} {place}", *values, f"{relief['behobenProzent']:g} %"))
    check = "AC power flow" if state["pruefung"] == "AC" else "linear"
    print_table(console, f"Violations ({check})", "Violation,>Limit,>Before,>After,>Relieved", violations)
    total_kw = _kw(sum(entry["deltaPWatt"] for entry in entries))
    cost = _euro(state["kostenEuro"])
    console.print(f"Awarded {len(entries)} of {len(node_bids)} bids: {total_kw} kW for {cost} EUR.")
    return node_bids


def _field_test(console: Console, test: FieldTest, congestion: Json) -> None:
    console.print("\n[bold]1. The field test of 4 July 2019[/]")
    console.print("A line is overloaded. Two neighbours forward the tender, each adding 10 %.\n")
    for neighbour in ("low", "medium"):
        _approve(test.vnbs[neighbour], congestion)
    rows = []
    for entry in _account(console, test.vnbs["primary"], congestion):
        bid, node_bid = test.bids[entry["knotengebotUuid"]]
        kind = "fix" if "festpreisEuro" in node_bid else "flex"
        outcomes = ("won" if won else "lost" for won in (entry["angenommen"], node_bid["angenommen"]))
        rows.append(
            (
                bid["bidder"],
                bid["cell"],
                node_bid["knotenId"],
                kind,
                _kw(int(node_bid["deltaPWatt"])),
                *outcomes,
            )
        )
    console.print()
    print_table(console, "All bids", "Bidder,Cell,Node,Kind,>kW,Here,In 2019", rows)


def _simbench(console: Console, case: GridCase, congestion: Json) -> None:
    console.print("[bold]2. A rural 20 kV grid (SimBench, Open Database License 1.0)[/]")
    console.print("Feed-in lifts the end of a feeder over the voltage band. The bids are made up.\n")
    _account(console, case.vnb, congestion)


def run(finale: Callable[[Console], None] = lambda _: None) -> None:
    """`finale` is what needs a clock that can be moved, which a client of the API does not have."""
    console, began = Console(highlight=False), time.monotonic()
    console.print("Starting a server and its worker on a temporary SQLite file…")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server, connect(server.url) as http:
        operator = Party(http, server.operator_token)
        test = FieldTest(operator, lieferpruefung={})
        case = GridCase(operator, load(DATA / "mv-rural.json.gz"), bidders=10, lieferpruefung={})
        console.print(f"Posting two congestions, whose tenders end in {_BIDDING.seconds} s…")
        start = datetime.now(UTC) + LEAD_TIME + _BIDDING
        first, second = test.play(start), case.play(start)
        _field_test(console, test, first)
        _simbench(console, case, second)
        community.show(console, operator)
    finale(console)
    console.print(f"\nDone in {time.monotonic() - began:.0f} s. `vfh serve` runs a service of your own.")

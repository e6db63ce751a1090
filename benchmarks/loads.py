"""What a server is given to do while its deadlines are watched. Each load runs until `done` is set."""

import base64
import http.client
import itertools
import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from app.demo.cases import LEAD_TIME, GridCase
from app.demo.client import Party
from benchmarks.eda import POINT, moments
from benchmarks.large_grid import large_case

Load = Callable[[threading.Event], object]
JSON = {"Content-Type": "application/json"}


def closing_in(seconds: float) -> datetime:
    """The start of a congestion whose tender ends then."""
    return datetime.now(UTC) + LEAD_TIME + timedelta(seconds=seconds)


def meter_table(points: int, quarter_hours: int) -> bytes:
    """A CSV file with a column per point, of about 6 bytes to a value."""
    random = np.random.default_rng(1)
    rows = [";".join(f"{value:.3f}" for value in random.random(points)) for _ in range(97)]
    head = "Beginn;" + ";".join(f"{POINT.format(i)} Verbrauch (kWh)" for i in range(points))
    lines = (f"{moment.isoformat()};{rows[i % 97]}" for i, moment in enumerate(moments(quarter_hours)))
    return "\n".join([head, *lines]).encode()


def finished(party: Party, method: str, path: str, **options: object) -> dict:
    """The answer, or the result of the job that it names."""
    answer = party.send(method, path, **options)
    if answer.status_code != 202:
        assert answer.status_code == 200, answer.text
        return answer.json()
    while party.get(answer.headers["Location"])["status"] in ("WARTEND", "LAEUFT"):
        time.sleep(0.2)
    return party.get(answer.headers["Location"] + "/Ergebnis")


def import_file(operator: Party, content: bytes, done: threading.Event) -> None:
    """As the console does it: hold, preview, take. Each time for a new manager, so that all is new."""
    while not done.is_set():
        manager, choices = operator.invite("GEMEINSCHAFT"), {"name": "Sonnenhof", "typ": "BEG"}
        path = "/Dateien/" + manager.upload("/Dateien", content)["dateiUuid"]
        for step in ("Vorschau", "Uebernahme"):
            assert finished(manager, "POST", f"{path}/{step}", json=choices)["reihen"][-1]["neu"]


def post_congestions(vnb: Party, content: bytes, done: threading.Event) -> None:
    while not done.is_set():
        vnb.send("POST", "/NetzengpassDaten", content=content, headers=JSON).raise_for_status()


def large_congestion(operator: Party, nodes: int) -> tuple[Party, bytes]:
    case = GridCase(operator, large_case(nodes, 1), bidders=1)
    return case.vnb, json.dumps(case.data(closing_in(86_400)), separators=(",", ":")).encode()


def hard_case(operator: Party) -> GridCase:
    """Nearly equal prices per W, which make `OPTIMAL` search."""
    case, random = large_case(200, 12), np.random.default_rng(1)
    ohm = np.array(case["netzengpassDaten"]["sensitivitaetsMatrizen"][0]["realTeil"])
    violated = [int(v["knotenId"]) for v in case["netzengpassDaten"]["spannungsbandverletzungen"]]
    for bid in case["fixGebote"]:
        bid["deltaPWatt"] = -int(random.integers(5_000, 30_000))
        effect = -bid["deltaPWatt"] * ohm[violated, int(bid["knotenId"])].mean()
        bid["festpreisEuro"] = f"{effect / 1e4 + 0.01:.6f}"
    return GridCase(operator, case, bidders=1, clearingVerfahren="OPTIMAL")


def solve(case: GridCase, done: threading.Event) -> None:
    while not done.is_set():
        congestion = case.play(closing_in(5))
        assert case.vnb.get("/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"], wait=60)


def guess_passwords(
    port: int, name: str | None, done: threading.Event, clients: int = 100, address: str = ""
) -> Counter[int]:
    """Wrong passwords for this name, or for ever new ones. Counts the answers by their status.

    With `address`, they seem to come through a proxy from there, and do not use up the others' rate.
    """
    numbers, origin = itertools.count(), {"X-Forwarded-For": address} if address else {}

    def guess(_: int) -> Counter[int]:
        statuses: Counter[int] = Counter()
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=90)
        while not done.is_set():
            number = next(numbers)
            secret = base64.b64encode(f"{name or number}:wrong-{number}".encode()).decode()
            connection.request("GET", "/Konto", headers={"Authorization": f"Basic {secret}"} | origin)
            with connection.getresponse() as answer:
                answer.read()
                statuses[answer.status] += 1
        connection.close()
        return statuses

    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(guess, range(clients)), Counter())


def each(operator: Party) -> Iterator[tuple[str, Load, float]]:
    """Each load at full size, with its title and the seconds for which it is watched."""
    importing = partial(import_file, operator)
    guessing = partial(guess_passwords, operator.http.base_url.port, address="127.0.0.2")
    yield "A 48 MB file of 2,700 points, as jobs", partial(importing, meter_table(2700, 2976)), 45
    yield "A 9 MB file of 500 points, in the request", partial(importing, meter_table(500, 2976)), 10
    yield "Congestions of 1,000 nodes", partial(post_congestions, *large_congestion(operator, 1000)), 10
    yield "OPTIMAL rounds of 2,400 node bids", partial(solve, hard_case(operator)), 12
    yield "100 clients guess one name's password", partial(guessing, operator.invite().auth[0]), 10
    yield "100 clients guess ever new names", partial(guessing, None), 10

"""The market's speed, as ratios to pandapower's AC optimal power flow in the same run.

python -m benchmarks.market [DATABASE_URL]     an empty database; by default a temporary SQLite file
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `vfh` runs; pandapower's solver is sparse

import gzip
import json
import logging
import sys
import tempfile
import time
import timeit
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import pandapower as pp

from app.actors.grid import Limits, congestion_body, forecast_state, read_grid
from app.core.clock import Clock
from app.core.database import Database
from app.core.settings import Settings
from app.demo.cases import DATA, LEAD_TIME, GridCase, load
from app.demo.client import Party, connect
from app.demo.server import Process, Server
from app.market.services import progress, schedule
from app.serve import calm_garbage_collector
from app.worker import Worker
from benchmarks.large_grid import large_case
from benchmarks.report import peak_mb

CASES = Path(__file__).parents[1] / "tests/cases"


def controllable_net(name: str, upper_pu: float):
    """All plants can be curtailed, at one price."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    text = gzip.decompress((CASES / f"{name}.pandapower.json.gz").read_bytes()).decode()
    net = pp.from_json_string(text, convert=True)
    net.load["controllable"] = net.storage["controllable"] = net.ext_grid["controllable"] = False
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = [-1000.0, -1000.0, 1000.0, 1000.0]
    net.sgen["controllable"] = True
    net.sgen["min_p_mw"], net.sgen["max_p_mw"] = 0.0, net.sgen.p_mw
    net.sgen["min_q_mvar"] = net.sgen["max_q_mvar"] = net.sgen.q_mvar
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, upper_pu
    pp.create_poly_costs(net, net.sgen.index, "sgen", cp1_eur_per_mw=-100)
    return net


def median_s(work) -> float:
    """Of five runs after a warm-up."""
    return median(timeit.repeat(work, "gc.enable()", repeat=6, number=1)[1:])


def optimal_power_flow_s(case: dict) -> float:
    """The cheapest curtailment that brings every node into the band."""
    net = controllable_net("mv-rural", case["obereGrenzePu"])
    # With angles, the transformer's shift of 150° keeps it from converging.
    seconds = median_s(lambda: pp.runopp(net, calculate_voltage_angles=False, numba=False))
    assert net.res_bus.vm_pu.max() < case["obereGrenzePu"] + 1e-4
    return seconds


def meshed_yardstick_s() -> tuple[str, float]:
    """The optimal power flow with the lines' limits too, or 30 power flows if that does not converge."""
    net = controllable_net("hv-meshed", 1.1)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    try:
        return "optimal power flow", median_s(lambda: pp.runopp(net, numba=False))
    except pp.OPFNotConverged:
        return "30 power flows", 30 * median_s(lambda: pp.runpp(net, numba=False))


def untimed(congestion: dict) -> dict:
    return {
        name: [
            {key: value for key, value in entry.items() if key not in ("startzeit", "endzeit")}
            for entry in entries
        ]
        for name, entries in congestion.items()
        if isinstance(entries, list)
    }


def with_sparse_matrix(case: dict) -> dict:
    """The rural grid's congestion as the VNB's tool reports it, with the nodal matrix in place of z."""
    grid = read_grid(CASES / "mv-rural.pandapower.json.gz")
    state = forecast_state(grid, Limits(0.9, case["obereGrenzePu"]), grid.injections_va, move_taps=False)
    node_ids = [one["knotenId"] for one in case["netzzellenDaten"]["anschlussZugangsberechtigungen"]]
    body = congestion_body(state, {0: datetime.now(UTC)}, "", node_ids, most_dense_nodes=0)
    return case | {"netzengpassDaten": untimed(body)}


def meshed_clearing_s(operator: Party, database: Database) -> float:
    """The merit order leaves violations here, so this times the search too."""
    data = load(CASES / "hv-meshed.json.gz")
    case = GridCase(operator, data | {"netzengpassDaten": untimed(data["netzengpassDaten"])}, bidders=1)
    runs = [clearing_s(case, post_and_bid(case, case.bidders[0], 3600)[0], database)[0] for _ in range(6)]
    return median(runs[1:])


def post_and_read(case: GridCase, deadline: datetime, reader: Party) -> tuple[dict, float]:
    """From sending the congestion until a bidder has read its tender."""
    content = json.dumps(case.data(deadline + LEAD_TIME), separators=(",", ":")).encode()
    cursor = max((tender["creationTime"] for tender in reader.get("/Ausschreibungen")), default="")
    began = time.perf_counter()
    answer = case.vnb.send(
        "POST", "/NetzengpassDaten", content=content, headers={"Content-Type": "application/json"}
    )
    [tender] = reader.get("/Ausschreibungen", afterCreationTime=cursor)
    seconds = time.perf_counter() - began
    congestion = answer.json()
    assert tender["ursprungsEngpassUuid"] == congestion["netzengpassUuid"]
    return {name: congestion[name] for name in ("netzengpassUuid", "ausschreibungsende")}, seconds


def lag_s(case: GridCase, congestion: dict) -> float:
    """From the deadline until the VNB has read the clearing."""
    deadline = datetime.fromisoformat(congestion["ausschreibungsende"])
    time.sleep((deadline - datetime.now(UTC)).total_seconds() - 0.2)
    [clearing] = case.vnb.get("/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"], wait=60)
    seconds = (datetime.now(UTC) - deadline).total_seconds()
    assert clearing["vollstaendigBehoben"]
    assert clearing["pruefung"] == "AC"
    return seconds


def clearing_s(case: GridCase, congestion: dict, database: Database) -> tuple[float, float]:
    """Reading the bids and the grid and clearing them; and that with the worker's two commits around it."""

    class AtDeadline(Clock):
        def now(self) -> datetime:
            return datetime.fromisoformat(congestion["ausschreibungsende"])

    database.clock = AtDeadline()
    worker = Worker(Settings(), database)
    began = time.perf_counter()
    claim = worker.claim()
    claimed = time.perf_counter()
    with database.read() as tx:
        step = progress.next_step(tx, claim.congestion_id, 10)
    cleared = time.perf_counter()
    with database.write() as tx:
        assert schedule.hold(tx, claim)
        step.write(tx)
    seconds = cleared - claimed, time.perf_counter() - began
    [clearing] = case.vnb.get("/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"])
    assert clearing["vollstaendigBehoben"]
    case.vnb.call("DELETE", f"/NetzengpassDaten/{congestion['netzengpassUuid']}")
    return seconds


def in_seconds(seconds: float) -> datetime:
    return datetime.now(UTC) + timedelta(seconds=seconds)


def post_and_bid(case: GridCase, reader: Party, window_s: float) -> tuple[dict, float]:
    congestion, seconds = post_and_read(case, in_seconds(window_s), reader)
    case.bid(congestion)
    return congestion, seconds


def with_real_deadlines(case: GridCase, reader: Party, runs: int) -> tuple[list[float], list[float]]:
    """The times to the tenders and from the deadline. A first run finds out how long bidding takes."""
    began = time.monotonic()
    post_and_bid(case, reader, 3600)
    window_s, posting, lags = 2 + 1.6 * (time.monotonic() - began), [], []
    for _ in range(runs):
        congestion, seconds = post_and_bid(case, reader, window_s)
        posting.append(seconds)
        lags.append(lag_s(case, congestion))
    record = case.vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}/Protokoll")
    # In the largest grid, a bidder far from every violation gets no tender.
    placed = sum(len(bid["fixGebote"]) for bid in record["gebote"])
    assert len(record["runden"][0]["kandidaten"]) == placed >= len(case.case["fixGebote"]) / 5
    return posting, lags


def measure(folder: Path, url: str, small_case: dict) -> dict[str, float]:
    with Server(folder, "--no-worker", database_url=url) as server, connect(server.url) as http:
        operator = Party(http, server.operator_token)
        small, database = GridCase(operator, with_sparse_matrix(small_case), bidders=100), Database(url)
        posting, clearing = [], []
        for _ in range(16):
            congestion, seconds = post_and_bid(small, small.bidders[1], 3600)
            posting.append(seconds)
            clearing.append(clearing_s(small, congestion, database))
        meshed_s = meshed_clearing_s(operator, database)
        database.close()
        alone, stored = map(median, zip(*clearing[1:], strict=True))
        figures = {"tenders": median(posting[1:]), "clearing": alone, "stored": stored, "meshed": meshed_s}
        with Process(folder, "worker", database_url=url) as worker:
            worker.wait_for("The worker is running")
            figures["lag"] = max(with_real_deadlines(small, small.bidders[1], 5)[1])
            print("Registering 1,000 bidders, and placing 10,000 node bids four times…", flush=True)
            large = GridCase(operator, large_case(1000, 10, sparse=True), bidders=1000)
            for bidder in large.bidders.values():
                bidder.log_in()
            violated = int(large.case["netzengpassDaten"]["spannungsbandverletzungen"][0]["knotenId"])
            posting, lags = with_real_deadlines(large, large.bidders[violated], 3)
            figures |= {"large tenders": median(posting), "large clearing": median(lags)}
            huge = GridCase(operator, large_case(10_000, 1, sparse=True), 1000, accounts=large.bidders)
            violated = huge.case["netzengpassDaten"]["spannungsbandverletzungen"][0]["knotenId"]
            posting, lags = with_real_deadlines(huge, huge.holder_of(f"plant-{violated}"), 3)
            figures |= {"huge tenders": median(posting), "huge clearing": median(lags)}
            return figures | {"api": peak_mb(server.popen.pid), "worker": peak_mb(worker.popen.pid)}


def main() -> None:
    case = load(DATA / "mv-rural.json.gz")
    opf_s = optimal_power_flow_s(case)
    print(f"pandapower's AC optimal power flow on mv-rural: {opf_s * 1000:.0f} ms", flush=True)
    yardstick, meshed_s = meshed_yardstick_s()
    print(f"pandapower's {yardstick} on hv-meshed: {meshed_s * 1000:.0f} ms", flush=True)
    calm_garbage_collector()
    with tempfile.TemporaryDirectory() as folder:
        figures = measure(Path(folder), sys.argv[1] if sys.argv[1:] else f"sqlite:///{folder}/vfh.db", case)
    for title, name, goal in (
        ("Congestion to readable tenders, 100 bidders", "tenders", 30),
        ("Merit-order clearing with the AC check", "clearing", 50),
        ("  with claiming it and storing the round", "stored", None),
        ("1,000 nodes: congestion to readable tenders", "large tenders", 3),
        ("1,000 nodes: deadline to readable clearing", "large clearing", 1),
        ("10,000 nodes: congestion to readable tenders", "huge tenders", 1 / 3),
        ("10,000 nodes: deadline to readable clearing", "huge clearing", None),
    ):
        ratio = opf_s / figures[name]
        verdict = f" (goal {goal:.2g} ×: {'met' if ratio >= goal else 'MISSED'})" if goal else ""
        print(f"{title:46}{figures[name] * 1000:7.1f} ms {ratio:6.1f} × faster{verdict}")
    title, ratio = "Meshed 110 kV grid cleared to full relief", meshed_s / figures["meshed"]
    verdict = "met" if ratio > 1 else "MISSED"
    print(f"{title:46}{figures['meshed'] * 1000:7.1f} ms {ratio:6.1f} × faster (goal 1 ×: {verdict})")
    title = "Deadline to readable clearing, worst of 5"
    verdict = "met" if figures["lag"] <= 0.25 else "MISSED"
    print(f"{title:46}{figures['lag'] * 1000:7.1f} ms (goal 250 ms: {verdict})")
    memory = f"API {figures['api']:.0f} MB, worker {figures['worker']:.0f} MB"
    print(f"Peak memory: {memory} (goal: under 1,000 MB)")


if __name__ == "__main__":
    main()

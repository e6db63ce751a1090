"""Playing a day: in each quarter hour all tools take turns until nobody has anything new."""

import logging
import multiprocessing
import signal
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import date
from pathlib import Path

from app.actors.journal import log
from app.actors.vnb.outlook import quarters
from app.core.clock import iso
from app.demo.client import Party, connect
from app.formats.model import QUARTER_HOUR
from app.simulation import judge, server
from app.simulation.outcome import Outcome
from app.simulation.parties import Parties
from app.simulation.scenario import COUPLING_NODE, NEIGHBOUR_NODES, Scenario

_MOST_TURNS = 50
_SPUR_PU = 1.04  # what the neighbour takes for the voltage at its coupling


def play(
    day: date, seed: int, fix_only: bool = False, progress: Callable[[float], object] = lambda _: None
) -> Outcome:
    """The clock stands still while the tools take their turns: plants and messages take no time."""
    scenario = Scenario(day, seed)
    unit_ids, end = [unit.id for unit in scenario.units], scenario.times[-1] + QUARTER_HOUR
    moments = quarters(
        scenario.times[0] - 4 * QUARTER_HOUR, end + QUARTER_HOUR
    )  # tenders come before, proofs after
    with ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vfh-simulation-")))
        # pandapower is slow, so it judges on another core.
        spawn, no_ctrl_c = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
        pool = ProcessPoolExecutor(1, spawn, signal.signal, no_ctrl_c)
        stack.callback(pool.shutdown, cancel_futures=True)
        spur = pool.submit(judge.write_spur, folder / "spur.json", COUPLING_NODE, NEIGHBOUR_NODES, _SPUR_PU)
        without = [pool.submit(judge.extremes, unit_ids, power_va) for power_va in scenario.free_va]
        with_market = list(without)

        service = stack.enter_context(server.running(folder, moments[0]))
        operator = Party(stack.enter_context(connect(service.url)), service.operator_token)
        parties = stack.enter_context(Parties(operator, scenario, folder, fix_only))
        spur.result()
        vnb, neighbour, bidders = parties.vnb(), parties.neighbour(folder / "spur.json"), parties.bidders()
        for done, now in enumerate(moments, 1):
            service.clock.time, seen = now, None
            for _ in range(_MOST_TURNS):
                service.worker.catch_up()
                if (messages := service.last_messages()) == seen:
                    break
                seen = messages
                neighbour.step(now)
                for bidder in bidders:
                    bidder.step(now)
                    scenario.obey(now, bidder.setpoints_w)
                vnb.step(now)
            if (step := scenario.step(now)) is not None and scenario.change_w[step].any():
                true_va = scenario.free_va[step] + scenario.change_w[step]
                with_market[step] = pool.submit(judge.extremes, unit_ids, true_va)
            progress(done / len(moments))

        parties.send_meter_values()
        service.clock.time = end + server.PROOF_PERIOD  # orders from midnight have no meter value before them
        period = {"startzeit": iso(scenario.times[0]), "endzeit": iso(end)}
        return Outcome(
            scenario,
            without=[state.result() for state in without],
            with_market=[state.result() for state in with_market],
            congestions=parties.accounts["vnb"].get("/NetzengpassDaten"),
            statements={
                name: party.get("/Abrechnungen", **period) for name, party in parties.accounts.items()
            },
            flagged=parties.flagged(period),
        )

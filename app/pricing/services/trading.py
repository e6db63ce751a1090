"""Welfare-optimal trading: its inputs, and its answer."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from app.arrays import Floats
from app.community.engine.billing import apportioned, to_cents
from app.core.database import Tx
from app.core.errors import BadInput, Fault, Path
from app.core.jobs.calculation import Progress, Task
from app.messages import Message
from app.pricing.engine import trading
from app.pricing.engine.moves import Batteries
from app.pricing.engine.pool import Pool
from app.pricing.engine.solver import OutOfTime
from app.pricing.schemas.common import PeerIn
from app.pricing.schemas.trading import TradingIn, TradingOut
from app.pricing.services.peers import MAX_KWH, Peers, member_faults, per_step, retail_and_export
from app.pricing.services.sources import Method, header

MAX_MEMBERS, MAX_VALUES, MAX_BATTERY_STEPS, MAX_COURSE = 1000, 5_000_000, 1_000_000, 1_000_000
_DIRECT_VALUES, _DIRECT_BATTERY_STEPS, _DEFAULT_COURSE = 1_000_000, 50_000, 100_000
_SECONDS = 1200


def _check(member: PeerIn) -> Iterator[tuple[Path, object, str]]:
    if not 0 <= member.weight_eur_per_kg <= 10:
        yield ("weight_eur_per_kg",), member.weight_eur_per_kg, Message("emission-weight-out-of-range")
    if battery := member.battery:
        ranges = {"capacity_kwh": (0, MAX_KWH), "power_kw": (0, MAX_KWH), "efficiency": (0.01, 1)}
        ranges |= {
            "least_kwh": (0, battery.capacity_kwh),
            "initial_kwh": (battery.least_kwh, battery.capacity_kwh),
        }
        for name, (least, most) in ranges.items():
            if (value := getattr(battery, name)) is not None and not least <= value <= most:
                yield ("battery", name), value, Message("out-of-range", least=least, most=most)


def _battery_steps(order: TradingIn, peers: Peers) -> int:
    return peers.steps * sum(bool(member.battery) for member in order.members)


def _checked_series(tx: Tx, task: Task[TradingIn], peers: Peers) -> tuple[Floats, Floats, Floats]:
    """The retail price, the export price and the emissions, if nothing is wrong with the request."""
    order = task.order
    faults = member_faults(order, _check)
    if _battery_steps(order, peers) > MAX_BATTERY_STEPS:
        faults.append(Fault(("members",), None, Message("too-many-battery-steps", most=MAX_BATTERY_STEPS)))
    if order.with_course and peers.size > MAX_COURSE:
        faults.append(Fault(("with_course",), True, Message("course-too-large", most=MAX_COURSE)))
    if faults:
        raise BadInput(*faults)
    peers.limit(MAX_MEMBERS, MAX_VALUES, "Trading")
    return *retail_and_export(tx, task, peers), per_step(peers, "emissions", order.emissions, 0, 10)


def _is_long(tx: Tx, task: Task[TradingIn], peers: Peers) -> bool:
    _checked_series(tx, task, peers)
    return peers.size > _DIRECT_VALUES or _battery_steps(task.order, peers) > _DIRECT_BATTERY_STEPS


def _batteries(members: list[PeerIn], order: TradingIn, step_minutes: int) -> Batteries:
    owned = {i: member.battery for i, member in enumerate(members) if member.battery}
    figures = [
        (
            b.capacity_kwh,
            b.least_kwh,
            b.least_kwh if b.initial_kwh is None else b.initial_kwh,
            b.power_kw * step_minutes / 60,
            b.efficiency,
        )
        for b in owned.values()
    ]
    capacity, least, initial, step_kwh, efficiency = np.array(figures).reshape(-1, 5).T
    counts = np.array([members[i].count for i in owned])  # equal batteries work as one
    capacity, least, initial, step_kwh = (size * counts for size in (capacity, least, initial, step_kwh))
    return Batteries(
        np.array(list(owned), np.int64), capacity, least, initial, step_kwh, efficiency, order.cyclic
    )


def _shown(values: Floats) -> Any:
    return (values.round(9) + 0.0).tolist()


def _flows(
    pool: Pool, batteries: Batteries, trades: trading.Trades, with_course: bool
) -> list[dict[str, Any]]:
    series = {f"{name}_kwh": getattr(trades, name) for name in ("imported", "exported", "bought", "sold")}
    totals = series | {"consumption_kwh": pool.load, "generation_kwh": pool.generation}
    sums = {name: _shown(values.sum(axis=1)) for name, values in totals.items()}
    rows = [{name: energy[i] for name, energy in sums.items()} for i in range(len(pool.load))]
    for i, row in enumerate(rows if with_course else ()):
        row["course"] = {name: _shown(values[i]) for name, values in series.items()}
    schedule, levels = trades.schedule, trading.levels_kwh(batteries, trades.schedule)
    for b, owner in enumerate(batteries.owner):
        moved = {"charge_kwh": schedule.charge[b], "discharge_kwh": schedule.discharge[b]}
        figures = {name: energy.sum() for name, energy in moved.items()} | {
            "initial_kwh": schedule.initial_kwh[b],
            "final_kwh": levels[b, -1],
        }
        rows[owner] |= {name: _shown(value) for name, value in figures.items()}
        if with_course:
            rows[owner]["course"] |= {
                name: _shown(energy) for name, energy in (moved | {"level_kwh": levels[b]}).items()
            }
    return rows


def _compute(tx: Tx, task: Task[TradingIn], peers: Peers, progress: Progress) -> TradingOut:
    retail, export, emissions = _checked_series(tx, task, peers)
    order, given = task.order, {member.id: member for member in task.order.members}
    members = [given.get(id_) or PeerIn.model_construct(id=id_) for id_ in peers.ids]
    ranked = np.argsort([-member.weight_eur_per_kg for member in members], kind="stable")
    members = [members[i] for i in ranked]
    load, generation = (energy[ranked] for energy in peers.arrays(lambda done: progress(0.1 * done)))
    weights = np.array([member.weight_eur_per_kg for member in members], float)
    pool = Pool(load, generation, retail, export, emissions, weights)
    batteries = _batteries(members, order, peers.step_minutes)
    seconds = min(order.seconds or _SECONDS, _SECONDS)
    until = time.monotonic() + seconds
    try:
        alone_eur, alone_kg = trading.alone(pool, batteries, seconds)
        progress(0.3)
        trades = trading.trade(
            pool, batteries, order.sharing == "UEBERSCHUSS", max(until - time.monotonic(), 0.001)
        )
    except OutOfTime:
        raise BadInput(
            Fault(("seconds",), seconds, Message("solver-timed-out", most_seconds=seconds))
        ) from None
    progress(0.9)
    own_use = trades.matrix_kwh.diagonal()
    from_others = trades.matrix_kwh.sum(axis=0) - own_use
    fees_eur, all_from_grid_kg = order.fee_eur_per_kwh * from_others, load @ emissions
    due_eur = trades.bills_eur + fees_eur
    bills = apportioned(due_eur, float(due_eur.sum()))
    with_course = peers.size <= _DEFAULT_COURSE if order.with_course is None else order.with_course
    rows = _flows(pool, batteries, trades, with_course)
    avoided_kg = all_from_grid_kg - trades.imported @ emissions
    for i, row in enumerate(rows):
        row["id"], row["own_use_kwh"] = members[i].id, _shown(own_use[i])
        row["avoided_kg"] = _shown(avoided_kg[i])
        row["avoided_alone_kg"] = _shown(all_from_grid_kg[i] - alone_kg[i])
        row["bill_eur"], row["alone_eur"] = bills[i], to_cents(alone_eur[i])
        row["loses"] = bool(due_eur[i] - alone_eur[i] >= 0.005)  # an odd cent is no loss
    listed = np.argsort(ranked)[peers.listed(order)]
    ids = [members[i].id for i in listed]
    return TradingOut.model_validate(
        {
            **header(peers),
            "welfare_eur": round(trades.welfare_eur, 9),
            "imported_kwh": _shown(trades.imported.sum()),
            "exported_kwh": _shown(trades.exported.sum()),
            "traded_kwh": _shown(from_others.sum()),
            "grid_bill_eur": sum(bills),
            "fees_eur": to_cents(fees_eur.sum()),
            "loser_ids": [members[i].id for i in listed if rows[i]["loses"]],
            "matrix": {
                "seller_ids": ids,
                "buyer_ids": ids,
                "energy_kwh": _shown(trades.matrix_kwh[np.ix_(listed, listed)]),
            },
            "members": [rows[i] for i in listed],
        }
    )


METHOD = Method("P2P_HANDEL", TradingIn, _is_long, _compute, direct_file_bytes=500_000)
ON_REQUEST, ON_FILE = METHOD.calculations()

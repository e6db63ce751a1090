"""Simultaneity factors: a group's own, and those of the three models."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from app.arrays import Floats
from app.calculators.engine import simultaneity as engine
from app.calculators.engine.charges import Load
from app.calculators.engine.simultaneity import YEAR_H
from app.calculators.schemas.simultaneity import SimultaneityIn, SimultaneityOut
from app.calculators.services import customers
from app.community.engine.timeline import time_of
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Calculation, Progress, Task
from app.messages import Message

_ALIKE = 1.5  # customers whose hours of use differ by less than this factor count as similar
_FITTED = Message("load-factor-fitted")


def _check(order: SimultaneityIn) -> None:
    faults = list(customers.faults(order, ()))
    if not order.hours and not customers.is_given(order):
        faults.append(Fault(("hours",), None, Message("hours-needed")))
    if faults:
        raise BadInput(*faults)


def _is_long(tx: Tx, task: Task[SimultaneityIn]) -> bool:
    _check(task.order)
    return customers.is_long(tx, task.owner_id, [task.order])


def _hours_of_use(loads: list[Load]) -> Fraction:
    energy_kwh = sum((load.count * load.energy_kwh for load in loads), Fraction())
    return energy_kwh / sum(load.count * load.peak_kw for load in loads)


def _group(order: SimultaneityIn, group: customers.Group, estimates: Floats) -> dict[str, Any]:
    """Each g_i is measured as the load at the joint peak over the own peak, or given, or estimated."""
    peaks_kw = np.array([float(load.peak_kw * load.count) for load in group.loads])
    answer: dict[str, Any] = {"measured": bool(group.measurement), "peaks_kw": peaks_kw.sum()}
    if found := group.measurement:
        factors = (found.at_joint_peak_kw[group.rows] / found.peak_kw[group.rows]).tolist()
        step = answer["peak_step"] = int(found.total_kw.argmax())
        answer["peak_time"] = None if group.first_step is None else time_of(group.first_step + step)
        joint_kw, factor = found.total_kw[step], found.factor
    else:
        pairs = zip(order.customers, estimates, strict=True)
        factors = [
            float(estimate if measured.factor is None else measured.factor) for measured, estimate in pairs
        ]
        joint_kw = peaks_kw @ factors
        factor = joint_kw / peaks_kw.sum()
    listed = list(map(customers.described, group.ids, group.loads, factors))
    return answer | {"joint_peak_kw": joint_kw, "factor": factor, "customers": listed}


def compute(tx: Tx, task: Task[SimultaneityIn], progress: Progress = lambda _: None) -> SimultaneityOut:
    order = task.order
    _check(order)
    group = customers.load(tx, task.owner_id, order, (), progress)
    hours = order.hours or _hours_of_use(group.loads)
    m, t = float(hours) / YEAR_H, engine.QUANTILES[order.confidence_percent]

    def curve(factors: Floats) -> list[dict[str, Any]]:
        return [{"count": n, "factor": g} for n, g in zip(order.sizes, factors, strict=True)]

    def model(p: float) -> dict[str, Any]:
        limit = float(engine.limit(p, t))
        return {"probability": p, "limit": limit, "curve": curve(engine.of_group(limit, order.sizes))}

    mixed, joint, warnings = None, None, group.warnings
    if order.mode or group.loads:
        own_m = np.array([float(load.hours) / YEAR_H for load in group.loads])
        counts = np.array([load.count for load in group.loads], float)
        c = float(order.mode) if order.mode else max(engine.fit_mode(own_m, counts), 1e-9)
        alpha = engine.fit_exponent(c, t)
        mixed = model(float(engine.mixed_probability(m, c)))
        mixed |= {"mode": c, "mean": c * engine.MEAN_PER_MODE, "exponent": alpha, "power_law_limit": m**alpha}
        if group.loads:
            similar = not order.mode and own_m.max() <= _ALIKE * own_m.min()
            limits = engine.limit(own_m if similar else engine.mixed_probability(own_m, c), t)
            estimates = np.maximum(engine.of_group(limits, counts.sum()), own_m)  # no peak is below the mean
            joint = _group(order, group, estimates)
            if not (
                similar or order.mode or all(customer.factor is not None for customer in order.customers)
            ):
                warnings = [*warnings, _FITTED]
    return SimultaneityOut.model_validate(
        {
            "hours": float(hours),
            "load_factor": m,
            "quantile": t,
            "group": joint,
            "similar": model(m),
            "mixed": mixed,
            "feeders": {"limit": math.sqrt(m), "curve": curve(engine.of_feeders(m, order.sizes))},
            "warnings": warnings,
        }
    )


SIMULTANEITY = Calculation(
    "GLEICHZEITIGKEITSGRADE", SimultaneityIn, _is_long, lambda *given: compute(*given).to_json()
)

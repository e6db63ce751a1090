"""A group of customers: listed, measured from load curves sent along, or from stored meter data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np

from app.arrays import Floats
from app.calculators.engine.charges import Load
from app.calculators.engine.simultaneity import YEAR_H, Measurement, measure
from app.calculators.schemas.common import MAX_KW, CustomersIn
from app.community.services import scope as scope_service
from app.core.database import Tx
from app.core.errors import BadInput, Fault, Path
from app.core.jobs.calculation import Progress, Task
from app.formats.model import Quality
from app.messages import Message

_PER_HOUR = 4  # stored steps


@dataclass(frozen=True)
class Group:
    """Measured customers that draw nothing are left out; `rows` are the others' places in `measurement`."""

    ids: list[str | None]
    loads: list[Load]
    measurement: Measurement | None = None
    rows: Sequence[int] = ()
    first_step: int | None = None  # of stored data
    warnings: list[str] = field(default_factory=list)


def is_given(source: CustomersIn) -> bool:
    return bool(source.customers or source.curves or source.community_id)


def faults(source: CustomersIn, path: Path) -> Iterator[Fault]:
    given = [name for name in ("customers", "curves", "community_id") if getattr(source, name)]
    for name in given[1:]:
        yield Fault((*path, name), getattr(source, name), Message("several-customer-sources"))
    for name in ("first_day", "last_day"):
        if getattr(source, name) and not source.community_id:
            yield Fault(
                (*path, name), getattr(source, name), Message("needs-other-field", other="gemeinschaftUuid")
            )
    for i, customer in enumerate(source.customers):
        place, energy_kwh = (*path, "customers", i), customer.energy_kwh
        if (energy_kwh is None) == (customer.hours is None):
            yield Fault((*place, "hours"), customer.hours, Message("one-of-two", other="arbeitKwh"))
        elif energy_kwh is not None and not 1 <= Fraction(energy_kwh) / Fraction(customer.peak_kw) <= YEAR_H:
            yield Fault((*place, "energy_kwh"), energy_kwh, Message("energy-does-not-fit-peak"))
    for i, curve in enumerate(source.curves):
        if len(curve.power_kw) != (steps := len(source.curves[0].power_kw)):
            detail = Message("curve-lengths-differ", count=len(curve.power_kw), first_count=steps)
            yield Fault((*path, "curves", i, "power_kw"), curve.power_kw, detail)


def _scope(tx: Tx, owner_id: UUID, source: CustomersIn) -> scope_service.Scope:
    return scope_service.load(tx, Task[Any](owner_id=owner_id, order=source, subject_id=source.community_id))


def is_long(tx: Tx, owner_id: UUID, sources: Sequence[CustomersIn]) -> bool:
    """Also refuses another account's community."""
    stored = sum(_scope(tx, owner_id, source).size for source in sources if source.community_id)
    return stored > scope_service.DIRECT_VALUES


def exact(value: float) -> Fraction:
    """A measured value to the millionth, as meter data is stored."""
    return Fraction(round(value * 10**6), 10**6)


def _measured(
    ids: Sequence[str | None], found: Measurement, path: Path, first_step: int | None, warnings: list[str]
) -> Group:
    rows = np.flatnonzero(found.peak_kw >= 1e-6).tolist()
    if not rows or found.peak_kw.max() > MAX_KW:
        raise BadInput(Fault(path, None, Message("no-usable-customer", most_kw=MAX_KW)))
    if idle := len(ids) - len(rows):
        warnings.append(Message("idle-customers", count=idle))
    loads = []
    for row in rows:
        peak_kw = exact(found.peak_kw[row])
        loads.append(Load(peak_kw, min(exact(found.mean_kw[row] * YEAR_H), peak_kw * YEAR_H)))
    return Group([ids[row] for row in rows], loads, found, rows, first_step, warnings)


def _stored(tx: Tx, scope: scope_service.Scope, path: Path, progress: Progress) -> Group:
    """A point's whole metered load counts while it takes part, whatever its factor."""
    terms, missing = scope.terms[0], 0
    points = np.unique(terms.points[~scope.points.produces[terms.points]])

    def pieces() -> Iterator[Floats]:
        nonlocal missing
        for start, _, values_kwh, quality in scope.pieces(tx, progress):
            active = np.isin(points, terms.points[terms.active(start)])[:, None]
            known = quality[points] != Quality.MISSING.value
            missing += int(np.count_nonzero(active & ~known))
            yield np.where(active & known, values_kwh[points] * _PER_HOUR, np.nan)

    found = measure(len(points), pieces())
    warnings: list[str] = [Message("peaks-may-be-low", count=missing)] if missing else []
    if scope.end - scope.start < YEAR_H * _PER_HOUR:
        warnings.append(Message("period-shorter-than-year"))
    return _measured([scope.point_rows[i].point_id for i in points], found, path, scope.start, warnings)


def load(tx: Tx, owner_id: UUID, source: CustomersIn, path: Path, progress: Progress) -> Group:
    """The source must have no `faults`."""
    if source.community_id:
        return _stored(tx, _scope(tx, owner_id, source), (*path, "community_id"), progress)
    if source.curves:
        found = measure(len(source.curves), [np.array([curve.power_kw for curve in source.curves], float)])
        return _measured([curve.id for curve in source.curves], found, (*path, "curves"), None, [])
    loads = []
    for customer in source.customers:
        peak_kw = Fraction(customer.peak_kw)
        energy_kwh = peak_kw * Fraction(customer.hours) if customer.hours else Fraction(customer.energy_kwh)
        loads.append(Load(peak_kw, energy_kwh, customer.count))
    return Group([customer.id for customer in source.customers], loads)


def described(id_: str | None, load: Load, factor: float) -> dict[str, Any]:
    figures = {"peak_kw": float(load.peak_kw), "hours": float(load.hours), "factor": factor}
    return {"id": id_, "count": load.count, **figures}

"""Network charges: lines are settled from the lowest level up, and cost rolls from the highest down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from app.calculators.engine import charges as engine
from app.calculators.engine.charges import KNEE_H, Line, Lines, Load
from app.calculators.engine.simultaneity import YEAR_H
from app.calculators.schemas.charges import ChargesIn, ChargesOut, LevelIn
from app.calculators.services import customers
from app.calculators.services.amounts import decimal
from app.calculators.services.customers import Group
from app.core.database import Tx
from app.core.errors import BadInput, Fault, Path
from app.core.jobs.calculation import Calculation, Progress, Task
from app.messages import Message, coded


@dataclass(frozen=True)
class _Level:
    given: LevelIn
    group: Group
    below: list[Load]  # the next level as a customer, if there is one
    lines: Lines
    rated_kw: Fraction  # Σ g_i · P_i
    peak_kw: Fraction


def _faults(level: LevelIn, path: Path, needs_customers: bool) -> Iterator[Fault]:
    yield from customers.faults(level, path)
    if (level.cost_eur is None) == (level.cost_eur_per_kw is None):
        yield Fault((*path, "cost_eur"), level.cost_eur, Message("one-of-two", other="kostenEuroProKwJahr"))
    if level.knee is not None and level.start is None:
        yield Fault((*path, "start"), None, Message("start-needed-with-knee"))
    elif level.knee is not None and level.start is not None and level.knee < level.start:
        yield Fault((*path, "knee"), level.knee, Message("knee-below-start"))
    if level.knee is None and level.joint_peak_kw is None and level.customers:
        yield Fault((*path, "joint_peak_kw"), None, Message("peak-or-knee-needed"))
    if needs_customers and not customers.is_given(level):
        yield Fault((*path, "customers"), None, Message("lowest-level-without-customers"))


def _check(order: ChargesIn) -> None:
    *above, lowest = order.levels
    only_prices = not above and lowest.knee is not None and lowest.cost_eur is None
    faults = [
        fault
        for i, level in enumerate(order.levels)
        for fault in _faults(level, ("levels", i), level is lowest and not only_prices)
    ]
    if faults:
        raise BadInput(*faults)


def _is_long(tx: Tx, task: Task[ChargesIn]) -> bool:
    _check(task.order)
    return customers.is_long(tx, task.owner_id, task.order.levels)


def _measured_peak_kw(groups: Sequence[Group]) -> Fraction | None:
    """Of a level and those below it, if all their customers are measured over the same steps."""
    groups = [group for group in groups if group.loads]
    totals = [group.measurement.total_kw for group in groups if group.measurement]
    if not totals or len(totals) < len(groups) or len({group.first_step for group in groups}) > 1:
        return None
    return customers.exact(sum(totals[1:], totals[0]).max()) if len(set(map(len, totals))) == 1 else None


def _lines(level: LevelIn, loads: list[Load], peak_kw: Fraction | None, path: Path) -> Lines:
    start = None if level.start is None else Fraction(level.start)
    if level.knee is not None and start is not None:
        return engine.lines_through(start, Fraction(level.knee))
    if peak_kw is None:
        detail = Message("peak-needed")
    elif lines := engine.fit(loads, peak_kw, start):
        return lines
    else:
        least, most = (decimal(kw, 3) for kw in engine.reach_kw(loads, start))
        detail = Message("peak-unreachable", peak_kw=decimal(peak_kw, 3), least_kw=least, most_kw=most)
    raise BadInput(Fault((*path, "joint_peak_kw"), level.joint_peak_kw, detail))


def _settled(order: ChargesIn, groups: list[Group]) -> list[_Level]:
    """A level is a customer of the one above, with its joint peak and all its energy."""
    levels: list[_Level] = []
    below: list[Load] = []
    for i, given in reversed(list(enumerate(order.levels))):
        loads, path = [*groups[i].loads, *below], ("levels", i)
        peak_kw = Fraction(given.joint_peak_kw) if given.joint_peak_kw else _measured_peak_kw(groups[i:])
        lines = _lines(given, loads, peak_kw, path)
        rated_kw = engine.total(lines, loads)
        if loads and not rated_kw:
            raise BadInput(Fault((*path, "knee"), given.knee, Message("nobody-would-pay")))
        levels.insert(0, _Level(given, groups[i], below, lines, rated_kw, peak_kw or rated_kw))
        energy_kwh = sum((load.count * load.energy_kwh for load in loads), Fraction())
        if given.joint_peak_kw and energy_kwh > YEAR_H * levels[0].peak_kw:
            detail = Message("peak-below-mean", mean_kw=decimal(energy_kwh / YEAR_H, 3))
            raise BadInput(Fault((*path, "joint_peak_kw"), given.joint_peak_kw, detail))
        below = [Load(max(levels[0].peak_kw, energy_kwh / YEAR_H), energy_kwh)]
    return levels


def _warnings(level: _Level) -> Iterator[str]:
    yield from level.group.warnings
    if level.rated_kw and abs(level.rated_kw - level.peak_kw) >= Fraction(1, 1000):
        yield (
            Message("lines-miss-peak", rated_kw=decimal(level.rated_kw, 3), peak_kw=decimal(level.peak_kw, 3))
        )
    if level.lines[1].intercept < 0:
        yield Message("negative-capacity-price")


def _recovery(cost: Fraction, exact: Fraction, billed: Fraction) -> dict[str, Any]:
    sums = {"cost_eur": cost, "exact_eur": exact, "billed_eur": billed}
    return {
        name: decimal(eur) for name, eur in (sums | {"rest_eur": billed - engine.rounded(cost, 2)}).items()
    }


def _sheet(line: Line, prices: Line, decimals: int) -> dict[str, Any]:
    return {
        "intercept": float(line.intercept),
        "slope_per_h": float(line.slope),
        "capacity_eur_per_kw": decimal(prices.intercept, decimals),
        "energy_ct_per_kwh": decimal(prices.slope * 100, decimals),
    }


def _rolled(levels: list[_Level], decimals: int) -> dict[str, Any]:
    """Cost passes between levels unrounded; only customers are billed at rounded prices."""
    answers, from_above = [], Fraction()
    all_cost = all_exact = all_billed = Fraction()
    for level in levels:
        given, (lower, upper), loads = level.given, level.lines, level.group.loads
        given_per_kw = Fraction(given.cost_eur_per_kw or 0)
        own = Fraction(given.cost_eur or 0) + given_per_kw * level.rated_kw
        per_kw = (own + from_above) / level.rated_kw if level.rated_kw else given_per_kw
        prices = lower.times(per_kw), upper.times(per_kw)
        sheet = engine.published(prices[0], decimals), engine.published(prices[1], decimals)
        bills = [engine.rounded(engine.applied(sheet, load), 2) for load in loads]
        billed = sum((load.count * bill for load, bill in zip(loads, bills, strict=True)), Fraction())
        exact, to_below = engine.total(prices, loads), engine.total(prices, level.below)
        listed = [
            customers.described(id_, load, float(engine.applied(level.lines, load) / load.peak_kw))
            | {"charge_eur": decimal(bill)}
            for id_, load, bill in zip(level.group.ids, loads, bills, strict=True)
        ]
        answers.append(
            {
                "name": given.name,
                "fitted": given.knee is None,
                "start": float(lower.intercept),
                "knee": float(lower.intercept + lower.slope * KNEE_H),
                "joint_peak_kw": float(level.peak_kw),
                "rated_kw": float(level.rated_kw),
                "own_eur": decimal(own),
                "from_above_eur": decimal(from_above),
                "to_below_eur": decimal(to_below),
                "cost_eur_per_kw": decimal(per_kw, 6),
                "lower": _sheet(lower, sheet[0], decimals),
                "upper": _sheet(upper, sheet[1], decimals),
                "customers": listed,
                "check": _recovery(own + from_above - to_below, exact, billed),
            }
        )
        all_cost, all_exact, all_billed = all_cost + own, all_exact + exact, all_billed + billed
        from_above = to_below
    return {"levels": answers, "check": _recovery(all_cost, all_exact, all_billed)}


def compute(tx: Tx, task: Task[ChargesIn], progress: Progress = lambda _: None) -> ChargesOut:
    order, groups = task.order, list[Group]()
    _check(order)

    def of_level(part: float) -> None:
        progress((len(groups) + part) / len(order.levels))

    for i, level in enumerate(order.levels):
        groups.append(customers.load(tx, task.owner_id, level, ("levels", i), of_level))
    levels = _settled(order, groups)
    warnings = [coded(warning).at(level.given.name) for level in levels for warning in _warnings(level)]
    return ChargesOut.model_validate(_rolled(levels, order.decimals) | {"warnings": warnings})


CHARGES = Calculation("NETZENTGELTE", ChargesIn, _is_long, lambda *given: compute(*given).to_json())

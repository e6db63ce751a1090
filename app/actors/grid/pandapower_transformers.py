"""pandapower's transformers, with their tap changers."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

from app.actors.grid.model import Branch, Pi, TapChanger
from app.actors.grid.pandapower_curves import at_position
from app.actors.grid.pandapower_options import Options
from app.actors.grid.parts import MEDIUM_VOLTAGE_V, Parts, Row, magnetising_va, star

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_USUAL_OPTIONS = Options()


@dataclass(frozen=True)
class _Tap:
    at_start: bool
    neutral: float
    percent: float
    degrees: float
    ideal: bool  # it only turns the phase
    inverse: bool  # it sits at the star point
    characteristic: Mapping[float, Row]  # by position; if there is one, it replaces the steps above

    def factor(self, position: float) -> complex:
        steps, turn = position - self.neutral, math.radians(self.degrees)
        if step := self.characteristic.get(position):
            factor = cmath.rect(step.positive("voltage_ratio"), math.radians(step.number("angle_deg", 0)))
        elif self.ideal:
            return cmath.rect(1, steps * turn or 2 * math.asin(steps * self.percent / 200))
        else:
            factor = 1 + cmath.rect(steps * self.percent / 100, turn)
        return 1 / factor if self.inverse else factor


@dataclass(frozen=True)
class _Windings:
    """A pair of windings. Their rated voltages are in pu of their nodes'."""

    start_pu: complex
    end_pu: float
    series_va: Callable[[float], complex]  # at a tap position
    magnetising_va: complex
    start_leakage: complex  # the start's shares of r and of x
    tap: _Tap | None
    is_pi: bool  # otherwise it is a T, with the magnetising branch in its middle

    def __call__(self, position: float) -> Pi:
        start_pu, end_pu = self.start_pu, complex(self.end_pu)
        if self.tap and self.tap.at_start:
            start_pu *= self.tap.factor(position)
        elif self.tap:
            end_pu *= self.tap.factor(position)
        z, y = abs(end_pu) ** 2 / self.series_va(position), self.magnetising_va / abs(end_pu) ** 2
        if self.is_pi:
            return Pi(1 / z, y / 2, y / 2, start_pu / end_pu)
        first = complex(z.real * self.start_leakage.real, z.imag * self.start_leakage.imag)
        series = 1 / (z + first * (z - first) * y)
        return Pi(series, (z - first) * y * series, first * y * series, start_pu / end_pu)


def _characteristic(row: Row, steps: Sequence[Row]) -> dict[float, Row]:
    if not row.flag("tap_dependency_table"):
        return {}
    wanted = row.number("id_characteristic_table")
    rows = (step for step in steps if step.table == "trafo_characteristic_table")
    return {step.number("step"): step for step in rows if step.number("id_characteristic") == wanted}


def _why_it_stands_still(row: Row) -> str | None:
    """pandapower computes these as if they had no tap changer."""
    if not row.has("tap_neutral"):
        return "tap_neutral is empty"
    if row.flag("tap_at_star_point") and not row.has("tap_step_degree"):
        return "a tap changer at the star point needs tap_step_degree"
    return None


def _position(parts: Parts, row: Row, neutral: float, has_characteristic: bool) -> float:
    position = row.number("tap_pos", neutral)
    if "tap_changer_type" in row.values and not row.text("tap_changer_type") and not has_characteristic:
        if position != neutral:
            parts.ignore(row, "tap_pos is ignored, as in pandapower, because tap_changer_type is empty")
        return neutral
    return position


def _tap(parts: Parts, row: Row, steps: Sequence[Row]) -> _Tap | None:
    characteristic = _characteristic(row, steps)
    if row.text("tap2_side") and row.number("tap2_pos", 0) != row.number("tap2_neutral", 0):
        raise row.error("a second tap changer off its neutral position cannot be converted")
    percent, degrees = row.number("tap_step_percent", 0), row.number("tap_step_degree", 0)
    is_tabular, side, kind = (
        row.flag("tap_dependency_table"),
        row.text("tap_side"),
        row.text("tap_changer_type"),
    )
    if not (is_tabular or (side and (percent or degrees))):
        return None
    if side not in SIDES[row.table]:
        raise row.error(f"tap_side is {side!r}, not one of {', '.join(SIDES[row.table])}")
    if not is_tabular and kind not in ("", "Ratio", "Symmetrical", "Ideal"):
        raise row.error(f"tap_changer_type {kind!r} cannot be converted")
    if not is_tabular and (cause := _why_it_stands_still(row)):
        parts.ignore(row, f"The tap changer is ignored, as in pandapower, because {cause}")
        return None
    neutral, ideal = (
        row.number("tap_neutral", 0),
        kind == "Ideal" or (not kind and row.flag("tap_phase_shifter")),
    )
    if row.flag("tap_phase_shifter") and not ideal:
        parts.ignore(row, "tap_phase_shifter is ignored, as in pandapower 3, because tap_step_percent is set")
    position = _position(parts, row, neutral, is_tabular)
    lowest, highest = sorted((row.number("tap_min", position), row.number("tap_max", position)))
    if is_tabular:
        for step in (position, *range(math.ceil(lowest), min(int(highest), math.ceil(lowest) + 1000) + 1)):
            if step not in characteristic:
                raise row.error(f"its tap characteristic has no row for the position {step:g}")
    elif min((end - neutral) * percent for end in (lowest, highest, position)) <= -100:
        raise row.error(f"tap_step_percent is {percent:g}, so the taps would change the voltage by 100 %")
    medium = row.number(f"vn_{SIDES[row.table][1]}_kv") * 1000 >= MEDIUM_VOLTAGE_V
    on_load = not ideal and (medium or row.flag("oltc") or row.flag("autoTap"))
    parts.tap_changers[row.id] = TapChanger(position, lowest, highest, on_load)
    at_star = row.flag("tap_at_star_point")
    return _Tap((side == "hv") != at_star, neutral, percent, degrees, ideal, at_star, characteristic)


def _rated_pu(parts: Parts, row: Row, side: str, node: int) -> float:
    return row.positive(f"vn_{side}_kv") * 1000 / parts.rated_v[node]


def _magnetising_va(row: Row, rated_va: float) -> complex:
    return magnetising_va(row.number("i0_percent", 0) / 100 * rated_va, row.number("pfe_kw", 0) * 1000)


def _impedance(
    row: Row, tap: _Tap | None, steps: Sequence[Row], position: float, suffix: str = ""
) -> complex:
    """From the characteristic at that position, if there is one."""
    if row.flag("tap_dependent_impedance"):
        row = at_position(row, steps, position if tap else row.number("tap_pos"))
    row = tap.characteristic.get(position, row) if tap else row
    return row.short_circuit(row.number(f"vk{suffix}_percent"), row.number(f"vkr{suffix}_percent")) / 100


def _add(parts: Parts, row: Row, branch: Branch) -> None:
    """Computing it once shows a fault of its data while the file is read."""
    changer = parts.tap_changers.get(row.id)
    branch.pi(changer.position if changer else 0)
    parts.branches.append(branch)


def add_two_windings(
    parts: Parts, row: Row, nodes: list[int], options: Options = _USUAL_OPTIONS, steps: Sequence[Row] = ()
) -> None:
    """`steps` are the rows of all tap characteristics."""
    upper_pu, lower_pu = (_rated_pu(parts, row, *end) for end in zip(SIDES["trafo"], nodes, strict=True))
    rated_va, parallel, tap = (
        row.positive("sn_mva") * 1e6,
        row.positive("parallel", 1),
        _tap(parts, row, steps),
    )
    windings = _Windings(
        cmath.rect(upper_pu, math.radians(row.number("shift_degree", 0))),
        lower_pu,
        cache(lambda position: row.admittance(_impedance(row, tap, steps, position)) * rated_va * parallel),
        _magnetising_va(row, rated_va) * parallel,
        row.pair("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv", 0.5),
        tap,
        options.pi_transformers,
    )
    limit_va = rated_va * parallel * row.positive("df", 1)
    ratings_va = limit_va / upper_pu, limit_va / lower_pu
    _add(parts, row, Branch(row.id, nodes[0], nodes[1], windings, ratings_va, row.id))


def _place_losses(parts: Parts, row: Row, centre: int, options: Options) -> str:
    """The side that has the iron losses. Only the option puts them at the star point, not `loss_side`."""
    side = row.text("loss_side") if "loss_side" in row.values else options.three_winding_losses
    if options.three_winding_losses == "star":
        losses_va = _magnetising_va(row, row.positive("sn_hv_mva") * 1e6)
        parts.shunts_va.append((centre, losses_va / _rated_pu(parts, row, "hv", centre) ** 2))
    elif side not in SIDES["trafo3w"]:
        parts.ignore(
            row, "The iron losses are ignored, as in pandapower, because loss_side is not hv, mv or lv"
        )
    return side


def add_three_windings(
    parts: Parts, row: Row, nodes: list[int], options: Options = _USUAL_OPTIONS, steps: Sequence[Row] = ()
) -> None:
    sides, tap = SIDES["trafo3w"], _tap(parts, row, steps)
    high, medium, low = rated_va = [row.positive(f"sn_{side}_mva") * 1e6 for side in sides]

    def series_va(side: str, position: float) -> complex:
        impedances = star(
            _impedance(row, tap, steps, position, "_hv") / min(high, medium),
            _impedance(row, tap, steps, position, "_lv") / min(high, low),
            _impedance(row, tap, steps, position, "_mv") / min(medium, low),
        )
        return row.admittance(impedances[sides.index(side)])

    centre = parts.add_node(f"{row.id}:star", parts.rated_v[nodes[0]])
    loss_side = _place_losses(parts, row, centre, options)
    for side, node, own_va in zip(sides, nodes, rated_va, strict=True):
        shift, own_pu = math.radians(row.number(f"shift_{side}_degree", 0)), _rated_pu(parts, row, side, node)
        windings = _Windings(
            cmath.rect(_rated_pu(parts, row, "hv", centre), shift),
            own_pu,
            cache(partial(series_va, side)),
            _magnetising_va(row, own_va) if side == loss_side else 0j,
            0.5 + 0.5j,
            tap if side == row.text("tap_side") else None,
            options.pi_transformers,
        )
        if side == "hv":
            branch = Branch(f"{row.id}:{side}", node, centre, windings, (own_va / own_pu, math.inf), row.id)
        else:
            branch = Branch(f"{row.id}:{side}", centre, node, windings, (math.inf, own_va / own_pu), row.id)
        _add(parts, row, branch)

"""pandapower's transformers, in its default T model."""

import cmath
import math
from dataclasses import dataclass

from app.actors.grid.model import Branch, Pi, TapChanger
from app.actors.grid.parts import MEDIUM_VOLTAGE_V, Parts, Row, magnetising_va, star

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


@dataclass(frozen=True)
class _Tap:
    at_start: bool
    neutral: float
    percent: float
    degrees: float
    ideal: bool  # it only turns the phase
    inverse: bool  # it sits at the star point

    def factor(self, position: float) -> complex:
        steps, turn = position - self.neutral, math.radians(self.degrees)
        if self.ideal:
            return cmath.rect(1, steps * turn or 2 * math.asin(steps * self.percent / 200))
        return (1 + cmath.rect(steps * self.percent / 100, turn)) ** (-1 if self.inverse else 1)


@dataclass(frozen=True)
class _Windings:
    """A pair of windings. Their rated voltages are in pu of their nodes'."""

    start_pu: complex
    end_pu: float
    series_va: complex
    magnetising_va: complex
    start_leakage: complex  # the start's shares of r and of x
    tap: _Tap | None

    def __call__(self, position: float) -> Pi:
        start_pu, end_pu = self.start_pu, complex(self.end_pu)
        if self.tap and self.tap.at_start:
            start_pu *= self.tap.factor(position)
        elif self.tap:
            end_pu *= self.tap.factor(position)
        z, y = abs(end_pu) ** 2 / self.series_va, self.magnetising_va / abs(end_pu) ** 2
        first = complex(z.real * self.start_leakage.real, z.imag * self.start_leakage.imag)
        series = 1 / (z + first * (z - first) * y)
        return Pi(series, (z - first) * y * series, first * y * series, start_pu / end_pu)


def _tap(parts: Parts, row: Row) -> _Tap | None:
    if row.flag("tap_dependency_table") or row.flag("tap_dependent_impedance"):
        raise row.error("a tap characteristic cannot be converted; give tap_step_percent instead")
    if row.text("tap2_side") and row.number("tap2_pos", 0) != row.number("tap2_neutral", 0):
        raise row.error("a second tap changer off its neutral position cannot be converted")
    percent, degrees = row.number("tap_step_percent", 0), row.number("tap_step_degree", 0)
    if not (side := row.text("tap_side")) or not (percent or degrees):
        return None
    if side not in SIDES[row.table]:
        raise row.error(f"tap_side is {side!r}, not one of {', '.join(SIDES[row.table])}")
    if (kind := row.text("tap_changer_type")) not in ("", "Ratio", "Symmetrical", "Ideal"):
        raise row.error(f"tap_changer_type {kind!r} cannot be converted")
    neutral, ideal = row.number("tap_neutral", 0), kind == "Ideal" or row.flag("tap_phase_shifter")
    # pandapower 3 computes a tap changer without a type at its neutral position.
    untyped = "tap_changer_type" in row.values and not kind
    position = neutral if untyped else row.number("tap_pos", neutral)
    lowest, highest = sorted((row.number("tap_min", position), row.number("tap_max", position)))
    if max(abs(end - neutral) for end in (lowest, highest, position)) * abs(percent) >= 100:
        raise row.error(f"tap_step_percent is {percent:g}, so the taps would change the voltage by 100 %")
    medium = row.number(f"vn_{SIDES[row.table][1]}_kv") * 1000 >= MEDIUM_VOLTAGE_V
    on_load = not ideal and (medium or row.flag("oltc") or row.flag("autoTap"))
    parts.tap_changers[row.id] = TapChanger(position, lowest, highest, on_load)
    at_star = row.flag("tap_at_star_point")
    return _Tap((side == "hv") != at_star, neutral, percent, degrees, ideal, at_star)


def _rated_pu(parts: Parts, row: Row, side: str, node: int) -> float:
    return row.positive(f"vn_{side}_kv") * 1000 / parts.rated_v[node]


def _magnetising_va(row: Row, rated_va: float) -> complex:
    return magnetising_va(row.number("i0_percent", 0) / 100 * rated_va, row.number("pfe_kw", 0) * 1000)


def _impedance(row: Row, suffix: str = "") -> complex:
    return row.short_circuit(row.number(f"vk{suffix}_percent"), row.number(f"vkr{suffix}_percent")) / 100


def add_two_windings(parts: Parts, row: Row, nodes: list[int]) -> None:
    upper_pu, lower_pu = (_rated_pu(parts, row, *end) for end in zip(SIDES["trafo"], nodes, strict=True))
    rated_va, parallel = row.positive("sn_mva") * 1e6, row.positive("parallel", 1)
    windings = _Windings(
        cmath.rect(upper_pu, math.radians(row.number("shift_degree", 0))),
        lower_pu,
        row.admittance(_impedance(row)) * rated_va * parallel,
        _magnetising_va(row, rated_va) * parallel,
        row.pair("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv", 0.5),
        _tap(parts, row),
    )
    limit_va = rated_va * parallel * row.positive("df", 1)
    ratings_va = limit_va / upper_pu, limit_va / lower_pu
    parts.branches.append(Branch(row.id, nodes[0], nodes[1], windings, ratings_va, row.id))


def add_three_windings(parts: Parts, row: Row, nodes: list[int]) -> None:
    sides, tap = SIDES["trafo3w"], _tap(parts, row)
    high, medium, low = rated_va = [row.positive(f"sn_{side}_mva") * 1e6 for side in sides]
    impedances = star(
        _impedance(row, "_hv") / min(high, medium),
        _impedance(row, "_lv") / min(high, low),
        _impedance(row, "_mv") / min(medium, low),
    )
    centre = parts.add_node(f"{row.id}:star", parts.rated_v[nodes[0]])
    loss_side = row.text("loss_side") if row.text("loss_side") in sides else "hv"
    for side, node, own_va, impedance in zip(sides, nodes, rated_va, impedances, strict=True):
        shift, own_pu = math.radians(row.number(f"shift_{side}_degree", 0)), _rated_pu(parts, row, side, node)
        windings = _Windings(
            cmath.rect(_rated_pu(parts, row, "hv", centre), shift),
            own_pu,
            row.admittance(impedance),
            _magnetising_va(row, own_va) * (side == loss_side),
            0.5 + 0.5j,
            tap if side == row.text("tap_side") else None,
        )
        if side == "hv":
            branch = Branch(f"{row.id}:{side}", node, centre, windings, (own_va / own_pu, math.inf), row.id)
        else:
            branch = Branch(f"{row.id}:{side}", centre, node, windings, (math.inf, own_va / own_pu), row.id)
        parts.branches.append(branch)

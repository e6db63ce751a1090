"""power-grid-model's components as the parts of a grid."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from app.actors.grid.model import SQRT3, Branch, Pi, Regulator, TapChanger, Unit, UnitKind
from app.actors.grid.parts import MEDIUM_VOLTAGE_V, Parts, Row, magnetising_va, star

_FREQUENCY_HZ = 50  # the format does not carry it
_CONSTANT_IMPEDANCE, _CONSTANT_CURRENT = 1, 2
_UNITS = ("sym_gen", "sym_load", "asym_gen", "asym_load")
_STATUSES = ("status", "from_status", "to_status", "status_1", "status_2", "status_3")


def convert(source: str, tables: Mapping[str, list[Row]]) -> Parts:
    parts = Parts(source)
    for row in tables.get("node", ()):
        parts.buses[row.index] = parts.add_node(row.index, row.positive("u_rated"))
    regulators = [row for row in tables.get("transformer_tap_regulator", ()) if row.flag("status")]
    regulated = {row.reference("regulated_object") for row in regulators}
    for name, rows in tables.items():
        if name in ("node", "fault") or name.endswith(("_sensor", "_regulator")):
            continue
        for row in rows:
            if not any(row.number(status) for status in _STATUSES if status in row.values):
                continue
            if name not in _ADD:
                raise row.error("this kind of component cannot be converted")
            if name.endswith("transformer"):
                _add_tap_changer(parts, row, row.index in regulated)
            _ADD[name](parts, row)
    for row in tables.get("voltage_regulator", ()):
        if row.flag("status"):
            _add_regulator(parts, row, tables)
    return parts


def _add_regulator(parts: Parts, row: Row, tables: Mapping[str, list[Row]]) -> None:
    """The regulator sets its unit's reactive power, in place of `q_specified`."""
    unit_id = row.reference("regulated_object")
    if not any(unit.index == unit_id for table in _UNITS for unit in tables.get(table, ())):
        raise row.error(f"regulated_object is {unit_id}, and there is no such generator or load")
    least_var, most_var = row.bound("q_min", -math.inf), row.bound("q_max", math.inf)
    if least_var > most_var:
        raise row.error("q_min is above q_max")
    for i, unit in enumerate(parts.units):
        if unit.id.endswith(f"-{unit_id}"):
            parts.units[i] = replace(unit, power_va=complex(unit.power_va.real))
            bounds = (-most_var, -least_var) if unit.kind == "load" else (least_var, most_var)
            parts.regulators.append(
                (row, parts.buses[unit.node_id], Regulator(row.positive("u_ref"), *bounds))
            )


def _ends(parts: Parts, row: Row) -> tuple[int, int]:
    start, end = (parts.terminal(row, f"{side}_node", row.flag(f"{side}_status")) for side in ("from", "to"))
    return start, end


def _add_link(parts: Parts, row: Row) -> None:
    parts.fuse(row, *_ends(parts, row))


def _add_line(parts: Parts, row: Row) -> None:
    start, end = _ends(parts, row)
    if (rated_v := parts.rated_v[start]) != parts.rated_v[end]:
        raise row.error("it joins nodes of different rated voltages")
    half_va = math.pi * _FREQUENCY_HZ * row.number("c1") * complex(row.number("tan1", 0), 1) * rated_v**2
    pi = Pi(row.admittance(row.pair("r1", "x1")) * rated_v**2, half_va, half_va)
    rating_va = SQRT3 * rated_v * row.positive("i_n", math.inf)
    parts.branches.append(Branch(row.id, start, end, pi.at, (rating_va, rating_va)))


def _add_generic_branch(parts: Parts, row: Row) -> None:
    start, end = _ends(parts, row)
    scale, ratio = parts.rated_v[end] ** 2, cmath.rect(row.positive("k", 1), row.number("theta", 0))
    half_va, rating_va = row.pair("g1", "b1", 0) * scale / 2, row.number("sn", 0) or math.inf
    pi = Pi(row.admittance(row.pair("r1", "x1")) * scale, half_va, half_va, ratio)
    parts.branches.append(Branch(row.id, start, end, pi.at, (rating_va, rating_va), row.id))


def _add_tap_changer(parts: Parts, row: Row, regulated: bool) -> None:
    lowest, highest = sorted((row.number("tap_min", 0), row.number("tap_max", 0)))
    position = min(max(row.number("tap_pos", row.number("tap_nom", 0)), lowest), highest)
    on_load = row.number("tap_size", 0) != 0 and (regulated or row.positive("u2") >= MEDIUM_VOLTAGE_V)
    parts.tap_changers[row.id] = TapChanger(position, lowest, highest, on_load)


def _winding_v(row: Row, side: int, position: float) -> float:
    steps = (position - row.number("tap_nom", 0)) * (side == row.number("tap_side", 0))
    direction = 1 if row.number("tap_max", 0) > row.number("tap_min", 0) else -1
    if (volts := row.positive(f"u{side + 1}") + direction * steps * row.number("tap_size", 0)) <= 0:
        raise row.error(f"tap_size leaves no voltage at position {position:g}")
    return volts


def _at_tap(row: Row, name: str, position: float) -> float:
    """`uk` and `pk` run in a straight line from the nominal position to each end."""
    nominal, value = row.number("tap_nom", 0), row.number(name)
    for end in ("min", "max"):
        if (span := row.number(f"tap_{end}", 0) - nominal) * (position - nominal) > 0:
            return value + (row.number(f"{name}_{end}", value) - value) * (position - nominal) / span
    return value


def _half_magnetising_va(row: Row, rated_va: float) -> complex:
    return magnetising_va(row.number("i0", 0) * rated_va, row.number("p0", 0)) / 2


def _two_windings(row: Row, nodes_v: list[float], position: float) -> Pi:
    start_pu, end_pu = (_winding_v(row, side, position) / nodes_v[side] for side in (0, 1))
    rated_va = row.positive("sn")
    z_pu = row.short_circuit(_at_tap(row, "uk", position), _at_tap(row, "pk", position) / rated_va)
    half_va = _half_magnetising_va(row, rated_va) / end_pu**2
    ratio = cmath.rect(start_pu / end_pu, row.number("clock") * math.pi / 6)
    return Pi(row.admittance(z_pu) * rated_va / end_pu**2, half_va, half_va, ratio)


def _add_transformer(parts: Parts, row: Row) -> None:
    start, end = _ends(parts, row)
    nodes_v, rated_va = [parts.rated_v[start], parts.rated_v[end]], row.positive("sn")
    ratings_va = rated_va * nodes_v[0] / row.positive("u1"), rated_va * nodes_v[1] / row.positive("u2")
    parts.branches.append(
        Branch(row.id, start, end, partial(_two_windings, row, nodes_v), ratings_va, row.id)
    )


def _one_of_three(row: Row, side: int, node_v: float, position: float) -> Pi:
    """From a winding's node to the star point."""
    bases = {pair: min(row.positive(f"sn_{k}") for k in pair) for pair in ("12", "13", "23")}
    size = star(*(_at_tap(row, f"uk_{pair}", position) / va for pair, va in bases.items()))[side].real
    real = star(*(_at_tap(row, f"pk_{pair}", position) / va**2 for pair, va in bases.items()))[side].real
    impedance = complex(real, math.copysign(math.sqrt(max(size**2 - real**2, 0)), size))
    half_va = 0j if side else _half_magnetising_va(row, row.positive("sn_1"))
    clock = row.number(f"clock_1{side + 1}") if side else 0
    ratio = cmath.rect(_winding_v(row, side, position) / node_v, -clock * math.pi / 6)
    return Pi(row.admittance(impedance), half_va, half_va, ratio)


def _add_three_windings(parts: Parts, row: Row) -> None:
    centre = parts.add_node(f"{row.id}:star", parts.rated_v[parts.bus(row, "node_1")])
    for k in (1, 2, 3):
        node = parts.terminal(row, f"node_{k}", row.flag(f"status_{k}"))
        rating_va = row.positive(f"sn_{k}") * parts.rated_v[node] / row.positive(f"u{k}")
        pi = partial(_one_of_three, row, k - 1, parts.rated_v[node])
        parts.branches.append(Branch(f"{row.id}:{k}", node, centre, pi, (rating_va, math.inf), row.id))


def _add_source(parts: Parts, row: Row) -> None:
    """The slack lies behind the source's impedance."""
    node = parts.bus(row, "node")
    slack = parts.add_node(row.id, parts.rated_v[node])
    pi = Pi(cmath.rect(row.positive("sk", 1e10), -math.atan2(1, row.number("rx_ratio", 0.1))))
    if abs(pi.series_va) < 1e15:
        parts.branches.append(Branch(row.id, slack, node, pi.at))
    else:
        parts.fuse(row, slack, node)
    parts.slacks.append((row, slack, cmath.rect(row.positive("u_ref"), row.number("u_ref_angle", 0))))


def _add_shunt(parts: Parts, row: Row) -> None:
    node = parts.bus(row, "node")
    parts.shunts_va.append((node, row.pair("g1", "b1") * parts.rated_v[node] ** 2))


def _add_unit(parts: Parts, row: Row) -> None:
    kind: UnitKind = "generator" if row.table.endswith("gen") else "load"
    power_va = row.pair("p_specified", "q_specified", 0) * (1 if kind == "generator" else -1)
    if (law := row.number("type", 0)) not in (0, _CONSTANT_IMPEDANCE, _CONSTANT_CURRENT):
        raise row.error(f"type is {law:g}, not 0, 1 or 2")
    current, impedance = (1 + 1j) * (law == _CONSTANT_CURRENT), (1 + 1j) * (law == _CONSTANT_IMPEDANCE)
    node_id = parts.names[parts.bus(row, "node")]
    parts.units.append(Unit(row.id, row.text("name"), node_id, kind, "", power_va, None, current, impedance))


_ADD = {
    "link": _add_link,
    "line": _add_line,
    "generic_branch": _add_generic_branch,
    "transformer": _add_transformer,
    "three_winding_transformer": _add_three_windings,
    "source": _add_source,
    "shunt": _add_shunt,
} | dict.fromkeys(_UNITS, _add_unit)

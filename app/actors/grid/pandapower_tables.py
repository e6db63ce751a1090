"""pandapower's tables as the parts of a grid."""

import cmath
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from app.actors.errors import ToolError
from app.actors.grid.model import SQRT3, Branch, Pi, Regulator, Unit, UnitKind
from app.actors.grid.pandapower_options import Options, options_of
from app.actors.grid.pandapower_transformers import SIDES, add_three_windings, add_two_windings
from app.actors.grid.parts import Parts, Row, listed

Tables = Mapping[str, list[Row]]

_UNITS: dict[str, UnitKind] = {
    "load": "load",
    "sgen": "generator",
    "storage": "storage",
    "motor": "load",
    "ward": "load",
    "asymmetric_load": "load",
    "asymmetric_sgen": "generator",
    "gen": "generator",
    "xward": "load",
}
_CONVERTED = {"bus", "line", "switch", "ext_grid", "shunt", "impedance", *SIDES, *_UNITS}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NO_LIMIT_MW = 5000  # a larger max_p_mw stands for none
_ALPHA_PER_KELVIN = 0.004  # by which pandapower lets a line's resistance grow, unless the table says


def convert(source: str, tables: Tables, settings: Mapping[str, Any]) -> Parts:
    net, parts = Row(source, "net", "settings", settings), Parts(source)
    live = {name: [row for row in rows if row.flag("in_service", True)] for name, rows in tables.items()}
    _refuse_others(source, live)
    options = options_of(parts, settings.get("user_pf_options"))
    steps = [*tables.get("trafo_characteristic_table", ()), *tables.get("characteristic", ())]
    _note_ignored(parts, live)
    for row in tables.get("bus", ()):
        parts.buses[row.index] = parts.add_node(row.index, row.positive("vn_kv") * 1000)
        parts.bands_pu[parts.buses[row.index]] = row.limit("min_vm_pu", 2), row.limit("max_vm_pu", 2)
    on = {parts.buses[row.index] for row in live.get("bus", ())}
    opened = _switches(parts, tables, on, options)

    def terminals(row: Row, *columns: str) -> list[int]:
        buses = {column: parts.bus(row, column) for column in columns}
        return [parts.terminal(row, c, bus in on and (row.id, bus) not in opened) for c, bus in buses.items()]

    for row in live.get("line", ()):
        _add_line(parts, row, terminals(row, "from_bus", "to_bus"), net.positive("f_hz", 50), options)
    for row in live.get("trafo", ()):
        if {parts.bus(row, "hv_bus"), parts.bus(row, "lv_bus")} <= on:
            add_two_windings(parts, row, terminals(row, "hv_bus", "lv_bus"), options, steps)
    for row in live.get("trafo3w", ()):
        add_three_windings(parts, row, terminals(row, "hv_bus", "mv_bus", "lv_bus"), options, steps)
    for row in live.get("impedance", ()):
        if {parts.bus(row, "from_bus"), parts.bus(row, "to_bus")} <= on:
            _add_impedance(parts, row)
    slack_gens = [row for row in live.get("gen", ()) if row.flag("slack")]
    live["gen"] = [row for row in live.get("gen", ()) if not row.flag("slack")]
    for row in live["gen"]:
        _add_regulator(parts, row)
    for row in live.get("xward", ()):
        if parts.bus(row, "bus") in on:
            _add_inner_source(parts, row)
    for row in (*live.get("ext_grid", ()), *slack_gens):
        if (bus := parts.bus(row, "bus")) in on:
            angle = math.radians(row.number("va_degree", 0))
            parts.slacks.append((row, bus, cmath.rect(row.positive("vm_pu"), angle)))
    for row in live.get("shunt", ()):
        _add_shunt(parts, row, tables.get("shunt_characteristic_table", []))
    for row in (*live.get("ward", ()), *live.get("xward", ())):
        parts.shunts_va.append((parts.bus(row, "bus"), row.pair("pz_mw", "qz_mvar").conjugate() * 1e6))
    parts.units = [_unit(parts, row, options) for table in _UNITS for row in live.get(table, ())]
    _limit_branches(parts, live)
    parts.coordinates = _coordinates(tables)
    named = (row for table in ("bus", "line", *SIDES) for row in live.get(table, ()))
    parts.labels = {row.id: row.text("name") for row in named if row.text("name")}
    return parts


def _coordinates(tables: Tables) -> dict[str, tuple[float, float]]:
    """They serve only for drawing, so one that cannot be read is left out."""
    points = {row.index: (row.values.get("x"), row.values.get("y")) for row in tables.get("bus_geodata", ())}
    for row in tables.get("bus", ()):
        with suppress(KeyError, RecursionError, TypeError, ValueError):
            geo = row.values["geo"]
            while isinstance(geo, str):  # a sheet holds it as JSON of JSON
                geo = json.loads(geo)
            x, y, *_ = geo["coordinates"]
            points[row.index] = x, y
    return {
        bus_id: (float(x), float(y))
        for bus_id, (x, y) in points.items()
        if isinstance(x, int | float) and isinstance(y, int | float) and abs(x) + abs(y) < 1e12
    }


def _limit_branches(parts: Parts, live: Tables) -> None:
    rows = (row for table in ("line", *SIDES) for row in live.get(table, ()))
    percents = {row.id: percent for row in rows if (percent := row.limit("max_loading_percent")) > 0}
    parts.branches = [
        replace(branch, most_percent=percents.get(branch.transformer_id or branch.id))
        for branch in parts.branches
    ]


def _refuse_others(source: str, live: Tables) -> None:
    """An element is whatever can be in service at a bus."""
    others = [
        f"{name} {row.index}"
        for name, rows in live.items()
        if name not in _CONVERTED
        for row in rows
        if "in_service" in row.values and any("bus" in str(column) for column in row.values)
    ]
    if others:
        raise ToolError(
            f"{source}: cannot convert {listed(others, 20)}. Replace each by an sgen or load with its power, "
            "or take it out of service."
        )


def _note_ignored(parts: Parts, live: Tables) -> None:
    for row in live.get("controller", ()):
        parts.ignore(row, "Controllers are not run")


def _switches(parts: Parts, tables: Tables, on: set[int], options: Options) -> set[tuple[str, int]]:
    """Joins the buses of closed switches, and returns the open ends of branches."""
    opened = set()
    elements = {row.id: row for table in _SWITCHED.values() for row in tables.get(table, ())}
    for row in tables.get("switch", ()):
        if not (table := _SWITCHED.get(row.text("et"))):
            raise row.error(f"et is {row.text('et')!r}, not one of {', '.join(_SWITCHED)}")
        bus, closed = parts.bus(row, "bus"), row.flag("closed", True)
        if not (element := elements.get(f"{table}-{row.reference('element')}")):
            raise row.error(f"element is {row.reference('element')}, and there is no such {table}")
        if table != "bus" and not closed:
            ends = [f"{side}_bus" for side in SIDES.get(table, ("from", "to"))]
            if bus not in [parts.bus(element, end) for end in ends]:
                raise row.error(f"{table} {element.index} does not end at bus {parts.names[bus]}")
            opened.add((element.id, bus))
        elif table == "bus" and closed and {bus, other := parts.bus(row, "element")} <= on:
            if (z_ohm := row.number("z_ohm", 0)) > 0:
                pi = Pi(parts.rated_v[bus] ** 2 / cmath.rect(z_ohm, math.atan2(1, options.switch_rx_ratio)))
                rating_va = SQRT3 * parts.rated_v[bus] * row.positive("in_ka", math.inf) * 1000
                parts.branches.append(Branch(row.id, bus, other, pi.at, (rating_va, rating_va)))
            else:
                parts.fuse(row, bus, other)
    return opened


def _add_line(parts: Parts, row: Row, nodes: list[int], frequency_hz: float, options: Options) -> None:
    start_v, end_v = (parts.rated_v[node] for node in nodes)
    length_km, parallel = row.positive("length_km"), row.positive("parallel", 1)
    r_ohm_per_km = row.number("r_ohm_per_km")
    if options.line_temperature:
        alpha = row.number("alpha", 0) if "alpha" in row.values else _ALPHA_PER_KELVIN
        r_ohm_per_km *= 1 + alpha * (row.number("temperature_degree_celsius") - 20)
    series_s = row.admittance(complex(r_ohm_per_km, row.number("x_ohm_per_km")) * length_km) * parallel
    charging_s = 2e-9 * math.pi * frequency_hz * row.number("c_nf_per_km", 0)
    half_s = complex(row.number("g_us_per_km", 0) * 1e-6, charging_s) * length_km * parallel / 2
    limit_a = row.positive("max_i_ka", math.inf) * 1000 * row.positive("df", 1) * parallel
    pi = Pi(series_s * start_v**2, half_s * start_v**2, half_s * start_v**2)
    ratings_va = SQRT3 * start_v * limit_a, SQRT3 * end_v * limit_a
    parts.branches.append(Branch(row.id, nodes[0], nodes[1], pi.at, ratings_va, length_km=length_km))


def _add_impedance(parts: Parts, row: Row) -> None:
    if (z_pu := row.pair("rft_pu", "xft_pu")) != row.pair("rtf_pu", "xtf_pu"):
        raise row.error("an impedance that depends on the direction cannot be converted")
    admittances_pu = row.admittance(z_pu), row.pair("gf_pu", "bf_pu", 0), row.pair("gt_pu", "bt_pu", 0)
    pi = Pi(*(y * row.positive("sn_mva") * 1e6 for y in admittances_pu))
    parts.branches.append(Branch(row.id, parts.bus(row, "from_bus"), parts.bus(row, "to_bus"), pi.at))


def _add_regulator(parts: Parts, row: Row) -> None:
    if row.flag("reactive_capability_curve"):
        parts.ignore(row, "The capability curve is not used, only min_q_mvar and max_q_mvar")
    regulator = Regulator(row.positive("vm_pu"), *_reactive_limits_var(row))
    if regulator.least_var > regulator.most_var:
        raise row.error("min_q_mvar is above max_q_mvar")
    parts.regulators.append((row, parts.bus(row, "bus"), regulator))


def _reactive_limits_var(row: Row) -> tuple[float, float]:
    return row.bound("min_q_mvar", -math.inf) * 1e6, row.bound("max_q_mvar", math.inf) * 1e6


def _sgen_mva(parts: Parts, row: Row, options: Options) -> complex:
    power_mva, (least_var, most_var) = _power_mva(row), _reactive_limits_var(row)
    if least_var <= power_mva.imag * 1e6 <= most_var:
        return power_mva
    if options.sgens_within_limits:
        return complex(power_mva.real, min(max(power_mva.imag, least_var / 1e6), most_var / 1e6))
    parts.ignore(row, "q_mvar is taken as it is, although it lies outside min_q_mvar to max_q_mvar")
    return power_mva


def _add_inner_source(parts: Parts, row: Row) -> None:
    """An extended ward holds a voltage behind an impedance."""
    bus = parts.bus(row, "bus")
    inner = parts.add_node(f"{row.id}:source", parts.rated_v[bus])
    pi = Pi(row.admittance(row.pair("r_ohm", "x_ohm")) * parts.rated_v[bus] ** 2)
    parts.branches.append(Branch(row.id, bus, inner, pi.at))
    parts.regulators.append((row, inner, Regulator(row.positive("vm_pu"))))


def _add_shunt(parts: Parts, row: Row, steps: list[Row]) -> None:
    power_mva = row.pair("p_mw", "q_mvar") * row.number("step", 1)
    if row.flag("step_dependency_table"):
        wanted = row.number("id_characteristic_table"), row.number("step")
        found = [step for step in steps if (step.number("id_characteristic"), step.number("step")) == wanted]
        if not found:
            raise row.error(f"its characteristic has no row for the step {wanted[1]:g}")
        power_mva = found[0].pair("p_mw", "q_mvar")
    bus = parts.bus(row, "bus")
    bus_kv = parts.rated_v[bus] / 1000
    parts.shunts_va.append((bus, power_mva.conjugate() * (bus_kv / row.positive("vn_kv", bus_kv)) ** 2 * 1e6))


def _power_mva(row: Row) -> complex:
    if row.table == "gen":
        return complex(row.number("p_mw"))
    if row.table in ("ward", "xward"):
        return row.pair("ps_mw", "qs_mvar")
    if row.table == "motor":
        p_mw = row.number("pn_mech_mw") * row.number("loading_percent") / row.positive("efficiency_percent")
        return complex(p_mw, p_mw * math.tan(math.acos(min(row.positive("cos_phi"), 1))))
    if row.table.startswith("asymmetric"):
        return sum(row.pair(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
    return complex(row.number("p_mw"), row.number("q_mvar", 0))


def _unit(parts: Parts, row: Row, options: Options) -> Unit:
    kind = _UNITS[row.table]
    current, impedance = (
        row.pair(f"const_{x}_p_percent", f"const_{x}_q_percent", row.number(f"const_{x}_percent", 0)) / 100
        for x in "iz"
    )
    if max((current + impedance).real, (current + impedance).imag) > 1 + 1e-9:
        raise row.error("its const_z and const_i shares add up to more than 100 %")
    if not options.voltage_dependent_loads:
        current = impedance = 0j
    power_mva = _sgen_mva(parts, row, options) if row.table == "sgen" else _power_mva(row)
    power_va = power_mva * row.number("scaling", 1) * (1e6 if kind == "generator" else -1e6)
    node_id, rated_va = parts.names[parts.bus(row, "bus")], row.number("sn_mva", 0) * 1e6 or None
    name, type_ = row.text("name"), row.text("type")
    unit = Unit(row.id, name, node_id, kind, type_, power_va, rated_va, current, impedance)
    largest_mw = np.nanmax([abs(power_mva.real), row.limit("max_p_mw", _NO_LIMIT_MW)])
    capacity_mwh = row.limit("max_e_mwh")
    return replace(
        unit,
        largest_w=float(largest_mw) * 1e6,
        capacity_wh=None if math.isnan(capacity_mwh) else capacity_mwh * 1e6,
        profile=row.text("profile"),
    )

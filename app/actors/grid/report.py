"""A state's violations as the body of POST /NetzengpassDaten."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from app.actors.errors import ToolError
from app.actors.grid.entries import MAX_LEEWAY_BRANCHES as MAX_LEEWAY_BRANCHES
from app.actors.grid.entries import CurrentEntry, Step, VoltageEntry
from app.actors.grid.model import UNSUPPLIED
from app.actors.grid.state import FIX, State
from app.actors.grid.view import MAX_NODES as MAX_NODES
from app.actors.grid.view import Point, View
from app.core.clock import iso
from app.formats.model import QUARTER_HOUR

Json = dict[str, Any]

_LISTS = ("spannungsbandverletzungen", "grenzstromverletzungen", "sensitivitaetsMatrizen", "admitanzMatrizen")


def _step_of(state: State, index: int) -> Step:
    reported = state.reported(index)
    flow = state.flows[index].only(reported)
    return Step(flow, state.limits, state.excess[index, reported], state.excess[index, FIX])


def congestion_body(
    state: State,
    starts: Mapping[int, datetime],
    cell_id: str,
    node_ids: Collection[str] | None = None,
    length: timedelta = QUARTER_HOUR,
    *,
    calm_too: bool = False,
    emergency: bool = False,
    most_dense_nodes: int = MAX_NODES,
) -> Json:
    """`starts` has the start of each step to report; one without a violation is left out, unless
    `calm_too`: then the platform gives its leeway. An `emergency` always allows small side effects.

    Every bus is listed, unless `node_ids` names the connections' nodes: then those and the cell's level are,
    and the buses of other levels that are beyond or nearest to their limits. With more than
    `most_dense_nodes`, the sparse nodal admittance matrix takes the place of z.
    """
    steps = {index: _step_of(state, index) for index in sorted(starts, key=lambda index: starts[index])}
    runs: list[list[int]] = []  # steps in a row with the same taps, which share a matrix
    for index, step in steps.items():
        if calm_too or step.is_congested:
            last = runs[-1][-1] if runs else None
            if (
                last is None
                or state.taps[last] != state.taps[index]
                or starts[last] + length != starts[index]
            ):
                runs.append([])
            runs[-1].append(index)
    if not runs:
        raise ToolError("None of these steps has a violation to report.")
    body: Json = {"netzzelleUuid": cell_id} | {name: [] for name in _LISTS}
    for run in runs:
        view = View(steps[run[0]].flow.circuit, node_ids)
        spans = {i: {"startzeit": iso(starts[i]), "endzeit": iso(starts[i] + length)} for i in run}
        tolerant = {i: emergency or steps[i].needs_room(node_ids) for i in run}
        for i in run:
            currents = steps[i].currents(view, tolerant[i] and not emergency)
            body["grenzstromverletzungen"] += [spans[i] | _current_json(entry) for entry in currents]
            if admittances := [_pair(one.start_id, one.end_id, one.admittance_s) for one in currents]:
                body["admitanzMatrizen"].append(spans[i] | {"knotenAdmitanzen": admittances})
        view.add_critical(np.max([steps[i].voltage_excess for i in run], axis=0))
        for i in run:  # only now does the view hold the ends of all reported branches
            point = steps[i].point(view)
            entries = [
                spans[i] | _voltage_json(entry) for entry in steps[i].voltages(view, point, tolerant[i])
            ]
            entries[0]["knotenspannungen"] = _point_json(view, point)
            body["spannungsbandverletzungen"] += entries
        whole = spans[run[0]] | {"endzeit": spans[run[-1]]["endzeit"]}
        if len(view.nodes) > min(most_dense_nodes, MAX_NODES):
            body["admitanzMatrizen"].append(whole | _nodal_json(view))
        else:
            body["sensitivitaetsMatrizen"].append(whole | _dense_json(view))
    return body


def _pair(first_id: str, second_id: str, value: complex) -> Json:
    return {
        "knotenId1": first_id,
        "knotenId2": second_id,
        "realTeil": value.real,
        "imaginaerTeil": value.imag,
    }


def _voltage_json(entry: VoltageEntry) -> Json:
    return {
        "knotenId": entry.node_id,
        "spannungVolt": entry.voltage_v,
        "oberesSpannungsbandVolt": entry.upper_v,
        "unteresSpannungsbandVolt": entry.lower_v,
        "spannungDeltaFixGeboteProzent": entry.fix_percent,
    }


def _current_json(entry: CurrentEntry) -> Json:
    return {
        "startKnotenId": entry.start_id,
        "endKnotenId": entry.end_id,
        "stromAmpere": entry.current_a,
        "grenzstromAmpere": entry.limit_a,
        "stromDeltaFixGeboteProzent": entry.fix_percent,
    }


def _point_json(view: View, point: Point) -> list[Json]:
    columns = {
        "knotenId": list(view.nodes),
        "spannungVolt": abs(point.voltage_v).round(6).tolist(),
        "winkelGrad": np.angle(point.voltage_v, deg=True).round(9).tolist(),
        "wirkleistungWatt": point.power_va.real.tolist(),
        "blindleistungVar": point.power_va.imag.tolist(),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _dense_json(view: View) -> Json:
    z_ohm = view.z_ohm()
    return {"knotenIds": [*view.nodes], "realTeil": z_ohm.real.tolist(), "imaginaerTeil": z_ohm.imag.tolist()}


def _nodal_json(view: View) -> Json:
    """A pair is given in both orders only where they differ, as they do across a phase shifter."""
    grid, referral, entries = view.circuit.grid, view.circuit.referral, coo_array(view.nodal_s())
    places = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
    values = dict(zip(places, entries.data.tolist(), strict=True))
    pairs = [
        _pair(grid.names[row], grid.names[column], value)
        for (row, column), value in values.items()
        if row <= column or abs(value - values.get((column, row), 0)) > 1e-14 * abs(value)
    ]
    unsupplied = [node_id for node_id, (node, _) in view.nodes.items() if node == UNSUPPLIED]
    return {
        "knotenAdmitanzen": pairs,
        "slackKnotenIds": [grid.names[node] for node in grid.slacks] + unsupplied,
        "verbundeneKnoten": [
            _pair(node_id, grid.names[node], complex(factor / referral[node]))
            for node_id, (node, factor) in view.nodes.items()
            if node != UNSUPPLIED and node_id != grid.names[node]
        ],
    }

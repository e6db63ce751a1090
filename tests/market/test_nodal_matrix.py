"""The sparse nodal admittance matrix in place of z gives the same needs and awards."""

from datetime import timedelta

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from app.actors.grid import Limits, congestion_body, forecast_state, from_pandapower
from app.demo.cases import GridCase
from app.market.services import intervals
from benchmarks.large_grid import large_case
from tests.actors.grid.nets import net_of, solved
from tests.world import over, pairs, refused, voltages


def played(world, data):
    """The needs by node, and the awards by connection and size."""
    case = GridCase(world.operator, data, bidders=1, automatischeFreigabe=True)
    world.close(congestion := case.play(world.start))
    world.start += timedelta(hours=1)
    [need] = case.bidders[0].tender(congestion)["flexibilitaetsbedarfe"]
    [clearing] = case.vnb.get("/ClearingErgebnisse")
    assert case.vnb.get(f"/ClearingErgebnisse/{clearing['clearingUuid']}/Nachrechnung")["uebereinstimmung"]
    needs = [
        node[name]
        for node in need["knotenflexibilitaetsbedarfe"]
        for name in ("deltaPMaxWatt", "deltaQMaxVar")
    ]
    return needs, clearing


def awards(clearing):
    return sorted((entry["anschlussId"], entry["deltaPWatt"]) for entry in clearing["clearingEintraege"])


def test_a_large_cell_gets_the_same_needs_and_awards(world):
    (dense_needs, dense), (sparse_needs, sparse) = (
        played(world, large_case(350, 2, sparse=is_sparse, plants=60)) for is_sparse in (False, True)
    )
    assert sparse_needs == pytest.approx(dense_needs, rel=1e-5)
    assert awards(sparse) == awards(dense) != []
    assert sparse["pruefung"] == "AC"


def case_of(net, limits, units, most_dense_nodes, world):
    """Each unit offers all its power."""
    grid = from_pandapower(net)
    units = [unit for unit in grid.units if units(unit)]
    state = forecast_state(grid, limits, grid.injections_va, move_taps=False)
    body = congestion_body(
        state, {0: world.start}, "", [u.node_id for u in units], most_dense_nodes=most_dense_nodes
    )
    connections = [{"anschlussId": unit.id, "knotenId": unit.node_id} for unit in units]
    return {
        "netzzellenDaten": {
            "spannungsebene": grid.cell_v / 1000,
            "anschlussZugangsberechtigungen": connections,
        },
        "netzengpassDaten": body,
        "fixGebote": [
            connection
            | {"deltaPWatt": -round(unit.power_va.real), "festpreisEuro": f"{abs(unit.power_va) / 4e4:.4f}"}
            for connection, unit in zip(connections, units, strict=True)
        ],
    }


@pytest.mark.parametrize("factorised_from", [0, 300])
def test_the_tools_two_forms_agree_with_fused_buses_and_phase_shifters(world, monkeypatch, factorised_from):
    monkeypatch.setattr(intervals, "MOST_DENSE_NODES", factorised_from)
    net, limits = net_of("medley"), Limits(0.8, 1.05, 400, watch_share=0)
    pp.create_sgens(net, [6, 3, 11], [4, 3, 1])
    (dense_needs, dense), (sparse_needs, sparse) = (
        played(
            world,
            case_of(net, limits, lambda unit: unit.kind == "generator" and unit.node_id != "5", most, world),
        )
        for most in (2000, 0)
    )
    assert sparse_needs == pytest.approx(dense_needs, rel=1e-4)
    assert awards(sparse) == awards(dense) != []


def test_a_town_of_14_low_voltage_grids_is_tendered_and_cured(world):
    net = pandapower.networks.lv_schutterwald(include_heat_pumps=True)
    before = solved(net).res_bus.vm_pu
    lowest_pu, weak = before.min() + 0.01, set(map(str, before.nsmallest(200).index))
    data = case_of(
        net, Limits(lowest_pu, 1.1, 200), lambda u: u.type == "HP" and u.node_id in weak, 2000, world
    )
    assert not data["netzengpassDaten"]["sensitivitaetsMatrizen"]
    clearing = played(world, data)[1]
    after = solved(net, [(entry["knotenId"], entry["deltaPWatt"]) for entry in clearing["clearingEintraege"]])
    assert clearing["vollstaendigBehoben"]
    assert after.res_bus.vm_pu.min() >= lowest_pu
    assert np.isfinite(before).sum() > 2900


def feeder(**matrix):
    """slack - b - a, with 5 ohm each: the small market's z."""
    rows = {"s": {"s": 0.2, "b": -0.2}, "b": {"b": 0.4, "a": -0.2}, "a": {"a": 0.2}}
    return {
        "spannungsbandverletzungen": [over(knotenspannungen=voltages("a", "b"))],
        "admitanzMatrizen": [{"knotenAdmitanzen": pairs(**rows), "slackKnotenIds": ["s"]} | matrix],
    }


@pytest.mark.parametrize(
    "matrix",
    [
        {},
        {"slackKnotenIds": [], "knotenAdmitanzen": pairs(b={"b": 0.4, "a": -0.2}, a={"a": 0.2})},
        {"slackKnotenIds": [], "knotenAdmitanzen": pairs(b={"b": 0.4, "a": -0.2, "s": -0.2}, a={"a": 0.2})},
    ],
)
def test_a_slack_is_named_or_left_out(world, matrix):
    cell = world.cell(a=None, b=None)
    congestion = cell.post(feeder(**matrix))
    needs = [party.tender(congestion)["flexibilitaetsbedarfe"][0] for party in (cell.a, cell.b)]
    assert [need["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"] for need in needs] == [-100_000, -200_000]


@pytest.mark.parametrize(
    ("matrix", "code"),
    [
        ({"slackKnotenIds": []}, "nodal-matrix-without-slack"),
        ({"slackKnotenIds": ["typo"]}, "nodal-matrix-without-slack"),
        ({"knotenAdmitanzen": pairs(b={"b": 0.4, "a": -0.2, "s": -0.2})}, "nodal-diagonal-missing"),
        (
            {"knotenAdmitanzen": pairs(b={"b": 0.2, "a": -0.2, "s": -0.2}, a={"a": 0.2})},
            "nodal-matrix-singular",
        ),
        ({"verbundeneKnoten": pairs(a={"b": 1})}, "tied-node-wrong"),
        ({"verbundeneKnoten": pairs(x={"nowhere": 1})}, "tied-node-wrong"),
    ],
)
def test_a_matrix_of_no_grid_is_refused(world, matrix, code):
    cell = world.cell(a=None)
    refused(cell.vnb.send("POST", "/NetzengpassDaten", json=cell.body(feeder(**matrix))), 400, code)


def test_a_matrix_that_would_take_minutes_to_factorise_is_refused(world):
    rng, cell = np.random.default_rng(1), world.cell(a=None)
    rows = {
        f"n{i}": {f"n{i}": 99, "s": -1} | {f"n{k}": -1 for k in rng.permutation(i)[:5]} for i in range(800)
    }
    data = feeder(knotenAdmitanzen=pairs(a={"a": 1, "s": -1}, **rows))
    refused(cell.vnb.send("POST", "/NetzengpassDaten", json=cell.body(data)), 400, "nodal-matrix-too-meshed")

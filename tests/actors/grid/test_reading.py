import gzip
import json
import subprocess
import sys
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

from app.actors.errors import ToolError
from app.actors.grid import Limits, Offer, Unit, compare_methods, from_pandapower, power_flow, read_grid
from tests.actors.grid.nets import grid_of, net_of, path_of


def pgm_document():
    def branch(id_, start, end, **more):
        return {"id": id_, "from_node": start, "to_node": end, "from_status": 1, "to_status": 1} | more

    def unit(id_, node, law, p_w, q_var):
        return {"id": id_, "node": node, "status": 1, "type": law, "p_specified": p_w, "q_specified": q_var}

    cable = {"r1": 1.5, "x1": 0.6, "c1": 1e-6, "tan1": 0.01, "i_n": 300}
    taps = {"tap_pos": 2, "tap_min": -5, "tap_max": 5, "tap_nom": 1, "i0": 0.002, "p0": 2e4}
    two = {"u1": 112e3, "u2": 20.5e3, "sn": 25e6, "uk": 0.12, "uk_max": 0.13, "pk": 1e5, "clock": 5}
    two |= {"winding_from": 1, "winding_to": 2, "tap_side": 1, "tap_size": 300}
    three = {"id": 31, "node_1": 1, "node_2": 7, "node_3": 8, "u1": 110e3, "u2": 21e3, "u3": 10e3}
    three |= {"sn_1": 40e6, "sn_2": 25e6, "sn_3": 15e6, "uk_12": 0.1, "uk_13": 0.12, "uk_23": 0.11}
    three |= {"pk_12": 8e4, "pk_13": 5e4, "pk_23": 4e4, "clock_12": 5, "clock_13": 11, "uk_12_max": 0.11}
    three |= {f"status_{k}": 1 for k in (1, 2, 3)} | {"winding_1": 1, "winding_2": 2, "winding_3": 2}
    levels_kv = (110, 20, 20, 20, 20, 10, 20, 10, 20)
    data = {
        "node": [{"id": i, "u_rated": kv * 1e3} for i, kv in enumerate(levels_kv, 1)],
        "line": [
            branch(20, 2, 3, **cable),
            branch(21, 3, 4, **cable),
            branch(22, 4, 7, **cable, to_status=0),
        ],
        "link": [branch(23, 4, 5)],
        "generic_branch": [branch(24, 3, 6, r1=0.1, x1=1, g1=1e-5, b1=-2e-5, k=1.02, theta=0.5, sn=5e6)],
        "transformer": [branch(30, 1, 2, **two, **taps)],
        "three_winding_transformer": [three | taps | {"tap_side": 0, "tap_size": 1500}],
        "source": [{"id": 40, "node": 1, "status": 1, "u_ref": 1.02, "sk": 2e9, "rx_ratio": 0.2}],
        "shunt": [{"id": 41, "node": 3, "status": 1, "g1": 1e-5, "b1": 5e-4}],
        "sym_gen": [unit(12, 5, 0, 6e6, 0) | {"name": "Wind park"}],
        "sym_load": [unit(13, 6, 1, 1e6, 3e5), unit(14, 7, 2, 8e6, 1e6), unit(15, 9, 0, 1e5, 0)],
        "asym_load": [unit(16, 8, 0, [1e6, 2e6, 1e6], [0, 1e5, 0])],
    }
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}


@cache
def feeders_json():
    return pp.to_json(net_of("feeders"))


def written(tmp_path, content):
    path = tmp_path / "grid.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return path


def edited(table, column, value):
    document = json.loads(feeders_json())
    frame = json.loads(document["_object"][table]["_object"])
    frame["data"][0][frame["columns"].index(column)] = value
    document["_object"][table]["_object"] = json.dumps(frame)
    return document


def test_a_power_grid_model_file_gives_that_librarys_results(tmp_path):
    grid = read_grid(written(tmp_path, pgm_document()))
    flow = power_flow(grid, grid.injections_va)
    native = PowerGridModel(json_deserialize(json.dumps(pgm_document()))).calculate_power_flow()
    assert [flow.voltage_v(str(i))[0] for i in range(1, 10)] == pytest.approx(native["node"]["u"], rel=1e-6)
    supplied = [grid.nodes[str(i)] for i in range(1, 9)]
    assert np.angle(flow.voltage_pu[0, supplied]) == pytest.approx(native["node"]["u_angle"][:8], abs=1e-5)
    lines = [branch.id.startswith("line") for branch in grid.branches]
    assert flow.loading_percent[0, lines] == pytest.approx(native["line"]["loading"] * 100, rel=1e-5)
    assert grid.units[0] == Unit("sym_gen-12", "Wind park", "5", "generator", "", 6e6)
    assert grid.units[1].power_va == -1e6 - 3e5j


def test_the_optimal_power_flow_takes_a_power_grid_model_file_too(tmp_path):
    grid = read_grid(written(tmp_path, pgm_document()))
    found = compare_methods(grid, Limits(0.9, 1.1, 40), grid.injections_va, [Offer("wind", "5", -6e6, 90)])
    assert found.violations
    assert not found.optimal.remaining
    assert found.optimal.delta_p_w == pytest.approx(found.sensitivity.delta_p_w, rel=2e-3)


def test_a_file_gives_the_same_grid_as_the_net():
    read, converted = read_grid(path_of("lv-rural")), grid_of("lv-rural")
    assert read.cell_v == 400
    assert [unit.id for unit in read.units] == [unit.id for unit in converted.units]
    voltages = [power_flow(grid, grid.injections_va).voltage_pu for grid in (read, converted)]
    assert voltages[0] == pytest.approx(voltages[1])


def test_units_have_the_generator_sign_and_their_scaling():
    units = {unit.id: unit for unit in grid_of("medley").units}
    assert units["sgen-0"] == Unit("sgen-0", "Wind park", "3", "generator", "wye", 5e6, largest_w=5e6)
    assert units["load-1"].power_va == pytest.approx(-270e3 - 90e3j)
    assert units["storage-0"].power_va == pytest.approx(250e3 - 50e3j)
    assert "sgen-3" not in units  # out of service


def test_reading_imports_neither_pandapower_nor_what_the_file_names(tmp_path):
    document = json.loads(feeders_json())
    document["_object"]["bus"]["_module"] = "this"
    code = "import sys, app.actors.grid as g; g.read_grid(sys.argv[1])"
    code += "; print({'this', 'pandapower'} & {*sys.modules})"
    assert (
        subprocess.check_output([sys.executable, "-c", code, written(tmp_path, document)]).strip() == b"set()"
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_editors_encodings_are_read(tmp_path, encoding):
    content = feeders_json().replace("Wind park", "Mühle").encode(encoding)
    assert read_grid(written(tmp_path, content)).units[1].name == "Mühle"


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("line", "to_bus", 99, "line 0: to_bus is 99, and there is no such node"),
        ("line", "length_km", 0, "line 0: length_km is 0"),
        ("line", "r_ohm_per_km", "0,3", "line 0: r_ohm_per_km is '0,3'"),
        ("sgen", "p_mw", None, "sgen 0: p_mw is missing"),
        ("load", "in_service", "no", "load 0: in_service is 'no'"),
        ("trafo", "vkr_percent", 13, "trafo 0: its copper losses"),
        ("trafo", "tap_dependency_table", True, "trafo 0: id_characteristic_table is missing"),
        ("ext_grid", "in_service", False, "no ext_grid"),
    ],
)
def test_a_bad_element_is_named(tmp_path, table, column, value, words):
    with pytest.raises(ToolError, match=f"grid.json: {words}"):
        read_grid(written(tmp_path, edited(table, column, value)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"bus;vn_kv", "line 1, column 1: not JSON"),
        (gzip.compress(b"{}", mtime=0)[:-5], "cannot be read"),
        ([], "is JSON, but neither"),
        ({"_class": "pandapowerNet", "_object": {"bus": {"_class": "DataFrame"}}}, "bus is not a table"),
        (pgm_document() | {"type": "update"}, "a grid is a single dataset"),
        (pgm_document() | {"data": {"node": [{"id": 1, "u_rated": "x"}]}}, ".*node/0/u_rated"),
        (pgm_document() | {"data": {"node": [{"id": 1, "u_rated": 1}] * 2}}, "node 1: its id is used twice"),
        (pgm_document() | {"data": {"asym_line": [{"id": 1, "from_status": 1}]}}, "asym_line 1: this kind"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, words):
    with pytest.raises(ToolError, match=f"grid.json: {words}"):
        read_grid(written(tmp_path, content))


def test_what_cannot_be_converted_is_never_dropped():
    net = net_of("feeders")
    pp.create_gens(net, [2, 3], 1, in_service=[False, True])
    pp.create_dcline(net, 3, 5, 1, 0, 0, 1, 1)
    with pytest.raises(ToolError, match=r"cannot convert dcline 0\."):
        from_pandapower(net)


def test_a_level_that_the_grid_lacks_is_refused():
    with pytest.raises(ToolError, match="no supplied bus has 10 kV; the levels are 20, 110 kV"):
        from_pandapower(net_of("feeders"), cell_kv=10)

"""Older pandapower files, its workbooks, CGMES, MATPOWER and voltage regulators, judged by pandapower."""

import json
import zipfile

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import Characteristic, SplineCharacteristic
from pandapower.converter.matpower import from_mpc, to_mpc

from app.actors.errors import ToolError
from app.actors.grid import power_flow, read_grid
from tests.actors.grid.nets import net_of


def assert_equals_pandapower(path, net):
    grid = read_grid(path)
    flow = power_flow(grid, grid.injections_va)
    pp.runpp(net, numba=False, enforce_q_lims=True, tolerance_mva=1e-9)
    ours = [flow.voltage_v(str(bus))[0] / kv / 1000 for bus, kv in net.bus.vn_kv.items()]
    assert ours == pytest.approx(net.res_bus.vm_pu.fillna(0).to_numpy(), abs=1e-5)
    return grid


def test_a_workbook_equals_its_net(tmp_path):
    net = net_of("medley")
    net.load[[name for name in net.load if name.startswith("const")]] = 0.0
    net.bus.loc[3, "geo"] = '{"coordinates": [7.5, 48.25], "type": "Point"}'
    pp.to_excel(net, str(path := tmp_path / "grid.xlsx"))
    assert assert_equals_pandapower(path, net).coordinates == {"3": (7.5, 48.25)}


def as_release_2(net):
    document = json.loads(pp.to_json(net))
    document["_object"] |= {"version": "2.13.1", "format_version": "2.12.0"}
    return document


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("curve", [Characteristic, SplineCharacteristic])
def test_a_file_of_release_2_with_a_tap_curve(tmp_path, curve):
    net = net_of("feeders")
    net.trafo = net.trafo.drop(
        columns=["tap_changer_type", "tap_dependency_table", "id_characteristic_table"]
    )
    index = curve(net, [-9, 0, 9], [8.0, 12.0, 30.0]).index
    net.trafo[["tap_pos", "tap_phase_shifter", "tap_dependent_impedance"]] = 4, False, True
    net.trafo["vk_percent_characteristic"] = index
    (path := tmp_path / "grid.json").write_text(json.dumps(as_release_2(net)))
    assert_equals_pandapower(path, pp.from_json(str(path)))


def test_a_file_never_names_a_module_to_import(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    document = as_release_2(net_of("feeders"))
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (path := tmp_path / "grid.json").write_text(json.dumps(document))
    assert len(read_grid(path).nodes) == 6
    pp.to_pickle(net_of("feeders"), str(path := tmp_path / "grid.p"))
    with pytest.raises(ToolError, match="is a pickle"):
        read_grid(path)


CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
2 1 4 1 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
1 0 0 99 -99 1.02 10 1 99 -99 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0.05 0.04 0 8 0 0 0 0 1 -360 360;
];
"""


@pytest.mark.filterwarnings("ignore")
def test_matpower_files(tmp_path):
    (path := tmp_path / "two.m").write_text(CASE)
    assert_equals_pandapower(path, from_mpc(str(path)))
    path.write_text(CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;")
    with pytest.raises(ToolError, match="line 14 changes the case with MATLAB code"):
        read_grid(path)
    to_mpc(pandapower.networks.case9(), str(path := tmp_path / "nine.mat"), init="flat")
    assert_equals_pandapower(path, from_mpc(str(path)))


def cgmes(profile, **elements):
    """Each element is (class, fields). A field that begins with # refers to another."""
    own = 'rdf:ID="' if profile == "EquipmentCore/3/1" else 'rdf:about="#'
    body = "".join(
        f'<cim:{kind} {own if kind != "TopologicalNode" else "rdf:ID=" + chr(34)}{name}">'
        + "".join(
            f'<cim:{key} rdf:resource="{value}"/>'
            if str(value).startswith("#")
            else f"<cim:{key}>{value}</cim:{key}>"
            for key, value in fields.items()
        )
        + f"</cim:{kind}>"
        for name, (kind, fields) in elements.items()
    )
    return (
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
        f'<md:FullModel rdf:about="urn:uuid:{profile}"><md:Model.profile>http://entsoe.eu/CIM/{profile}'
        f"</md:Model.profile></md:FullModel>{body}</rdf:RDF>"
    )


def two_buses_as_cgmes():
    """20 kV held at 1.02 pu, a line of 2 + 1j ohm, and a load of 4 MW."""
    ends = {
        "t1": ("line", 1, "n1"),
        "t2": ("line", 2, "n2"),
        "t3": ("load", 1, "n2"),
        "t4": ("feed", 1, "n1"),
    }
    level = {"VoltageLevel.BaseVoltage": "#kv", "VoltageLevel.Substation": "#station"}
    line = {f"ACLineSegment.{name}": value for name, value in {"r": 2, "x": 1, "bch": 0, "gch": 0}.items()}
    equipment = cgmes(
        "EquipmentCore/3/1",
        kv=("BaseVoltage", {"BaseVoltage.nominalVoltage": 20}),
        station=("Substation", {"IdentifiedObject.name": "Station"}),
        level=("VoltageLevel", level),
        line=("ACLineSegment", line | {"Conductor.length": 1, "ConductingEquipment.BaseVoltage": "#kv"}),
        load=("EnergyConsumer", {"IdentifiedObject.name": "Town"}),
        control=(
            "RegulatingControl",
            {
                "RegulatingControl.Terminal": "#t4",
                "RegulatingControl.mode": "#RegulatingControlModeKind.voltage",
            },
        ),
        feed=("ExternalNetworkInjection", {"RegulatingCondEq.RegulatingControl": "#control"}),
        **{
            name: (
                "Terminal",
                {"Terminal.ConductingEquipment": f"#{of}", "ACDCTerminal.sequenceNumber": number},
            )
            for name, (of, number, _) in ends.items()
        },
    )
    node = {"TopologicalNode.BaseVoltage": "#kv", "TopologicalNode.ConnectivityNodeContainer": "#level"}
    topology = cgmes(
        "Topology/4/1",
        n1=("TopologicalNode", node),
        n2=("TopologicalNode", node),
        **{name: ("Terminal", {"Terminal.TopologicalNode": f"#{at}"}) for name, (_, _, at) in ends.items()},
    )
    feed = {
        f"ExternalNetworkInjection.{name}": value
        for name, value in {"referencePriority": 1, "p": 0, "q": 0}.items()
    }
    state = cgmes(
        "SteadyStateHypothesis/1/1",
        load=("EnergyConsumer", {"EnergyConsumer.p": 4, "EnergyConsumer.q": 1}),
        control=(
            "RegulatingControl",
            {"RegulatingControl.enabled": "true", "RegulatingControl.targetValue": 20.4},
        ),
        feed=("ExternalNetworkInjection", feed | {"RegulatingCondEq.controlEnabled": "true"}),
        **{name: ("Terminal", {"ACDCTerminal.connected": "true"}) for name in ends},
    )
    return {"eq.xml": equipment, "tp.xml": topology, "ssh.xml": state}


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_cgmes_in_a_zip(tmp_path):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 2, 20), pp.create_ext_grid(net, 0, 1.02), pp.create_load(net, 1, 4, 1)
    pp.create_line_from_parameters(net, 0, 1, 1, 2, 1, 0, 1)
    assert_equals_pandapower(zipped(tmp_path / "grid.zip", two_buses_as_cgmes()), net)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a.txt": "x"}, "holds no CGMES file"),
        ({"a.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}, "declares a document type"),
        ({"a.xml": "<a>http://iec.ch/TC57"}, "cannot convert it as CGMES"),
    ],
)
def test_a_bad_archive_is_named(tmp_path, files, words):
    with pytest.raises(ToolError, match=f"grid.zip: .*{words}"):
        read_grid(zipped(tmp_path / "grid.zip", files))


@pytest.mark.parametrize("most_var", [None, 2e5])
def test_a_voltage_regulator_equals_a_gen(tmp_path, most_var):
    ends = {"from_node": 0, "to_node": 1, "from_status": 1, "to_status": 1}
    data = {
        "node": [{"id": 0, "u_rated": 2e4}, {"id": 1, "u_rated": 2e4}],
        "line": [{"id": 2, "r1": 2, "x1": 3, "c1": 0, "tan1": 0} | ends],
        "source": [{"id": 3, "node": 0, "status": 1, "u_ref": 1, "sk": 1e20}],
        "sym_gen": [{"id": 4, "node": 1, "status": 1, "type": 0, "p_specified": 1e6, "q_specified": 5e6}],
        "voltage_regulator": [
            {"id": 5, "regulated_object": 4, "status": 1, "u_ref": 1.02, "q_max": most_var}
        ],
    }
    document = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}
    (path := tmp_path / "grid.json").write_text(json.dumps(document))
    net = pp.create_empty_network(add_stdtypes=False)
    (
        pp.create_buses(net, 2, 20),
        pp.create_ext_grid(net, 0),
        pp.create_line_from_parameters(net, 0, 1, 1, 2, 3, 0, 1),
    )
    pp.create_gen(net, 1, 1, 1.02, min_q_mvar=-99, max_q_mvar=(most_var or 99e6) / 1e6)
    assert_equals_pandapower(path, net)
    assert np.isclose(net.res_bus.vm_pu[1], 1.02) == (most_var is None)

"""Calibration tables and topologies as other tools write them."""

import json
import warnings

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

import agentqdc
from agentqdc import InputError, Network, load_hardware
from agentqdc.hardware.topology import read_topology

WINTER = """Qubit,Frequency (GHz),T1 (µs),T2 (µs),Readout error,Sqrt-x (sx) error,CNOT error
,5.1,80,90,2.0e-2,0.0003,"cx0_1: 1.000e-2 "
1,5.2,70,60,3.0e-2,0.0004,"cx1_0: 1.000e-2 "
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="chip.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def calibration(path):
    return load_hardware(path).qpu.calibration


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_blank_number_is_qubit_zero(saved):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    assert agentqdc.run(bell, qpus=1, hardware=saved(WINTER)).fidelity == pytest.approx(0.9897, abs=5e-5)
    head, first, second = WINTER.splitlines()
    assert calibration(saved(f"{head}\n{second}\n{first}")) == calibration(saved(WINTER.replace("\n,", "\n0,")))
    with pytest.raises(InputError, match=r"chip\.csv:2: Qubit: the qubit's number is missing"):
        calibration(saved(WINTER.replace("\n1,", "\n0,")))


def test_an_unknown_column_is_named_each_time_and_changes_nothing(saved):
    wider = WINTER.replace("Frequency (GHz)", "Init error,XSLOW error,MEASURE_2 error").replace(",5.", ",0.1,0.2,0.")
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"unknown columns 'Init error', 'XSLOW error'\."):
            assert calibration(saved(wider)) == calibration(saved(WINTER))


def test_an_error_of_u3_is_that_of_two_pulses(saved):
    gates = calibration(saved(WINTER.replace("Sqrt-x (sx) error", "Single-qubit U3 error rate"))).gates
    assert [gates[name, (1,)].error for name in ("u1", "u2", "u3")] == pytest.approx([0, 2e-4, 4e-4], rel=1e-3)


def test_a_missing_lifetime_warns_in_every_format(saved):
    with pytest.warns(UserWarning, match="no T2 for qubit 1, so it is taken as twice T1"):
        calibration(saved(WINTER.replace(",60,", ",,")))
    message = "no T1 for qubit 1, so it is taken as infinite"
    with pytest.warns(UserWarning, match=message):
        properties = calibration(saved(WINTER.replace(",70,", ",,"))).to_dict()
    backend = GenericBackendV2(2, seed=1)
    backend.target.qubit_properties = [backend.target.qubit_properties[0], type(backend.target.qubit_properties[0])()]
    for source in (properties, saved(json.dumps(properties), "chip.json"), backend, backend.target):
        with pytest.warns(UserWarning, match=message):
            load_hardware(source)


def links(graph):
    return sorted("-".join(sorted(edge)) for edge in graph.edges)


def test_gml_with_repeated_labels_and_parallel_edges(saved):
    nodes = "".join(f'node [ id {k} label "{label}" ]\n' for k, label in enumerate(["Zürich", "None", "None"]))
    edges = "".join(f"edge [ source {one} target {other} ]\n" for one, other in ["01", "02", "10", "22"])
    with pytest.warns(UserWarning, match="1 parallel edge merged.*1 self-loop left out"):
        network = Network.from_graph(
            read_topology(saved(f'Creator "a graph [tool]"\ngraph [\n{nodes}{edges}]', "a.gml"))
        )
    assert (list(network.qpus), len(network.links)) == (["Zürich", "None (1)", "None (2)"], 2)


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("0 1 {'weight': 2.5}\n1 2 {'colour': '#fff', 'at': (1, 2)}", "'weight', 'colour', 'at'"),
        ("0 1 2.5\n1 2 3", "'column 3'"),
        ("0;1;2,5\n1;2;3,5", "'column 3'"),
        ("0\t1\t10 km\n1\t2\t3 km", "'column 3'"),
        ("Source,Target,Type,Length (km)\n0,1,Undirected,\n1,2,Undirected,4", r"'Type', 'Length \(km\)'"),
        (",length,target,source\n0,7,0,1\n1,8,2,1", "'length'"),
        ("left right metres\n0 1 20\n1 2 30", "'metres'"),
        ("qpu1,qpu2,km\nqpu0,qpu1,2\nqpu1,qpu2,3", "'km'"),
    ],
)
def test_data_beside_the_links_is_named_as_unused(saved, text, data):
    with pytest.warns(UserWarning, match=rf"its data \({data}\) is not used"):
        assert links(read_topology(saved(text, "links.txt"))) == ["qpu0-qpu1", "qpu1-qpu2"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node1 node2\nnode2 node3", ["node1-node2", "node2-node3"]),
        ("qpu1 qpu2\nqpu0 qpu1", ["qpu0-qpu1", "qpu1-qpu2"]),
        ("node1,node2\na,b", ["a-b"]),
        ("from,to\na;b,c", ["a;b-c"]),
        ("u,v\n0,1", ["qpu0-qpu1"]),
        ('"New York" Boston', ["Boston-New York"]),
        ("(0, 0) (0, 1) {}", ["(0, 0)-(0, 1)"]),
        ("[[0, 1], [1, 0]]", ["qpu0-qpu1"]),
        ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}', ["a-b"]),
    ],
)
def test_names_and_headers_are_told_apart(saved, text, expected):
    assert links(read_topology(saved(text, "links.txt"))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0\n1 0 1\n0 1 0", "adjacency matrix"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0", "adjacency matrix"),
        ("0 1 2\n1 2\n2", "links.txt:2: a link is"),
        ("a b c\nb c d", "links.txt:1: a link is"),
        ('{"nodes": [{"id": 0}], "edges": [{"source": 0, "target": 3}]}', "link 1 ends at '3'"),
        ("graph G {\n a -- b;\n}", "Graphviz"),
    ],
)
def test_what_could_be_misread_as_links_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_topology(saved(text, "links.txt"))


WRITERS = {
    "a.gml": nx.generate_gml,
    "a.xml": nx.generate_graphml,
    "a.edgelist": nx.generate_edgelist,
    "a.json": lambda graph: [json.dumps(nx.node_link_data(graph))],
    "a.adjlist": nx.generate_adjlist,
}


@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1),
    st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]),
)
def test_whatever_networkx_writes_gives_the_same_links(saved, edges, kind):
    graph = kind()
    graph.add_edges_from(edges, weight=1.5)
    expected = sorted({f"qpu{min(edge)}-qpu{max(edge)}" for edge in edges if edge[0] != edge[1]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert len(Network.from_graph(read_topology(graph)).links) == len(expected)
        for name, write in WRITERS.items():
            assert links(read_topology(saved("\n".join(write(graph)), name))) == expected


SEQUENCE = {"nodes": [{"name": "a", "type": "QuantumRouter"}], "qconnections": [{"node1": "a", "node2": "b"}]}
SQUIDASM = "# two nodes\nstacks:\n  - name: Alice\n    qdevice_typ: generic\nlinks:\n  - stack1: Alice\n"


@pytest.mark.parametrize("option", ["topology", "network", "hardware"])
@pytest.mark.parametrize(
    ("name", "text", "tool"), [("a.json", json.dumps(SEQUENCE), "SeQUeNCe"), ("a.yaml", SQUIDASM, "SquidASM")]
)
def test_another_simulators_network_is_named(saved, option, name, text, tool):
    with pytest.raises(InputError, match=f"a {tool} network, a format that agentqdc does not read.*TOML.*GML"):
        agentqdc.compile(QuantumCircuit(2), **{option: saved(text, name)})


@pytest.mark.parametrize("option", ["network", "hardware"])
def test_a_graph_in_the_wrong_place_is_pointed_to_the_right_one(saved, option):
    with pytest.raises(InputError, match="give it as the topology"):
        agentqdc.compile(QuantumCircuit(2), **{option: saved("graph [ node [ id 0 ] ]", "a.gml")})

"""Gates between QPUs that share no link, and the ways to say which do."""

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sample_circuits import MQT, TOPOLOGIES, cnots, ghz, kinds, mixed_gates, run_without_noise

import agentqdc
from agentqdc import AgentQDCError, InputError, Network
from agentqdc.hardware.topology import read_topology
from support import ROOT, needs_shared, random_circuit

CROSSING = cnots(6, (0, 5), (4, 1), (2, 5), (3, 0), (5, 1), (0, 4), (1, 3))


def links(job):
    return {frozenset(link.ends) for link in job.network.links}


@pytest.mark.parametrize(("topology", "ebits"), [("all", 1), ("line", 4), ("ring", 2), ("STAR", 2), ("grid", 2)])
def test_ebits_count_the_pairs_of_every_link(topology, ebits):
    options = {"qpus": 6, "topology": topology}
    circuit = cnots(6, (1, 5))
    assert agentqdc.compile(circuit, **options).ebits == run_without_noise(circuit, **options).ebits == ebits


@pytest.mark.parametrize("comm_qubits", [1, 2])
@pytest.mark.parametrize("qpus", [3, 5])
def test_a_swapped_pair_has_the_fidelity_of_its_links_in_series(qpus, comm_qubits):
    overrides = {"link.fidelity": 0.9, "qpu.comm_qubits": comm_qubits}
    options = {"qpus": qpus, "placement": [0, qpus - 1], "topology": "line", "hardware": "ideal"}
    expected = (1 + 3 * ((4 * 0.9 - 1) / 3) ** (qpus - 1)) / 4
    assert agentqdc.run(ghz([0, 1]), overrides=overrides, **options).fidelity == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("seed", range(3))
def test_random_circuits_keep_fidelity_one(seed, topology, optimize):
    options = {"qpus": 4, "topology": topology, "optimize": optimize, "overrides": {"qpu.parallel": seed == 2}}
    run_without_noise(mixed_gates(seed + 10 * TOPOLOGIES.index(topology), gates=10), **options)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_measurements_and_conditions_cross_unlinked_qpus(topology):
    circuit = random_circuit(TOPOLOGIES.index(topology), gates=16, dynamic=True)
    expected = run_without_noise(circuit, qpus=1).probabilities
    for optimize in (False, True):
        assert run_without_noise(circuit, qpus=4, topology=topology, optimize=optimize).probabilities == pytest.approx(
            expected, abs=1e-9
        )


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("path", MQT, ids=lambda path: path.stem)
def test_the_mqt_circuits_keep_fidelity_one(path, topology):
    default, optimised = (run_without_noise(path, qpus=4, topology=topology, optimize=flag) for flag in (False, True))
    assert optimised.ebits <= default.ebits
    assert optimised.probabilities == pytest.approx(default.probabilities, abs=1e-9)


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize(
    "overrides",
    [
        {"qpu.comm_qubits": 1},
        {"qpu.data_qubits": 1},
        {"qpu.parallel": True, "qpu.comm_qubits": 3},
        {"link.message_loss": 0.2, "link.message_jitter": "20 ms"},
    ],
    ids=str,
)
def test_routes_that_cross_do_not_deadlock(overrides, optimize):
    options = {"qpus": 6, "placement": range(6), "topology": "ring", "optimize": optimize, "repeats": 2}
    assert run_without_noise(CROSSING, overrides=overrides, **options).ebits > 7


def test_routed_and_requested_pairs_give_the_same_in_many_processes():
    options = {"qpus": 4, "topology": "line", "optimize": True, "seed": 1}
    one, many = (agentqdc.run(CROSSING, processes=processes, **options) for processes in (False, 3))
    assert (one.duration, one.ebits) == (many.duration, many.ebits)
    assert one.fidelity == pytest.approx(many.fidelity, abs=1e-12)


def test_a_route_goes_round_a_relay_that_is_full():
    graph = nx.cycle_graph(5)
    graph.nodes[1]["overrides"] = {"qpu.comm_qubits": 1, "qpu.data_qubits": 1}
    job = agentqdc.compile(cnots(5, (0, 2)), topology=graph)
    assert [qpu for qpu in job.network.qpus if "Relay" in kinds(job, qpu)] == ["qpu3", "qpu4"]
    assert run_without_noise(cnots(5, (0, 2)), topology=graph).ebits == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topology": nx.empty_graph(3)}, "between qpu0 and qpu2, but no path"),
        ({"topology": nx.empty_graph(3), "optimize": True}, "no path"),
        ({"topology": nx.path_graph(3), "qpus": 2}, "qpus is 2, but the topology has 3"),
        ({"topology": "line", "network": Network.line(3)}, "not both"),
        ({"topology": 3}, "A topology is one of"),
        ({"topology": "lines"}, "Did you mean 'line'"),
        (
            {"topology": "line", "qpus": 3, "overrides": {"qpu.comm_qubits": 1, "qpu.data_qubits": 1}},
            "qpu1 needs 2 communication qubits to swap entanglement",
        ),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        agentqdc.compile(cnots(3, (0, 2)), **options)


def test_a_network_routes_too():
    result = run_without_noise(cnots(3, (0, 2)), network=Network.line(["a", "b", "c"], "ideal"), hardware=None)
    assert result.ebits == 2


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_any_networkx_graph_keeps_its_numbers(kind):
    job = agentqdc.compile(cnots(3), topology=kind([(2, 0), (0, 2), (1, 2)]))
    assert list(job.network.qpus) == ["qpu0", "qpu1", "qpu2"]
    assert links(job) == {frozenset({"qpu0", "qpu2"}), frozenset({"qpu1", "qpu2"})}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("links.txt", (ROOT / "tests" / "formats" / "topology-1.txt").read_bytes()),
        ("links.csv", "Source;Target\r\n2.0;0\r\n;\r\n1;2\r\n".encode("utf-8-sig")),
        ("links.csv", 'sep=,\n"qpu0","qpu2"\n qpu2 , qpu1'.encode("utf-16")),
        ("links.edgelist", "\n".join(nx.generate_edgelist(nx.Graph([(0, 2), (2, 1)]))).encode()),
        ("links.gml", "\n".join(nx.generate_gml(nx.Graph([(0, 2), (2, 1)]))).encode()),
        ("links.GraphML", "\n".join(nx.generate_graphml(nx.Graph([(0, 2), (2, 1)]))).encode()),
        (
            "links.toml",
            b'nodes = ["qpu0", "qpu1", "qpu2"]\nlinks = [{between = ["qpu0", "qpu2"]}, {between = ["qpu1", "qpu2"]}]',
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_links(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    job = agentqdc.compile(cnots(3), topology=tmp_path / name, hardware="ideal")
    assert links(job) == {frozenset({"qpu0", "qpu2"}), frozenset({"qpu1", "qpu2"})}
    assert job.network.links[0].spec.fidelity == 1


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "# nothing\n", "names no QPUs"),
        ("a.txt", "0 1\n1 2 0.9\n", "a.txt:2: a link is the names of two QPUs"),
        ("a.txt", "0 1\n1 1\n", "a.txt:2: 1 is linked to itself"),
        ("a.txt", "0-1\n1-2\n", "a.txt:1: a link is the names of two QPUs"),
        ("a.csv", "a,b\n,c\n", "a.csv:2: a link is the names of two QPUs"),
        ("a.csv", "My network\nsource,target\na,b\n", "a.csv:2: this header has other text above it"),
        ("a.txt", "\nMy network\nalice bob\nbob carol\n", "a.txt:2: no other line names My or network"),
        ("a.txt", "left right\n0 1\n", "also has 'left'"),
        ("a.gml", "graph [", "not a valid .gml file"),
        ("a.graphml", "<graphml", "not a valid .graphml file"),
        ("a.toml", 'nodes = ["a", "b"]\nhardware = "ideal"', "Give it as the network"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        agentqdc.compile(cnots(3), topology=tmp_path / name)


@pytest.mark.parametrize("text", ["source,target\na b\nc d\n", "0 1\n2 3\n", "a b\nc d\nb c\n"])
def test_a_first_link_that_cannot_be_a_title_is_kept(tmp_path, text):
    (tmp_path / "links.txt").write_text(text)
    assert len(read_topology(tmp_path / "links.txt")) == 4


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.text("01 2ab,;\n#{}\"'[]<>é²"), st.sampled_from([".txt", ".gml", ".graphml"]))
def test_any_text_gives_a_network_or_our_own_error(tmp_path, text, suffix):
    path = tmp_path / f"links{suffix}"
    path.write_text(text, encoding="utf-8")
    try:
        network = Network.from_graph(read_topology(path))
    except AgentQDCError:
        return
    assert network.qpus

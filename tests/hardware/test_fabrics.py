"""Describing switches: shapes, sizes, settings and files."""

import itertools
import tomllib

import networkx as nx
import pytest
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import InputError, Network, load_hardware
from agentqdc.hardware.network_file import read_network_file
from agentqdc.hardware.writing import as_toml
from support import ROOT

SAMPLE = ROOT / "tests" / "formats" / "network-switched-v1.toml"


def ghz(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(0, qubit)
    return circuit


@pytest.mark.parametrize(
    ("topology", "qpus", "switches", "longest"),
    [("switch", 5, 1, 1), ("clos", 36, 18, 5), ("clos", 128, 28, 5), ("fat-tree", 16, 20, 5), ("fat-tree", 128, 80, 5)],
)
def test_fabrics_have_their_published_sizes_and_no_agent_per_pair(topology, qpus, switches, longest):
    network = Network.switched(qpus, topology=topology)
    assert len(network.switches) == switches
    assert len(network.agents) == qpus + switches
    hops = nx.single_source_shortest_path_length(network.light_paths.graph, "qpu0")
    assert max(hops[qpu] for qpu in network.qpus) == longest + 1
    assert network.link("qpu0", f"qpu{qpus - 1}").spec.length == longest + 1


def test_the_clos_has_the_published_channels_and_24_analysers_between_racks():
    paths = Network.switched(36, topology="clos").light_paths
    assert sorted(span.channels for span in paths.spans) == [4] * 36 + [8] * 18 + [16] * 18
    racks = itertools.combinations([f"rack{number}" for number in range(9)], 2)
    assert sum(paths.switches[name].analysers for name in {n for two in racks for n in paths.analysers(*two)}) == 24


@pytest.mark.parametrize(
    ("topology", "qpus", "settings", "words"),
    [
        ("clos", 35, {}, "nearest size that works is 36"),
        ("clos", 2, {}, "nearest size that works is 4"),
        ("clos", 36, {"switch.rack": 8}, "nearest size that works is 32"),
        ("fat-tree", 100, {}, "nearest size that works is 128"),
        ("switch", 9, {"switch.ports": 8}, "nearest size that works is 8"),
        ("switch", 3, {"switch.analysers": 0}, "No switch on the way from qpu0 to qpu1 has an analyser"),
        ("clos", 36, {"switch.ports": 4}, "Raise switch.ports to 6"),
        ("switch", 3, {"switch.rack": 2}, "no effect"),
        ("switch", 3, {"interrack.fidelity": 0.9}, "no effect"),
        ("switch", 3, {"link.channels": 2}, "switch.channels"),
        ("switch", 3, {"link.kind": "free-running", "link.buffered": True}, "no effect"),
        ("switch", 3, {"switch.policy": "round"}, "rounds"),
        ("switch", 3, {"switch.policy": int}, "subclass of SwitchingPolicy"),
        ("switch", 3, {"switch.analyzers": 1}, "switch.analysers"),
        ("line", 3, {"switch.analysers": 2}, "has no switch"),
        ("all", 3, {"switch.policy": "on-demand"}, "has no switch"),
        ("ring", 3, {"interrack.rate": 5}, "has no switch"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(topology, qpus, settings, words):
    with pytest.raises(InputError, match=words):
        agentqdc.compile(ghz(3), qpus=qpus, topology=topology, overrides=settings)


def test_a_private_network_refuses_a_later_switch_setting():
    with pytest.raises(InputError, match="has no switch"):
        Network.line(2).with_overrides({"switch.loss": 1})


def test_hardware_with_switches_reads_back_from_its_file(tmp_path):
    hardware = load_hardware("ideal", {"switch.loss": "2 dB", "switch.policy": "rounds", "interrack.fidelity": 0.8})
    (path := tmp_path / "mine.toml").write_text(as_toml(hardware))
    assert load_hardware(path) == hardware
    assert "switch" not in tomllib.loads(as_toml(load_hardware("ideal")))


def test_a_file_describes_any_fabric_beside_private_links():
    network = read_network_file(SAMPLE).network
    near, far = network.link("alice", "bob").spec, network.link("carol", "alice").spec
    assert (near.fidelity, near.length, near.success_probability) == (0.98, 2, 1)
    assert (far.fidelity, far.length, far.success_probability) == (0.9, 100, pytest.approx(10**-0.3))
    assert network.link("alice", "dave") is None
    result = agentqdc.run(ghz(4), network=SAMPLE, repeats=2, seed=1)
    assert result.ebits == 4  # dave is reached by a swap at carol
    changed = network.with_overrides({"switch.analysers": 7, "switch.loss": 0, "switch.channels": 3}).light_paths
    assert [(spec.analysers, spec.loss) for spec in changed.switches.values()] == [(7, 0), (0, 0)]
    assert {span.channels for span in changed.spans} == {3}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["bob", "west"]', '["bob", "east"]', "from bob to carol has an analyser"),
        ('["bob", "west"]', '["bob", "wets"]', r":\d+: there is no QPU or switch 'wets'"),
        ('["bob", "west"]', '["bob", "alice"]', "needs a switch at one end"),
        ('["bob", "west"]', '["west", "alice"]', "take one fibre"),
        ("channels = 1", "channels = 0", r":\d+: channels"),
        ("alice = {}", "alice = { switch = { loss = 1 } }", 'kind = "switch"'),
        ("analysers = 0", 'policy = "rounds"', "whole fabric"),
        ("version = 1", 'fabric = "clos"', "not both"),
    ],
)
def test_mistakes_in_a_fabrics_file(tmp_path, old, new, words):
    (path := tmp_path / "net.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        read_network_file(path)


def test_a_file_can_name_its_fabric(tmp_path):
    (path := tmp_path / "net.toml").write_text('fabric = "clos"\nnodes = ["a", "b", "c", "d"]')
    assert len(read_network_file(path).network.switches) == 10


def test_the_optimiser_keeps_partners_in_one_rack():
    circuit = QuantumCircuit(8)
    for qubit in range(4):
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 4)
    centre = {"qpus": 8, "topology": "clos", "hardware": "ideal", "overrides": {"interrack.fidelity": 0.8}}
    assert agentqdc.run(circuit, **centre).fidelity == pytest.approx(0.8**4)
    assert agentqdc.run(circuit, optimize=True, **centre).fidelity == pytest.approx(1)


def test_a_small_circuit_leaves_a_fabrics_last_qpus_idle():
    assert agentqdc.compile(ghz(3), qpus=8, topology="clos").placement == ("qpu0", "qpu1", "qpu2")


def test_the_budget_silences_the_pairs_between_racks_too():
    settings = {"interrack.fidelity": 0.9, "qpu.error_2q": 0.01}
    switched = agentqdc.run(ghz(4), topology="clos", hardware="ideal", overrides=settings, budget=True)
    settings["link.fidelity"] = settings.pop("interrack.fidelity")
    private = agentqdc.run(ghz(4), qpus=4, hardware="ideal", overrides=settings, budget=True)
    assert switched.budget == pytest.approx(private.budget)
    assert switched.budget["pairs"] > 0.2 > switched.budget["gates"] > 0

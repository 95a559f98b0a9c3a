"""The optimiser: published counts, each way of saving ebits, and that the circuit stays the same."""

import re

import networkx as nx
import pytest
from qiskit import QuantumCircuit, transpile
from sample_circuits import MQT, TOPOLOGIES, cnots, ghz, kinds, mixed_gates, qft, run_without_noise, shuffled, tilted

import agentqdc
from agentqdc import InputError
from support import ROOT, needs_shared, random_circuit

# The counts published for DISQCO: a QFT without final swaps on 2, 3 and 4 QPUs of floor(n/k) + 1 data qubits.
DISQCO = {16: (7, 14, 18), 32: (15, 31, 42), 64: (31, 62, 90)}


def optimised(circuit, **options):
    return agentqdc.compile(circuit, optimize=True, **options)


@pytest.mark.parametrize("qpus", [2, 3, 4])
@pytest.mark.parametrize("qubits", DISQCO)
def test_a_qft_takes_no_more_than_disqco(qubits, qpus):
    labels = shuffled(qubits) if qpus == 3 else list(range(qubits))
    job = optimised(qft(labels), qpus=qpus, overrides={"qpu.data_qubits": qubits // qpus + 1})
    assert 0 < job.ebits <= DISQCO[qubits][qpus - 2]
    assert max(map(job.placement.count, job.network.qpus)) <= qubits // qpus + 1


def test_a_qft_needs_no_second_communication_qubit_to_match_disqco():
    job = optimised(qft(range(16)), qpus=4, overrides={"qpu.data_qubits": 5, "qpu.comm_qubits": 1})
    assert job.ebits == DISQCO[16][2]


def test_a_qft_that_comes_transpiled_is_packed_as_well():
    circuit = transpile(qft(shuffled(16)), basis_gates=["cx", "rz", "h"], optimization_level=0)
    assert optimised(circuit, qpus=4, overrides={"qpu.data_qubits": 5}).ebits <= DISQCO[16][2]


@pytest.mark.parametrize("topology", ["all", "line", "ring"])
def test_a_shuffled_ghz_chain_is_cut_three_times(topology):
    job = optimised(ghz(shuffled(40)), qpus=4, topology=topology)
    assert job.ebits == 3
    assert [job.placement.count(qpu) for qpu in job.network.qpus] == [10] * 4


def test_clusters_are_found_whatever_the_order_of_qubits_and_gates():
    edges, labels = list(nx.ring_of_cliques(4, 5).edges), shuffled(20)
    circuit = QuantumCircuit(20)
    for place in shuffled(len(edges)):
        circuit.rxx(0.3, *(labels[node] for node in edges[place]))
    assert optimised(circuit, qpus=4, topology="ring").ebits == 4


def with_gates(qubits, *gates):
    circuit = tilted(qubits)
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    "gates",
    [
        pytest.param([("cx", 0, 2), ("t", 0), ("h", 2), ("cx", 0, 1), ("cx", 0, 3), ("cx", 0, 2)], id="one control"),
        pytest.param([("cx", 0, 2), ("rx", 0.3, 2), ("cx", 3, 2), ("cx", 1, 2)], id="one target"),
        pytest.param([("cp", 0.4, 2, 0), ("rzz", 0.5, 3, 0), ("h", 2), ("cz", 2, 0), ("crz", 1, 3, 0)], id="diagonal"),
    ],
)
def test_commuting_gates_share_one_cat_state(gates):
    circuit, options = with_gates(4, *gates), {"placement": [0, 0, 1, 1], "overrides": {"qpu.comm_qubits": 1}}
    assert kinds(optimised(circuit, **options)).count("CatShare") == 1
    assert run_without_noise(circuit, optimize=True, **options).ebits == 1


def test_gates_are_reordered_when_one_communication_qubit_must_do():
    gates = [("cp", 0.3 + a + b, a, b) for b in (2, 3, 4) for a in (0, 1)]
    options = {"placement": [0, 0, 1, 1, 1], "overrides": {"qpu.comm_qubits": 1}}
    assert run_without_noise(with_gates(5, *gates), optimize=True, **options).ebits == 2


@pytest.mark.parametrize("placement", [None, [0, 0, 1, 1]])
def test_swaps_cost_nothing_and_the_qubits_end_under_their_own_numbers(placement):
    circuit = with_gates(4, ("cx", 0, 1), ("swap", 1, 2), ("swap", 2, 3), ("h", 3), ("cx", 3, 0), ("cx", 1, 2))
    result = run_without_noise(circuit, optimize=True, placement=placement)
    assert result.ebits == 0
    assert result.placement[0] == result.placement[1] != result.placement[2] == result.placement[3]


def test_a_conditional_swap_is_carried_out():
    circuit = QuantumCircuit(3, 3)
    circuit.h(0)
    circuit.x(1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.swap(1, 2)
    circuit.measure([1, 2], [1, 2])
    assert run_without_noise(circuit, optimize=True).probabilities == pytest.approx({"010": 0.5, "101": 0.5})


def test_gates_that_do_not_commute_go_by_one_teleportation():
    gates = [("cx", 0, 2), ("h", 0), ("cx", 3, 0), ("ry", 0.4, 0), ("cx", 2, 3)] * 3
    circuit, options = with_gates(4, *gates), {"placement": [0, 0, 1, 1]}
    assert "CatShare" not in kinds(optimised(circuit, **options))
    assert run_without_noise(circuit, optimize=True, **options).ebits == 1


def test_pairs_are_requested_ahead_and_side_by_side():
    circuit, options = cnots(4, (0, 1), (0, 2), (0, 3)), {"qpus": 4, "placement": range(4), "optimize": True}
    slow = {"link.rate": 1}
    one, three = (run_without_noise(circuit, overrides={**slow, "qpu.comm_qubits": k}, **options) for k in (1, 3))
    assert one.ebits == three.ebits == 3
    assert (round(one.duration), round(three.duration)) == (3, 1)


def test_a_pair_is_made_while_local_gates_run():
    circuit = with_gates(4, *[("rxx", 0.2, 0, 1), ("rxx", 0.3, 2, 3), ("h", 1), ("h", 2)] * 6, ("cx", 1, 2))
    default, ahead = (run_without_noise(circuit, placement=[0, 0, 1, 1], optimize=flag) for flag in (False, True))
    assert default.duration - ahead.duration == pytest.approx(1 / 182, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_circuit_stays_the_same_with_no_more_ebits(seed):
    circuit = random_circuit(seed, qubits=5, dynamic=True) if seed % 6 == 5 else mixed_gates(seed)
    qpus = 2 + seed % 3
    options = {"qpus": qpus, "topology": TOPOLOGIES[seed % 5], "scheme": "tp-safe" if seed % 4 == 3 else "cat"}
    options["overrides"] = {"qpu.data_qubits": [None, 5 // qpus + 1][seed % 2], "qpu.parallel": seed % 7 == 0}
    assert run_without_noise(circuit, optimize=True, **options).ebits <= agentqdc.compile(circuit, **options).ebits


def test_a_teleporting_scheme_keeps_cat_states_out():
    job = optimised(qft(range(6)), qpus=3, scheme="tp-safe")
    assert "CatShare" not in kinds(job)
    assert job.ebits < agentqdc.compile(qft(range(6)), qpus=3, scheme="tp-safe").ebits / 4


def test_the_default_compilation_is_kept_where_it_is_better():
    # 1tp may fill the last communication qubit, which the optimiser's own schedules never do.
    options = {"scheme": "1tp", "overrides": {"qpu.comm_qubits": 1}}
    assert run_without_noise(cnots(2, (0, 1)), optimize=True, **options).ebits == 1


@pytest.mark.parametrize("hardware", ["melbourne", "nv"])
def test_qpus_with_few_couplings_follow_routed_and_optimised_programs(hardware):
    quiet = {f"qpu.{kind}_noise": False for kind in ("gate", "readout", "idle")} | {"link.fidelity": 1}
    options = {"qpus": 3, "topology": "line", "hardware": hardware, "overrides": quiet | {"link.kind": "source"}}
    assert run_without_noise(mixed_gates(1, gates=8), optimize=True, **options).ebits > 0


def test_qpus_of_different_sizes_are_filled_within_their_limits():
    graph = nx.path_graph(3)
    for node, size in enumerate((1, 4, 1)):
        graph.nodes[node]["overrides"] = {"qpu.data_qubits": size}
    with pytest.raises(InputError, match="more than its 1 data qubits"):
        agentqdc.compile(ghz(shuffled(6)), topology=graph)
    assert run_without_noise(ghz(shuffled(6)), topology=graph, optimize=True).ebits == 2


def test_the_result_is_the_same_every_time():
    first, second = (optimised(mixed_gates(4, qubits=12, gates=60), qpus=4, topology="ring") for _ in range(2))
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compiler": print}, "not both"),
        ({"scheme": ["cat"]}, "not both"),
        ({"optimize": "no"}, "True or False"),
        ({"overrides": {"qpu.data_qubits": 1}}, "has 3 qubits, but the QPUs have 2 data qubits"),
        ({"overrides": {"qpu.comm_qubits": 0}}, "No scheme fits"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        agentqdc.compile(ghz([0, 1, 2]), **{"optimize": True, **options})


@needs_shared
def test_the_table_in_the_docs_is_what_the_mqt_circuits_give():
    page = (ROOT / "docs" / "circuits.md").read_text(encoding="utf-8")
    for path in MQT:
        (row,) = re.findall(rf"^\| {path.stem} \|(.*)\|$", page, re.MULTILINE)
        default, best = (agentqdc.run(path, optimize=flag) for flag in (False, True))
        found = [default.ebits, best.ebits, default.fidelity, best.fidelity]
        assert found == pytest.approx([float(cell) for cell in row.split("|")], abs=5.1e-4), path.stem

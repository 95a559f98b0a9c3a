"""GHZ, graph and cluster states against closed forms and Stim."""

import functools
import itertools

import networkx as nx
import numpy as np
import pytest
import qutip
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError, Network, ProtocolError, Simulation
from agentqdc.protocols import cluster_graph, cluster_state, dejmps, epl, ghz, graph_ket, graph_state


def everywhere(network, protocol, *arguments, outcomes="defer", seed=1, **options):
    protocols = dict.fromkeys(network.qpus, lambda qpu: protocol(qpu, *arguments, **options))
    return Simulation(network, protocols, seed=seed, outcomes=outcomes, trace=False).run()


def ghz_fidelity(result):
    qubits = [qubit for qubit in result.returns.values() if qubit]
    return result.fidelity(qubits, qutip.ghz_state(len(qubits)))


def tree_fidelity(fidelity, edges):
    """No pair has a bit flip, and an even number have a phase flip."""
    q = (1 - fidelity) / 3
    return ((fidelity + q) ** edges + (fidelity - q) ** edges) / 2


@pytest.mark.parametrize("method", ["constant-depth", "fusion"])
@pytest.mark.parametrize("shape", ["line", "ring", "star", "grid", "all"])
@pytest.mark.parametrize("comm_qubits", [1, 2])
def test_ghz_on_every_shape(method, shape, comm_qubits):
    network = getattr(Network, shape)(6, "ideal", {"link.fidelity": 0.95, "qpu.comm_qubits": comm_qubits})
    result = everywhere(network, ghz, method=method)
    assert ghz_fidelity(result) == pytest.approx(tree_fidelity(0.95, 5))
    assert (result.ebits, result.sampled) == (5, False)


def test_constant_depth_is_constant_and_fusion_is_not():
    def duration(size, protocol, **options):
        return everywhere(Network.line(size, "ideal"), protocol, **options).duration

    assert duration(60, ghz) == pytest.approx(duration(4, ghz), abs=1e-5)
    assert duration(60, cluster_state) == pytest.approx(duration(12, cluster_state), abs=1e-5)
    assert duration(20, ghz, method="fusion") > 19 / 182


@pytest.mark.parametrize("retry", [False, True])
@pytest.mark.parametrize("size", [3, 4, 6])
def test_the_parity_check_round_a_ring(size, retry):
    result = everywhere(Network.ring(size, "ideal", {"link.fidelity": 0.9}), ghz, check=True, retry=retry, seed=3)
    passing = (1 + (1 - 4 * 0.1 / 3) ** size) / 2
    assert result.success_probability == pytest.approx(passing)
    assert ghz_fidelity(result) == pytest.approx(tree_fidelity(0.9, size) / passing)
    assert result.ebits % size == 0


def test_the_parity_check_on_a_line_checks_each_link():
    result = everywhere(Network.line(3, "ideal", {"link.state": [0.9, 0, 0.1, 0]}), ghz, check=True)
    assert (result.success_probability, ghz_fidelity(result)) == pytest.approx((0.82**2, (0.81 / 0.82) ** 2))


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sets(st.integers(0, 6), min_size=1, max_size=5),
    st.fixed_dictionaries({"method": st.sampled_from(["constant-depth", "fusion"]), "check": st.booleans()}),
    st.integers(1, 3),
)
def test_ghz_among_any_members_of_any_network(seed, members, options, comm_qubits):
    overrides = {"qpu.comm_qubits": comm_qubits, "link.efficiency": 0.7}
    network = Network.from_graph(
        nx.connected_watts_strogatz_graph(7, 2 + 2 * (seed % 2), 0.5, seed=seed), "ideal", overrides
    )
    names = [f"qpu{member}" for member in members]
    result = everywhere(network, ghz, names, outcomes="sample", seed=seed, **options)
    assert {name for name, qubit in result.returns.items() if qubit} == set(names)
    assert (ghz_fidelity(result), result.success_probability) == pytest.approx((1, 1))


def test_a_failed_check_dismisses_the_repeaters_too():
    network = Network.line(4, "ideal", {"link.fidelity": 0.8})
    exact = everywhere(network, ghz, ["qpu0", "qpu2", "qpu3"], check=True, retry=False)
    retried = [everywhere(network, ghz, ["qpu0", "qpu2", "qpu3"], check=True, seed=seed) for seed in range(4)]
    assert max(result.ebits for result in retried) > exact.ebits
    assert list(map(ghz_fidelity, retried)) == pytest.approx([ghz_fidelity(exact)] * 4)


@pytest.mark.parametrize("comm_qubits", [1, 2, 3])
def test_ghz_from_distilled_pairs(comm_qubits):
    network = Network.ring(4, "ideal", {"link.fidelity": 0.9, "qpu.comm_qubits": comm_qubits})
    assert ghz_fidelity(everywhere(network, ghz, check=True, pairs=functools.partial(dejmps, rounds=2))) > 0.95


def test_on_nv_centres():
    network = Network.ring(4, "nv-improved", {"qpu.idle_noise": False, "qpu.attempt_memory_rate": 0})
    assert 0.85 < ghz_fidelity(everywhere(network, ghz, check=True, pairs=epl)) < 0.99
    result = everywhere(network, graph_state, pairs=epl)
    assert 0.75 < result.fidelity(result.returns.values(), graph_ket(network.graph)) < 0.99


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["defer", "sample"]))
def test_any_graph_on_a_ring_against_stim(seed, comm_qubits, outcomes):
    graph = nx.gnp_random_graph(4, 0.6, seed=seed)
    peer = stim.TableauSimulator()
    peer.h(*graph)
    peer.cz(*itertools.chain(*graph.edges))
    expected = peer.state_vector(endian="big").astype(complex)
    named = nx.relabel_nodes(graph, "qpu{}".format)
    assert abs(np.vdot(expected, graph_ket(named).full())) == pytest.approx(1, abs=1e-6)
    network = Network.ring(5, "ideal", {"qpu.comm_qubits": comm_qubits})
    result = everywhere(network, graph_state, named, outcomes=outcomes, seed=seed)
    assert result.fidelity([result.returns[name] for name in named], graph_ket(named)) == pytest.approx(1)


def test_a_noisy_cluster_state():
    """A pair's three errors are Z on either vertex or on both, and only no Z at all leaves the state."""
    network = Network.grid(4, "ideal", {"link.fidelity": 0.9})
    graph, result = cluster_graph(network.qpus, 2), everywhere(network, cluster_state, columns=2)
    expected = 0
    for errors in itertools.product(itertools.product((0, 1), repeat=2), repeat=4):
        hits = [end for edge, error in zip(graph.edges, errors, strict=True) for end in itertools.compress(edge, error)]
        if all(hits.count(vertex) % 2 == 0 for vertex in graph):
            expected += np.prod([0.1 / 3 if any(error) else 0.9 for error in errors])
    assert result.fidelity(result.returns.values(), graph_ket(graph)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("protocol", "argument", "error", "message"),
    [
        (ghz, ["qpu0", "qpu7"], ProtocolError, "'qpu7' is not a QPU"),
        (ghz, ["qpu0", "qpu0"], ProtocolError, "each once"),
        (graph_state, nx.path_graph(2), ProtocolError, "0 is not a QPU"),
        (graph_state, nx.DiGraph([("qpu0", "qpu1")]), InputError, "undirected"),
    ],
)
def test_what_is_refused(protocol, argument, error, message):
    with pytest.raises(error, match=message):
        everywhere(Network.line(2), protocol, argument)

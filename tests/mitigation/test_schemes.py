"""The three schemes against Tr(P rho^n), and their resources against the closed forms."""

import itertools

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli

from agentqdc import InputError, Simulation
from agentqdc.mitigation.cost import count_cost
from agentqdc.protocols.dataflow import Dataflow
from agentqdc.protocols.derangement import ANCILLA, controlled_swap, share_ghz
from agentqdc.protocols.virtual_distillation import SCHEMES, VirtualDistillation
from support import needs_shared, reference, simulate

NOISELESS = {
    **dict.fromkeys(("qpu.error_1q", "qpu.error_2q", "qpu.error_measure", "qpu.error_reset"), 0),
    "qpu.t2": None,
    "link.fidelity": 1,
}


def mixed_copies(qubits, seed):
    """A random mixed state in Qiskit's order, and a preparation of it."""
    rho = qutip.rand_dm([2] * qubits, seed=seed, distribution="ginibre")
    weights, vectors = rho.eigenstates()
    basis = [qutip.basis([2] * qubits, list(bits)) for bits in itertools.product((0, 1), repeat=qubits)]
    kraus = [np.sqrt(w) * v * old.dag() for w, v in zip(weights, vectors, strict=True) for old in basis]
    channel = qutip.kraus_to_super(kraus)

    async def prepare(qpu, register):
        await qpu.noise(channel, *reversed(register))

    return rho.full(), prepare


def shot_mean(distillation, paulis, hardware="ion-trap-native", overrides=NOISELESS, **options):
    network = distillation.network(hardware, overrides)
    result = Simulation(network, distillation.protocols(paulis), **{"seed": 1, "trace": False, **options}).run()
    return 1 - 2 * result.probability(result.returns["controller"])


def trace_of(paulis, rho, copies):
    return np.trace(Pauli(paulis).to_matrix() @ np.linalg.matrix_power(rho, copies)).real


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("qubits", "copies"), [*((1, n) for n in (*range(1, 8), 10)), *((2, n) for n in range(1, 6))])
def test_noiseless_distillation_of_mixed_copies(scheme, qubits, copies):
    rho, prepare = mixed_copies(qubits, seed=copies)
    distillation = VirtualDistillation(prepare, qubits, copies, scheme)
    denominator = shot_mean(distillation, "I" * qubits)
    assert denominator == pytest.approx(trace_of("I" * qubits, rho, copies), abs=1e-13)
    for paulis in "XYZ" if qubits == 1 else ("XY", "IZ", "YI"):
        expected = trace_of(paulis, rho, copies) / trace_of("I" * qubits, rho, copies)
        assert shot_mean(distillation, paulis) / denominator == pytest.approx(expected, abs=1e-10)


@settings(max_examples=25)
@given(
    scheme=st.sampled_from(SCHEMES),
    copies=st.integers(2, 8),
    paulis=st.text("IXYZ", min_size=1, max_size=2),
    fixed_angle=st.booleans(),
    overrides=st.fixed_dictionaries(
        {
            "qpu.parallel": st.booleans(),
            "qpu.comm_qubits": st.integers(0, 4),
            "qpu.time_2q": st.sampled_from([0, 1e-4, 0.3]),
            "link.rate": st.sampled_from([10, 1e4, "inf"]),
            "link.length": st.sampled_from([0, "100 km"]),
            "link.message_loss": st.sampled_from([0, 0.2]),
            "link.message_jitter": st.sampled_from([0, "5 ms"]),
        }
    ),
)
def test_no_timing_changes_the_answer(scheme, copies, paulis, fixed_angle, overrides):
    rho, prepare = mixed_copies(len(paulis), seed=3)
    distillation = VirtualDistillation(prepare, len(paulis), copies, scheme, fixed_angle)
    assert shot_mean(distillation, paulis, "ideal", overrides) == pytest.approx(
        trace_of(paulis, rho, copies), abs=1e-12
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_noisy_runs_agree_with_plain_qutip(scheme):
    distillation = VirtualDistillation(mixed_copies(1, seed=5)[1], 1, 3, scheme)
    noisy = {"qpu.error_2q": 0.02, "qpu.t2": "20 ms", "qpu.error_reset": 0.1}
    fast, plain = (shot_mean(distillation, "Y", overrides=noisy, engine=engine) for engine in ("density", "qutip"))
    assert fast == pytest.approx(plain, abs=1e-12)
    assert abs(fast - shot_mean(distillation, "Y")) > 1e-3


@pytest.mark.parametrize(("scheme", "copies"), [("qecr", 3), pytest.param("bw", 7, marks=pytest.mark.slow)])
def test_sampled_shots_have_the_exact_mean(scheme, copies):
    async def prepare(qpu, register):
        await qpu.ry(1.0, *register)

    distillation, runs = VirtualDistillation(prepare, 1, copies, scheme), 60
    shots = [shot_mean(distillation, "X", outcomes="sample", seed=seed) for seed in range(runs)]
    assert set(shots) == {1, -1}
    assert np.mean(shots) == pytest.approx(np.sin(1.0), abs=4 * np.cos(1.0) / np.sqrt(runs))


@pytest.mark.parametrize(("fixed_angle", "entangling"), [(False, 6), (True, 7)])
def test_the_controlled_swap(fixed_angle, entangling):
    ket = qutip.rand_ket([2, 2, 2], seed=2)

    async def alice(qpu):
        qubits = await qpu.prepare_joint(ket)
        flow = Dataflow(qpu, qubits[1:])
        flow.qubits[ANCILLA] = qubits[0]
        controlled_swap(flow, 0, 1, fixed_angle=fixed_angle)
        await flow.finish()
        return qubits

    result = simulate({"alice": alice}, NOISELESS | {"qpu.time_1q": 0}, "ion-trap-native")
    assert result.fidelity(result.returns["alice"], qutip.gates.fredkin() @ ket) == pytest.approx(1, abs=1e-12)
    assert result.duration == pytest.approx(entangling * 100e-6)


@pytest.mark.parametrize("size", [2, 3, 4, 7])
def test_the_ghz_state_takes_one_round_of_pairs(size):
    names = [f"n{k}" for k in range(size)]

    async def member(qpu):
        flow = Dataflow(qpu, [])
        share_ghz(flow, names)
        await flow.finish()
        return flow.qubits[ANCILLA]

    result = simulate(dict.fromkeys(names, member), NOISELESS, "ion-trap-native")
    assert result.fidelity(result.returns.values(), qutip.ghz_state(size)) == pytest.approx(1, abs=1e-12)
    assert result.ebits == size - 1
    assert result.duration == pytest.approx(1e-3 if size == 2 else 1.23e-3, abs=1e-9)


def cost_of(scheme, qubits, copies):
    distillation = VirtualDistillation(None, qubits, copies, scheme)
    return count_cost(distillation, distillation.network())


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("N", "n"), [(1, 3), (2, 9), (2, 8), (4, 2), (4, 5), (6, 4)])
def test_counted_resources_equal_the_closed_forms(scheme, N, n):
    m = (n - 1) // 2
    expected = {
        "qecr": (2, 2 * N + 1, 2, (n - 2) * N, N, (n - 2) * N, (n - 1) * N),
        "cr": (n, n * N + 1, n, (n - 2) * N, N, (n - 2) * N, (n - 1) * N),
        "bw": (n, n * N + m, n + m, m * N, n // 2 * N, m * N, (n - 1) * N + m - 1),
    }
    assert cost_of(scheme, N, n)[:-1] == expected["cr" if n == 2 else scheme]


@needs_shared
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("copies", range(2, 8))
def test_counted_resources_equal_the_reference(scheme, copies):
    cost = cost_of(scheme, 4, copies)
    assert reference("virtual-distillation")["values"][f"resources.N4.{scheme.upper()}.n{copies}"]["value"] == {
        "nodes": cost.qpus,
        "data_and_ancilla_qubits": cost.data_and_ancilla_qubits,
        "network_qubits": cost.network_and_guest_qubits,
        "cswaps": cost.controlled_swaps,
        "remote_bsms": cost.remote_bell_measurements,
        "bell_pairs": cost.ebits,
        "links": [[int(end.removeprefix("node")) for end in link] for link in cost.links],
    }


def test_depth_grows_with_copies_except_in_brickwork():
    async def prepare(qpu, register):
        await qpu.sleep("50 ms")

    def duration(scheme, copies):
        distillation = VirtualDistillation(prepare, 2, copies, scheme)
        return Simulation(distillation.network(), distillation.protocols("II"), trace=False).run().duration

    swaps = duration("cr", 4) - duration("cr", 3)
    assert duration("cr", 11) - duration("cr", 7) == pytest.approx(4 * swaps)
    assert 4 * 0.05 < duration("qecr", 11) - duration("qecr", 7) <= 4 * (0.05 + swaps)  # some steps overlap
    assert duration("bw", 15) == pytest.approx(duration("bw", 9), abs=1e-9)


@pytest.mark.parametrize("paulis", ["Z", "ZZZ", "ZA", "IAI", None])
def test_a_wrong_pauli_string_is_refused(paulis):
    with pytest.raises(InputError, match="Pauli string of 2 letters"):
        VirtualDistillation(None, 2).protocols(paulis)

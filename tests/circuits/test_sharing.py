"""Jobs that share QPUs, and circuits that fill them."""

import itertools
import math

import pytest
import qutip
from qiskit import QuantumCircuit

import agentqdc
from agentqdc.errors import InputError


def bell(waiting, angle):
    """One end of the CNOT is late."""
    circuit = QuantumCircuit(2, 1)
    circuit.delay(50, waiting, "ms")
    circuit.ry(angle, 0)
    circuit.measure(0, 0)
    circuit.h(0)
    circuit.cx(0, 1)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    return circuit


@pytest.mark.parametrize("options", [{}, {"scheme": "tp-safe"}, {"optimize": True, "protect": "bbpssw"}])
@pytest.mark.parametrize(("order", "room"), [((0, 1), 9), ((0, 0), 9), ((1, 0, 1), 2)])
def test_concurrent_jobs_keep_their_own_pairs_bits_and_programs(options, order, room):
    options = {"hardware": "ideal", "overrides": {"qpu.comm_qubits": room}, "placement": [0, 1], **options}
    jobs = [agentqdc.compile(bell(k, k * math.pi), **options) for k in (0, 1)]

    async def all_at_once(agent):
        # The second QPU starts the jobs in the opposite order.
        numbers = sorted(order, reverse=agent.name == "qpu1")
        results = await agent.gather(*[jobs[k].protocols[agent.name](agent) for k in numbers])
        return [result for _, result in sorted(zip(numbers, results, strict=True), key=lambda pair: pair[0])]

    result = agentqdc.Simulation(jobs[0].network, dict.fromkeys(jobs[0].protocols, all_at_once), seed=1).run()
    for k, first, second in zip(sorted(order), result.returns["qpu0"], result.returns["qpu1"], strict=True):
        assert qutip.expect(result.state(first[0], second[1]), qutip.bell_state("11" if k else "00")) == pytest.approx(
            1
        )


def check_nv(gates, centres, nuclei, **options):
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    for pair in gates:
        circuit.t(pair[1])
        circuit.cx(*pair)
    overrides = {"qpu.model": "nv", "qpu.comm_qubits": centres, "qpu.data_qubits": nuclei}
    options |= {"hardware": "ideal", "overrides": overrides}
    try:
        agentqdc.compile(circuit, **options)
    except InputError:
        return None
    return agentqdc.run(circuit, repeats=1, seed=1, **options).fidelity


def test_a_qubit_returns_to_whichever_nv_centre_has_room():
    assert check_nv([(1, 2)], 2, 2, scheme="tp-safe") == pytest.approx(1)
    circuit = QuantumCircuit(3)
    circuit.cx(1, 2)
    overrides = {"qpu.comm_qubits": 2, "qpu.data_qubits": 2}
    result = agentqdc.run(circuit, hardware="nv", scheme="tp-safe", overrides=overrides, repeats=1, seed=1)
    assert 0.25 < result.fidelity < 1


@pytest.mark.slow
@pytest.mark.parametrize("protect", [None, "bbpssw", "dejmps2", "dejmps4", "fcrc", "pcrc", "4qed", "ss"])
def test_what_compiles_for_nv_centres_runs(protect):
    shapes = [{"qpus": 2}, {"qpus": 3, "topology": "line"}, {"qpus": 2, "optimize": True}]
    for scheme, centres, nuclei, shape in itertools.product(
        ["cat", "1tp", "tp-safe"], [1, 2, 3, 5], [1, 2, 3, 4, 5, 7], shapes
    ):
        found = check_nv([(1, 2), (2, 0)], centres, nuclei, scheme=scheme, protect=protect, **shape)
        assert found is None or found == pytest.approx(1)

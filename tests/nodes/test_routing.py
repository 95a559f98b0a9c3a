"""Translation into native gates, and SWAPs between qubits that are not coupled."""

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

import agentqdc
from agentqdc import InputError, ProtocolError, load_hardware
from agentqdc.compiler.program import Exchange, Gate
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.devices.translation import ENTANGLERS
from agentqdc.quantum import gates
from support import QFT5, random_circuit, simulate

QUIET = {"qpu.gate_noise": False, "qpu.idle_noise": False, "qpu.readout_noise": False, "link.fidelity": 1}


def line(entangler, singles=("rz", "sx", "x"), qubits=2):
    """A calibration whose couplings all point upwards."""
    entries = [(name, [site]) for name in singles for site in range(qubits)]
    entries += [(entangler, [site, site + 1]) for site in range(qubits - 1)]
    return {"qubits": [[]] * qubits, "gates": [{"gate": g, "qubits": q, "parameters": []} for g, q in entries]}


@pytest.mark.parametrize(
    ("entangler", "singles"),
    [*((name, ("rz", "sx", "x")) for name in ENTANGLERS), ("cx", ("u1", "u2", "u3")), ("rxx", ("rx", "ry"))],
)
def test_every_gate_is_translated_exactly(entangler, singles):
    device = device_for(load_hardware(line(entangler, singles)).qpu)
    for name, rule in gates.GATES.items():
        angles = (0.3, 1.1, -0.7)[: rule.angles]
        for sites in [(1,)] if rule.qubits == 1 else [(0, 1), (1, 0)]:
            total = qutip.qeye([2] * rule.qubits)
            for step in device.translate(name, angles, sites):
                assert device.is_native(step.name, tuple(sites[k] for k in step.operands))
                part = gates.unitary(step.name, step.angles)
                total = qutip.expand_operator(part, total.dims[0], list(step.operands)) * total
            assert abs((total.dag() * gates.unitary(name, angles)).tr()) == pytest.approx(2**rule.qubits)


@pytest.mark.parametrize(("qpus", "scheme"), [(1, "cat"), (2, "cat"), (2, "tp-safe"), (3, "cat")])
@pytest.mark.parametrize("dynamic", [False, True])
def test_routed_circuits_keep_their_meaning(qpus, scheme, dynamic):
    circuit = random_circuit(qpus, qubits=6, gates=25, dynamic=dynamic)
    expected = agentqdc.run(circuit, qpus=1, hardware="ideal").probabilities
    for hardware in ("melbourne", line("ecr", qubits=9)):
        result = agentqdc.run(circuit, qpus=qpus, scheme=scheme, hardware=hardware, overrides=QUIET)
        assert result.fidelity == pytest.approx(1, abs=1e-6)
        assert result.probabilities == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("overrides", [{}, {"qpu.data_sites": [0, 2, 4, 9, 12]}, {"qpu.data_sites": "5,4,10,9,8"}])
def test_a_compiled_program_is_native_and_the_qpu_follows_its_plan(overrides):
    job = agentqdc.compile(QFT5, qpus=1, hardware="melbourne", overrides=overrides)
    program, calibration = job.compilation.programs["qpu0"], job.network.hardware.qpu.calibration
    site_of, planned = dict(zip(program.qubits, program.sites, strict=True)), 0
    for step in program.instructions:
        if isinstance(step, Exchange):
            planned += 1
            assert ("cx", step.sites) in calibration.gates
            site_of = {q: sum(step.sites) - site if site in step.sites else site for q, site in site_of.items()}
        elif isinstance(step, Gate):
            assert (step.name, tuple(site_of[qubit] for qubit in step.qubits)) in calibration.gates
    result = agentqdc.Simulation(job.network, job.protocols, seed=1).run()
    assert 0 < planned == sum(event.details.get("gate") == "MOVE" for event in result.trace)
    assert {number: qubit._site for number, qubit in result.returns["qpu0"].items()} == site_of


@pytest.mark.parametrize("bystander", [True, False])
@pytest.mark.parametrize("idle_noise", [True, False])
def test_routing_costs_what_the_swaps_cost(bystander, idle_noise):
    async def routed(qpu):
        first, last = await qpu.prepare("+", site=2), await qpu.prepare("+i", site=4)
        middle = [await qpu.prepare("1", site=3)] if bystander else []
        await qpu.cx(first, last)
        return first, last, *middle

    async def by_hand(qpu):
        async def swap(origin, destination):
            for pair in [(destination, origin), (origin, destination), (destination, origin)]:
                await qpu.cx(*pair)

        first, last = await qpu.prepare("+", site=2), await qpu.prepare("+i", site=4)
        middle = await qpu.prepare("1" if bystander else "0", site=3)
        await swap(first, middle)
        await qpu.cx(middle, last)
        if not bystander:
            qpu.discard(first)
            first = await qpu.prepare("0", site=2)
        await swap(middle, first)
        return (first, last, middle)[: 2 + bystander]

    results = [simulate({"a": each}, {"qpu.idle_noise": idle_noise}, "melbourne") for each in (routed, by_hand)]
    ours, theirs = (result.state(result.returns["a"]) for result in results)
    assert (ours - theirs).norm() < 1e-12 and ours.purity() < 0.9
    assert results[0].duration == results[1].duration


def test_tasks_whose_routes_cross_take_turns():
    async def both(qpu):
        qubits = [await qpu.prepare(state, site=site) for site, state in enumerate("1100")]
        await qpu.gather(qpu.cx(qubits[0], qubits[3]), qpu.cx(qubits[1], qubits[2]), qpu.x(qubits[1]))
        return [await qpu.measure(qubit) for qubit in qubits]

    assert simulate({"a": both}, QUIET, "melbourne").returns["a"] == [1, 0, 1, 1]


def test_a_users_unitary_is_built_from_native_gates():
    unitary = qutip.rand_unitary([2, 2], seed=1)

    async def protocol(qpu):
        qubits = [await qpu.prepare("0", site=4), await qpu.prepare("+", site=2)]
        await qpu.apply(unitary, *qubits)
        return qubits

    target = unitary * qutip.tensor(qutip.basis(2, 0), (qutip.basis(2, 0) + qutip.basis(2, 1)).unit())
    quiet, noisy = (simulate({"a": protocol}, overrides, "melbourne") for overrides in (QUIET, None))
    assert quiet.fidelity(quiet.returns["a"], target) == pytest.approx(1)
    assert 0.5 < noisy.fidelity(noisy.returns["a"], target) < 0.97


def test_pairs_arrive_on_the_chosen_qubits():
    async def protocol(qpu):
        return await agentqdc.protocols.entangle(qpu, "b" if qpu.name == "a" else "a")

    result = simulate({"a": protocol, "b": protocol}, {"qpu.comm_sites": "8"}, "melbourne")
    assert [half._site for half in result.returns.values()] == [8, 8]


def test_refusals_name_their_cause():
    circuit = QuantumCircuit(4)
    circuit.cx(0, 3)
    with pytest.raises(InputError, match="qubits 0 and 3 of ibmq_16_melbourne are not coupled"):
        agentqdc.run(circuit, qpus=1, hardware="melbourne", overrides={"qpu.routing": False})
    with pytest.raises(InputError, match="needs 16 data qubits, but has 15"):
        agentqdc.run(QuantumCircuit(16), qpus=1, hardware="melbourne")

    async def toffoli(qpu):
        await qpu.apply(qutip.gates.toffoli(), *[await qpu.prepare() for _ in range(3)])

    with pytest.raises(ProtocolError, match="at most two qubits"):
        simulate({"a": toffoli}, hardware="melbourne")


def test_a_large_machine_costs_only_the_qubits_in_use():
    chain = [[site, site + 1] for site in range(126)]
    backend = GenericBackendV2(127, coupling_map=chain, seed=1)
    job = agentqdc.compile(QFT5, qpus=1, hardware=backend, overrides={"qpu.data_sites": [0, 3, 6, 9, 12]})
    result = agentqdc.Simulation(job.network, job.protocols, seed=1).run()
    assert len({wire for op in result._record.ops for wire in op.outs}) == 5
    assert len(device_for(job.network.hardware.qpu)._decays) < 20


def test_deferred_and_sampled_outcomes_agree_when_a_skipped_gate_idles():
    async def protocol(qpu):
        coin, data, other = [await qpu.prepare(state, site=site) for site, state in ((0, "+"), (1, "+"), (3, "1"))]
        await qpu.cz(data, other, when=await qpu.measure(coin, defer=True))
        return data, other

    exact = simulate({"a": protocol}, {"qpu.readout_noise": False}, "melbourne")
    states = {}
    for seed in range(8):
        result = simulate({"a": protocol}, {"qpu.readout_noise": False}, "melbourne", seed=seed, outcomes="sample")
        outcome = next(event.details["outcome"] for event in result.trace if event.kind == "measure")
        states[outcome] = result.state(result.returns["a"]).full()
    assert np.allclose(exact.state(exact.returns["a"]).full(), (states[0] + states[1]) / 2, atol=1e-12)


def test_an_instant_measurement_of_a_qubit_that_went_on_the_way_names_its_fate():
    async def protocol(qpu):
        qubit = await qpu.prepare("1")

        async def discard():
            await qpu.sleep("1 ns")
            qpu.discard(qubit)

        qpu.spawn(discard())
        await qpu.measure(qubit)

    with pytest.raises(agentqdc.ProtocolError, match="was discarded and is gone"):
        network = agentqdc.Network.line(["a"], "nv", {"qpu.routing": True, "qpu.time_measure": 0})
        agentqdc.Simulation(network, {"a": protocol}, seed=1).run()

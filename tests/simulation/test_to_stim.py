"""A protocol's run as a Stim circuit, against the exact engine."""

import pytest
import stim

from agentqdc import Network, Simulation
from agentqdc.errors import LimitError
from agentqdc.protocols import dejmps, double_selection, teleport_receive, teleport_send

NOISE = {"link.fidelity": 0.85, "qpu.error_1q": 0.03, "qpu.error_2q": 0.02, "qpu.error_measure": 0.04}


def pair_of(alice, bob, **overrides):
    network = Network.line(["alice", "bob"], hardware="ideal", overrides=NOISE | {"qpu.comm_qubits": 3} | overrides)
    return Simulation(network, {"alice": alice, "bob": bob}, seed=1).run()


def sampled_fidelity(circuit, stabilizers):
    checked = circuit + stim.Circuit(
        "".join(f"MPP {each}\nOBSERVABLE_INCLUDE({k}) rec[-1]\n" for k, each in enumerate(stabilizers))
    )
    assert not checked.reference_sample()[-len(stabilizers) :].any()
    events, flips = checked.compile_detector_sampler(seed=1).sample(100_000, separate_observables=True)
    kept = ~events.any(axis=1)
    return (~flips[kept].any(axis=1)).mean(), kept.mean()


def test_a_teleportation():
    async def alice(qpu):
        await teleport_send(qpu, await qpu.prepare("-i"), "bob")

    result = pair_of(alice, lambda qpu: teleport_receive(qpu, "alice"), **{"qpu.memory_rate": 3})
    fidelity, _ = sampled_fidelity(result.to_stim(), ["!Y0"])
    assert fidelity == pytest.approx(result.fidelity(result.returns["bob"], "-i"), abs=0.005)


@pytest.mark.parametrize("retry", [True, False])
@pytest.mark.parametrize("distil", [dejmps, double_selection])
def test_distillation(distil, retry):
    result = pair_of(lambda qpu: distil(qpu, "bob", retry=retry), lambda qpu: distil(qpu, "alice", retry=retry))
    fidelity, kept = sampled_fidelity(result.to_stim(), ["X0*X1", "Z0*Z1"])
    assert fidelity == pytest.approx(result.fidelity(list(result.returns.values()), ["XX", "ZZ"]), abs=0.007)
    assert kept == pytest.approx(result.acceptance, abs=0.007)


def alone(protocol, **overrides):
    return Simulation(Network.line(["alice"], hardware="ideal", overrides=overrides), {"alice": protocol}).run()


def test_bits_become_detectors_and_relaxation_is_twirled():
    async def alice(qpu):
        first, second = await qpu.prepare("+"), await qpu.prepare("0")
        await qpu.cx(first, second)
        return await qpu.measure(first, defer=True) ^ await qpu.measure(second, defer=True)

    result = alone(alice, **{"qpu.error_measure": 0.1})
    (error,) = result.to_stim(detectors=[result.returns["alice"]]).detector_error_model()
    assert error.args_copy() == pytest.approx([result.probability(result.returns["alice"])])
    with pytest.warns(UserWarning, match="twirled"):
        alone(alice, **{"qpu.t1": 1}).to_stim()


@pytest.mark.parametrize(("name", "angles"), [("t", ()), ("rx", (0.01,))])
def test_other_gates_are_refused(name, angles):
    async def alice(qpu):
        await qpu.gate(name, await qpu.prepare("+"), angles=angles)

    with pytest.raises(LimitError, match="only Clifford"):
        alone(alice).to_stim()

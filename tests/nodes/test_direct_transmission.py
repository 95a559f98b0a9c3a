"""A qubit that is sent through heat, phase noise or dark counts, against values from a model in Fock space."""

import contextlib
import math

import pytest
import qutip

from agentqdc import InputError, Network, ReceiveTimeout, Simulation, Source
from agentqdc.protocols import entangle, receive_qubit, send_qubit
from agentqdc.quantum.transmission import leakage
from support import simulate

BELL = qutip.bell_state("00")


def send_halves(overrides, halves=1, link=Source):
    async def alice(qpu):
        kept = []
        for _ in range(halves):
            half, other = await qpu.prepare_joint(BELL)
            await send_qubit(qpu, other, "bob")
            kept.append(half)
            await qpu.sleep(1)
        return kept

    async def bob(qpu):
        got = []
        with contextlib.suppress(ReceiveTimeout):
            while True:
                got.append((await receive_qubit(qpu, "alice", timeout=halves + 1), int(qpu.now)))
        return got

    network = Network.line(["alice", "bob"], "ideal", {"link": overrides, "qpu.comm_qubits": halves})
    result = Simulation(network, {"alice": alice, "bob": bob, "source(alice,bob)": link}, seed=1, trace=False).run()
    return [result.fidelity([result.returns["alice"][when], half], BELL) for half, when in result.returns["bob"]]


@pytest.mark.parametrize(
    ("transmission", "photons", "spread", "fidelity", "leak"),
    [(0.77, 0, 0, 0.88124822, 0), (0.77, 0.05, 0, 0.86266566, 0.00868566), (0.988, 0.01, 0.1, 0.991275, 0.00011853)],
)
def test_the_vacuum_or_one_photon(transmission, photons, spread, fidelity, leak):
    link = {"encoding": "vacuum", "efficiency": transmission, "thermal_photons": photons, "phase_noise": spread}
    assert send_halves(link) == pytest.approx([fidelity], abs=1e-7)
    assert sum(leakage(transmission, photons)) / 2 == pytest.approx(leak, abs=1e-7)


def test_one_photon_in_two_modes():
    fidelities = send_halves({"efficiency": 0.01, "dark_count": 1e-4}, 400)
    assert fidelities and fidelities == pytest.approx([0.98543832] * len(fidelities), abs=1e-7)


class Watching(Source):
    async def intercept(self, qubit):
        pass


@pytest.mark.parametrize("link", [Source, Watching])
def test_dark_counts_click_for_lost_qubits(link):
    sent, eta, d = 400, 0.25, 0.3
    fidelities = send_halves({"transduction": 0.5, "dark_count": d}, sent, link)
    chance = eta * (1 - d) + 2 * (1 - eta) * d * (1 - d)
    assert abs(len(fidelities) - sent * chance) < 4 * math.sqrt(sent * chance * (1 - chance))
    expected = (eta + (1 - eta) * d / 2) * (1 - d) / chance
    assert sum(fidelities) / len(fidelities) == pytest.approx(expected, abs=4 * 0.375 / math.sqrt(len(fidelities)))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"link.thermal_photons": 0.1}, "needs link.encoding = vacuum"),
        ({"link.encoding": "vacuum", "link.dark_count": 0.1}, "link.dark_count has no effect with"),
        ({"link.dark_count": 0.1}, "link.dark_count has no effect on the pairs of a source link"),
        ({"link.kind": "free-running", "link.phase_noise": 0.1}, "link.phase_noise has no effect on the pairs"),
    ],
)
def test_what_pairs_or_qubits_cannot_use_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        simulate({"alice": lambda qpu: entangle(qpu, "bob"), "bob": lambda qpu: entangle(qpu, "alice")}, overrides)

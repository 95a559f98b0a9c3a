"""Chaudhary's distributed CNOT. The expected values were computed with Aer's channels, independently of agentqdc."""

import dataclasses

import pytest

from agentqdc import Simulation
from agentqdc.demos import distributed_cnot as demo
from agentqdc.protocols import entangle, teleport_receive

DAY = 86400


def run(network):
    return Simulation(network, demo.protocols, seed=1).run()


@pytest.mark.parametrize(
    ("kilometres", "expected"),
    [(0, 0.8358511012), (1, 0.7962504247), (5, 0.6739349535), (10, 0.5787406034), (50, 0.444862209)],
)
def test_success_falls_with_distance(kilometres, expected):
    network = demo.link_network(1000 * kilometres)
    assert demo.success(run(network)) == pytest.approx(expected, abs=0.003)

    # The rest is relaxation during skipped corrections and a neighbour's gates. The expected values have only one wait.
    async def bob(qpu):
        half, gates = await entangle(qpu, "alice"), qpu.spec.calibration.gates
        await qpu.delay(half, 5e-6 * kilometres + gates["cx", (0, 1)].length + gates["u2", (0,)].length)
        await teleport_receive(qpu, "alice", half=half)
        await qpu.cx(half, target := await qpu.prepare("0"))
        return await qpu.measure(target, defer=True)

    qpus = {name: spec.changed({"idle_noise": False}) for name, spec in network.qpus.items()}
    one_wait = Simulation(dataclasses.replace(network, qpus=qpus), demo.protocols | {"bob": bob}, seed=1).run()
    assert demo.success(one_wait) == pytest.approx(expected, abs=1e-7)


def test_transduction_costs_simulated_days_but_no_events():
    plain, converted = run(demo.network), run(demo.link_network(transduction=demo.TRANSDUCTION))
    assert demo.success(converted) == pytest.approx(demo.success(plain), abs=1e-9)
    assert converted.duration > DAY and len(converted.trace) < len(plain.trace) + 5
    assert demo.seconds_per_pair(converted) / DAY == pytest.approx(103.81998, abs=1e-4)
    timed = demo.timed_seconds_per_pair(converted.network, pairs=900)
    assert timed / DAY == pytest.approx(103.82, rel=4 / 30)


def test_the_summary_gives_the_probability_also_after_a_sampled_run():
    sampled = Simulation(demo.network, demo.protocols, seed=1, outcomes="sample").run()
    assert "probability 0.578" in demo.summarize(sampled)

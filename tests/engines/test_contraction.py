"""Products out of causal order give the same state, and a narrower way to it."""

import numpy as np
import pytest

import agentqdc
from agentqdc import Simulation
from agentqdc.compiler.heisenberg import heisenberg_circuit
from agentqdc.engines.blocks import joint_state
from agentqdc.engines.density import contraction
from agentqdc.engines.density import evaluation as density
from agentqdc.mitigation.mitigate import copy_circuit, distillation_of
from support import random_circuit


@pytest.mark.parametrize("seed", range(8))
def test_a_route_gives_the_causal_state(seed, monkeypatch):
    monkeypatch.setattr(contraction, "_WORK_PER_MOVE", 10)  # so that these small networks are annealed too
    job = agentqdc.compile(random_circuit(seed, qubits=6, gates=60, dynamic=seed % 2), qpus=3)
    result = Simulation(job.network, job.protocols, seed=1, trace=False).run()
    wires = tuple(qubit._wire for qubit in (*result.returns["qpu0"].values(), *result.returns["qpu2"].values()))
    blocks = density.plan(result._record.ops, wires).blocks
    route = contraction.find_route(blocks)
    assert route == contraction.find_route(blocks)
    routed, causal = contraction.follow(blocks, route), density.evaluate(result._record.ops, wires)
    assert np.allclose(joint_state(routed, wires), joint_state(causal, wires), atol=1e-12)


@pytest.mark.parametrize(("scheme", "copies", "width"), [("cr", 5, 9), ("qecr", 12, 9), ("bw", 5, 11), ("bw", 9, 11)])
def test_the_width_does_not_grow_with_the_copies(scheme, copies, width):
    circuit = copy_circuit(heisenberg_circuit(4, steps=3), agentqdc.load_hardware("ion-trap-native"))
    distillation = distillation_of(circuit, copies=copies, scheme=scheme)
    result = Simulation(distillation.network(), distillation.protocols("XYZI"), trace=False).run()
    assert density.plan(result._record.ops, (result.returns["controller"]._handle.wire,)).peak <= 4**width

"""The fused engine against the plain one and against QuTiP, on graphs of any shape."""

import itertools
from unittest.mock import Mock, patch

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

import agentqdc
from agentqdc import InputError
from agentqdc.engines import fusion, reference
from agentqdc.engines.blocks import Block, compose, joint_state
from agentqdc.engines.density import evaluation as density
from agentqdc.engines.density.kernel import apply_in_place
from agentqdc.protocols import entangle_along
from agentqdc.quantum import channels, fidelity, gates, pauli
from agentqdc.quantum.graph import Op
from support import random_circuit, simulate


@pytest.mark.parametrize("name", gates.GATES)
def test_gates_are_qiskits(name):
    angles = (0.3, 1.1, -2.0)[: gates.GATES[name].angles]
    theirs = Operator(get_standard_gate_name_mapping()[name].base_class(*angles)).reverse_qargs()
    assert theirs.equiv(Operator(gates.unitary(name, angles).full()))


def random_channel(rng, qubits):
    isometry = np.linalg.qr(rng.normal(size=(2 ** (qubits + 1), 2**qubits, 2)) @ [1, 1j])[0]
    return channels.from_kraus([qutip.Qobj(part) for part in np.split(isometry, 2)])


def random_graph(seed):
    """Operations on at most five live wires, and the wires to keep."""
    rng = np.random.default_rng(seed)
    ops, live, fresh = [], [], iter(range(1, 1000))
    one, two = ([random_channel(rng, qubits) for _ in range(2)] for qubits in (1, 2))

    def add(channel, ins, outs):
        ops.append(Op(len(ops), 0, 0, channel, tuple(ins), tuple(outs)))
        live[:] = [wire for wire in live if wire not in ins] + list(outs)

    for _ in range(40):
        rng.shuffle(live)
        qubits, bits = [w for w in live if not w & 1], [w for w in live if w & 1]
        move, pick = int(rng.integers(10)), int(rng.integers(2))
        if len(live) <= 3 and (move < 3 or len(qubits) < 2):
            add(channels.werner_pair(0.8), [], [2 * next(fresh), 2 * next(fresh)])
        elif move == 3 and qubits:
            add(one[pick], qubits[:1], qubits[:1])
        elif move in (4, 5) and len(qubits) > 1:
            add(two[pick], qubits[:2], qubits[:2])
        elif move == 6 and qubits:
            keep = len(live) < 5 and bool(pick)
            add(channels.measurement(0.1, 0.2, keep=keep), qubits[:1], [*qubits[:keep], 2 * next(fresh) + 1])
        elif move == 7 and qubits and bits:
            add(channels.conditional(one[pick], pick), [bits[0], qubits[0]], [bits[0], qubits[0]])
        elif move == 8 and len(bits) > 1 and len(live) < 5:
            add(channels.logic((0, 1, 1, pick)), bits[:2], [*bits[:2], 2 * next(fresh) + 1])
        elif move == 9 and bits and pick:
            add(channels.selection(1), bits[:1], bits[:1])
        else:
            live.pop()
    return ops, tuple(live[: int(rng.integers(len(live) + 1))])


@pytest.mark.parametrize("searches", [fusion._SEARCHES, fusion._SEARCHES[3:]], ids=["both ways", "backwards"])
@given(st.integers(0, 10**6))
def test_the_fused_engine_equals_the_plain_one(searches, seed):
    ops, keep = random_graph(seed)
    with patch.object(fusion, "_SEARCHES", searches):
        fast, plain = (joint_state(engine.evaluate(ops, keep), keep) for engine in (density, reference))
    assert np.allclose(fast, plain, rtol=0, atol=1e-12)


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_repeater_chain_fuses_into_one_block(order):
    names = [f"node{k:03}" for k in range(200)]

    async def node(qpu):
        return await entangle_along(qpu, names)

    result = simulate(dict.fromkeys(names[::order], node), {"link.fidelity": 0.999}, trace=False)
    with patch.object(density, "compose") as product, patch.object(density.contraction, "follow") as route:
        state = result.state(result.returns[names[0]], result.returns[names[-1]])
    assert not product.called and not route.called
    assert qutip.expect(state, qutip.bell_state()) == pytest.approx((1 + 3 * (2.996 / 3) ** 199) / 4, abs=1e-12)


@pytest.mark.parametrize("wires", [(2, 4, 6, 8), (1, 2, 4, 6, 3, 8), (2, 1, 4, 6, 8, 10, 12, 14, 16)])
def test_the_kernel_equals_a_contraction_on_every_pair(wires, monkeypatch):
    monkeypatch.setattr("agentqdc.engines.density.kernel._THREADED_FROM", 1)
    rng = np.random.default_rng(1)
    qubits = [wire for wire in wires if not wire & 1]
    for ins in [*itertools.permutations(qubits, 2), *itertools.permutations(qubits, 1)]:
        state = Block(rng.normal(size=[2 if wire & 1 else 4 for wire in wires]), (), wires)
        block = Block(rng.normal(size=(4,) * (2 + len(ins))), ins, (100, ins[0]))
        expected = compose(state, block)
        assert np.allclose(joint_state([apply_in_place(state, block)], expected.outs), expected.tensor)


def test_a_run_with_the_kernel_equals_one_without(monkeypatch):
    circuit = random_circuit(5, qubits=8, gates=60)
    without = agentqdc.run(circuit, scheme="tp-safe").fidelity
    monkeypatch.setattr(density, "_KERNEL_FROM_WORK", 0)
    monkeypatch.setattr("agentqdc.engines.density.kernel.apply_in_place", counted := Mock(wraps=apply_in_place))
    assert agentqdc.run(circuit, scheme="tp-safe").fidelity == pytest.approx(without, abs=1e-13)
    assert counted.called


@pytest.mark.parametrize("qubits", [1, 2, 3, 5])
def test_fidelity_is_qutips_squared(qubits, monkeypatch):
    monkeypatch.setattr(fidelity, "_CHUNK", 16)  # so that five qubits take the threaded way
    rho, sigma = (qutip.rand_dm([2] * qubits, seed=seed) for seed in (1, 2))
    ket = qutip.rand_ket([2] * qubits, seed=3)
    first, second = (pauli.from_density(each.full(), (4,) * qubits) for each in (rho, sigma))
    assert fidelity.with_ket(first, ket.full().ravel()) == pytest.approx(qutip.expect(rho, ket), abs=1e-12)
    assert fidelity.between(first, second) == pytest.approx(qutip.fidelity(rho, sigma) ** 2, abs=1e-6)


def test_a_channel_that_is_not_physical_is_refused():
    with pytest.raises(InputError, match="trace"):
        channels.from_user(0.5 * qutip.sigmax(), 1)
    transpose = qutip.Qobj(qutip.gates.swap().full(), dims=[[[2], [2]]] * 2, superrep="super")
    with pytest.raises(InputError, match="completely positive"):
        channels.from_user(transpose, 1)

"""One matrix-product state against a plain state vector, and the Kraus operators against their channels."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc.engines.mps.state import Bra, MatrixProductState
from agentqdc.engines.mps.unravelling import Shape, unravel
from agentqdc.quantum import pauli

CX = np.eye(4)[[0, 1, 3, 2]]
PLUS = np.array([1, 1]) / np.sqrt(2)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6))
def test_any_operators_do_what_they_do_to_a_vector(seed):
    rng, state = np.random.default_rng(seed), MatrixProductState()
    ket, wires, fresh = np.ones(()), [], iter(range(0, 1000, 2))
    for _ in range(40):
        ins = rng.permutation(wires)[: rng.integers(4)].tolist()
        count = rng.integers(3 if len(wires) > 7 else 4) if rng.random() < 0.5 else len(ins)
        outs = ins[:count] + [next(fresh) for _ in range(count - len(ins))]
        matrix = rng.normal(size=(2 ** len(outs), 2 ** len(ins), 2)).view(complex)[..., 0]
        matrix *= rng.random(matrix.shape) < rng.choice([0.4, 1])  # sparse ones often leave qubits unentangled
        others = [wire for wire in wires if wire not in ins]
        moved = matrix @ ket.transpose([wires.index(wire) for wire in ins + others]).reshape(2 ** len(ins), -1)
        weight = np.vdot(moved, moved).real
        assert state.apply(matrix, tuple(ins), tuple(outs)) == pytest.approx(weight, abs=1e-5)
        if weight > 1e-13:
            wires = outs + others
            ket = moved.reshape([2] * len(wires)) / np.sqrt(weight)
    if wires:
        assert state.overlap(Bra.of_ket(tuple(wires), ket.ravel())) == pytest.approx(1, abs=1e-5)
        assert state.overlap(state.copy().bra()) == pytest.approx(1)
        rows = ket.reshape(2 ** len(wires[:2]), -1)
        assert np.allclose(state.reduced(tuple(wires[:2])), rows @ rows.conj().T, atol=1e-5)


def test_a_long_chain_is_measured_and_a_copy_is_not():
    state = MatrixProductState()
    state.add((0,), PLUS)
    for wire in range(2, 400, 2):
        state.add((wire,), [1, 0])
        state.apply(CX, (wire - 2, wire))
    copy = state.copy()
    assert state.remove(100, [0, 1]) == pytest.approx(0.5)
    assert state.remove(0, [1, 0]) == 0
    assert np.allclose(state.reduced((0, 398)), np.diag([0, 0, 0, 1]))
    assert np.allclose(copy.reduced((0, 398)), np.diag([0.5, 0, 0, 0.5]))
    assert (copy.bond, copy.truncation) == (2, 0)


def test_truncation_is_the_weight_that_is_lost():
    state = MatrixProductState(max_bond=1)
    state.add((0, 2), np.sqrt([0.9, 0, 0, 0.1]))
    assert state.truncation == pytest.approx(0.1)
    assert np.allclose(state.reduced((0, 2)), np.diag([1, 0, 0, 0]))


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 1e-9, 1e-3, 0.5]), st.sampled_from([0, 1e-6, 0.1, 1]))
def test_operators_and_their_measurements_add_up_to_the_channel(seed, relaxation, depolarizing):
    decay = [np.diag([1, np.sqrt(1 - relaxation)]), np.array([[0, np.sqrt(relaxation)], [0, 0]])]
    gate = CX @ np.kron(qutip.rand_unitary(2, seed=seed).full(), np.eye(2))
    channel = sum(np.kron(each.conj(), each) for each in [gate @ np.kron(a, b) for a in decay for b in decay])
    channel = (1 - depolarizing) * channel + depolarizing * np.outer(np.eye(4).ravel(), np.eye(4).ravel()) / 4
    found = unravel([(Shape(0, 2, 0, 2), pauli.transfer_matrix(channel).reshape(4, 4, 4, 4))], collapsing=True)
    total = np.zeros((16, 16), complex)
    for at, _, *shares in found.options.tolist():
        matrix = found.matrices[at : at + 16].reshape(4, 4)
        total += (1 - sum(shares)) * np.kron(matrix.conj(), matrix)
        for share, odd in zip(shares, np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 1, 1, 0]]), strict=True):
            total += share * sum(
                np.kron(part.conj(), part) for part in (np.diag(odd) @ matrix, np.diag(1 - odd) @ matrix)
            )
    assert np.abs(total - channel).max() < 1e-10
    assert found.options["last"].any() or depolarizing in (0, 1)

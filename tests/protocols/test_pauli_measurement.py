"""Products of Pauli operators, against QuTiP's projectors."""

import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import ProtocolError
from agentqdc.protocols import bell_measure, measure_pauli
from support import simulate

PAULIS = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}


@settings(max_examples=30)
@given(st.sampled_from(["", "-"]), st.text("IXYZ", min_size=1, max_size=3), st.booleans(), st.integers(0, 99))
def test_outcome_and_state(sign, letters, keep, seed):
    state = qutip.rand_dm([2] * len(letters), seed=seed)
    product = qutip.tensor([PAULIS[letter] for letter in letters]) * (-1 if sign else 1)

    async def protocol(qpu):
        qubits = await qpu.prepare_joint(state)
        return await measure_pauli(qpu, sign + letters, qubits, keep=keep), qubits, len(qpu.qubits)

    result = simulate({"alice": protocol})
    bit, qubits, left = result.returns["alice"]
    assert result.probability(bit) == pytest.approx((1 - qutip.expect(product, state)) / 2, abs=1e-9)
    assert left == keep * len(letters)
    if keep:
        assert result.state(qubits).full() == pytest.approx((state + product * state * product).full() / 2, abs=1e-9)


@pytest.mark.parametrize(("paulis", "message"), [("XQ", "I, X, Y and Z"), (3, "not 3"), ("X", "1 letter for 2 qubits")])
def test_slips(paulis, message):
    async def protocol(qpu):
        await measure_pauli(qpu, paulis, [await qpu.prepare(), await qpu.prepare()])

    with pytest.raises(ProtocolError, match=message):
        simulate({"alice": protocol})


@pytest.mark.parametrize(("label", "bits"), [("00", [0, 0]), ("01", [1, 0]), ("10", [0, 1]), ("11", [1, 1])])
def test_the_order_of_a_bell_measurements_bits(label, bits):
    async def protocol(qpu):
        return [await bit for bit in await bell_measure(qpu, *await qpu.prepare_joint(qutip.bell_state(label)))]

    assert simulate({"alice": protocol}).returns["alice"] == bits

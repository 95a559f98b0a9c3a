"""Random OpenQASM 3 programs against Microsoft's simulator, and random dynamic circuits against their exports."""

from collections import Counter

import pytest
from qdk import openqasm
from scipy.stats import binom

import agentqdc
from agentqdc.compiler.openqasm import load_circuit
from qasm_programs import RandomProgram, distribution


def assert_qdk_agrees(text, probabilities, shots):
    counts = Counter(bits[::-1] for bits in openqasm.run(text, shots=shots, as_bitstring=True, seed=1))
    assert sum(probabilities.values()) == pytest.approx(1, abs=1e-3)
    for bits in {*counts, *probabilities}:
        low, high = binom.interval(1 - 1e-7, shots, min(1, probabilities.get(bits, 0)))
        assert low <= counts[bits] <= high, text


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 100))])
def test_random_programs(seed):
    text = RandomProgram(seed).text
    assert_qdk_agrees(text, distribution(load_circuit(text)), 1500)

"""Random OpenQASM 3 programs against Microsoft's simulator, and random dynamic circuits against their exports."""

import random
import re
from collections import Counter

import pytest
from qasm_programs import RandomProgram, distribution
from qdk import openqasm
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.classical import expr, types
from scipy.stats import binom

import agentqdc
from agentqdc.compiler.openqasm import load_circuit


def assert_qdk_agrees(text, probabilities, shots):
    # qdk takes c[0] for the highest bit of a register's value, where the specification has the lowest.
    text = re.sub(r"\bc\[(\d)\]", lambda bit: f"c[{2 - int(bit[1])}]", text)
    counts = Counter(bits[::-1] for bits in openqasm.run(text, shots=shots, as_bitstring=True, seed=1))
    assert sum(probabilities.values()) == pytest.approx(1, abs=1e-3)
    for bits in {*counts, *probabilities}:
        low, high = binom.interval(1 - 1e-7, shots, min(1, probabilities.get(bits, 0)))
        assert low <= counts[bits] <= high, text


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 100))])
def test_random_programs(seed):
    text = RandomProgram(seed).text
    assert_qdk_agrees(text, distribution(load_circuit(text)), 1500)


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 30))])
def test_random_programs_on_two_qpus(seed):
    text = RandomProgram(seed).text.replace("while (flag)", "if (flag)")  # so that the result is exact
    assert_same(agentqdc.run(text, hardware="ideal").probabilities, distribution(load_circuit(text)))


def assert_same(found, expected):
    for bits in {*found, *expected}:
        assert found.get(bits, 0) == pytest.approx(expected.get(bits, 0), abs=1e-5)


def dynamic_circuit(seed):
    rng, circuit = random.Random(seed), QuantumCircuit(3, 3)
    bits = circuit.cregs[0]
    count, flag = circuit.add_var("count", expr.lift(1, types.Uint(3))), circuit.add_var("flag", False)

    def condition():
        return rng.choice(
            [
                (bits, rng.randrange(4)),
                (bits[0], rng.randrange(2)),
                expr.logic_or(flag, expr.bit_xor(bits[0], bits[1])),
                expr.less(expr.bit_not(bits), expr.shift_left(count, 1)),
                expr.greater(expr.add(count, bits), 2),
                expr.index(count, 1),
            ]
        )

    def fill(depth):
        for _ in range(2 + depth):
            a, b = rng.sample(range(3), 2)
            circuit.ry(rng.uniform(0, 3), a)
            match rng.randrange(8 if depth else 5):
                case 0:
                    circuit.measure(a, rng.randrange(2))
                case 1:
                    circuit.store(count, rng.choice([expr.add, expr.sub, expr.mul, expr.bit_xor])(count, bits))
                case 2:
                    circuit.store(rng.choice([flag, bits[1]]), expr.logic_not(expr.logic_and(flag, bits[0])))
                case 3 | 4:
                    rng.choice([circuit.cx, circuit.ecr, circuit.iswap, circuit.csx])(a, b)
                case 5:
                    with circuit.if_test(condition()) as otherwise:
                        fill(depth - 1)
                    with otherwise:
                        circuit.sxdg(b)
                case 6:
                    with circuit.switch(rng.choice([bits, count])) as case:
                        with case(1, 2):
                            fill(depth - 1)
                        with case(case.DEFAULT):
                            circuit.h(b)
                case 7:
                    with circuit.for_loop(range(3, 0, -2)) as turn:
                        circuit.rx(turn / 2, b)
                        with circuit.if_test(condition()):
                            rng.choice([circuit.break_loop, circuit.continue_loop])()
                        fill(0)

    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    fill(2)
    circuit.measure([1, 2], [1, 2])
    return circuit


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 60))])
def test_a_dynamic_circuit_runs_as_its_export_does(seed):
    circuit = dynamic_circuit(seed)
    exported = agentqdc.run(qasm3.dumps(circuit), hardware="ideal")
    assert_same(exported.probabilities, agentqdc.run(circuit, hardware="ideal").probabilities)

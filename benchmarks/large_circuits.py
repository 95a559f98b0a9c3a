"""Circuits of data-centre size, in the forms that public benchmark suites give them."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import quantum_volume


def adder(qubits):
    """Cuccaro's ripple-carry adder in blocks of four bits, on registers that lie one after the other."""
    blocks = (qubits - 1) // 9
    bits, circuit = 4 * blocks, QuantumCircuit(qubits)
    circuit.x([*range(1, bits + 1), 2 * bits])
    for block in range(blocks):
        carries = [2 * bits + block, *range(4 * block, 4 * block + 4)]
        stages = [(carries[k], bits + carries[k + 1], carries[k + 1]) for k in range(4)]
        for carry, b, a in stages:
            circuit.cx(a, b)
            circuit.cx(a, carry)
            circuit.ccx(carry, b, a)
        circuit.cx(carries[-1], carries[0] + 1)
        for carry, b, a in reversed(stages):
            circuit.ccx(carry, b, a)
            circuit.cx(a, carry)
            circuit.cx(carry, b)
    return circuit


def multiplier(qubits):
    """Shift and add: each partial product is written out, added by Vedral, Barenco and Ekert's adder, and erased."""
    bits, circuit = qubits // 5, QuantumCircuit(qubits)
    x, y = 3 * bits, 4 * bits
    circuit.x([x + 1, x + 2, x + 3, y + 1, y + bits // 2])
    for shift in range(bits):
        partial = [(y + shift, x + k, 3 * (k + shift) + 1) for k in range(bits - shift)]
        for gate in partial:
            circuit.ccx(*gate)
        stages = [range(3 * k, 3 * k + 4) for k in range(bits - 1)]
        for carry, a, b, onward in stages:
            circuit.ccx(a, b, onward)
            circuit.cx(a, b)
            circuit.ccx(carry, b, onward)
        circuit.cx([x - 2, x - 3], x - 1)
        for carry, a, b, onward in reversed(stages):
            circuit.ccx(carry, b, onward)
            circuit.cx(a, b)
            circuit.ccx(a, b, onward)
            circuit.cx([a, carry], b)
        for gate in partial:
            circuit.ccx(*gate)
    return circuit


def qft(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.x(range(0, qubits, 3))
    for qubit in range(qubits):
        for earlier in range(qubit):
            circuit.cp(math.pi / 2 ** (qubit - earlier), qubit, earlier)
        circuit.h(qubit)
    return circuit


def w_state(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.x(qubits - 1)
    for qubit in reversed(range(qubits - 1)):
        angle = math.acos(math.sqrt(1 / (qubit + 2)))
        circuit.ry(-angle, qubit)
        circuit.cz(qubit + 1, qubit)
        circuit.ry(angle, qubit)
    for qubit in reversed(range(qubits - 1)):
        circuit.cx(qubit, qubit + 1)
    return circuit


def ising(qubits, steps=1):
    rng, circuit = np.random.default_rng(1), QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for _ in range(steps):
        for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.rzz(rng.uniform(-2, 2), qubit, qubit + 1)
        for qubit in range(qubits):
            circuit.rx(rng.uniform(-2, 2), qubit)
    return circuit


def swap_test(qubits):
    rng, half, circuit = np.random.default_rng(1), qubits // 2, QuantumCircuit(qubits)
    angles = rng.uniform(-3, 3, half)
    for qubit, angle in enumerate([*angles, *(angles + rng.normal(0, 0.2, half))], start=1):
        circuit.rx(angle, qubit)
    circuit.h(0)
    for qubit in range(1, half + 1):
        circuit.cswap(0, qubit, qubit + half)
    circuit.h(0)
    return circuit


def counterfeit_coin(qubits):
    """The search for a false coin, in which a measured parity decides which H gates follow."""
    circuit, coins, scale = QuantumCircuit(qubits, 1), range(qubits - 1), qubits - 1
    circuit.h(coins)
    circuit.cx(coins, scale)
    circuit.measure(scale, 0)
    with circuit.if_test((0, 1)):
        circuit.h(coins)
    with circuit.if_test((0, 0)):
        circuit.x(scale)
        circuit.h(scale)
        circuit.cx(qubits // 5, scale)
        circuit.h(coins)
    return circuit


def volume(qubits):
    return quantum_volume(qubits, seed=1)


CIRCUITS = [
    (adder, 28),
    (adder, 400),
    (multiplier, 45),
    (qft, 18),
    (qft, 63),
    (w_state, 380),
    (ising, 420),
    (swap_test, 25),
    (swap_test, 115),
    (counterfeit_coin, 64),
]

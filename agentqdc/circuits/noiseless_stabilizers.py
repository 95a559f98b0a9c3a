"""The stabilizers of a Clifford circuit's noiseless state."""

from __future__ import annotations

import contextlib
import functools

import numpy as np
import stim

from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.program import Condition, Gate, Measure, Reset
from agentqdc.engines.stabilizer import clifford
from agentqdc.errors import LimitError
from agentqdc.quantum import channels


def stabilizers_of(circuit: FlatCircuit) -> list[stim.PauliString]:
    """Generators of the state that the circuit leaves, averaged over its measurements' outcomes.

    Each measurement or reset hands its information to a new qubit, which makes the circuit unitary.
    The generators that remain when those qubits are eliminated describe the average.
    """
    extra = sum(isinstance(operation, Measure | Reset) for operation in circuit.operations)
    lines, records, fresh = [], {}, iter(range(extra))
    parities: dict[int, tuple[set[int], bool]] = {}
    for bit, condition in circuit.derived.items():
        with contextlib.suppress(LimitError):  # it matters only if a gate reads it
            parities[bit] = _parity(condition, circuit, parities)
    for operation in circuit.operations:
        qubits = [extra + qubit for qubit in operation.qubits]
        if isinstance(operation, Measure):
            records[operation.bit] = next(fresh)
            lines.append(f"CX {qubits[0]} {records[operation.bit]}\n")
        elif isinstance(operation, Reset):
            lines.append(f"SWAP {qubits[0]} {next(fresh)}\n")
        elif isinstance(operation, Gate):
            bits, constant = (set(), True) if operation.when is None else _parity(operation.when, circuit, parities)
            if constant:
                lines.append(_gate_text(operation.name, operation.angles).format(*qubits))
            for bit in bits:
                letters = zip(_pauli_letters(operation), qubits, strict=True)
                lines += [f"C{letter} {records[bit]} {qubit}\n" for letter, qubit in letters if letter != "I"]
    simulator, unitary = stim.TableauSimulator(), stim.Circuit("".join(lines))
    simulator.set_num_qubits(extra + circuit.qubits)
    if extra:
        simulator.do(unitary)
        return [
            string[extra:] * string.sign for string in simulator.canonical_stabilizers() if not string[:extra].weight
        ]
    # Stim keeps the inverse tableau, and inverting that would take cubic time.
    simulator.do(unitary.inverse())
    tableau = simulator.current_inverse_tableau()
    return [tableau.z_output(qubit) for qubit in range(circuit.qubits)]


@functools.lru_cache(maxsize=4096)
def _gate_text(name: str, angles: tuple[float, ...]) -> str:
    return clifford.gate_text(channels.gate(name, angles).matrix)


def _pauli_letters(gate: Gate) -> str:
    chances = clifford.pauli_chances(channels.gate(gate.name, gate.angles).matrix)
    if chances is None:
        raise clifford.unsuited(f"a gate that depends on a bit and is not X, Y or Z ({gate.name})")
    return clifford.letters(int(np.argmax(chances)), len(gate.qubits))


def _parity(
    condition: Condition | int, circuit: FlatCircuit, known: dict[int, tuple[set[int], bool]]
) -> tuple[set[int], bool]:
    """The measured bits and the constant whose XOR is the condition. ``known`` has those of the derived bits."""
    if isinstance(condition, int) and (condition in known or condition not in circuit.derived):
        return known.get(condition, ({condition}, False))
    if isinstance(condition, int) or (condition.operator in ("and", "or") and len(condition.terms) != 1):
        raise LimitError("A condition that is not a parity of bits leaves a noiseless state with no stabilizers.")
    bits, constant = set[int](), condition.operator == "not"
    for term in condition.terms:
        more, flip = _parity(term, circuit, known)
        bits, constant = bits ^ more, constant ^ flip
    return bits, constant

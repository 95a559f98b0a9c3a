"""Whether a job suits the stabilizer engine, before it has run, and the stabilizers of its noiseless state."""

from __future__ import annotations

import contextlib
import functools

import numpy as np
import stim

from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.program import Condition, Gate, Measure, Reset
from agentqdc.errors import InputError, LimitError, ProtocolError
from agentqdc.hardware.device import device_for
from agentqdc.quantum import channels
from agentqdc.quantum.engines import clifford
from agentqdc.simulation.job import Job
from agentqdc.units import picoseconds


def check_suits(job: Job) -> None:
    """Refuse a circuit that is not Clifford, and hardware whose idle or one-qubit noise is not Pauli."""
    if job.circuit.decides:
        raise clifford.unsuited("a loop or a delay that depends on a measurement")
    for operation in job.circuit.operations:
        if isinstance(operation, Gate):
            _gate_text(operation.name, operation.angles)
            if operation.when is not None:
                _pauli_letters(operation)
        elif isinstance(operation, Measure | Reset) and operation.when is not None:
            raise clifford.unsuited(f"a {type(operation).__name__.lower()} that depends on a bit")
    for spec in {id(spec): spec for spec in job.network.qpus.values()}.values():
        # This is only an early look: whatever it misses is found in the recorded run.
        with contextlib.suppress(InputError, ProtocolError):
            device = device_for(spec)
            if (site := device.free_site((), communication=False)) is not None:
                if idle := device.idle(site, picoseconds(1e-6)):
                    clifford.gate_text(idle.matrix)
                for step in device.gate("x", (), (site,)):
                    clifford.gate_text(step.channel.matrix)


def ideal_stabilizers(circuit: FlatCircuit) -> list[stim.PauliString]:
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
    try:
        text = clifford.gate_text(channels.gate(name, angles).matrix)
    except LimitError:
        shown = f"({', '.join(f'{angle:.6g}' for angle in angles)})" if angles else ""
        raise clifford.unsuited(f"the gate {name}{shown}") from None
    return text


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

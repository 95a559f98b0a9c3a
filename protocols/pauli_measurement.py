"""Measuring a product of Pauli operators."""

from collections.abc import Iterable

from agentqdc.errors import ProtocolError
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.qpu import register_of
from agentqdc.quantum.bits import Bit
from agentqdc.units import counted

_TO_Z = {"X": ("h",), "Y": ("sdg", "h"), "Z": ()}
_FROM_Z = {"X": ("h",), "Y": ("h", "s"), "Z": ()}


async def measure_pauli(qpu: QPU, paulis: str, qubits: Qubit | Iterable[Qubit], *, keep: bool = True) -> Bit:
    """Measure a product such as "XZ" or "-YIY", a letter for each qubit. Return the deferred bit: 0 for +1, 1 for -1.

    The qubits stay, projected on that eigenspace: gates gather the parity in the last of them, and undo that after
    its measurement. With ``keep=False`` each is measured by itself instead, and all are freed.
    """
    if not isinstance(qpu, QPU):
        raise ProtocolError(f'A protocol takes the QPU first, as in measure_pauli(qpu, "XZ", qubits), not {qpu!r}.')
    qubits = list(qubits) if isinstance(qubits, Iterable) else [qubits]
    letters = paulis[paulis.startswith(("+", "-")) :].upper() if isinstance(paulis, str) else ""
    if not letters or set(letters) - set("IXYZ"):
        raise ProtocolError(f'A Pauli product is made of I, X, Y and Z, as in "XZ" or "-YY", not {paulis!r}.')
    register_of(qpu).check(qubits)
    if len(letters) != len(qubits):
        raise ProtocolError(
            f"{paulis!r} has {counted(len(letters), 'letter')} for {counted(len(qubits), 'qubit')}. "
            "Give one for each, with I for a qubit that takes no part."
        )
    factors = {qubit: letter for qubit, letter in zip(qubits, letters, strict=True) if letter != "I"}
    await _rotate(qpu, factors, _TO_Z)
    parity = Bit(0)
    if not keep:
        qpu.discard(*(qubit for qubit in qubits if qubit not in factors))
        for qubit in factors:
            parity ^= await qpu.measure(qubit, defer=True)
    elif factors:
        # An NV node reads only electrons, which are its communication qubits.
        *others, last = sorted(factors, key=lambda qubit: qubit.communication)
        for qubit in others:
            await qpu.cx(qubit, last)
        parity = await qpu.measure(last, defer=True, keep=True)
        for qubit in reversed(others):
            await qpu.cx(qubit, last)
        await _rotate(qpu, factors, _FROM_Z)
    return ~parity if paulis.startswith("-") else parity


async def _rotate(qpu: QPU, factors: dict[Qubit, str], gates: dict[str, tuple[str, ...]]) -> None:
    for qubit, letter in factors.items():
        for gate in gates[letter]:
            await qpu.gate(gate, qubit)

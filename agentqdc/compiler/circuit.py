"""A circuit as a flat list of operations, with its final measurements set apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from agentqdc.compiler.program import Measure, Operation, bits_read


class Output(NamedTuple):
    """Where one place of the output's bit string comes from. With neither, it reads 0."""

    qubit: int | None = None
    """A qubit that is measured at the end."""
    bit: int | None = None
    """A bit that was measured on the way."""


@dataclass(frozen=True)
class FlatCircuit:
    """One-qubit gates, CNOTs, measurements, resets and delays, in program order."""

    qubits: int
    operations: tuple[Operation, ...]
    outputs: tuple[Output, ...]
    """From the rightmost place of the bit string to the leftmost."""

    def components(self) -> list[list[int]]:
        """The sets of qubits that gates or conditions join."""
        groups = nx.utils.UnionFind(range(self.qubits))
        measured: dict[int, int] = {}
        for operation in self.operations:
            joined = [*operation.qubits, *(measured[bit] for bit in bits_read(operation))]
            if len(joined) > 1:
                groups.union(*joined)
            if isinstance(operation, Measure):
                measured[operation.bit] = operation.qubit
        return sorted(map(sorted, groups.to_sets()))


def set_apart_final_measurements(qubits: int, operations: list[Operation], bits: Sequence[int | None]) -> FlatCircuit:
    """``bits`` has the last bit written to each place of the output. With no measurement, all qubits are read."""
    if not bits:
        return FlatCircuit(qubits, tuple(operations), tuple(Output(qubit=qubit) for qubit in range(qubits)))
    used_later: set[int] = set()
    read_later: set[int] = set()
    final: dict[int | None, int] = {}
    body = []
    for operation in reversed(operations):
        if (
            isinstance(operation, Measure)
            and operation.when is None
            and operation.bit not in read_later
            and operation.qubit not in used_later
        ):
            final[operation.bit] = operation.qubit
        else:
            body.append(operation)
            used_later.update(operation.qubits)
            read_later.update(bits_read(operation))
    outputs = tuple(Output(qubit=final[bit]) if bit in final else Output(bit=bit) for bit in bits)
    return FlatCircuit(qubits, tuple(reversed(body)), outputs)

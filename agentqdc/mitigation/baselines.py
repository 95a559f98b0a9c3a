"""What virtual distillation is compared with: perfect distillation of the noisy copy, and no noise at all."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

from agentqdc.circuits.noiseless import Noiseless
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.program import Reset
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.virtual_distillation import VirtualDistillation
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.model import Simulation

_MOST_DIAGONALISED = 11
_DEGENERATE = 1e-9


class Spectrum(NamedTuple):
    """The eigenvalues of one noisy copy, largest first, and the observable's value in each eigenvector."""

    weights: Real
    values: Real

    @classmethod
    def of_copy(
        cls, distillation: VirtualDistillation, network: Network, observable: Mapping[str, float]
    ) -> Spectrum | None:
        """Let the network's first QPU prepare a copy. None if that is too large to diagonalise."""
        if distillation.qubits > _MOST_DIAGONALISED:
            return None

        async def prepare(qpu: QPU) -> list[Qubit]:
            qubits = [await qpu.prepare("0") for _ in range(distillation.qubits)]
            await distillation.prepare(qpu, qubits)
            return qubits[::-1]

        name = next(iter(network.qpus))
        result = Simulation(network, {name: prepare}, seed=0, trace=False).run()
        weights, vectors = np.linalg.eigh(result.state(result.returns[name]).full())
        operator = SparsePauliOp.from_list(list(observable.items())).to_matrix(sparse=True)
        values = np.einsum("ij,ij->j", vectors.conj(), operator @ vectors).real
        return cls(weights[::-1], values[::-1])

    def distilled(self, copies: int) -> float:
        """Tr(O rho^n) / Tr(rho^n)."""
        powers = (self.weights / self.weights[0]) ** copies
        return float(powers @ self.values / powers.sum())

    @property
    def dominant(self) -> float | None:
        """The value in the dominant eigenvector, if there is just one."""
        return float(self.values[0]) if self.weights[0] - self.weights[1] > _DEGENERATE else None


def noiseless_value(circuit: FlatCircuit, observable: Mapping[str, float]) -> float:
    """The observable's value after the circuit, with no noise."""
    # Many files begin by resetting every qubit, which leaves the state pure.
    used: set[int] = set()
    operations = []
    for operation in circuit.operations:
        if not isinstance(operation, Reset) or operation.qubit in used:
            operations.append(operation)
            used.update(operation.qubits)
    ideal = Noiseless(dataclasses.replace(circuit, operations=tuple(operations)))
    qubits = tuple(reversed(range(circuit.qubits)))
    if ideal.is_pure(qubits):
        ket = Statevector(ideal.ket(qubits))
        values = [ket.expectation_value(Pauli(paulis)).real for paulis in observable]
    else:
        state = ideal.mixture(qubits)
        values = [state[tuple(map("IXYZ".index, paulis))] for paulis in observable]
    return math.fsum(weight * value for weight, value in zip(observable.values(), values, strict=True))

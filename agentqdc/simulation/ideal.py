"""The state that a circuit leaves when nothing is noisy, against which fidelity is measured."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.default import compile_circuit
from agentqdc.compiler.program import Delay, Gate
from agentqdc.hardware.network import Network
from agentqdc.protocols.jobs import CONTROLLER, circuit_protocols
from agentqdc.quantum import gates
from agentqdc.quantum.engines.blocks import joint_state
from agentqdc.quantum.pauli import Complex, Real
from agentqdc.simulation.model import Simulation
from agentqdc.simulation.result import Result


class Ideal:
    """Gives the noiseless state of any union of the circuit's components."""

    def __init__(self, circuit: FlatCircuit) -> None:
        self.components = circuit.components()
        self._circuit = circuit
        self._gates: dict[int, list[Gate]] = {}
        self._mixed: set[int] = set()
        self._leader = {qubit: component[0] for component in self.components for qubit in component}
        for operation in circuit.operations:
            leader = self._leader[operation.qubits[0]]
            if isinstance(operation, Gate) and operation.when is None:
                self._gates.setdefault(leader, []).append(operation)
            elif not isinstance(operation, Delay):
                self._mixed.add(leader)
        self._kets: dict[tuple[int, ...], Complex] = {}

    def is_pure(self, qubits: Sequence[int]) -> bool:
        """Whether only unconditional gates act on these qubits."""
        return self._mixed.isdisjoint(self._leader[qubit] for qubit in qubits)

    def ket(self, qubits: tuple[int, ...]) -> Complex:
        """The state vector, with the first of ``qubits`` leftmost."""
        if qubits not in self._kets:
            ket = np.zeros((2,) * len(qubits), dtype=complex)
            ket.flat[0] = 1
            order = list(qubits)
            for leader in dict.fromkeys(self._leader[qubit] for qubit in qubits):
                for gate in self._gates.get(leader, ()):
                    moved = [*gate.qubits, *(qubit for qubit in order if qubit not in gate.qubits)]
                    columns = ket.transpose([order.index(qubit) for qubit in moved]).reshape(2 ** len(gate.qubits), -1)
                    ket, order = np.dot(gates.matrix(gate.name, gate.angles), columns).reshape(ket.shape), moved
            self._kets[qubits] = ket.transpose([order.index(qubit) for qubit in qubits]).ravel()
        return self._kets[qubits]

    def mixture(self, qubits: tuple[int, ...]) -> Real:
        """The state averaged over measurement outcomes, in the Pauli basis."""
        wires = tuple(self._run.returns["qpu0"][qubit]._wire for qubit in qubits)
        return joint_state(self._run._factors(wires), wires)

    @functools.cached_property
    def _run(self) -> Result:
        network = Network.line(1, "ideal", controllers=[CONTROLLER])
        compilation = compile_circuit(self._circuit, network.qpus, ["qpu0"] * self._circuit.qubits)
        return Simulation(network, circuit_protocols(compilation), seed=0, trace=False).run()

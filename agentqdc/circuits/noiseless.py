"""The state that a circuit leaves when nothing is noisy, against which fidelity is measured."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agentqdc import limits
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.default import compile_circuit
from agentqdc.compiler.program import Delay, Gate
from agentqdc.engines.blocks import joint_state
from agentqdc.engines.density import evaluation
from agentqdc.engines.mixture import MOST_BRANCHES
from agentqdc.engines.targets import eigenkets
from agentqdc.errors import LimitError, ProtocolError
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU
from agentqdc.nodes.node import parts_of
from agentqdc.nodes.qubit import wire_of
from agentqdc.protocols.jobs import CONTROLLER, circuit_protocols
from agentqdc.quantum import gates, pauli
from agentqdc.quantum.bits import Bit, open_wire
from agentqdc.quantum.graph import Op, Wire
from agentqdc.quantum.pauli import Complex, Real
from agentqdc.simulation.model import Simulation
from agentqdc.simulation.result import Result, record_of

_WIDEST_PLAIN_KET = 12
_WIDEST_MIXTURE = 10
_COURSES_KEPT = 16
_MOST_WORK = 5 * 10**9
"""Entries touched in following a run's decisions: several seconds."""


class Noiseless:
    """Gives the noiseless state of any union of the circuit's components."""

    def __init__(
        self, circuit: FlatCircuit, decisions: Mapping[str, int] | None = None, origin: Noiseless | None = None
    ) -> None:
        self._decisions = decisions
        self._work = 0
        self._too_large: list[bool] = origin._too_large if origin else []  # noqa: SLF001
        """Shared by a circuit's courses: after one such, the mean fidelity is lost, and no other need be tried."""
        self._courses: dict[frozenset[tuple[str, int]], Noiseless] = {}
        self.components = circuit.components()
        self.circuit = circuit
        self._gates: dict[int, list[Gate]] = {}
        self._mixed: set[int] = set()
        self._leader = {qubit: component[0] for component in self.components for qubit in component}
        for operation in circuit.operations:
            if isinstance(operation, Gate) and operation.when is None:
                self._gates.setdefault(self._leader[operation.qubits[0]], []).append(operation)
            elif not isinstance(operation, Delay):
                self._mixed.update(self._leader[qubit] for qubit in operation.qubits)
        self._kets: dict[tuple[int, ...], Complex] = {}
        self._purifications: dict[tuple[int, ...], Complex] = {}

    def along(self, result: Result) -> Noiseless:
        """The noiseless circuit that takes the turns and the delays that this run took."""
        if not self.circuit.decides:
            return self
        decisions = dict(item for report in result.returns[CONTROLLER].values() for item in report.decisions.items())
        course = frozenset(decisions.items())
        ideal = self._courses.get(course) or Noiseless(self.circuit, decisions, self)
        if len(self._courses) < _COURSES_KEPT:
            self._courses[course] = ideal
        return ideal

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
        wires = self._wires(qubits)
        return joint_state(evaluation.evaluate(record_of(self._run).graph(), wires), wires)

    def kets(self, component: tuple[int, ...]) -> Complex:
        """Rows whose projectors sum to the state of one component, however large."""
        if self.is_pure(component) and len(component) <= _WIDEST_PLAIN_KET:
            return self.ket(component)[None]
        if component not in self._purifications:
            is_small = len(component) <= _WIDEST_MIXTURE
            kets = eigenkets(pauli.to_density(self.mixture(component))) if is_small else self._branches(component)
            self._purifications[component] = kets
        return self._purifications[component]

    def stabilizers(self) -> list[Any]:
        from agentqdc.circuits.noiseless_stabilizers import stabilizers_of

        return stabilizers_of(self.circuit)

    def graph(self) -> tuple[list[Op], dict[int, Wire]]:
        return record_of(self._run).graph(), dict(enumerate(self._wires(tuple(range(self.circuit.qubits)))))

    def _branches(self, component: tuple[int, ...]) -> Complex:
        from agentqdc.engines.trajectory import readings, walks

        wires = self._wires(component)
        program = walks.Program(evaluation.causal_plan(record_of(self._run).graph(), wires).blocks, [wires])
        room = limits.memory_available() // walks.memory_needed(program.width)
        walk = program.branches(max(min(room, MOST_BRANCHES), 1))
        kets, rows = readings.kets(walk, wires)
        kets *= np.sqrt(np.bincount(rows, np.exp(walk.log_weights)))[:, None]
        if len(kets) == 1:
            return kets
        # Branches often end alike, and their Gram matrix tells how many states there really are.
        mixing = eigenkets(kets.conj() @ kets.T)
        return np.asarray(mixing / np.linalg.norm(mixing, axis=1, keepdims=True) @ kets)

    def _wires(self, qubits: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(wire_of(self._run.returns["qpu0"][qubit]) for qubit in qubits)

    @functools.cached_property
    def _run(self) -> Result:
        network = Network.line(1, "ideal", controllers=[CONTROLLER])
        compilation = compile_circuit(self.circuit, network.qpus, ["qpu0"] * self.circuit.qubits)
        protocols = circuit_protocols(compilation, self._decide)
        if not self._too_large:
            result = Simulation(network, protocols, seed=0, engine="density", trace=False).run()
            if self._work <= _MOST_WORK:
                return result
            self._too_large.append(True)
        raise LimitError("The noiseless state that takes this run's decisions is too large to follow exactly.")

    async def _decide(self, qpu: QPU, decision: str, bit: Bit) -> int:
        """Condition the state on the noisy run's decision. One that only noise can cause is simply followed."""
        assert self._decisions is not None, "a circuit that decides has a noiseless state only along a run"
        if decision not in self._decisions:  # the user's compiler has left the wait out
            return 0
        value = self._decisions[decision]
        outcomes = parts_of(qpu).outcomes
        if self.circuit.qubits > _WIDEST_MIXTURE and self._work <= _MOST_WORK and (wire := open_wire(bit)) is not None:
            (group,) = outcomes.ledger.gather([wire])
            self._work += evaluation.plan(group.ops, (wire,)).work + evaluation.WORK_PER_OP * len(group.ops)
        if self._work <= _MOST_WORK:
            with outcomes.forcing(value), contextlib.suppress(ProtocolError):
                await bit
        return value

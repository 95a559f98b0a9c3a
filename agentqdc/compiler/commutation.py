"""A circuit as steps that may be reordered wherever they commute.

Two steps commute if, on each qubit that they share, both are diagonal in the same basis. The steps that follow
each other in this way on one qubit are a *run*, and one cat state can carry a whole run to another QPU.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agentqdc.compiler.builder import DIAGONAL
from agentqdc.compiler.circuit import FlatCircuit, grouped
from agentqdc.compiler.program import Gate, Operation, Repeat, bits_read, bits_written

_DIAGONAL_IN_X = frozenset({"x", "sx", "sxdg", "rx"})
_SWAP = ("swap", "swap")
"""In place of a step's bases, until the swaps are taken out."""


class Step(NamedTuple):
    """Operations that stay together, such as the expansion of a controlled phase."""

    operations: tuple[Operation, ...]
    qubits: tuple[int, ...]
    bases: tuple[str | None, ...]
    """For each qubit, "z" or "x" if the step as a whole is diagonal in that basis."""

    @property
    def is_joint(self) -> bool:
        """Whether it is gates on two qubits, and not a barrier or a loop that happens to have two."""
        return len(self.qubits) == 2 and isinstance(self.operations[0], Gate)


@dataclass(eq=False, slots=True)
class Run:
    """Steps that commute on one qubit."""

    number: int
    basis: str | None
    steps: list[int] = field(default_factory=list)
    partners: dict[int, int] = field(default_factory=dict)
    """The other qubit of each two-qubit step."""
    following: Run | None = None
    following_joint: Run | None = None
    """The next run with a two-qubit step."""


class Dependencies:
    """The steps of a circuit, and what each must wait for.

    Swaps are left out. A qubit goes by the number that it has at the end, and ``origins`` has the one it started with.
    """

    def __init__(self, circuit: FlatCircuit) -> None:
        self.steps, self.origins = _without_swaps(_gathered(circuit), circuit.qubits)
        self.derived = circuit.derived
        self.runs: list[Run] = []
        self.runs_of: list[tuple[Run, ...]] = []
        """For each step, its run on each of its qubits."""
        self.readers: dict[int, list[int]] = {}
        """For each step that measures, those that read its bit."""
        by_qubit: list[list[Run]] = [[] for _ in range(circuit.qubits)]
        writers: dict[int, int] = {}
        for index, step in enumerate(self.steps):
            for qubit, basis in zip(step.qubits, step.bases, strict=True):
                runs = by_qubit[qubit]
                if basis is None or not runs or runs[-1].basis != basis:
                    runs.append(Run(len(self.runs), basis))
                    self.runs.append(runs[-1])
                runs[-1].steps.append(index)
                if step.is_joint:
                    runs[-1].partners[index] = sum(step.qubits) - qubit
            self.runs_of.append(tuple([by_qubit[qubit][-1] for qubit in step.qubits]))
            operation = step.operations[0]
            if bits := bits_read(operation):
                for bit in filter(writers.__contains__, circuit.sources(bits)):  # the others are a loop's own
                    self.readers.setdefault(writers[bit], []).append(index)
            for bit in bits_written(operation):
                writers[bit] = index
        self.first_runs = [_chained(runs) for runs in by_qubit]


def _chained(runs: Sequence[Run]) -> Run | None:
    following = joint = None
    for run in reversed(runs):
        run.following, run.following_joint = following, joint
        following, joint = run, run if run.partners else joint
    return following


def _bases(operation: Operation) -> tuple[str | None, ...]:
    if not isinstance(operation, Gate):
        return (None,) * len(operation.qubits)
    if operation.name == "cx":
        return "z", "x"
    if operation.name in DIAGONAL or (operation.name in ("u", "u3", "r") and not operation.angles[0]):
        return ("z",) * len(operation.qubits)
    if operation.name == "swap" and operation.when is None:
        return _SWAP
    return ("x" if operation.name in _DIAGONAL_IN_X else None,) * len(operation.qubits)


def _gathered(circuit: FlatCircuit) -> list[Step]:
    """Put back together what expansion took apart: phases between two CNOTs, CZs, and swaps.

    Working from the gates and not from their names also finds them in a circuit that came already expanded.
    """
    steps: list[Step | None] = []
    history: list[list[int]] = [[] for _ in range(circuit.qubits)]

    def plain(index: int) -> Gate | None:
        step = steps[index]
        only = step.operations[0] if step and len(step.operations) == 1 else None
        return only if isinstance(only, Gate) and only.when is None else None

    def are(indices: Sequence[int], *wanted: tuple[str, tuple[int, ...]]) -> bool:
        return tuple(gate and (gate.name, gate.qubits) for gate in map(plain, indices)) == wanted

    def since_last_phase(qubit: int) -> list[int]:
        """The qubit's latest step that is no phase gate, and the phase gates after it."""
        line, start = history[qubit], len(history[qubit]) - 1
        while start > 0 and (gate := plain(line[start])) and _bases(gate) == ("z",):
            start -= 1
        return line[start:]

    def block_ending_in(gate: Gate) -> tuple[list[int], tuple[int, ...], tuple[str | None, ...]] | None:
        if gate.name == "h":
            last = history[gate.qubits[0]][-2:]
            inner = plain(last[-1]) if last else None
            # The block takes the CNOT's place on the control too, so nothing may have followed there.
            if inner and are(last, ("h", gate.qubits), ("cx", (inner.qubits[0], *gate.qubits))):
                return (last, inner.qubits, ("z", "z")) if history[inner.qubits[0]][-1] == last[-1] else None
        elif gate.name == "cx":
            control, target = gate.qubits
            last = history[control][-2:]
            if last == history[target][-2:] and are(last, ("cx", gate.qubits), ("cx", (target, control))):
                return last, gate.qubits, _SWAP
            first, second = since_last_phase(control), since_last_phase(target)
            if first[:1] == second[:1] and are(first[:1], ("cx", gate.qubits)):
                return sorted({*first, *second}), gate.qubits, ("z", "z")
        return None

    for group in grouped(circuit.operations):
        operation = group[0]
        step = Step(group, operation.qubits, _bases(operation))
        if len(group) > 1:
            step = Step(group, tuple(part.qubits[0] for part in group), (None,) * len(group))
        if isinstance(operation, Gate) and operation.when is None and (block := block_ending_in(operation)):
            members, qubits, bases = block
            gates = [gate for gate in map(plain, members) if gate]
            for index, gate in zip(members, gates, strict=True):
                steps[index] = None
                for qubit in gate.qubits:
                    history[qubit].pop()
            step = Step((*gates, operation), qubits, bases)
        for qubit in step.qubits:
            history[qubit].append(len(steps))
        steps.append(step)
    return [step for step in steps if step]


def _without_swaps(steps: Sequence[Step], qubits: int) -> tuple[list[Step], list[int]]:
    """Rename the qubits before each swap instead of swapping them. All start in |0>, so the result is the same."""
    names = list(range(qubits))
    kept = []
    for step in reversed(steps):
        if step.bases == _SWAP:
            first, second = step.qubits
            names[first], names[second] = names[second], names[first]
        elif (renamed := tuple([names[qubit] for qubit in step.qubits])) == step.qubits:
            kept.append(step)
        else:
            kept.append(Step(tuple([_renamed(each, names) for each in step.operations]), renamed, step.bases))
    return kept[::-1], sorted(range(qubits), key=names.__getitem__)


def _renamed(operation: Any, names: Sequence[int]) -> Any:
    if isinstance(operation, Repeat):
        body = tuple([_renamed(step, names) for step in operation.body])
        return dataclasses.replace(operation, qubits=tuple([names[qubit] for qubit in operation.qubits]), body=body)
    if isinstance(operation, Gate):
        return dataclasses.replace(operation, qubits=tuple([names[qubit] for qubit in operation.qubits]))
    return dataclasses.replace(operation, qubit=names[operation.qubit])

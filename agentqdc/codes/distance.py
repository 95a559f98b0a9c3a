"""What a circuit's detectors can tell: whether they are deterministic, and the fewest faults that slip past them."""

import math
import re

import numpy as np
import scipy.sparse.csgraph
import stim
from numpy.typing import NDArray

from agentqdc.codes.reading import Source
from agentqdc.errors import InputError

_FAULT = "(0.001)"
_COVERED = ("DEPOLARIZE1", "PAULI_CHANNEL_1", "X_ERROR", "Y_ERROR", "Z_ERROR", "TICK")
"""What adds nothing to a fault after every operation."""
_GRAPHLIKE = re.compile(r"^error(?:\[.*\])?\(.*\)(?: D(\d+))?(?: D(\d+))?((?: L\d+)*)$", re.MULTILINE)


def check_deterministic(source: Source) -> None:
    """Refuse, with its line, a detector or an observable that is random even without noise."""
    try:
        source.circuit.without_noise().detector_error_model()
    except ValueError as error:
        if not (named := re.search(r"^\s+([DL])(\d+)\b", str(error), re.MULTILINE)):
            raise InputError(f"{source.name}: {str(error).splitlines()[0]}") from None
        index = int(named[2])
        if named[1] == "D":
            what, line = "detector", [number for number, step in source.lines if step.name == "DETECTOR"][index]
        else:
            parts = [each for each in source.lines if each.instruction.name == "OBSERVABLE_INCLUDE"]
            what, line = "observable", [number for number, step in parts if step.gate_args_copy() == [index]][-1]
        raise source.error(line, f"this {what} is random even without noise, so it cannot show errors") from None


def graphlike_distance(circuit: stim.Circuit) -> int | None:
    """The fewest faults that flip an observable and no detector, among those that each flip two detectors at most.

    Any operation may be at fault, so the answer is the same on perfect hardware. None if no such set exists.
    """
    if not circuit.num_observables:
        return None
    model = stim.Circuit("\n".join(_with_faults(circuit))).detector_error_model(approximate_disjoint_errors=True)
    boundary = model.num_detectors
    edges = _GRAPHLIKE.findall(str(model.flattened()))
    ends = np.array([(first or boundary, second or boundary) for first, second, _ in edges], int).reshape(-1, 2)
    lengths = [
        _shortest_odd_cycle(
            ends, np.array([f" L{number} " in f"{flips} " for _, _, flips in edges], bool), boundary + 1
        )
        for number in range(model.num_observables)
    ]
    return None if math.isinf(min(lengths)) else int(min(lengths))


def _shortest_odd_cycle(ends: NDArray[np.int_], odd: NDArray[np.bool_], nodes: int) -> float:
    """In two copies of the graph, between which the odd edges cross, it is a path from a node to its twin.

    Stim's own search is over pairs of nodes, which takes as long as all the agents do.
    """
    rows = np.concatenate([ends[:, 0], ends[:, 0] + nodes])
    columns = np.concatenate([ends[:, 1] + nodes * odd, ends[:, 1] + nodes * ~odd])
    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(2 * nodes, 2 * nodes))
    shortest = math.inf
    for start in np.unique(ends[odd, 1])[::-1]:
        reached = scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=start, unweighted=True, limit=shortest)
        shortest = min(shortest, float(reached[start + nodes]))
    return shortest


def _with_faults(circuit: stim.Circuit) -> list[str]:
    lines = [f"DEPOLARIZE1{_FAULT} {' '.join(map(str, range(circuit.num_qubits)))}"]
    for step in circuit.flattened():
        gate = stim.gate_data(step.name)
        if not (gate.is_unitary or gate.is_reset or (step.name.startswith("M") and step.name != "MPAD")):
            lines += [] if step.name in _COVERED else [str(step)]
            continue
        name = step.name + _FAULT * gate.produces_measurements
        words = re.sub(r"^\w+(\[.*?\])?(\(.*?\))?", "", str(step)).split()
        width = 2 if gate.is_two_qubit_gate else 1
        if (width == 2 or gate.is_single_qubit_gate) and all(map(str.isdigit, words)) and len(set(words)) == len(words):
            lines.append(f"{name} {' '.join(words)}\nDEPOLARIZE{width}{_FAULT} {' '.join(words)}")
            continue
        for start in range(0, len(words), width):
            targets = " ".join(words[start : start + width])
            qubits = re.findall(r"\d+", re.sub(r"rec\[.*?\]", "", targets))
            noise = "DEPOLARIZE2" if width == len(qubits) == 2 else "DEPOLARIZE1"
            lines.append(f"{name} {targets}\n{noise}{_FAULT} {' '.join(qubits)}")
    return lines

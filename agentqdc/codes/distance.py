"""What a circuit's detectors can tell: whether they are deterministic, and the fewest faults that slip past them."""

import re

import stim

from agentqdc.codes.reading import Source
from agentqdc.errors import InputError

_FAULT = "(0.001)"


def check_deterministic(source: Source) -> None:
    """Refuse, with its line, a detector or an observable that is random even without noise."""
    try:
        source.circuit().without_noise().detector_error_model()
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
    try:
        return len(model.shortest_graphlike_error(ignore_ungraphlike_errors=True))
    except ValueError:
        return None


def _with_faults(circuit: stim.Circuit) -> list[str]:
    lines = []
    for step in circuit.flattened():
        gate = stim.gate_data(step.name)
        if not (gate.is_unitary or gate.is_reset or (step.name.startswith("M") and step.name != "MPAD")):
            lines.append(str(step))
            continue
        name = step.name + _FAULT * gate.produces_measurements
        words = str(stim.CircuitInstruction(step.name, step.targets_copy())).split()[1:]
        width = 2 if gate.is_two_qubit_gate else 1
        for start in range(0, len(words), width):
            targets = " ".join(words[start : start + width])
            qubits = re.findall(r"\d+", re.sub(r"rec\[.*?\]", "", targets))
            noise = "DEPOLARIZE2" if width == len(qubits) == 2 else "DEPOLARIZE1"
            lines.append(f"{name} {targets}\n{noise}{_FAULT} {' '.join(qubits)}")
    return lines

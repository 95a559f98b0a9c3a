"""Giving each qubit of a code its QPU."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set

from agentqdc.circuits.centre import Centre
from agentqdc.codes.lowering import Lowered
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.commutation import Dependencies
from agentqdc.compiler.default import Placement, place
from agentqdc.compiler.partition import placements
from agentqdc.compiler.program import Gate, Measure, Operation
from agentqdc.compiler.target import Target
from agentqdc.errors import InputError, choose

METHODS = ("coordinates", "x", "y", "partition")
_Points = Mapping[int, Sequence[float]]


def placed(lowered: Lowered, centre: Centre, placement: Placement | None, *, optimize: bool) -> list[str]:
    """The QPU of each of the compiler's qubits. An ancilla goes where most of its product is."""
    qpus, numbers = list(centre.qpus), lowered.numbers
    if isinstance(placement, list | tuple) and len(placement) == 1 and str(placement[0]).isalpha():
        placement = placement if placement[0] in qpus else str(placement[0])
    if optimize and placement not in (None, "partition"):
        raise InputError("Give a placement or optimize, not both: a code's gates keep their order, so it only places.")
    if placement is None or isinstance(placement, str):
        if len(qpus) > len(numbers):
            raise InputError(f"There are more QPUs ({len(qpus)}) than qubits. Use at most {len(numbers)}.")
        given = lowered.source.circuit.get_final_qubit_coordinates()
        points = {qubit: given[number] for qubit, number in enumerate(numbers) if given.get(number)}
        usual = "coordinates" if len(points) == len(numbers) and not optimize else "partition"
        method = choose("placement", placement or usual, METHODS)
        if method == "partition":
            return _partitioned(lowered.circuit, centre)
        axis = {"x": 0, "y": 1}.get(method)
        for qubit, number in enumerate(numbers):
            if len(points.get(qubit, ())) <= (axis or 0):
                raise InputError(
                    f"{lowered.source.name} gives qubit {number} no {'y ' * (axis == 1)}coordinate. "
                    "Add QUBIT_COORDS, or use the placement partition."
                )
        if axis is None and centre.shape in ("line", "ring"):  # strips meet only their neighbours
            axis = _longest_axis(points)
        found = _bisected(points, qpus, axis)
        places = [found[qubit] for qubit in range(len(numbers))]
    else:
        places = _listed(placement, numbers, qpus)
    return places + [Counter(places[qubit] for qubit, _ in each).most_common(1)[0][0] for each in lowered.ancillas]


def _listed(placement: Placement, numbers: Sequence[int], qpus: Sequence[str]) -> list[str]:
    if isinstance(placement, Set) or not isinstance(placement, Iterable):
        raise InputError(f"A placement is one of {', '.join(METHODS)}, or gives each qubit's QPU, not {placement!r}.")
    if isinstance(placement, Mapping):
        given = dict(placement)
    elif (entries := list(placement)) and all(re.fullmatch(r"[0-9]{1,9}\s*=.+", str(each)) for each in entries):
        given = {int(number): qpu.strip() for number, _, qpu in (str(each).partition("=") for each in entries)}
    else:
        if len(entries) not in (len(numbers), numbers[-1] + 1):
            raise InputError(
                f"The placement has {len(entries)} entries, but the circuit uses {len(numbers)} qubits, numbered up to "
                f"{numbers[-1]}. Give one for each that is used, or for each number."
            )
        given = dict(zip(numbers if len(entries) == len(numbers) else itertools.count(), entries, strict=False))
    if missing := [number for number in numbers if number not in given]:
        raise InputError(f"The placement gives no QPU for qubit {missing[0]}.")
    everywhere = place(numbers[-1] + 1, qpus, [given.get(number, qpus[0]) for number in range(numbers[-1] + 1)])
    return [everywhere[number] for number in numbers]


def _longest_axis(points: _Points) -> int:
    extents = [max(values) - min(values) for values in zip(*points.values(), strict=False)]
    return extents.index(max(extents))


def _bisected(points: _Points, qpus: Sequence[str], axis: int | None) -> dict[int, str]:
    """Cut straight across ``axis``, or else across the longest side, as evenly as a straight cut can."""
    if len(qpus) == 1:
        return dict.fromkeys(points, qpus[0])
    along, first = _longest_axis(points) if axis is None else axis, len(qpus) // 2
    order = sorted(points, key=lambda qubit: (points[qubit][along], points[qubit]))
    cuts = range(first, len(order) - (len(qpus) - first) + 1)
    straight = [cut for cut in cuts if points[order[cut - 1]][along] != points[order[cut]][along]]
    cut = min(straight or cuts, key=lambda cut: (abs(cut * len(qpus) - first * len(order)), -cut))
    before, after = ({qubit: points[qubit] for qubit in part} for part in (order[:cut], order[cut:]))
    return _bisected(before, qpus[:first], axis) | _bisected(after, qpus[first:], axis)


def _partitioned(circuit: FlatCircuit, centre: Centre) -> list[str]:
    """Even shares with few remote gates. Each takes a pair of its own, so a measurement parts it from the next."""
    target = Target(centre.qpus, centre.given and centre.given.graph)
    joint = [step for step in circuit.operations if isinstance(step, Gate) and len(step.qubits) == 2]
    blocks = place(circuit.qubits, list(centre.qpus), None)
    if len(centre.qpus) == 1 or not joint:
        return blocks
    counts, bits = Counter(step.qubits for step in joint), itertools.count()
    unit = min(counts.values())
    skeleton: list[Operation] = []
    for pair, times in counts.items():
        for _ in range(min(math.ceil(times / unit), 4)):
            skeleton += [Gate("cx", pair), *(Measure(qubit, next(bits)) for qubit in pair)]
    found = placements(Dependencies(FlatCircuit(circuit.qubits, tuple(skeleton), ())), target, _shares(blocks, centre))

    def pairs(places: Sequence[str]) -> int:
        return sum(times * target.routes.distance(places[a], places[b]) for (a, b), times in counts.items())

    return list(min(found, key=pairs))


def _shares(blocks: Sequence[str], centre: Centre) -> dict[str, int]:
    """Even shares, except that what a small QPU cannot hold goes to the others."""
    shares = dict.fromkeys(centre.qpus, 0)
    for _ in blocks:
        roomy = [qpu for qpu, spec in centre.qpus.items() if shares[qpu] != spec.data_qubits]
        shares[min(roomy or shares, key=shares.__getitem__)] += 1
    return shares

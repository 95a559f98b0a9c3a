"""The surface-code circuits of the papers, rebuilt from their descriptions."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import stim

_SW, _SE, _NW, _NE = -1 + 1j, 1 + 1j, -1 - 1j, 1 - 1j
_VISITS = {"X": (_SW, _SE, _NW, _NE), "Z": (_SW, _NW, _SE, _NE)}


class Cut(NamedTuple):
    circuit: stim.Circuit
    placement: dict[int, int]


class _Patches:
    """Rotated codes, each of which has its checks of weight two in X along the top and the bottom."""

    def __init__(self, rows: int, columns: int, lefts: Sequence[int], p: float) -> None:
        self.circuit, self.p = stim.Circuit(), p
        self.data = [
            left + complex(2 * x + 1, 2 * y + 1) for left in lefts for x in range(columns) for y in range(rows)
        ]
        self.checks = {
            left + complex(2 * x, 2 * y): kind
            for left in lefts
            for x in range(columns + 1)
            for y in range(rows + 1)
            for kind in ["XZ"[(x + y) % 2]]
            if (0 < x < columns if kind == "X" else 0 < y < rows)
        }
        self.number = {place: number for number, place in enumerate([*self.data, *self.checks])}
        self.results: dict[complex, list[int]] = {place: [] for place in self.number}
        for place, number in self.number.items():
            self.circuit.append("QUBIT_COORDS", [number], [place.real, place.imag])
        self.add("R", self.number)
        self.add("X_ERROR", self.number, p)

    def add(self, name: str, places: Iterable[complex], *chance: float) -> None:
        if (qubits := [self.number[place] for place in places]) and all(chance):
            self.circuit.append(name, qubits, chance)

    def measure(self, name: str, places: Sequence[complex]) -> None:
        self.add("X_ERROR", places, self.p)
        for record, place in enumerate(places, start=self.circuit.num_measurements):
            self.results[place].append(record)
        self.add(name, places)

    def round(self, *, seam: float = -1, seam_noise: float = 0) -> None:
        self._turn()
        for step in range(4):
            pairs = [(at, at + _VISITS[kind][step])[:: 1 if kind == "X" else -1] for at, kind in self.checks.items()]
            pairs = [pair for pair in pairs if all(place in self.number for place in pair)]
            self.add("CX", (place for pair in pairs for place in pair))
            for crosses, chance in ((False, self.p), (True, seam_noise)):
                alike = [pair for pair in pairs if ((pair[0].real < seam) != (pair[1].real < seam)) == crosses]
                self.add("DEPOLARIZE2", (place for pair in alike for place in pair), chance)
            self.circuit.append("TICK")
        self._turn()
        self.measure("MR", list(self.checks))
        self.add("X_ERROR", self.checks, self.p)

    def _turn(self) -> None:
        turned = [place for place, kind in self.checks.items() if kind == "X"]
        self.add("H", turned)
        self.add("DEPOLARIZE1", turned, self.p)
        self.circuit.append("TICK")

    def declare(self, name: str, records: Iterable[int], *arguments: int) -> None:
        so_far = self.circuit.num_measurements
        self.circuit.append(name, [stim.target_rec(record - so_far) for record in records], arguments)

    def read_out(self, logicals: Sequence[Sequence[complex]]) -> None:
        self.measure("M", self.data)
        for place, kind in self.checks.items():
            if kind == "Z":
                around = [place + step for step in _VISITS[kind] if place + step in self.number]
                self.declare("DETECTOR", [self.results[each][-1] for each in (place, *around)])
        for number, row in enumerate(logicals):
            self.declare("OBSERVABLE_INCLUDE", [self.results[place][-1] for place in row], number)

    def cut_at(self, x: float) -> Cut:
        return Cut(self.circuit, {number: int(place.real > x) for place, number in self.number.items()})


def direct_seam(distance: int, p: float, gamma: float) -> Cut:
    """Shalby et al., arXiv:2503.04968: d rows and 2d columns, with ``gamma`` times the noise on CNOTs that cross."""
    code, seam = _Patches(distance, 2 * distance, [0], p), 2 * distance + 0.5
    for turn in range(distance):
        if turn:
            code.add("DEPOLARIZE1", code.number, p)
        code.round(seam=seam, seam_noise=gamma * p)
        for place, kind in code.checks.items():
            if turn or kind == "Z":
                code.declare("DETECTOR", code.results[place][-2:])
    code.read_out([[place for place in code.data if place.imag == 1]])
    return code.cut_at(seam)


def transversal_cnot(distance: int, p: float) -> Cut:
    """Stack et al., arXiv:2504.05611: four rounds, a CNOT from each data qubit to its twin, and three more rounds."""
    shift = 2 * distance + 4
    code = _Patches(distance, distance, [0, shift], p)
    controls = [place for place in code.data if place.real < shift]
    for turn in range(7):
        if turn == 4:
            twins = [each for place in controls for each in (place, place + shift)]
            code.add("CX", twins)
            code.add("DEPOLARIZE2", twins, p)
        code.round()
        for place, kind in code.checks.items():
            if kind == "Z":  # the CNOT multiplies a Z check of the target by its twin
                twin = [code.results[place - shift][-2]] if turn == 4 and place.real >= shift else []
                code.declare("DETECTOR", [*code.results[place][-2:], *twin])
    code.read_out([[place + left for place in controls if place.imag == 1] for left in (0, shift)])
    return code.cut_at(shift - 1)

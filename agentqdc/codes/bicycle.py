"""Bivariate-bicycle memories, with the codes and the order of gates of Bravyi et al., Nature 627, 778 (2024)."""

from collections.abc import Iterable, Sequence

import stim

from agentqdc.errors import InputError

_Terms = tuple[tuple[int, int], ...]
_A: _Terms = ((3, 0), (0, 1), (0, 2))
_B: _Terms = ((0, 3), (1, 0), (2, 0))
_CODES: dict[int, tuple[int, int, _Terms, _Terms]] = {
    6: (6, 6, _A, _B),
    10: (15, 3, ((9, 0), (0, 1), (0, 2)), ((0, 0), (2, 0), (7, 0))),
    12: (12, 6, _A, _B),
}
"""By distance, [[72, 12, 6]], [[90, 8, 10]] and [[144, 12, 12]]: the torus, and the powers of x and y in A and B."""
_X_ORDER = (None, 1, 4, 3, 5, 0, 2)
_Z_ORDER = (3, 5, 0, 1, 2, 4, None)


def bicycle_memory(distance: int, rounds: int, basis: str, noise: float) -> stim.Circuit:
    """Only the checks of the memory's own basis are detectors. ``noise`` is as in Stim's generators."""
    if distance not in _CODES:
        raise InputError(f"The bicycle codes have the distances {', '.join(map(str, _CODES))}, not {distance}.")
    width, height, a, b = _CODES[distance]
    cells = width * height

    def moved(cell: int, terms: _Terms, sign: int, block: int) -> list[int]:
        x, y = divmod(cell, height)
        return [block * cells + (x + sign * i) % width * height + (y + sign * j) % height for i, j in terms]

    x_checks = [moved(cell, a, 1, 0) + moved(cell, b, 1, 1) for cell in range(cells)]
    z_checks = [moved(cell, b, -1, 0) + moved(cell, a, -1, 1) for cell in range(cells)]
    data, x_ancillas, z_ancillas = range(2 * cells), range(2 * cells, 3 * cells), range(3 * cells, 4 * cells)
    own, other = (z_checks, x_checks) if basis == "z" else (x_checks, z_checks)
    circuit = stim.Circuit()

    def add(name: str, qubits: Iterable[int], error: str, *, before: bool = False) -> None:
        qubits = list(qubits)
        steps = [(name, []), *([(error, [noise])] if noise else [])]
        for each, arguments in steps[::-1] if before else steps:
            circuit.append(each, qubits, arguments)

    flip = "X_ERROR" if basis == "z" else "Z_ERROR"
    add(f"R{basis}", data, flip)
    for turn in range(rounds):
        add("RX", x_ancillas, "Z_ERROR")
        add("R", z_ancillas, "X_ERROR")
        if noise:
            circuit.append("DEPOLARIZE1", data, noise)
        for x_step, z_step in zip(_X_ORDER, _Z_ORDER, strict=True):
            circuit.append("TICK")
            pairs = [(x_ancillas[k], check[x_step]) for k, check in enumerate(x_checks) if x_step is not None]
            pairs += [(check[z_step], z_ancillas[k]) for k, check in enumerate(z_checks) if z_step is not None]
            add("CX", (qubit for pair in pairs for qubit in pair), "DEPOLARIZE2")
        circuit.append("TICK")
        add("MX", x_ancillas, "Z_ERROR", before=True)
        add("M", z_ancillas, "X_ERROR", before=True)
        latest = [k - cells * (1 if basis == "z" else 2) for k in range(cells)]
        for record in latest:
            circuit.append("DETECTOR", [stim.target_rec(record - 2 * cells * back) for back in range(1 + (turn > 0))])
        circuit.append("TICK")
    add(f"M{basis}", data, flip, before=True)
    for record, check in zip(latest, own, strict=True):
        circuit.append("DETECTOR", [stim.target_rec(each - 2 * cells) for each in (record, *check)])
    for number, logical in enumerate(_logicals(own, other, len(data))):
        circuit.append("OBSERVABLE_INCLUDE", [stim.target_rec(k - 2 * cells) for k in data if logical >> k & 1], number)
    return circuit


def _logicals(own: Sequence[Sequence[int]], other: Sequence[Sequence[int]], qubits: int) -> list[int]:
    """As bit masks: the operators that commute with the other checks, and are independent of their own."""

    def reduced(vector: int, basis: list[int]) -> int:
        for each in basis:
            vector = min(vector, vector ^ each)
        if vector:
            basis.append(vector)
        return vector

    # With a qubit's syndrome above its own bit, elimination leaves the sets of qubits that have none.
    columns: list[int] = []
    for qubit in range(qubits):
        reduced(sum(1 << qubits + k for k, check in enumerate(other) if qubit in check) | 1 << qubit, columns)
    spanned: list[int] = []
    for check in own:
        reduced(sum(1 << qubit for qubit in check), spanned)
    return [vector for vector in columns if not vector >> qubits and reduced(vector, spanned)]

"""Memories of well-known codes, by name."""

import stim

from agentqdc import limits
from agentqdc.codes.bicycle import bicycle_memory
from agentqdc.errors import InputError, choose
from agentqdc.hardware.settings import probability
from agentqdc.units import count

_TASKS = {
    "surface": "surface_code:rotated_memory_{}",
    "unrotated": "surface_code:unrotated_memory_{}",
    "repetition": "repetition_code:memory",
    "color": "color_code:memory_xyz",
}
CODES = (*_TASKS, "bicycle")
_NOISE_SETTINGS = (
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)
_MOST_NOISE = 0.75
_LARGEST_PLANAR = 100


def generated(
    code: str, distance: int | None, rounds: int | None, basis: str | None, noise: float | None
) -> tuple[str, stim.Circuit]:
    """A name for the memory, and its circuit."""
    code = choose("code", code, CODES)
    largest = limits.QUBITS // 2 if code == "repetition" else _LARGEST_PLANAR
    distance = (
        (6 if code == "bicycle" else 3) if distance is None else count("distance", distance, least=2, most=largest)
    )
    rounds = distance if rounds is None else count("rounds", rounds, most=limits.LOOP_TURNS)
    if basis is not None and code in ("repetition", "color"):
        raise InputError(f"The {code} code has one kind of memory only. Leave out the basis.")
    basis = choose("basis", "z" if basis is None else basis, ("x", "z"))
    try:
        chance = probability(0 if noise is None else noise)
    except InputError as error:
        raise InputError(f"noise: {str(error).rstrip('.')}.") from None
    if chance > _MOST_NOISE:
        raise InputError(f"noise is at most {_MOST_NOISE}, which leaves a qubit fully mixed.")
    name = f"{code} code of distance {distance}"
    if code == "bicycle":
        return name, bicycle_memory(distance, rounds, basis, chance)
    try:
        settings = dict.fromkeys(_NOISE_SETTINGS, chance)
        return name, stim.Circuit.generated(_TASKS[code].format(basis), distance=distance, rounds=rounds, **settings)
    except ValueError as error:
        raise InputError(f"Stim cannot make this {code} code: {str(error).rstrip('.')}.") from None

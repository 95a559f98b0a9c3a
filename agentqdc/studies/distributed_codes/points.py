"""The points of the study. Each is one call of ``qec``."""

from typing import Any

from agentqdc.codes.qec import qec
from agentqdc.codes.result import QecResult
from agentqdc.studies.distributed_codes.circuits import direct_seam, transversal_cnot
from agentqdc.sweeps.point import Row

_COLUMNS = ("failure_rate", "stderr", "failures", "ebits_per_round", "round_time", "distance_after")
_PROCESSOR = {
    "qpu.parallel": True,
    "qpu.error_1q": 1e-4,
    "qpu.error_2q": 2e-3,
    "qpu.error_measure": 2e-3,
    "qpu.error_reset": 2e-3,
    "qpu.memory_rate": 1.0,
    "qpu.time_1q": 10e-6,
    "qpu.time_2q": 100e-6,
    "qpu.time_measure": 100e-6,
    "qpu.time_reset": 100e-6,
    "qpu.comm_qubits": 16,
}
PROCESSOR = (
    "two-qubit gates, readouts and resets of 100 µs that err with 0.2%, a memory that depolarizes in 1 s, 16 "
    "communication qubits, and one link that makes a pair at a time"
)


def _row(result: QecResult) -> Row:
    return {name: getattr(result, name) for name in _COLUMNS}


def _over_pairs(infidelity: float, **keywords: Any) -> Row:
    return _row(qec(hardware="ideal", overrides={"link.fidelity": 1 - infidelity}, workers=1, **keywords))


def seam(infidelity: float, distance: int, noise: float, shots: int, seed: int) -> Row:
    return _over_pairs(infidelity, code="unrotated", distance=distance, noise=noise, shots=shots, seed=seed)


def shalby(p: float, gamma: float, distance: int, shots: int, seed: int) -> Row:
    circuit, placement = direct_seam(distance, p, gamma)
    return _over_pairs(0, circuit=circuit, placement=placement, shots=shots, seed=seed)


def transversal(infidelity: float, distance: int, p: float, shots: int, seed: int) -> Row:
    circuit, placement = transversal_cnot(distance, p)
    return _over_pairs(infidelity, circuit=circuit, placement=placement, decoder="bposd", shots=shots, seed=seed)


def bicycle(infidelity: float, noise: float, rounds: int, shots: int, seed: int) -> Row:
    return _over_pairs(infidelity, code="bicycle", rounds=rounds, noise=noise, decoder="bposd", shots=shots, seed=seed)


def practical(infidelity: float, pair_time: float, protect: str, distance: int, shots: int, seed: int) -> Row:
    """The memory whose logical errors run along the seam, which is the one that the pairs harm most."""
    overrides = _PROCESSOR | {"link.fidelity": 1 - infidelity, "link.rate": 1 / pair_time}
    keywords: Row = {"hardware": "ideal", "overrides": overrides, "protect": protect, "repeats": 3, "workers": 1}
    return _row(qec(code="surface", distance=distance, shots=shots, seed=seed, **keywords))

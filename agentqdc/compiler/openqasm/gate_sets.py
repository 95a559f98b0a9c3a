"""The gates that a file may use without defining them: the specification's, Qiskit's, Quantinuum's and Braket's."""

from collections.abc import Callable
from math import pi, remainder
from typing import Any, NamedTuple

from qiskit.circuit import library as gates

from agentqdc.compiler.openqasm.modifiers import Unitary, plain


class Known(NamedTuple):
    angles: int
    build: Callable[..., Unitary]


def _qiskit(constructor: Any, angles: int = 0) -> Known:
    return Known(angles, lambda *values: plain(constructor(*values)))


def _pair(name: str, *steps: tuple[Any, ...]) -> Unitary:
    """A two-qubit gate from steps, each a gate followed by its qubits."""
    return Unitary(2, parts=[(plain(gate), qubits) for gate, *qubits in steps], name=name)


def _phased_u(theta: float, phi: float, lam: float, phase: float, rival: float = 0.0) -> Unitary:
    return plain(gates.UGate(theta, phi, lam), phase, disputed=abs(remainder(phase - rival, 2 * pi)) > 1e-12)


def _phase_on(state: str) -> Known:
    flips = [(gates.XGate(), qubit) for qubit, digit in enumerate(state) if digit == "0"]
    return Known(1, lambda angle: _pair(f"cphaseshift{state}", *flips, (gates.CPhaseGate(angle), 0, 1), *flips))


def _molmer_sorensen(first: float, second: float, angle: float = pi / 2) -> Unitary:
    before = (gates.RZGate(-first), 0), (gates.RZGate(-second), 1)
    return _pair("ms", *before, (gates.RXXGate(angle), 0, 1), (gates.RZGate(first), 0), (gates.RZGate(second), 1))


def _phased_swap(angle: float) -> Unitary:
    return _pair(
        "pswap", (gates.CXGate(), 0, 1), (gates.PhaseGate(angle), 1), (gates.CXGate(), 1, 0), (gates.CXGate(), 0, 1)
    )


def _canonical(xx: float, yy: float, zz: float) -> Unitary:
    return _pair("Rxxyyzz", (gates.RXXGate(xx), 0, 1), (gates.RYYGate(yy), 0, 1), (gates.RZZGate(zz), 0, 1))


QISKIT = {
    name: _qiskit(gate.base_class, len(gate.params))
    for name, gate in gates.get_standard_gate_name_mapping().items()
    if name not in ("measure", "reset", "delay", "global_phase")
} | {
    "c3x": _qiskit(gates.C3XGate),
    "c4x": _qiskit(gates.C4XGate),
    "c3sqrtx": _qiskit(gates.C3SXGate),
    "rc3x": _qiskit(gates.RC3XGate),
}

# OpenQASM 3's U is Qiskit's times exp(i theta / 2), and its u3 has determinant 1.
SPECIFICATION = {
    "U": Known(3, lambda theta, phi, lam: _phased_u(theta, phi, lam, theta / 2)),
    "u3": Known(3, lambda theta, phi, lam: plain(gates.U3Gate(theta, phi, lam), -(phi + lam) / 2, phi != -lam)),
    "u2": Known(2, lambda phi, lam: plain(gates.U2Gate(phi, lam), -(phi + lam) / 2, phi != -lam)),
    "CX": QISKIT["cx"],
    "phase": QISKIT["p"],
    "cphase": QISKIT["cp"],
}
BRAKET_U = Known(3, lambda theta, phi, lam: _phased_u(theta, phi, lam, 0.0, theta / 2))

QUANTINUUM = {
    "U1q": QISKIT["r"],
    "Rz": QISKIT["rz"],
    "ZZ": _qiskit(lambda: gates.RZZGate(pi / 2)),
    "RZZ": QISKIT["rzz"],
    "Rxxyyzz": Known(3, _canonical),
}

BRAKET = {
    "i": QISKIT["id"],
    "si": QISKIT["sdg"],
    "ti": QISKIT["tdg"],
    "v": QISKIT["sx"],
    "vi": QISKIT["sxdg"],
    "cv": QISKIT["csx"],
    "cnot": QISKIT["cx"],
    "ccnot": QISKIT["ccx"],
    "phaseshift": QISKIT["p"],
    "cphaseshift": QISKIT["cp"],
    "cphaseshift00": _phase_on("00"),
    "cphaseshift01": _phase_on("01"),
    "cphaseshift10": _phase_on("10"),
    "xx": QISKIT["rxx"],
    "yy": QISKIT["ryy"],
    "zz": QISKIT["rzz"],
    "xy": _qiskit(lambda angle: gates.XXPlusYYGate(-angle), 1),
    "pswap": Known(1, _phased_swap),
    "prx": QISKIT["r"],
    "gpi": Known(1, lambda phi: plain(gates.RGate(pi, phi), pi / 2)),
    "gpi2": _qiskit(lambda phi: gates.RGate(pi / 2, phi), 1),
    "ms": Known(3, _molmer_sorensen),
}

GATES = QISKIT | SPECIFICATION | QUANTINUUM | BRAKET

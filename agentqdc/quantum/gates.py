"""The named gates as QuTiP operators. Names and angles are OpenQASM's; the first qubit is the control."""

import cmath
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import qutip
from qutip import gates as standard

from agentqdc.errors import InputError, suggest
from agentqdc.quantum.pauli import Complex
from agentqdc.units import counted


class GateRule(NamedTuple):
    qubits: int
    angles: int
    build: Callable[..., qutip.Qobj]


def _u(theta: float, phi: float, lam: float) -> qutip.Qobj:
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    return qutip.Qobj(
        [[cos, -cmath.exp(1j * lam) * sin], [cmath.exp(1j * phi) * sin, cmath.exp(1j * (phi + lam)) * cos]]
    )


def _phase(angle: float) -> qutip.Qobj:
    return _u(0, 0, angle)


def _controlled(gate: qutip.Qobj) -> qutip.Qobj:
    return qutip.tensor(qutip.fock_dm(2, 0), qutip.qeye(2)) + qutip.tensor(qutip.fock_dm(2, 1), gate)


def _ising(first: qutip.Qobj, second: qutip.Qobj, angle: float) -> qutip.Qobj:
    return math.cos(angle / 2) * qutip.qeye([2, 2]) - 1j * math.sin(angle / 2) * qutip.tensor(first, second)


def _echoed_cross_resonance() -> qutip.Qobj:
    x, y = qutip.sigmax(), qutip.sigmay()
    return (qutip.tensor(x, qutip.qeye(2)) - qutip.tensor(y, x)) / math.sqrt(2)


GATES: dict[str, GateRule] = {
    "id": GateRule(1, 0, lambda: qutip.qeye(2)),
    "x": GateRule(1, 0, qutip.sigmax),
    "y": GateRule(1, 0, qutip.sigmay),
    "z": GateRule(1, 0, qutip.sigmaz),
    "h": GateRule(1, 0, lambda: _u(math.pi / 2, 0, math.pi)),
    "s": GateRule(1, 0, lambda: _phase(math.pi / 2)),
    "sdg": GateRule(1, 0, lambda: _phase(-math.pi / 2)),
    "t": GateRule(1, 0, lambda: _phase(math.pi / 4)),
    "tdg": GateRule(1, 0, lambda: _phase(-math.pi / 4)),
    "sx": GateRule(1, 0, standard.sqrtnot),
    "sxdg": GateRule(1, 0, lambda: standard.sqrtnot().dag()),
    "rx": GateRule(1, 1, standard.rx),
    "ry": GateRule(1, 1, standard.ry),
    "rz": GateRule(1, 1, standard.rz),
    "p": GateRule(1, 1, _phase),
    "r": GateRule(1, 2, lambda theta, phi: _u(theta, phi - math.pi / 2, math.pi / 2 - phi)),
    "u1": GateRule(1, 1, _phase),
    "u2": GateRule(1, 2, lambda phi, lam: _u(math.pi / 2, phi, lam)),
    "u3": GateRule(1, 3, _u),
    "u": GateRule(1, 3, _u),
    "cx": GateRule(2, 0, lambda: _controlled(qutip.sigmax())),
    "cy": GateRule(2, 0, lambda: _controlled(qutip.sigmay())),
    "cz": GateRule(2, 0, lambda: _controlled(qutip.sigmaz())),
    "cp": GateRule(2, 1, lambda angle: _controlled(_phase(angle))),
    "ecr": GateRule(2, 0, _echoed_cross_resonance),
    "iswap": GateRule(2, 0, standard.iswap),
    "rxx": GateRule(2, 1, lambda angle: _ising(qutip.sigmax(), qutip.sigmax(), angle)),
    "ryy": GateRule(2, 1, lambda angle: _ising(qutip.sigmay(), qutip.sigmay(), angle)),
    "rzz": GateRule(2, 1, lambda angle: _ising(qutip.sigmaz(), qutip.sigmaz(), angle)),
    "swap": GateRule(2, 0, standard.swap),
}


def check_gate(name: str, angles: tuple[float, ...], qubits: int) -> None:
    if name not in GATES:
        raise InputError(f"Unknown gate {name!r}. {suggest(name, GATES)}")
    rule = GATES[name]
    if (qubits, len(angles)) != (rule.qubits, rule.angles):
        given = f"not {qubits} and {len(angles)}"
        raise InputError(
            f"The gate {name} takes {counted(rule.qubits, 'qubit')} and {counted(rule.angles, 'angle')}, {given}."
        )
    if not all(map(math.isfinite, angles)):
        raise InputError(f"The gate {name} has an angle that is not finite: {angles}.")


def unitary(name: str, angles: tuple[float, ...] = ()) -> qutip.Qobj:
    return GATES[name].build(*angles)


@functools.lru_cache(maxsize=4096)
def matrix(name: str, angles: tuple[float, ...] = ()) -> Complex:
    """The gate's unitary as a read-only array."""
    array: Complex
    if name in ("rx", "ry", "rz"):  # an ansatz has thousands, and a Qobj costs ten times this
        (angle,) = angles
        array = math.cos(angle / 2) * matrix("id") - 1j * math.sin(angle / 2) * matrix(name[1])
    else:
        array = unitary(name, angles).full()
    array.flags.writeable = False
    return array

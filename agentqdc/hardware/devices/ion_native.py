"""Trapped ions whose only gates are rx, ry, a virtual rz and rzz (Araki, Goodwin and Koczor, arXiv:2503.19245)."""

import functools
from collections.abc import Callable
from math import pi

import numpy as np

from agentqdc.hardware.devices import physics
from agentqdc.hardware.devices.device import Device, Kinds, Readout, Sites, Step
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Decay
from agentqdc.quantum.gates import check_gate

NATIVE_PAIR_GATES = ("cx", "cy", "cz", "cp", "rxx", "ryy", "rzz")
"""The two-qubit gates that take one rzz, and so are not worth expanding into CNOTs."""

Pulses = list[tuple[str, tuple[int, ...], float]]
"""Native gates in time order: name, the positions of its qubits, angle."""


def _on_first(*turns: tuple[str, float]) -> Pulses:
    return [(name, (0,), angle) for name, angle in turns]


def _between(turn: str, angle: float, places: tuple[int, ...], inner: Pulses) -> Pulses:
    return [*[(turn, (k,), angle) for k in places], *inner, *[(turn, (k,), -angle) for k in places]]


def _euler(theta: float, phi: float, lam: float) -> Pulses:
    return _on_first(("rz", lam), ("ry", theta), ("rz", phi))


def _rzz(angle: float) -> Pulses:
    return [("rzz", (0, 1), angle)]


def _cp(angle: float) -> Pulses:
    return [*_rzz(-angle / 2), ("rz", (0,), angle / 2), ("rz", (1,), angle / 2)]


def _cx(target: int = 1) -> Pulses:
    return _between("ry", -pi / 2, (target,), _cp(-pi))


def _rxx(angle: float) -> Pulses:
    return _between("ry", -pi / 2, (0, 1), _rzz(angle))


def _ryy(angle: float) -> Pulses:
    return _between("rx", pi / 2, (0, 1), _rzz(angle))


_TURNS = {
    "id": ("rz", 0.0), "x": ("rx", pi), "y": ("ry", pi), "z": ("rz", pi), "s": ("rz", pi / 2), "sdg": ("rz", -pi / 2),
    "t": ("rz", pi / 4), "tdg": ("rz", -pi / 4), "sx": ("rx", pi / 2), "sxdg": ("rx", -pi / 2),
}  # fmt: skip
DECOMPOSITIONS: dict[str, Callable[..., Pulses]] = {
    **{name: functools.partial(_on_first, turn) for name, turn in _TURNS.items()},
    "rx": lambda angle: _on_first(("rx", angle)),
    "ry": lambda angle: _on_first(("ry", angle)),
    **dict.fromkeys(("rz", "p", "u1"), lambda angle: _on_first(("rz", angle))),
    "h": lambda: _on_first(("rz", pi), ("ry", pi / 2)),
    "r": lambda theta, phi: _between("rz", -phi, (0,), _on_first(("rx", theta))),
    "u2": functools.partial(_euler, pi / 2),
    "u3": _euler,
    "u": _euler,
    "cx": _cx,
    "cy": lambda: _between("rx", pi / 2, (1,), _cp(-pi)),
    "cz": lambda: _cp(-pi),
    "cp": _cp,
    "ecr": lambda: [*_between("ry", -pi / 2, (1,), _rzz(pi / 2)), ("rx", (0,), pi)],
    "iswap": lambda: _rxx(-pi / 2) + _ryy(-pi / 2),
    "rxx": _rxx,
    "ryy": _ryy,
    "rzz": _rzz,
    "swap": lambda: _cx(1) + _cx(0) + _cx(1),
}
"""Each named gate, up to a global phase."""


class IonNativeDevice(Device):
    """Noise follows each native gate except rz, which takes no time. Qubits decay only between operations."""

    free_gates = ("rz",)
    ages_in_operations = False

    def __init__(self, spec: QPUSpec) -> None:
        super().__init__(spec)
        self._decays = [physics.decay_of(spec, kind("t1"), kind("t2"), kind("memory_rate")) for kind in self._kinds]

    def noise_ignores_angles(self) -> bool:
        return False

    def _named_gate(self, name: str, angles: tuple[float, ...], kinds: Kinds) -> tuple[Step, ...]:
        check_gate(name, angles, len(kinds))
        steps: list[Step] = []
        for pulse, operands, angle in DECOMPOSITIONS[name](*angles):
            channel = channels.gate(pulse, (angle,))
            if pulse != "rz" or self.is_one_gate("rz"):
                step = self._noisy(channel, pulse, tuple(kinds[place] for place in operands), ages=False)
                steps.append(step._replace(operands=operands))
            elif steps and operands[0] in steps[-1].operands:
                # It is free, so it can be part of the step before.
                factors = [channel.matrix if place in operands else np.eye(4) for place in steps[-1].operands]
                turn = Channel.from_matrix(np.asarray(np.kron(*factors) if len(factors) > 1 else factors[0], float))
                steps[-1] = steps[-1]._replace(channel=steps[-1].channel.then(turn))
            else:
                steps.append(Step(channel, operands, 0, ages=False))
        return tuple(steps)

    def decay(self, site: int) -> Decay | None:
        """Within a pulse of the user's own, all decay is exponential."""
        return self._decays[self._unlike and site < self.spec.comm_qubits]

    def custom(self, channel: Channel, sites: Sites) -> tuple[Step, ...]:
        return tuple(step._replace(ages=False) for step in super().custom(channel, sites))

    def reset(self, site: int) -> tuple[Step, ...]:
        return tuple(step._replace(ages=False) for step in super().reset(site))

    def readout(self, site: int) -> Readout:
        return super().readout(site)._replace(ages=False)

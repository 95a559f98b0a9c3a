"""A history's state as a Stim tableau."""

# ruff: noqa: SLF001 (one tableau reads another)
from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np
import stim

from agentqdc.engines.history.pure import KETS, Draw, PureState, Step
from agentqdc.engines.stabilizer import clifford
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.graph import Wire, Wires

_Gates = list[tuple[Callable[..., None], tuple[int, ...]]]
_SIMULATOR = stim.TableauSimulator
_METHODS = {name: getattr(_SIMULATOR, name.lower()) for name in ("X", "Y", "Z", "H", "S", "CX")}


class _Action(NamedTuple):
    """Perhaps a reset; gates; one of the errors, if a random number is below its edge; and more gates."""

    resets: bool
    before: _Gates
    edges: list[float]
    errors: list[_Gates]
    after: _Gates


class Tableau(PureState):
    """Stim never draws here: chance comes from the history, so that it is the same on every machine."""

    rank = 0
    patience = 64

    def __init__(self, *, is_last: bool) -> None:
        self._stim = stim.TableauSimulator(seed=0)
        self._slots: dict[Wire, int] = {}
        self._free: list[int] = []
        """Slots that hold |0>."""

    def act(self, channel: Channel, ins: Wires, outs: Wires, draw: Draw) -> None:
        resets, gates, edges, errors, after = _action_of(channel)
        known = self._slots
        if not ins:
            for wire in outs:
                known[wire] = self._free.pop() if self._free else len(known)
        elif resets:
            for wire in ins:
                chance = self.chance_of_one(wire)
                self._clear(known[wire], int(draw() < chance if chance == 0.5 else chance))
        if edges and (uniform := draw()) < edges[-1]:
            gates = gates + errors[bisect.bisect(edges, uniform)]
        for method, places in gates + after if after else gates:
            method(self._stim, *[known[outs[place]] for place in places])

    def chance_of_one(self, wire: Wire) -> float:
        return float(1 - self._stim.peek_z(self._slots[wire])) / 2

    def collapse(self, wire: Wire, value: int, *, keep: bool) -> None:
        if keep:
            self._stim.postselect_z(self._slots[wire], desired_value=bool(value))
        else:
            self._free.append(slot := self._slots.pop(wire))
            self._clear(slot, value)

    def _clear(self, slot: int, value: int) -> None:
        self._stim.postselect_z(slot, desired_value=bool(value))
        if value:
            self._stim.x(slot)

    def project(self, letters: Mapping[Wire, int], sign: int) -> float:
        string = stim.PauliString(len(self._slots) + len(self._free))
        for wire, letter in letters.items():
            string[self._slots[wire]] = letter
        chance = float(1 + sign * self._stim.peek_observable_expectation(string)) / 2
        if chance == 0.5:
            self._stim.postselect_observable(string, desired_value=sign < 0)
        return chance

    def _inverse(self) -> stim.Tableau:
        self._stim.set_num_qubits(len(self._slots) + len(self._free))
        return self._stim.current_inverse_tableau()

    def recipe(self) -> Iterator[Step]:
        wire_at = {slot: wire for wire, slot in self._slots.items()}
        for wire in self._slots:
            yield KETS[0][:, None], (), (wire,)
        for instruction in self._inverse().inverse().to_circuit("graph_state"):
            if instruction.name == "TICK":
                continue
            rough = stim.Tableau.from_named_gate(instruction.name.replace("RX", "H")).to_unitary_matrix(endian="big")
            matrix = np.round(rough.astype(complex) / np.abs(rough).max())  # Stim gives single precision
            for targets in instruction.target_groups():
                if targets[0].value in wire_at:
                    wires = tuple(wire_at[target.value] for target in targets)
                    yield matrix, wires, wires

    def absorb(self, other: PureState) -> None:
        assert isinstance(other, Tableau)
        shift = len(mine := self._inverse())
        self._stim.set_inverse_tableau(mine + other._inverse())
        self._slots |= {wire: slot + shift for wire, slot in other._slots.items()}
        self._free += [slot + shift for slot in other._free]

    def copy(self) -> Tableau:
        twin = Tableau(is_last=False)
        twin._stim, twin._slots, twin._free = self._stim.copy(seed=0), dict(self._slots), list(self._free)
        return twin

    def pack(self) -> bytes:
        parts = [part.tobytes() for part in self._inverse().to_numpy(bit_packed=True)]
        return msgspec.msgpack.encode((self._slots, self._free, parts))

    def restore(self, data: bytes) -> None:
        self._slots, self._free, parts = msgspec.msgpack.decode(
            data, type=tuple[dict[int, int], list[int], list[bytes]]
        )
        if qubits := len(self._slots) + len(self._free):
            arrays: dict[str, Any] = {
                name: np.frombuffer(part, np.uint8).reshape(-1 if "signs" in name else (qubits, -1))
                for name, part in zip(("x2x", "x2z", "z2x", "z2z", "x_signs", "z_signs"), parts, strict=True)
            }
            self._stim.set_inverse_tableau(stim.Tableau.from_numpy(**arrays))


@functools.lru_cache(maxsize=2048)
def _remembered(channel: Channel) -> _Action:
    return _read(channel)


def _action_of(channel: Channel) -> _Action:
    return _remembered(channel) if channel.tensor.size <= 4**8 else _read(channel)


def _read(channel: Channel) -> _Action:
    """The stabilizer engine's reading of a channel, as calls of Stim's methods."""
    tensor = channel.tensor
    text = clifford.gate_text(channel.matrix) if channel.kind else clifford.state_text(tensor)
    resets, chances = False, []
    before: _Gates = []
    after: _Gates = []
    errors: list[_Gates] = []
    for instruction in stim.Circuit(text.format(*range(tensor.ndim))):
        name, targets = instruction.name, instruction.targets_copy()
        if name == "R":
            resets = True
        elif name.startswith("DEPOLARIZE"):
            strings = list(itertools.product("IXYZ", repeat=len(targets)))[1:]
            errors += [[(_METHODS[each], (k,)) for k, each in enumerate(string) if each != "I"] for string in strings]
            chances += [instruction.gate_args_copy()[0] / len(strings)] * len(strings)
        elif name in ("E", "ELSE_CORRELATED_ERROR"):
            errors.append([(_METHODS[target.pauli_type], (target.value,)) for target in targets])
            chances.append(instruction.gate_args_copy()[0] * (1 - math.fsum(chances)))
        elif name != "I":
            groups = [tuple(target.value for target in group) for group in instruction.target_groups()]
            (after if errors else before).extend((_METHODS[name], group) for group in groups)
    edges = list(itertools.accumulate(chances))
    return _Action(resets, before, edges if any(edges) else [], errors, after)

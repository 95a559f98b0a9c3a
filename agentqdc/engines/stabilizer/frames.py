"""The ``stabilizer`` engine: the recorded run in Stim, once without noise, and in bulk as Pauli frames around that.

Bits live in NumPy and steer the frames from there. So any logic works, and a correction is noisy only in
the samples that apply it, which a Stim circuit alone cannot say.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from agentqdc.engines.blocks import Progress
from agentqdc.engines.stabilizer import clifford
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Op, Wire, Wires, light_cone
from agentqdc.quantum.pauli import Real

Bits = NDArray[np.bool_]

_SAMPLES_AT_ONCE = 2**14
_LONGEST_RECORD = 1024
"""Measurements that a batch's frames remember, besides four for each qubit."""


class Batch:
    """Samples on their way through a recording: their frames, their bits and their weights."""

    def __init__(self, samples: slice, qubits: int, rng: np.random.Generator) -> None:
        self.samples = samples
        self._size = samples.stop - samples.start
        self.bits: dict[Wire, Bits] = {}
        self.log_weights: Real = np.zeros(self._size)
        self._rng = rng
        self._frames = stim.FlipSimulator(batch_size=self._size, num_qubits=qubits, seed=_seed(rng))

    def do(self, circuit: stim.Circuit) -> None:
        self._limit_record()
        self._frames.do(circuit)

    def _limit_record(self) -> None:
        """Stim never forgets a measurement, so the frames of a long run move to a new simulator now and then."""
        qubits = self._frames.num_qubits
        if self._frames.num_measurements > _LONGEST_RECORD + 4 * qubits:
            xs, zs, *_ = self._frames.to_numpy(output_xs=True, output_zs=True)
            self._frames = stim.FlipSimulator(batch_size=self._size, num_qubits=qubits, seed=_seed(self._rng))
            zs ^= self._frames.to_numpy(output_zs=True)[1]  # new frames start with random Zs
            self._frames.broadcast_pauli_errors(pauli="X", mask=xs)
            self._frames.broadcast_pauli_errors(pauli="Z", mask=zs)

    def read(self, wire: Wire, reference: bool, errors: tuple[float, float]) -> None:
        """Make a bit of the latest measurement."""
        bits = self._frames.get_measurement_flips(record_index=-1) ^ reference
        if any(errors):
            bits ^= self._rng.random(self._size) < np.where(bits, errors[1], errors[0])
        self.bits[wire] = bits

    def correct(self, wire: Wire, chances: Sequence[Real], slots: Sequence[int]) -> None:
        """Apply a Pauli string, drawn with the chances that belong to the bit's value."""
        self._limit_record()
        strings = np.where(self.bits[wire], self._draw(chances[1]), self._draw(chances[0]))
        for slot in reversed(slots):
            letters, strings = strings & 3, strings >> 2
            for gate, flips in (("CX", (letters == 1) | (letters == 2)), ("CZ", letters >= 2)):
                if flips.any():
                    self._frames.append_measurement_flips(np.packbits(flips, bitorder="little"))
                    self._frames.do(stim.Circuit(f"{gate} rec[-1] {slot}"))

    def _draw(self, chances: Real) -> Any:
        likeliest = int(chances.argmax())
        if chances[likeliest] == 1:
            return likeliest
        strings, others = np.full(self._size, likeliest), np.where(np.arange(len(chances)) == likeliest, 0, chances)
        rare = np.flatnonzero(self._rng.random(self._size) < others.sum())
        strings[rare] = self._rng.choice(len(chances), len(rare), p=others / others.sum())
        return strings

    def combine(self, wires: Wires, table: Bits) -> None:
        first, second, result = wires
        self.bits[result] = table[2 * self.bits[first] + self.bits[second]]

    def select(self, wire: Wire, log_weights: Real) -> None:
        self.log_weights += np.where(self.bits[wire], log_weights[1], log_weights[0])

    def forget(self, wire: Wire) -> None:
        del self.bits[wire]

    def measure(self, ending: Ending) -> Iterator[Bits]:
        """The result of each measurement of an ending. The batch stays as it was."""
        frames = self._frames.copy(seed=_seed(self._rng))
        frames.do(ending.circuit)
        for place, reference in enumerate(ending.references, start=-len(ending.references)):
            yield frames.get_measurement_flips(record_index=place) ^ reference

    def passes(self, ending: Ending) -> Bits:
        """Whether every measurement of an ending reads 0."""
        return ~functools.reduce(np.logical_or, self.measure(ending), np.zeros(self._size, dtype=bool))


class Ending:
    """Measurements that follow a recording, and their results in its noiseless run."""

    def __init__(self, text: str, reference: stim.TableauSimulator) -> None:
        self.circuit = stim.Circuit(text)
        reference = reference.copy(seed=0)
        before = len(reference.current_measurement_record())
        reference.do(self.circuit)
        self.references: list[bool] = reference.current_measurement_record()[before:]


class Recording:
    """The operations that lead to ``wires``. Raises ``LimitError`` at one that is not Clifford with Pauli noise."""

    def __init__(self, ops: Sequence[Op], wires: Wires) -> None:
        self.qubits = 0
        self.selects = False
        self._steps: list[Callable[[Batch], None]] = []
        self._lines: list[str] = []
        self._slots: dict[Wire, int] = {}
        self._free: list[int] = []
        self._retired: list[int] = []
        """Slots whose qubits are gone, but which the reference has yet to measure."""
        self._results: dict[Wire, bool] = {}
        """The bits of the reference. Any possible values will do: the frames randomise them."""
        self._awaited: dict[int, Wire] = {}
        self._known: dict[Channel, Any] = {}
        self._reference = stim.TableauSimulator(seed=0)
        ops, kept = light_cone(ops, wires), set(wires)
        for op in ops:
            if op.channel not in self._known:
                self._known[op.channel] = recognise(op.channel)
        last_use = {wire: place for place, op in enumerate(ops) for wire in op.ins + op.outs}
        for place, op in enumerate(ops):
            self._add(op, self._known[op.channel])
            for wire in dict.fromkeys(op.ins + op.outs):
                if last_use[wire] == place and wire not in kept:
                    self._release(wire)
        self._settle(self._retired)

    def _add(self, op: Op, meaning: Any) -> None:
        match op.channel.kind:
            case Kind.GATE:
                self._lines.append(meaning.format(*[self._slots[wire] for wire in op.ins]))
            case Kind.STATE:
                self._lines.append(meaning.format(*map(self._allocate, op.outs)))
                for wire in op.outs:
                    if wire & 1:
                        self._measure(self._slots[wire], wire, (0.0, 0.0))
                        self._retired.append(self._slots.pop(wire))
            case Kind.MEASURE:
                self._measure(self._slots[op.ins[0]], op.outs[-1], meaning)
                if op.ins[0] in op.outs:
                    self._settle([self._slots[op.ins[0]]])
            case Kind.CONDITIONAL:
                self._flush()
                slots = [self._slots[wire] for wire in op.ins[1:]]
                self._steps.append(lambda batch: batch.correct(op.ins[0], meaning, slots))
            case Kind.LOGIC:
                self._steps.append(lambda batch: batch.combine(op.outs, meaning))
            case Kind.SELECT:
                self.selects = True
                self._steps.append(lambda batch: batch.select(op.ins[0], meaning))

    def _allocate(self, wire: Wire) -> int:
        # Each call to measure transposes Stim's whole tableau, so a large one measures many qubits at a time.
        if not self._free and len(self._retired) > self.qubits // 8:
            self._settle(self._retired)
            self._free, self._retired = self._retired, []
        self._slots[wire] = self._free.pop() if self._free else self.qubits
        self.qubits = max(self.qubits, self._slots[wire] + 1)
        return self._slots[wire]

    def _release(self, wire: Wire) -> None:
        if wire & 1:
            self._steps.append(lambda batch: batch.forget(wire))
        else:
            self._retired.append(self._slots.pop(wire))

    def _measure(self, slot: int, wire: Wire, errors: tuple[float, float]) -> None:
        self._flush(f"M {slot}")
        self._awaited[slot], results = wire, self._results
        self._steps.append(lambda batch: batch.read(wire, results[wire], errors))

    def _settle(self, slots: list[int]) -> None:
        self._flush()
        for slot, result in zip(slots, self._reference.measure_many(*slots), strict=True):
            if slot in self._awaited:
                self._results[self._awaited.pop(slot)] = result

    def _flush(self, last: str = "") -> None:
        if self._lines or last:
            circuit = stim.Circuit("".join(self._lines))
            self._reference.do(circuit.without_noise())
            circuit.append_from_stim_program_text(last)
            self._steps.append(lambda batch: batch.do(circuit))
            self._lines.clear()

    def readout(self, wires: Wires) -> Ending:
        """Measure these qubits in Z."""
        return Ending(f"M {' '.join(str(self._slots[wire]) for wire in wires)}", self._reference)

    def checks(self, wires: Wires, strings: Sequence[stim.PauliString]) -> Ending:
        """Measure commuting Pauli strings on these qubits: 0 means +1."""
        slots = [self._slots[wire] for wire in wires]
        products = [
            "!" * (string.sign == -1) + "*".join([f"{'IXYZ'[string[k]]}{slots[k]}" for k in string.pauli_indices()])
            for string in strings
        ]
        return Ending(f"MPP {' '.join(products)}", self._reference)

    def definite_strings(self, wires: Wires) -> dict[int, stim.PauliString]:
        """By index, the Pauli strings on these few qubits whose expectation can differ from 0."""
        found, whole = {}, stim.PauliString(self.qubits)
        for index in range(1, 4 ** len(wires)):
            string = clifford.pauli_string(index, len(wires))
            for place, wire in enumerate(wires):
                whole[self._slots[wire]] = string[place]
            if self._reference.peek_observable_expectation(whole):
                found[index] = string
        return found

    def sample(self, samples: int, rng: np.random.Generator, progress: Progress | None = None) -> Iterator[Batch]:
        for start in range(0, samples, _SAMPLES_AT_ONCE):
            batch = Batch(slice(start, min(start + _SAMPLES_AT_ONCE, samples)), self.qubits, rng)
            for step in self._steps:
                step(batch)
            yield batch
            if progress:
                progress(batch.samples.stop, samples)


def memory_needed(qubits: int) -> int:
    """Bytes for two tableaus, and for the copies of a batch's frames and of its record."""
    return qubits**2 + (5 * qubits + _LONGEST_RECORD // 2) * _SAMPLES_AT_ONCE


def recognise(channel: Channel) -> Any:
    """What a channel means in Stim's terms, by its kind."""
    tensor = channel.tensor
    match channel.kind:
        case Kind.GATE:
            return clifford.gate_text(channel.matrix)
        case Kind.STATE:
            return clifford.state_text(tensor)
        case Kind.MEASURE:
            return clifford.readout_errors(tensor)
        case Kind.CONDITIONAL:
            side = len(channel.matrix) // 2
            branches = [channel.matrix.reshape(2, side, 2, side)[value, :, value] for value in (0, 1)]
            chances = [clifford.pauli_chances(branch) for branch in branches]
            if any(each is None for each in chances):
                raise clifford.unsuited("an operation that depends on a bit and is not X, Y or Z")
            return chances
        case Kind.LOGIC:
            return tensor.sum((3, 4))[:, :, 1].ravel() > 0.5
    with np.errstate(divide="ignore"):
        return np.log(np.diag(tensor))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))

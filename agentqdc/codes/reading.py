"""Reading a Stim circuit, with its loops unrolled and the line of every instruction."""

from __future__ import annotations

import functools
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import stim

from agentqdc import limits
from agentqdc.errors import InputError, LimitError
from agentqdc.files import FilePath, read_text

StimSource: TypeAlias = stim.Circuit | FilePath
_HIGHEST_QUBIT = 10 * limits.QUBITS
_OPENING = re.compile(r"REPEAT(?:\[[^\]]*\])?\s+(\d{1,20})\s*\{", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    instruction: stim.CircuitInstruction


@dataclass(frozen=True)
class Source:
    name: str
    lines: tuple[Line, ...]

    def error(self, line: int, message: str) -> InputError:
        return _error(self.name, line, message)

    @functools.cached_property
    def circuit(self) -> stim.Circuit:
        circuit = stim.Circuit()
        for line in self.lines:
            circuit.append(line.instruction)
        return circuit


def _error(name: str, line: int, message: str) -> InputError:
    return InputError(f"{name}, line {line}: {message.rstrip('.')}.")


class _Unrolling:
    """Gathers instructions, and repeats those of each block as it closes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._lines: list[Line] = []
        self._size = 0
        self._open: list[tuple[int, int, int, int]] = []

    def add(self, number: int, instruction: stim.CircuitInstruction) -> None:
        targets = instruction.targets_copy()
        if any(target.is_sweep_bit_target for target in targets):
            raise _error(self._name, number, "sweep bits have no value here. Write the gates that they stand for")
        if max((target.qubit_value or 0 for target in targets), default=0) > _HIGHEST_QUBIT:
            raise _error(self._name, number, f"qubits are numbered up to {_HIGHEST_QUBIT:,} at most")
        self._grow(number, len(targets) or 1)
        self._lines.append(Line(number, instruction))

    def open(self, number: int, turns: int) -> None:
        if not turns:
            raise _error(self._name, number, "a block must be repeated at least once")
        self._open.append((number, turns, len(self._lines), self._size))

    def close(self, number: int) -> None:
        if not self._open:
            raise _error(self._name, number, "this } closes no REPEAT block")
        opened, turns, start, size = self._open.pop()
        self._grow(opened, (self._size - size) * (turns - 1))
        if body := self._lines[start:]:
            self._lines += body * (turns - 1)

    def _grow(self, number: int, targets: int) -> None:
        self._size += targets
        if self._size > limits.GATES:
            raise LimitError(
                f"{self._name}, line {number}: unrolled, the circuit has more than {limits.GATES:,} targets, which is "
                "the limit. Use fewer rounds."
            )

    def source(self) -> Source:
        if self._open:
            raise _error(self._name, self._open[-1][0], "this REPEAT block is never closed by a }")
        return Source(self._name, tuple(self._lines))


def read_stim(source: StimSource, name: str = "circuit") -> Source:
    """From a ``stim.Circuit``, whose lines are those of its ``str``, a file, or - for standard input."""
    if isinstance(source, stim.Circuit):
        unrolling = _Unrolling(name)
        _walk(source, unrolling, iter(range(1, sys.maxsize)))
        return unrolling.source()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a stim.Circuit or a .stim file, not a {type(source).__name__}.")
    if source == "-":
        return _parse(read_text(source), "standard input")
    if isinstance(source, str) and "\n" in source:
        return _parse(source, name)
    return _parse(read_text(source), os.fspath(source))


def _walk(circuit: stim.Circuit, unrolling: _Unrolling, numbers: Iterator[int]) -> None:
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            unrolling.open(next(numbers), step.repeat_count)
            _walk(step.body_copy(), unrolling, numbers)
            unrolling.close(next(numbers))
        else:
            unrolling.add(next(numbers), step)


def _parse(text: str, name: str) -> Source:
    """Stim's parser names no line, so it is given one at a time."""
    if re.search(r"(?m)^[ \t]*OPENQASM\b", text):
        raise InputError(f"{name} is OpenQASM, and a code is written for Stim. `agentqdc run` takes OpenQASM.")
    unrolling = _Unrolling(name)
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        while line := line.strip():
            if line.startswith("}"):
                unrolling.close(number)
                line = line[1:]
            elif opening := _OPENING.match(line):
                unrolling.open(number, int(opening[1]))
                line = line[opening.end() :]
            else:
                for instruction in _instructions(line, name, number):
                    unrolling.add(number, instruction)
                break
    return unrolling.source()


def _instructions(line: str, name: str, number: int) -> stim.Circuit:
    try:
        return stim.Circuit(f"{line}\n")
    except (ValueError, IndexError) as error:
        reason = "it has a character that Stim cannot read" if isinstance(error, UnicodeError) else str(error)
        if reason.startswith("Gate not found"):
            reason += ". A Stim circuit has only Clifford gates; `run` takes others, in OpenQASM"
        raise _error(name, number, " ".join(reason.split())[:300]) from None

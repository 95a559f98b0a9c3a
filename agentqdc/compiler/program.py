"""The instructions that a QPU follows. Qubits keep the circuit's numbers wherever they, or copies of them, go."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from agentqdc.units import format_time

SCHEMES = ("cat", "1tp", "2tp", "tp-safe")


@dataclass(frozen=True, slots=True)
class Condition:
    """``and``, ``or`` or ``xor`` of its terms, or ``not`` of one. A number stands for that measured bit."""

    operator: str
    terms: tuple[Condition | int, ...]

    def bits(self) -> Iterator[int]:
        for term in self.terms:
            yield from (term,) if isinstance(term, int) else term.bits()

    def __str__(self) -> str:
        words = [f"m{term}" if isinstance(term, int) else str(term) for term in self.terms]
        if self.operator == "not":
            return f"not {words[0]}"
        return words[0] if len(words) == 1 else f"({f' {self.operator} '.join(words)})"


def _if(when: Condition | None) -> str:
    return f" if {when}" if when else ""


@dataclass(frozen=True, slots=True)
class Gate:
    """A gate by its OpenQASM name."""

    name: str
    qubits: tuple[int, ...]
    angles: tuple[float, ...] = ()
    when: Condition | None = None

    def __str__(self) -> str:
        angles = f"({', '.join(f'{angle:.6g}' for angle in self.angles)})" if self.angles else ""
        return f"{self.name}{angles} {', '.join(f'q{qubit}' for qubit in self.qubits)}{_if(self.when)}"


@dataclass(frozen=True, slots=True)
class _OnQubit:
    qubit: int

    @property
    def qubits(self) -> tuple[int, ...]:
        return (self.qubit,)


@dataclass(frozen=True, slots=True)
class Measure(_OnQubit):
    """A measurement within the circuit. Each writes a new bit; one that is skipped copies ``otherwise``, or 0."""

    bit: int
    when: Condition | None = None
    otherwise: int | None = None

    def __str__(self) -> str:
        return f"measure q{self.qubit} -> m{self.bit}{_if(self.when)}"


@dataclass(frozen=True, slots=True)
class Reset(_OnQubit):
    """A return to |0>."""

    when: Condition | None = None

    def __str__(self) -> str:
        return f"reset q{self.qubit}{_if(self.when)}"


@dataclass(frozen=True, slots=True)
class Delay(_OnQubit):
    seconds: float

    def __str__(self) -> str:
        return f"delay q{self.qubit} by {format_time(self.seconds)}"


@dataclass(frozen=True, slots=True)
class Store(_OnQubit):
    def __str__(self) -> str:
        return f"swap q{self.qubit} into a data qubit"


@dataclass(frozen=True, slots=True)
class WithPeer(_OnQubit):
    """One side of a protocol between two QPUs."""

    peer: str


class CatShare(WithPeer):
    def __str__(self) -> str:
        return f"share q{self.qubit} with {self.peer} as a cat state"


class CatJoin(WithPeer):
    def __str__(self) -> str:
        return f"join the cat state of q{self.qubit} from {self.peer}"


class CatLeave(WithPeer):
    def __str__(self) -> str:
        return f"leave the cat state of q{self.qubit} from {self.peer}"


class CatClose(WithPeer):
    def __str__(self) -> str:
        return f"close the cat state of q{self.qubit} with {self.peer}"


class TeleportOut(WithPeer):
    def __str__(self) -> str:
        return f"teleport q{self.qubit} to {self.peer}"


class TeleportIn(WithPeer):
    def __str__(self) -> str:
        return f"receive q{self.qubit} from {self.peer}"


@dataclass(frozen=True, slots=True)
class _OnBit:
    bit: int

    @property
    def qubits(self) -> tuple[int, ...]:
        return ()


@dataclass(frozen=True, slots=True)
class SendBit(_OnBit):
    peer: str

    def __str__(self) -> str:
        return f"send m{self.bit} to {self.peer}"


@dataclass(frozen=True, slots=True)
class ReceiveBit(_OnBit):
    peer: str

    def __str__(self) -> str:
        return f"receive m{self.bit} from {self.peer}"


class ForgetBit(_OnBit):
    def __str__(self) -> str:
        return f"forget m{self.bit}"


Operation = Gate | Measure | Reset | Delay
"""What a circuit is made of."""
Instruction = Operation | Store | WithPeer | SendBit | ReceiveBit | ForgetBit


def bits_read(instruction: Instruction) -> list[int]:
    if isinstance(instruction, SendBit | ForgetBit):
        return [instruction.bit]
    bits = list(instruction.when.bits()) if isinstance(instruction, Gate | Measure | Reset) and instruction.when else []
    if isinstance(instruction, Measure) and instruction.otherwise is not None:
        bits.append(instruction.otherwise)
    return bits


@dataclass(frozen=True)
class Program:
    """One QPU's work."""

    qubits: tuple[int, ...]
    """The circuit's qubits that start here."""
    instructions: tuple[Instruction, ...]
    reports: tuple[int, ...] = ()
    """The measured bits that belong to the circuit's output."""


@dataclass(frozen=True)
class Compilation:
    """A program for each QPU, and what they will use."""

    programs: dict[str, Program]
    ebits: int
    remote_gates: int
    links: tuple[tuple[str, str], ...]
    """The pairs of QPUs that share ebits."""

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        programs = {
            name: {
                "qubits": list(program.qubits),
                "instructions": [
                    {"kind": type(step).__name__, "text": str(step), **dataclasses.asdict(step)}
                    for step in program.instructions
                ],
            }
            for name, program in self.programs.items()
        }
        return {"version": 1, "ebits": self.ebits, "remote_gates": self.remote_gates, "programs": programs}

    def __str__(self) -> str:
        lines = []
        for name, program in self.programs.items():
            lines.append(f"{name} holds {', '.join(f'q{qubit}' for qubit in program.qubits) or 'no qubits'}")
            lines += [f"  {step}" for step in program.instructions if not isinstance(step, ForgetBit)]
        return "\n".join([*lines, f"{self.remote_gates} remote gates, {self.ebits} ebits"])

"""The instructions that a QPU follows. Qubits keep the circuit's numbers wherever they, or copies of them, go."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from agentqdc import limits
from agentqdc.errors import LimitError
from agentqdc.units import format_time

SCHEMES = ("cat", "1tp", "2tp", "tp-safe")


@dataclass(frozen=True, slots=True)
class Condition:
    """``and``, ``or`` or ``xor`` of its terms, or ``not`` of one. A number stands for that bit."""

    operator: str
    terms: tuple[Condition | int, ...]

    def bits(self) -> Iterator[int]:
        for term in self.terms:
            yield from (term,) if isinstance(term, int) else term.bits()

    def __str__(self) -> str:
        words = [f"m{term}" if isinstance(term, int) else str(term) for term in self.terms]
        if not words:
            return "1" if self.operator == "and" else "0"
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
    """A wait that keeps one qubit busy. If its condition is false, it takes no time."""

    seconds: float
    when: Condition | None = None

    def __str__(self) -> str:
        return f"delay q{self.qubit} by {format_time(self.seconds)}{_if(self.when)}"


@dataclass(frozen=True, slots=True)
class Barrier(Delay):
    """One qubit's part in a barrier: a delay until all ``size`` qubits have reached the barrier of this ``number``.

    A box of fixed length is two barriers that have its seconds as ``box``. The second names the first as ``since``.
    """

    number: int = 0
    size: int = 1
    box: float | None = None
    since: int | None = None

    def __str__(self) -> str:
        return f"hold q{self.qubit} at barrier {self.number}{_if(self.when)}"


@dataclass(frozen=True, slots=True)
class Meet:
    """One QPU's part in a barrier. It tells its ``peers`` when its qubits are there, and waits to hear the same."""

    qubits: tuple[int, ...]
    number: int
    peers: tuple[str, ...] = ()
    when: Condition | None = None
    box: float | None = None
    since: int | None = None

    def __str__(self) -> str:
        qubits = f" on {', '.join(f'q{qubit}' for qubit in self.qubits)}" if self.qubits else ""
        peers = f" with {', '.join(self.peers)}" if self.peers else ""
        end = "" if self.since is None else f", {format_time(self.box or 0)} after barrier {self.since}"
        return f"barrier {self.number}{qubits}{peers}{end}{_if(self.when)}"


@dataclass(frozen=True, slots=True)
class Carried:
    """A bit that a loop carries along: its value before the first turn, and after each."""

    bit: int
    first: Condition
    then: Condition


@dataclass(frozen=True, slots=True)
class Repeat:
    """A loop, or one QPU's part in it. It takes a turn for as long as the carried ``bit`` is sampled as 1."""

    qubits: tuple[int, ...]
    bit: int
    carried: tuple[Carried, ...]
    body: tuple[Instruction, ...]

    def __str__(self) -> str:
        first = ", ".join(f"m{each.bit} = {each.first}" for each in self.carried)
        then = ", ".join(f"m{each.bit} = {each.then}" for each in self.carried)
        return "\n".join([f"with {first}, repeat while m{self.bit}:", *indented(self.body), f"  {then}"])


def too_many_turns() -> LimitError:
    return LimitError(
        f"A `while` loop has not ended after {limits.LOOP_TURNS:,} turns, which is the limit. "
        "Check that its body can make its condition false."
    )


@dataclass(frozen=True, slots=True)
class Store(_OnQubit):
    def __str__(self) -> str:
        return f"swap q{self.qubit} into a data qubit"


class Read(_OnQubit):
    """A final measurement that is due while delays go on elsewhere. The qubit decays no further."""

    def __str__(self) -> str:
        return f"keep q{self.qubit} for its final measurement, which is now"


@dataclass(frozen=True, slots=True)
class Exchange:
    """A routing SWAP: whatever two physical qubits hold changes places. ``qubits`` are those expected there."""

    sites: tuple[int, int]
    qubits: tuple[int, ...]

    def __str__(self) -> str:
        return f"swap the contents of sites {self.sites[0]} and {self.sites[1]}"


@dataclass(frozen=True, slots=True)
class Pair:
    """A pair between the ends of a route, under a number that all the route's QPUs know it by."""

    number: int
    route: tuple[str, ...]

    def __str__(self) -> str:
        relays = f" through {', '.join(self.route[1:-1])}" if len(self.route) > 2 else ""
        return f"pair {self.number}{relays}"


@dataclass(frozen=True, slots=True)
class _OnPair:
    pair: Pair

    @property
    def qubits(self) -> tuple[int, ...]:
        return ()


class RequestPair(_OnPair):
    """Start on a pair that a later instruction needs, and go on meanwhile."""

    def __str__(self) -> str:
        return f"request pair {self.pair.number} ahead"


class Relay(_OnPair):
    def __str__(self) -> str:
        return f"swap entanglement for pair {self.pair.number} of {self.pair.route[0]} and {self.pair.route[-1]}"


@dataclass(frozen=True, slots=True)
class WithPeer(_OnQubit):
    """One side of a protocol between two QPUs."""

    peer: str
    pair: Pair | None = None
    """The pair that it uses up, unless that is simply the next one of the link."""

    @property
    def _over(self) -> str:
        return f", over {self.pair}" if self.pair else ""


class CatShare(WithPeer):
    def __str__(self) -> str:
        return f"share q{self.qubit} with {self.peer} as a cat state{self._over}"


class CatJoin(WithPeer):
    def __str__(self) -> str:
        return f"join the cat state of q{self.qubit} from {self.peer}{self._over}"


class CatLeave(WithPeer):
    def __str__(self) -> str:
        return f"leave the cat state of q{self.qubit} from {self.peer}"


class CatClose(WithPeer):
    def __str__(self) -> str:
        return f"close the cat state of q{self.qubit} with {self.peer}"


class TeleportOut(WithPeer):
    def __str__(self) -> str:
        return f"teleport q{self.qubit} to {self.peer}{self._over}"


class TeleportIn(WithPeer):
    def __str__(self) -> str:
        return f"receive q{self.qubit} from {self.peer}{self._over}"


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


@dataclass(frozen=True, slots=True)
class Compute(_OnBit):
    value: Condition

    def __str__(self) -> str:
        return f"compute m{self.bit} = {self.value}"


class ForgetBit(_OnBit):
    def __str__(self) -> str:
        return f"forget m{self.bit}"


Operation = Gate | Measure | Reset | Delay | Repeat
"""What a circuit is made of."""
Instruction = (
    Operation
    | Meet
    | Read
    | Store
    | Exchange
    | WithPeer
    | RequestPair
    | Relay
    | SendBit
    | ReceiveBit
    | Compute
    | ForgetBit
)


def within(steps: Iterable[Instruction]) -> Iterator[Instruction]:
    """The steps, each loop followed by those of its body."""
    for step in steps:
        yield step
        if isinstance(step, Repeat):
            yield from within(step.body)


def uses_link(step: Instruction) -> bool:
    """Whether a step takes or frees a communication qubit."""
    if isinstance(step, Repeat):
        return any(map(uses_link, step.body))
    return isinstance(step, (WithPeer, _OnPair, Store))


def takes_set_time(step: Instruction) -> bool:
    """Whether a step is a delay, or an end of a box of fixed length."""
    return step.box is not None if isinstance(step, (Barrier, Meet)) else isinstance(step, Delay)


def bits_read(step: Instruction) -> list[int]:
    """For a loop, the bits that it takes from outside."""
    if isinstance(step, (Gate, Measure, Reset, Delay, Meet)):
        bits = list(step.when.bits()) if step.when else []
        return [*bits, step.otherwise] if isinstance(step, Measure) and step.otherwise is not None else bits
    if isinstance(step, Repeat):
        read = [bit for each in step.carried for bit in (*each.first.bits(), *each.then.bits())]
        own = {bit for inner in (step, *step.body) for bit in bits_written(inner)}
        read += [bit for inner in step.body for bit in bits_read(inner)]
        return [bit for bit in dict.fromkeys(read) if bit not in own]
    if isinstance(step, Compute):
        return list(step.value.bits())
    return [step.bit] if isinstance(step, (SendBit, ForgetBit)) else []


def bits_written(step: Instruction) -> list[int]:
    if isinstance(step, Repeat):
        return [each.bit for each in step.carried]
    return [step.bit] if isinstance(step, (Measure, ReceiveBit, Compute)) else []


def indented(steps: Iterable[Instruction]) -> list[str]:
    return [f"  {line}" for step in steps if not isinstance(step, ForgetBit) for line in str(step).splitlines()]

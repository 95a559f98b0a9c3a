"""The common gates as methods."""

from collections.abc import Coroutine, Sequence
from typing import Any

from agentqdc.nodes.qubit import Qubit
from agentqdc.quantum.bits import Bit

When = Bit | int
Pending = Coroutine[Any, Any, None]


class NamedGates:
    """Each method is ``gate(name, ...)``: await it, and pass ``when=bit`` to make it conditional."""

    async def gate(self, name: str, *qubits: Qubit, angles: Sequence[float] = (), when: When = 1) -> None:
        raise NotImplementedError

    def x(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("x", qubit, when=when)

    def y(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("y", qubit, when=when)

    def z(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("z", qubit, when=when)

    def h(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("h", qubit, when=when)

    def s(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("s", qubit, when=when)

    def sdg(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("sdg", qubit, when=when)

    def t(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("t", qubit, when=when)

    def tdg(self, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("tdg", qubit, when=when)

    def rx(self, angle: float, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("rx", qubit, angles=(angle,), when=when)

    def ry(self, angle: float, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("ry", qubit, angles=(angle,), when=when)

    def rz(self, angle: float, qubit: Qubit, *, when: When = 1) -> Pending:
        return self.gate("rz", qubit, angles=(angle,), when=when)

    def cx(self, control: Qubit, target: Qubit, *, when: When = 1) -> Pending:
        return self.gate("cx", control, target, when=when)

    def cy(self, control: Qubit, target: Qubit, *, when: When = 1) -> Pending:
        return self.gate("cy", control, target, when=when)

    def cz(self, first: Qubit, second: Qubit, *, when: When = 1) -> Pending:
        return self.gate("cz", first, second, when=when)

    def rzz(self, angle: float, first: Qubit, second: Qubit, *, when: When = 1) -> Pending:
        return self.gate("rzz", first, second, angles=(angle,), when=when)

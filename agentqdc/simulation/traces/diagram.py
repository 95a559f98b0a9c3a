"""A compiled circuit as plain data, laid out in rows and columns."""

from __future__ import annotations

from typing import Annotated, Literal

import msgspec

_Whole = Annotated[int, msgspec.Meta(ge=0, le=2**31)]
_Chance = Annotated[float, msgspec.Meta(ge=0, le=1.001)]


class Symbol(msgspec.Struct, kw_only=True):
    """One operation, which ``qpu`` carries out. A ``final`` measurement is read from the state that the run leaves."""

    kind: Literal["gate", "measure", "final", "teleport", "loop"]
    label: str
    controls: list[_Whole]
    targets: list[_Whole]
    qpu: str
    column: _Whole = 0
    remote: bool = False
    conditional: bool = False
    text: str


class Bar(msgspec.Struct, array_like=True):
    bits: str
    noisy: _Chance
    noiseless: _Chance


class Histogram(msgspec.Struct):
    """The likeliest outcomes, in the order of their bit strings."""

    bars: list[Bar] = []
    note: str = ""


class Diagram(msgspec.Struct):
    groups: list[tuple[str, list[_Whole]]]
    """Each QPU, with the qubits that start there."""
    symbols: list[Symbol]
    omitted: _Whole = 0
    """How many operations follow those that are drawn."""
    done: list[tuple[_Whole, _Whole]] = []
    """In order, each event at which a symbol was carried out, and that symbol's place."""
    histogram: Histogram = msgspec.field(default_factory=Histogram)

    def is_consistent(self, events: int) -> bool:
        qubits = {qubit for _, own in self.groups for qubit in own}
        return all(each.targets and qubits >= {*each.controls, *each.targets} for each in self.symbols) and all(
            step <= events and place < len(self.symbols) for step, place in self.done
        )

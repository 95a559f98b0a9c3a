"""What is known at one point of reading an OpenQASM 3 program."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.circuit import QuantumRegister, Qubit

from agentqdc import limits
from agentqdc.compiler.openqasm.casts import cast, truth_of, whole_of
from agentqdc.compiler.openqasm.logic import Truth
from agentqdc.compiler.openqasm.modifiers import Unitary
from agentqdc.compiler.openqasm.paths import Paths, Undecided
from agentqdc.compiler.openqasm.sizes import check_depth
from agentqdc.compiler.openqasm.values import BOOL, Type, Value, Variable, boolean
from agentqdc.compiler.openqasm.writer import Writer
from agentqdc.errors import InputError, LimitError, suggest


@dataclass(frozen=True)
class Dialect:
    """Where the tool that wrote a file means something else than the specification does."""

    version_2: bool = False
    braket: bool = False
    opaque: frozenset[str] = frozenset()


@dataclass
class Context:
    handlers: Mapping[type, Callable[[Any, "Context"], Any]]
    """The function that gives each kind of node its meaning."""
    dialect: Dialect = field(default_factory=Dialect)
    dt: float | None = None
    inputs: Mapping[str, Callable[[Type, tuple[int, ...]], Value]] = field(default_factory=dict)

    names: ChainMap[str, Any] = field(default_factory=ChainMap)
    definitions: dict[str, Any] = field(default_factory=dict)
    """The file's gates and subroutines."""
    least_gates: dict[str, int] = field(default_factory=dict)
    built: dict[tuple[str, tuple[float, ...]], Unitary] = field(default_factory=dict)
    registers: list[QuantumRegister] = field(default_factory=list)
    qubits: list[Qubit] = field(default_factory=list)
    outputs: list[Variable] = field(default_factory=list)
    bare_results: dict[Qubit, Variable] = field(default_factory=dict)
    """Of each `measure` that names no bit."""
    notes: dict[str, int] = field(default_factory=dict)
    """With the line that first called for each."""

    line: int = 1
    statements: int = 0
    depth: int = 0
    repeats: int = 1
    """How often the loops around this point are sure to pass it."""
    gate_body: list[tuple[Unitary, Sequence[Qubit]]] | None = None
    result: Variable | None = None
    """What the running subroutine returns."""
    purpose: str = ""
    """What the expression in hand is for: an "angle", a "real" number, a "comparison", or nothing special."""

    def __post_init__(self) -> None:
        self.paths = Paths()
        self.writer = Writer(self.paths)

    def note(self, text: str) -> None:
        self.notes.setdefault(text, self.line)

    def run(self, statements: Sequence[Any]) -> None:
        outer = self.line, self.purpose
        for statement in statements:
            if not self.paths.reachable:
                break
            self.line, self.purpose = statement.span.start_line, ""
            self.count_statement()
            for annotation in getattr(statement, "annotations", ()):
                self.handlers[type(annotation)](annotation, self)
            self._run(statement)
        self.line, self.purpose = outer

    def count_statement(self) -> None:
        self.statements += 1
        if self.statements > limits.QASM3_STATEMENTS:
            raise LimitError(
                f"the program runs more than {limits.QASM3_STATEMENTS:,} statements, which is the limit. "
                "Shorten its loops."
            )

    def run_block(self, statements: Sequence[Any]) -> None:
        with self.scope():
            self.run(statements)

    def evaluate(self, node: Any, purpose: str | None = None) -> Value:
        outer, self.purpose = self.purpose, self.purpose if purpose is None else purpose
        try:
            value: Value = self._handler(node)(node, self)
        finally:
            self.purpose = outer
        return value

    def whole(self, node: Any) -> int:
        return whole_of(self.paths, self.evaluate(node, ""))

    def size(self, node: Any) -> int:
        try:
            size = self.whole(node)
        except Undecided:
            raise InputError("a size cannot depend on a measurement. Use a constant.") from None
        if size < 1:
            raise InputError(f"a size must be at least 1, not {size}.")
        return size

    def truth(self, node: Any) -> Truth:
        """A condition, as one function of the measured bits."""
        held = Variable("a condition", BOOL)
        self.paths.each_case(lambda: self.assign(held, boolean(truth_of(self.paths, self.evaluate(node)))))
        held.in_scope = False
        return self.paths.current.values.pop(held, boolean(0)).word[0]

    def assign(self, variable: Variable, value: Value) -> None:
        self.paths.current.values[variable] = cast(self.paths, value, variable.type)
        variable.written = True

    def declare(self, name: str, meaning: object) -> None:
        if name in self.names.maps[0]:
            raise InputError(f"{name!r} is declared twice. Give one of them another name.")
        self.names[name] = meaning

    def look_up(self, name: str) -> Any:
        if name not in self.names:
            remedy = suggest(name, self.names) if self.names else ""
            raise InputError(f"{name!r} is not declared here. Declare it before its use. {remedy}".strip())
        return self.names[name]

    @contextmanager
    def scope(self, *, call: bool = False) -> Iterator[None]:
        """A block's names. Those of a call hide the caller's."""
        outer = self.names
        self.names = ChainMap({}, outer.maps[-1]) if call else outer.new_child()
        self.depth += call
        check_depth(self.depth)
        yield
        for variable in self.names.maps[0].values():
            if isinstance(variable, Variable):
                variable.in_scope = False
                self.paths.current.values.pop(variable, None)
        self.names = outer
        self.depth -= call

    def _run(self, statement: Any) -> None:
        handler = self._handler(statement)
        self.paths.each_case(lambda: handler(statement, self))

    def _handler(self, node: Any) -> Callable[[Any, "Context"], Any]:
        if type(node) not in self.handlers:
            raise InputError(f"a {type(node).__name__} cannot be simulated here. Write the program without it.")
        return self.handlers[type(node)]


def array_of(items: Sequence[object], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)

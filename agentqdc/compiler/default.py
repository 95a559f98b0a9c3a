"""The default compilation: program order, consecutive blocks of qubits, and no optimisation."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any

from agentqdc.compiler.builder import NoRoom, ProgramBuilder
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.compilation import Compilation
from agentqdc.compiler.program import SCHEMES, Operation, Repeat
from agentqdc.compiler.target import Target
from agentqdc.errors import InputError, choose
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.units import counted

Scheme = str | Sequence[str] | Mapping[int, str] | Callable[[int, Operation], str]
"""One for all remote gates; or one each, as a list, by the gate's number (cat elsewhere), or by a function."""
Placement = Sequence[int | str] | Mapping[int, int | str]
"""For each qubit, its QPU's number or name."""
Compiler = Callable[[FlatCircuit, ProgramBuilder], object]


def place(qubits: int, qpus: Sequence[str], placement: Placement | None) -> list[str]:
    """Each qubit's QPU. By default in consecutive blocks, the first QPUs taking the remainder."""
    if placement is None:
        if len(qpus) > qubits:
            raise InputError(f"There are more QPUs ({len(qpus)}) than qubits ({qubits}). Use at most {qubits}.")
        share, remainder = divmod(qubits, len(qpus))
        return [qpu for number, qpu in enumerate(qpus) for _ in range(share + (number < remainder))]
    if isinstance(placement, str | Set) or not isinstance(placement, Iterable):
        raise InputError(f"A placement lists each qubit's QPU, as in [0, 1, 0], not {placement!r}.")
    given: dict[Any, Any] = dict(placement if isinstance(placement, Mapping) else enumerate(placement))
    if given.keys() != set(range(qubits)):
        raise InputError(f"The placement must give a QPU for each of the qubits 0 to {qubits - 1}, and for no other.")
    # QPUs that a file has numbered keep those numbers, which need not start at 0.
    is_numbered = all(re.fullmatch("qpu[0-9]+", qpu) for qpu in qpus)
    numbers = {qpu.removeprefix("qpu") if is_numbered else str(number): qpu for number, qpu in enumerate(qpus)}
    names = numbers | {qpu: qpu for qpu in qpus}
    for qubit, qpu in given.items():
        if str(qpu) not in names:
            known = numbers if str(qpu).isdecimal() else qpus
            raise InputError(
                f"The placement puts qubit {qubit} on QPU {qpu}, but the QPUs are {', '.join(list(known)[:20])}"
                f"{', ...' * (len(known) > 20)}. For more, give --qpus or a larger topology."
            )
    return [names[str(given[qubit])] for qubit in range(qubits)]


def compile_circuit(
    circuit: FlatCircuit,
    target: Target | Mapping[str, QPUSpec],
    placement: Sequence[str],
    scheme: Scheme = "cat",
    *,
    compiler: Compiler | None = None,
    number_pairs: bool = False,
) -> Compilation:
    """Compile for a data centre, or for these QPUs with all of them linked."""
    centre = target if isinstance(target, Target) else Target(target)

    def attempt(write: Compiler) -> Compilation:
        builder = ProgramBuilder(centre, placement, circuit.derived, number_pairs=number_pairs)
        if write(circuit, builder) is not None:
            raise InputError("A compiler function writes to its builder and returns nothing.")
        return builder._finish(circuit)

    def fits(other: str) -> bool:
        try:
            attempt(_in_order(other))
        except InputError:
            return False
        return True

    try:
        return attempt(compiler or _in_order(scheme))
    except NoRoom as error:
        fitting = ", ".join(filter(fits, SCHEMES))
        remedy = f"Use a scheme that fits ({fitting}), or raise" if fitting else "No scheme fits: raise"
        raise InputError(f"{error} {remedy} qpu.comm_qubits.") from None


def _in_order(scheme: Scheme) -> Compiler:
    if isinstance(scheme, str):
        scheme = choose("scheme", scheme, SCHEMES)
    elif not callable(scheme) and not isinstance(scheme, Mapping | Sequence):
        raise InputError(f"A scheme is one of {', '.join(SCHEMES)}, not {scheme!r}.")
    table = (
        {}
        if isinstance(scheme, str) or callable(scheme)
        else dict(scheme if isinstance(scheme, Mapping) else enumerate(scheme))
    )
    table = {number: choose("scheme", name, SCHEMES) for number, name in table.items()}

    def apply_all(operations: Iterable[Operation], builder: ProgramBuilder) -> None:
        for operation in operations:
            if isinstance(scheme, str):
                builder.apply(operation, scheme)
            elif isinstance(operation, Repeat):
                with builder._loop(operation) as body:
                    apply_all(body, builder)
            elif not builder.is_remote(operation):
                builder.apply(operation)
            else:
                number = builder._remote_gates
                builder.apply(operation, scheme(number, operation) if callable(scheme) else table.get(number, "cat"))

    def write(circuit: FlatCircuit, builder: ProgramBuilder) -> None:
        apply_all(circuit.operations, builder)
        gates = builder._remote_gates
        is_list = isinstance(scheme, Sequence) and not isinstance(scheme, str)
        if not table.keys() <= set(range(gates)) or (is_list and len(table) != gates):
            raise InputError(f"The schemes do not match the circuit's {counted(gates, 'remote gate')}, counted from 0.")

    return write

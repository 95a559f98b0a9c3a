"""Loading a circuit from wherever the user has it."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from qiskit import QuantumCircuit

from agentqdc.compiler.openqasm.parameters import bind, matched
from agentqdc.compiler.openqasm.sizes import check_text
from agentqdc.compiler.openqasm.source import Source
from agentqdc.compiler.openqasm.version2 import load_version_2
from agentqdc.errors import InputError, LimitError
from agentqdc.files import FilePath, read_text

CircuitSource: TypeAlias = QuantumCircuit | FilePath

_ONLY_IN_VERSION_3 = re.compile(
    r"\b(?:qubit|bit)\s*\[[^;]*\]\s*\w|(?:^|[;}])\s*(?:qubit|def|const|input|for)\s+\w|=\s*measure\b|\$\d|@"
)


def circuit_name(source: CircuitSource) -> str:
    if isinstance(source, QuantumCircuit):
        return "the circuit"
    return "the OpenQASM text" if _is_code(source) else "standard input" if source == "-" else os.fspath(source)


def _is_code(source: object) -> bool:
    return isinstance(source, str) and ";" in source and ("\n" in source or "OPENQASM" in source)


def load_circuit(
    source: CircuitSource, *, parameters: Mapping[str, object] | None = None, dt: float | None = None
) -> QuantumCircuit:
    """A circuit from a file of either version, from ``-`` (standard input), from OpenQASM text, or from a circuit.

    ``parameters`` gives its inputs their values, and ``dt`` is the hardware's time step in seconds. The result's
    ``metadata`` may have ``notes`` for the user, and ``outputs``, the indices of the clbits to show.
    """
    name = circuit_name(source) if isinstance(source, QuantumCircuit | str | os.PathLike) else None
    if name is None:
        raise InputError(f"A circuit is an OpenQASM file or a QuantumCircuit, not {type(source).__name__}.")
    if not isinstance(parameters, Mapping | None):
        raise InputError("`parameters` maps names to values, as in parameters={'theta': 0.5}.")
    if isinstance(source, QuantumCircuit):
        try:
            return bind(source, parameters or {})
        except InputError as error:
            raise InputError(f"In the circuit, {error}") from None
    if name.lower().endswith(".py"):
        raise InputError(f"{name} is a Python file, not a circuit. Run its protocols with `agentqdc demo {name}`.")
    text, folder = (str(source), Path()) if _is_code(source) else (read_text(source), Path(source).parent)
    file = Source(name)
    file.add(text, name, folder)
    return _load_file(file, parameters or {}, dt)


def _likely_version(file: Source) -> str:
    has_greek = not file.libraries and re.search(r"[\u0391-\u03c9]", file.code)  # version 2 is ASCII
    return "3" if "stdgates.inc" in file.libraries or has_greek or _ONLY_IN_VERSION_3.search(file.code) else "2"


def _load_file(file: Source, parameters: Mapping[str, object], dt: float | None) -> QuantumCircuit:
    if not (file.code.strip() or file.version or file.libraries):
        raise InputError(f"{file.name} holds no circuit: it is empty, or has only comments.")
    file.version = file.version or _likely_version(file)
    if file.version not in ("2", "3"):
        raise InputError(f"{file.name} is OpenQASM {file.version}; versions 2 and 3 can be read.")
    try:
        check_text(file.code)
    except LimitError as error:
        raise file.error(None, str(error), LimitError) from None
    # Quantinuum's version 2 has assignments and comparisons, as version 3 does.
    if file.version == "2" and not any(library.startswith("hqslib") for library in file.libraries):
        try:
            matched([], parameters)
        except InputError as error:
            raise file.error(None, str(error)) from None
        return load_version_2(file, dt)
    from agentqdc.compiler.openqasm.version3 import load_version_3  # its parser is slow to import

    return load_version_3(file, parameters, dt)

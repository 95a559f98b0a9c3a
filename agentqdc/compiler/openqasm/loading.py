"""Reading OpenQASM with Qiskit's loaders, as people really save it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit, qasm2

from agentqdc import limits
from agentqdc.compiler.expansion import check_declared, check_depth, check_gate_count
from agentqdc.errors import InputError, LimitError
from agentqdc.files import FilePath, read_text

CircuitSource: TypeAlias = QuantumCircuit | FilePath

_STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc")
_COMMENT_OR_TEXT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r"""include(?<!\winclude)\s*["']([^"'\n]*)["']\s*;""")
_VERSION = re.compile(r"\A\s*OPENQASM\s+(\d+)(?:\.\d+)?\s*;", re.IGNORECASE)
_ONLY_IN_VERSION_3 = re.compile(
    r"stdgates\.inc|\b(?:qubit|bit)\s*\[[^;]*\]\s*\w|(?:^|;)\s*qubit\s+\w+\s*;|=\s*measure\b|\$\d"
)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"{}()"))
_DEFINED = re.compile(r"\b(?:gate|opaque)\s+(\w+)")
_REGISTER = re.compile(r"\b(qreg|creg|qubit|bit)\b\s*(\w*)\s*\[\s*(\d{1,4000})\s*\]\s*(\w*)")


@dataclass(frozen=True)
class Source:
    """A file's code, without comments and with its own includes spliced in. Lines keep their numbers."""

    name: str
    code: str

    def error(self, line: int | str | None, cause: str) -> InputError:
        if line is None:
            return InputError(f"{self.name}: {cause}")
        lines = self.code.split("\n")
        shown = lines[int(line) - 1].strip()[:100] if 0 < int(line) <= len(lines) else ""
        return InputError(f"{self.name}:{line}: {cause}" + (f"\n    {shown}" if shown else ""))

    @property
    def defined_gates(self) -> set[str]:
        return set(_DEFINED.findall(self.code))


def circuit_name(source: CircuitSource) -> str:
    if isinstance(source, QuantumCircuit):
        return "the circuit"
    return "the OpenQASM text" if _is_code(source) else "standard input" if source == "-" else os.fspath(source)


def _is_code(source: object) -> bool:
    return isinstance(source, str) and ";" in source and ("\n" in source or "OPENQASM" in source)


def load_circuit(
    source: CircuitSource, *, parameters: Mapping[str, object] | None = None, dt: float | None = None
) -> QuantumCircuit:
    """A circuit from a file of either version, from ``-`` (standard input), or from OpenQASM text."""
    if isinstance(source, QuantumCircuit):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A circuit is an OpenQASM file or a QuantumCircuit, not {type(source).__name__}.")
    name = circuit_name(source)
    if name.lower().endswith(".py"):
        raise InputError(f"{name} is a Python file, not a circuit. Run its protocols with `agentqdc demo {name}`.")
    text, folder = (str(source), Path()) if _is_code(source) else (read_text(source), Path(source).parent)
    code = _splice(text, name, folder, [limits.FILE_BYTES], 0)
    if not code.strip():
        raise InputError(f"{name} holds no circuit: it is empty, or has only comments.")
    header = _VERSION.match(code)
    version = header[1] if header else "3" if _ONLY_IN_VERSION_3.search(code) else "2"
    if version not in ("2", "3"):
        raise InputError(f"{name} is OpenQASM {version}; versions 2 and 3 can be read.")
    if header:
        code = "\n" * header[0].count("\n") + code[header.end() :]
    try:
        _check_size(code)
    except LimitError as error:
        raise LimitError(f"{name}: {error}") from None
    code = _INCLUDE.sub(lambda include: "\n" * include[0].count("\n"), code)
    if version == "2":
        return _load_version_2(Source(name, code))
    from agentqdc.compiler.openqasm.version3 import load_version_3

    return load_version_3(Source(name, code))


def _splice(text: str, name: str, folder: Path, bytes_left: list[int], depth: int) -> str:
    """Drop comments, and put each included file on the line of its ``include``."""
    bytes_left[0] -= len(text) + 50_000 * bool(depth)  # a toll, so that small files cannot include each other for ever
    if bytes_left[0] < 0 or depth > limits.NESTING:
        raise LimitError(f"{name}: the includes are too many or too large. Does a file include itself?")
    code = _COMMENT_OR_TEXT.sub(lambda part: part[0] if part[0][0] == '"' else " " + "\n" * part[0].count("\n"), text)

    def included(match: re.Match[str]) -> str:
        if match[1].lower() in _STANDARD_INCLUDES:
            return match[0]
        path = folder / match[1]
        if not os.path.isfile(path):
            raise Source(name, code).error(
                code.count("\n", 0, match.start()) + 1, f"there is no file {path} to include."
            )
        inner = _splice(read_text(path), str(path), path.parent, bytes_left, depth + 1)
        return _VERSION.sub("", inner).replace("\n", " ") + "\n" * match[0].count("\n")

    return _INCLUDE.sub(included, code)


def _check_size(code: str) -> None:
    """Refuse what is too large before a loader allocates it."""
    statements = code.count(";")
    check_gate_count(statements - limits.QUBITS - limits.CLBITS)
    registers = _registers(code)
    widths = {name: size for kind, name, size in registers if kind.startswith("q")}
    physical = max(map(int, re.findall(r"\$(\d{1,4000})", code)), default=-1) + 1
    check_declared(sum(widths.values()) + physical, sum(size for kind, _, size in registers if kind in ("creg", "bit")))
    if statements * max(widths.values(), default=0) > limits.GATES:
        # A gate on a whole register is one gate for each of its qubits.
        check_gate_count(sum(widths.get(name, 0) for name in re.findall(r"\b(\w+)\s*(?:;|->|,\s*\w+\[)", code)))
    brackets = np.frombuffer(code.encode(errors="replace").translate(None, _NOT_BRACKETS), np.uint8)
    check_depth(int(np.where(np.isin(brackets, list(b"{(")), 1, -1).cumsum().max(initial=0)))


def _registers(code: str) -> list[tuple[str, str, int]]:
    """The keyword, name and size of each register."""
    return [(kind, before or after, int(size)) for kind, before, size, after in _REGISTER.findall(code)]


def _load_version_2(source: Source) -> QuantumCircuit:
    # Every standard gate is there with or without an include, unless the file gives the name a meaning of its own.
    own = source.defined_gates | {name for _, name, _ in _registers(source.code)}
    standard = [
        qasm2.CustomInstruction(gate.name, gate.num_params, gate.num_qubits, gate.constructor, builtin=True)
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        if gate.name not in own
    ]
    try:
        return qasm2.loads(
            source.code, include_path=(), custom_instructions=standard, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
        )
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the loader is in Rust, whose panics are not Exceptions
        text = str(getattr(error, "message", error))
        place = re.match(r"<input>:(\d+),\d+: (.*)", text, re.DOTALL)
        line, cause = place.groups() if place else (None, text)
        raise source.error(line, f"not valid OpenQASM 2: {cause}.") from None

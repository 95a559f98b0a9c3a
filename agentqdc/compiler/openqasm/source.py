"""A file's code without comments and with its own includes spliced in, and where each line came from."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from agentqdc import limits
from agentqdc.errors import AgentQDCError, InputError, LimitError
from agentqdc.files import read_text

VERSION = re.compile(r"\A\s*OPENQASM\s+(\d+)(?:\.\d+)?\s*;", re.IGNORECASE)
_STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc", "braket_gates.inc")
_COMMENT_OR_TEXT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r"""include(?<!\winclude)\s*["']([^"'\n]*)["']\s*;""")
_INCLUDE_TOLL = 50_000  # bytes, so that small files cannot include each other for ever


def blank(match: re.Match[str]) -> str:
    """Nothing but the match's line ends, so that later lines keep their numbers."""
    return " " + "\n" * match[0].count("\n")


@dataclass
class Source:
    name: str
    code: str = ""
    version: str | None = None
    libraries: set[str] = field(default_factory=set)
    """The standard includes that it names."""
    _origins: list[tuple[int, str, int]] = field(default_factory=list)
    """From which line of the code on, which file, and that line's number there."""
    _bytes: int = 0

    def place(self, line: int) -> str:
        start, name, number = next((o for o in reversed(self._origins) if o[0] <= line), (1, self.name, 1))
        return f"{name}:{number + line - start}"

    def error(self, line: int | None, cause: str, kind: type[AgentQDCError] = InputError) -> AgentQDCError:
        if line is None:
            return kind(f"{self.name}: {cause}")
        lines = self.code.split("\n")
        shown = lines[line - 1].strip()[:100] if 0 < line <= len(lines) else ""
        return kind(f"{self.place(line)}: {cause}" + (f"\n    {shown}" if shown else ""))

    def add(self, text: str, name: str, folder: Path, depth: int = 0) -> None:
        self._bytes += len(text) + _INCLUDE_TOLL * bool(depth)
        if self._bytes > limits.FILE_BYTES or depth > limits.NESTING:
            raise LimitError(f"{name}: the includes are too many or too large. Does a file include itself?")
        code = _COMMENT_OR_TEXT.sub(lambda part: part[0] if part[0][0] == '"' else blank(part), text)
        if header := VERSION.match(code):
            self.version = self.version if depth else header[1]
            code = blank(header) + code[header.end() :]

        def unless_standard(include: re.Match[str]) -> str:
            library = include[1].lower()
            if library not in _STANDARD_INCLUDES:
                return include[0]
            self.libraries.add(library)
            return blank(include)

        code, done = _INCLUDE.sub(unless_standard, code), 0
        self._origins.append((self.code.count("\n") + 1, name, 1))
        for include in _INCLUDE.finditer(code):
            self.code += code[done : include.start()] + "\n"
            path, done = folder / include[1], include.end()
            line = code.count("\n", 0, done) + 1
            if not os.path.isfile(path):
                raise InputError(f"{name}:{line}: there is no file {path} to include. Put it beside the circuit.")
            self.add(read_text(path), str(path), path.parent, depth + 1)
            self.code += "\n"
            self._origins.append((self.code.count("\n") + 1, name, line))
        self.code += code[done:]

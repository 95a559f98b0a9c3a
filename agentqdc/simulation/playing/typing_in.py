"""Reading whole Python statements, from a terminal or a pipe."""

from __future__ import annotations

import codeop
import contextlib
import re
import sys
import warnings

from agentqdc.printing import show

_OPENS_BLOCK = re.compile(r"(async|def|class|if|for|while|try|with)\b|@|match\b.*:\s*(#.*)?$")
_GOES_ON = re.compile(r"\s|#|(else|elif|except|finally)\b")


class Keyboard:
    """Standard input. What comes from a pipe is echoed, so that the output reads like a session at a terminal."""

    def __init__(self, name: str) -> None:
        self._prompts = f"{name}> ", f"{'.' * len(name)}> "
        self._held: str | None = None
        self._ended = False

    @property
    def is_terminal(self) -> bool:
        return sys.stdin is not None and sys.stdin.isatty()

    def statement(self) -> str | None:
        """The next entry, or None at the end. A block ends at a line that is not indented, or a typed empty one."""
        while True:
            try:
                return self._entry()
            except KeyboardInterrupt:
                if not self.is_terminal:
                    raise
                show("\nThe line is dropped. `return` or Ctrl-D ends your part.")

    def _entry(self) -> str | None:
        first = ""
        while not first.strip() or first.lstrip().startswith("#"):
            if (line := self._line(self._prompts[0])) is None:
                return None
            first = line
        lines = [first.lstrip()]
        self._echo(self._prompts[0], lines[0])
        is_block = bool(_OPENS_BLOCK.match(lines[0]))
        while (unfinished := _is_unfinished(lines)) or is_block:
            line = self._line(self._prompts[1])
            if line is None or (self.is_terminal and not line.strip() and not unfinished):
                break
            if line and not unfinished and not _GOES_ON.match(line):
                self._held = line
                break
            self._echo(self._prompts[1], line)
            lines.append(line)
        return "\n".join(lines).rstrip()

    def _line(self, prompt: str) -> str | None:
        if self._held is not None:
            line, self._held = self._held, None
            return line
        if self._ended or sys.stdin is None:
            return None
        if self.is_terminal:
            with contextlib.suppress(ImportError):
                import readline  # noqa: F401 (it gives input() a history)
            with contextlib.suppress(EOFError):
                return input(prompt)
            show("")
        elif raw := sys.stdin.buffer.readline():
            return raw.decode("utf-8-sig", "replace").rstrip("\r\n")
        self._ended = True
        return None

    def _echo(self, prompt: str, line: str) -> None:
        if line.strip() and not self.is_terminal:
            show(prompt + line)


def _is_unfinished(lines: list[str]) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return codeop.compile_command("\n".join(lines), symbol="exec") is None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        return False  # wrong, or right only inside a protocol, as `await` and `return` are

"""Parsing OpenQASM 3 with the reference parser, and putting its complaints into words."""

import contextlib
import io
import re
from typing import Any

import openqasm3

JOIN = "__concatenation"
"""The parser takes `++` only after `let`. Between arrays it is read as a call of this."""
_JOINING = re.compile(r"(\blet\s+\w+\s*)?=([^;={}]*\+\+[^;]*);")


class SyntaxProblem(Exception):
    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def parse(code: str) -> list[Any]:
    if not code.strip():
        return []
    if "++" in code:
        code = _JOINING.sub(lambda part: part[0] if part[1] else f"= {JOIN}({part[2].replace('++', ',')});", code)
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # it prints some errors as well as raising them
            return list(openqasm3.parse(code).statements)
    except RecursionError:
        raise
    except Exception as error:
        if place := re.match(r"L(\d+):C\d+: (.*)", str(error), re.DOTALL):
            raise SyntaxProblem(int(place[1]), f"not valid OpenQASM 3: {place[2].rstrip('.')}.") from None
        recognition = error.__cause__ and error.__cause__.args and error.__cause__.args[0]
        if token := getattr(recognition, "offendingToken", None):
            raise SyntaxProblem(
                token.line,
                f"not valid OpenQASM 3: unexpected {token.text!r}. Is a semicolon missing before it, or is a keyword "
                "used as a name?",
            ) from None
        raise SyntaxProblem(None, f"cannot be read as OpenQASM 3: {str(error) or type(error).__name__}.") from None

"""Parsing OpenQASM 3 with the reference parser, and putting its complaints into words."""

import contextlib
import io
import re
from typing import Any

import openqasm3

JOIN = "__concatenation"
"""The parser takes `++` only after `let`. Between arrays it is read as a call of this."""
_JOINING = re.compile(r"(\blet\s+\w+\s*)?=([^;={}]*\+\+[^;]*);")
_DRAFTS = {
    r"\bfor\s+\w+\s+in\b": "give the loop's variable a type, as in: for int i in [0:3]",
    r"\bconst\s+\w+\s*=": "give the constant a type, as in: const int n = 3;",
    r"\b(?:qubit|bit)\s+\w+\s*\[": "put the size after the type, and declare one at a time, as in: qubit[2] q;",
    r"\b(?:angle|int|uint|float|bit|qubit)\s*(?:\[\w+\]\s*)?:": "leave out the colon, and a gate parameter's type.",
}
"""Spellings that papers and tutorials from before the release of version 3.0 still show."""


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
            raise _problem(code, int(place[1]), f"{place[2].rstrip('.')}.") from None
        recognition = error.__cause__ and error.__cause__.args and error.__cause__.args[0]
        if token := getattr(recognition, "offendingToken", None):
            advice = "Is a semicolon missing before it, or is a keyword used as a name?"
            raise _problem(code, token.line, f"unexpected {token.text!r}. {advice}") from None
        raise SyntaxProblem(None, f"cannot be read as OpenQASM 3: {str(error) or type(error).__name__}.") from None


def _problem(code: str, line: int, cause: str) -> SyntaxProblem:
    written = "".join(code.split("\n")[line - 1 : line])[:1000]
    remedy = next((remedy for draft, remedy in _DRAFTS.items() if re.search(draft, written)), None)
    if remedy:
        cause = f"this is the syntax of an early draft. To correct it, {remedy}"
    return SyntaxProblem(line, f"not valid OpenQASM 3: {cause}")

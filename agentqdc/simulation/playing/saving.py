"""Writing what a person typed as a protocol file."""

from __future__ import annotations

import ast
import json
import os
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from agentqdc.errors import InputError
from agentqdc.files import FilePath, read_text, write_whole

_MARK = "# Typed at the prompt of --play"
_FORGIVING = '''async def forgiving(call):
    """A task failed at the prompt, and the run went on."""
    try:
        return await call
    except Exception:
        return None'''


class Transcript:
    """A copy of the file ``original``, in which the statements that ran are the protocol of ``agent``.

    ``settings`` are lines of Python that give the copy the network that was played on.
    """

    def __init__(self, path: FilePath, original: Path, agent: str, settings: Sequence[str] = ()) -> None:
        if os.path.realpath(path) == os.path.realpath(original):
            raise InputError(f"{path} is the file that is being played, and would be lost. Save to another.")
        if Path(path).suffix != ".py":
            raise InputError(f"A protocol file's name ends in .py, as in my_{agent}.py; {os.fspath(path)!r} does not.")
        if os.path.isfile(path) and _MARK not in read_text(path):
            raise InputError(f"{path} is there already and was not saved by --play. Move it, or save to another file.")
        self.path = path
        self.has_failed_task = False
        self._agent, self._settings = agent, list(settings)
        self._start, self._end = _around_the_end(original)
        self._imports: dict[str, None] = {}
        self._body: list[str] = []

    def add(self, statement: ast.stmt, text: str, *, failed: bool = False) -> None:
        """Keep a statement. One that ``failed`` had done something first, on which later ones may rely."""
        strings = (node for node in ast.walk(statement) if isinstance(node, ast.Constant | ast.JoinedStr))
        if any(node.lineno != node.end_lineno for node in strings):
            text = ast.unparse(statement)  # indenting would change a string of several lines
        if isinstance(statement, ast.ImportFrom) and statement.names[0].name == "*":
            self._imports[text] = None
        elif failed:
            self._body.append(f"try:\n{textwrap.indent(text, '    ')}\nexcept Exception:\n    pass  # it failed midway")
        else:
            self._body.append(text)

    def leave_out(self, text: str, reason: str) -> None:
        """Note a statement that did something, but would end a run."""
        self._body.append(textwrap.indent(f"Left out, as {reason}:\n{text}", "# "))

    def write(self, given: Iterable[tuple[str, str]], has_protocols: bool, others: Iterable[str]) -> None:
        """``given`` has the module and name of all that the prompt offers and the original does not define."""
        body = "\n".join(map(_forgiving, self._body) if self.has_failed_task else self._body)
        tree = ast.parse(body)
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        imports = [f"from {home} import {name}" if home else f"import {name}" for home, name in given if name in used]
        function = "played_" + "".join(letter if f"_{letter}".isidentifier() else "_" for letter in self._agent)
        rest = ["**protocols"] if has_protocols else [f'"{name}": {name}' for name in others if name != self._agent]
        entries = ", ".join([*rest, f"{json.dumps(self._agent, ensure_ascii=False)}: {function}"])
        body = body if tree.body else f"{body}\npass".strip()
        parts = [
            self._start,
            "\n".join([*imports, *self._imports]),
            _FORGIVING * self.has_failed_task,
            f"{_MARK}.\nasync def {function}(qpu):\n{textwrap.indent(body, '    ')}",
            "\n".join([*self._settings, f"protocols = {{{entries}}}"]),
            self._end,
        ]
        write_whole(self.path, "\n\n\n".join(filter(None, parts)) + "\n")


def _forgiving(text: str) -> str:
    """The statement, with the tasks that it spawns made safe."""
    tree = ast.parse(text)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    spawns = [call for call in calls if getattr(call.func, "attr", "") == "spawn"]
    for call in spawns:
        call.args[0] = ast.Call(ast.Name("forgiving", ast.Load()), [call.args[0]], [])
    return ast.unparse(tree) if spawns else text


def _around_the_end(original: Path) -> tuple[str, str]:
    """A file's text, fit to stand in another folder: its definitions, and its closing ``if __name__`` if it has one."""
    text, original = read_text(original), original.resolve()
    tree, lines = ast.parse(text), text.split("\n")
    last = tree.body[-1]
    cut = last.lineno - 1 if isinstance(last, ast.If) and "__name__" in ast.unparse(last.test) else len(lines)
    start, end = lines[:cut], lines[cut:]
    prelude = [f"__file__ = {str(original)!r}"] * ("__file__" in text)
    if _imports_from(tree, original.parent):
        prelude += ["import sys", f"sys.path.append({str(original.parent)!r})"]
    heading = 0
    for node in tree.body:
        if not isinstance(getattr(node, "value", None), ast.Constant) and getattr(node, "module", "") != "__future__":
            break
        heading = node.end_lineno or 0
    start[heading:heading] = prelude
    return "\n".join(start).strip(), "\n".join(end).strip()


def _imports_from(tree: ast.Module, folder: Path) -> bool:
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    names = {(getattr(node, "module", None) or each.name).partition(".")[0] for node in imports for each in node.names}
    return any((folder / f"{name}.py").is_file() or (folder / name).is_dir() for name in names - {"agentqdc"})

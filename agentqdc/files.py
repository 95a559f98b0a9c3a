"""The one place where users' files are read, and where ours are written."""

import importlib.resources
import os
import re
import secrets
import sys
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agentqdc import limits
from agentqdc.decoding import decode
from agentqdc.errors import InputError, LimitError, suggest
from agentqdc.units import format_bytes

FilePath = str | os.PathLike[str]

_NOT_TOML = {".qasm": "a circuit", ".stim": "a Stim circuit", ".py": "a Python file"}
_TELLING_KEYS = {"jobs": "a workload, for `agentqdc schedule`", "vary": "a sweep, for `agentqdc sweep`"}
_TOML_QUOTES = 'Text and units need quotes, as in "135 us".'
_TOML_SLIPS = {
    r"^```": "Remove the lines of backticks around it.",
    r"^[^#\"']*[\u2018-\u201e]": 'Use straight quotes ("), not curly ones.',
    r'^[^#]*"[^"]*\\': "Write a path with / in place of each backslash, or put it in single quotes.",
    r"^[^#\"'\[{]*=\s*[-+]?\d+,\d": "Write a decimal point, and no thousands separator. A list needs brackets.",
    r"^[^#\"']*=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
}


def read_text(path: FilePath, *, limit: int = limits.FILE_BYTES) -> str:
    """Read a text file however it was saved; ``-`` is standard input. Lines end in a bare newline."""
    try:
        if path == "-":
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        advice = demo_advice(path) if isinstance(error, FileNotFoundError) else ""
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.{advice}") from None
    name = "standard input" if path == "-" else path
    if len(data) > limit:
        raise LimitError(f"{name} is larger than the limit of {format_bytes(limit)} for such a file.")
    return decode(data, name)


def demo_material() -> dict[Path, Path]:
    """The demos' files in the installed package, each under the path that it has in a clone."""
    folder = Path(str(importlib.resources.files("agentqdc.demos")))
    found = [*folder.glob("[a-z]*.*"), *folder.glob("circuits/*.qasm")]
    return {"demos" / path.relative_to(folder): path for path in sorted(found)}


def demo_advice(missing: FilePath) -> str:
    """What to add to an error about a missing file, if it is one that the manual's examples use."""
    name = Path(missing).name
    for path in demo_material():
        if path.name == f"{name.replace('-', '_')}.py":
            return f" For the demo of that name, use `agentqdc demo {name}`."
        if name in (path.name, path.stem):
            return f" Try {path}." if path.exists() else f" `agentqdc demo --copy` gives you {path}."
    return ""


def plain_key(key: object) -> str:
    """The spelling under which a setting is known, whatever its letter case."""
    return str(key).strip().lower().replace("-", "_")


def _toml_advice(text: str, complaint: str) -> str:
    """The remedy for the likely slip in the line that the parser complains of, and that line."""
    number = re.search(r"\(at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    line = line.strip()[:100]
    advice = next((advice for slip, advice in _TOML_SLIPS.items() if re.search(slip, line)), _TOML_QUOTES)
    return f"{advice}\n    {line}"


class TomlFile:
    """A versioned TOML file that can say on which line a mistake stands."""

    def __init__(self, path: FilePath, *, keys: Iterable[str], version: int = 1) -> None:
        self.path = Path(path)
        self.text = read_text(path, limit=limits.FILE_BYTES // 16)
        try:
            content = tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            if what := _NOT_TOML.get(self.path.suffix.lower()):
                raise InputError(f"{path} is {what}. Here a TOML file is needed, which may name it.") from None
            raise InputError(f"{path} is not valid TOML: {error}. {_toml_advice(self.text, str(error))}") from None
        if not content:
            raise InputError(f"{path} holds no settings.")
        keys = ["version", *keys]
        for key, what in _TELLING_KEYS.items():
            if key not in keys and key in map(plain_key, content):
                raise self.error(f"unknown key {key!r}. It belongs in {what}.", key)
        self.content = self.table(content, keys)
        found = self.content.pop("version", version)
        if str(found) not in map(str, range(1, version + 1)):
            raise self.error(f"this is format version {found}; this release reads up to {version}.", "version")

    def table(self, value: object, keys: Iterable[str], *where: str) -> dict[str, Any]:
        """Check that ``value`` is a table of known keys, and return it with their plain spellings."""
        if not isinstance(value, Mapping):
            raise self.error(f"{'.'.join(where)} must be a table of settings.", *where)
        known = list(keys)
        table: dict[str, Any] = {}
        for written, item in value.items():
            key = plain_key(written)
            if key not in known:
                raise self.error(f"unknown key {written!r}. {suggest(key, known)}", *where, written)
            if key in table:
                raise self.error(f"{key} is given twice.", *where, written)
            table[key] = item
        return table

    def error(self, message: str, *where: str) -> InputError:
        """An error at the line reached by finding each word of ``where`` in turn."""
        code = re.sub(r"(?m)^[ \t]*#.*", "", self.text)
        position = None
        for word in where:
            pattern = re.compile(rf"(?<!\w){re.escape(word).replace('_', '[-_]')}(?!\w)", re.IGNORECASE)
            if match := pattern.search(code, position or 0):
                position = match.end()
        line = "" if position is None else f":{code.count(chr(10), 0, position) + 1}"
        return InputError(f"{self.path}{line}: {message}")

    @contextmanager
    def at(self, *where: str) -> Iterator[None]:
        """Give any input error raised inside the file's name and the line of ``where``."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error), *where) from None


def write_whole(path: FilePath, content: str | bytes, *, private: bool = False) -> None:
    """Write a file whole or not at all. A private file is readable by its owner alone."""
    target = Path(path)
    if not target.name or "\0" in str(target):
        raise InputError(f"Cannot write {os.fspath(path)!r}: that is not the name of a file.")
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            file.write(content.encode() if isinstance(content, str) else content)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
